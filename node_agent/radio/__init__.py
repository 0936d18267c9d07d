"""The physical layers. Each has a folder, and is known to the rest of a node only by its `Layer`.

`flows` has what they all share: the flows' rates, and the price of a budget.
"""

from collections.abc import Callable
from typing import NamedTuple

from node_agent.problem.block import Block
from node_agent.problem.commitments import Receiver, Transmitter
from node_agent.problem.specs import FeasibleSpec
from node_agent.radio.flow_power.block import RadioBlock
from node_agent.radio.flow_power.offers import RadioReceiver, RadioTransmitter


class Layer(NamedTuple):
    block: Callable[..., Block]  # it takes the keys of its spec
    receiver: Callable[[FeasibleSpec, bool], Receiver]  # the second argument: messages can be lost
    transmitter: Callable[[FeasibleSpec], Transmitter]


LAYERS = {"radio": Layer(RadioBlock, RadioReceiver, RadioTransmitter)}  # by the "kind" of the block's spec
