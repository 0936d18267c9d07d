"""Rayleigh fading as a Markov chain whose speed follows from the Doppler shift."""

import numpy as np

from coordinator.channel.base import Channel, Gains
from coordinator.channel.draws import Draws
from coordinator.channel.levels import levels, thresholds
from coordinator.scenario import Scenario
from node_agent.errors import InputError


class RayleighChannel(Channel):
    """Each slot a gain may cross into a neighbouring level. It does not wrap round.

    Rayleigh fading crosses γ (over the mean SNR) in each direction √(2πγ)·f_d·e^(−γ) times a second.
    That rate × the slot, over the level's share 1/Q, is the probability of the move.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        states, doppler_hz, slot_ms = (
            scenario.channel.states,
            scenario.channel.doppler_hz,
            scenario.run.slot_ms,
        )
        edges = thresholds(states)
        self._down = np.sqrt(2 * np.pi * edges) * doppler_hz * np.exp(-edges) * slot_ms / 1000 * states
        up = np.append(self._down[1:], 0.0)
        if (leave := (self._down + up).max()) > 1:
            raise InputError(
                f"run.slot_ms ({slot_ms:g}) is too long for the model 'rayleigh' at channel.doppler_hz = "
                f"{doppler_hz:g} with {states} states: a level would be left with probability {leave:.3g}. "
                f"Use a slot under {slot_ms / leave:.3g} ms, fewer states, or the model 'clarke'"
            )
        self._not_up = 1 - up
        self._levels = levels(states)
        self._draws = Draws(scenario)
        self._state = (self._draws.uniform(0, 1)[0] * states).astype(np.int64)

    def _next(self, slots: int) -> Gains:
        states = np.empty((slots, *self.mean.shape), dtype=np.int64)
        state = self._state
        for index, draw in enumerate(self._draws.uniform(self.slot + 1, slots)):
            states[index] = state
            state = state + (draw >= self._not_up[state]) - (draw < self._down[state])
        self._state = state
        return self._levels[states] * self.mean
