"""Fading: one independent process for each link and subband."""

from coordinator.channel.base import Channel
from coordinator.channel.clarke import ClarkeChannel
from coordinator.channel.rayleigh import RayleighChannel
from coordinator.channel.ring import RingChannel
from coordinator.channel.trace import TraceChannel
from coordinator.scenario import Scenario

__all__ = ["Channel", "open_channel"]

_MODELS: dict[str, type[Channel]] = {
    "static": Channel,
    "ring": RingChannel,
    "rayleigh": RayleighChannel,
    "clarke": ClarkeChannel,
    "trace": TraceChannel,
}


def open_channel(scenario: Scenario) -> Channel:
    """The scenario's channel at slot 0. Settings that cannot work are refused here, before a run starts."""
    return _MODELS[scenario.channel.model](scenario)
