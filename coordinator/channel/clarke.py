"""Continuous Rayleigh and Rician fading, by Clarke's model."""

import numpy as np

from coordinator.channel.base import Channel, Gains
from coordinator.channel.draws import Draws
from coordinator.scenario import Scenario

# The autocorrelation follows J₀ while 2π f_d τ is under about twice this, and the distribution
# differs from Rayleigh's by about a tenth of its inverse.
WAVES = 64


class ClarkeChannel(Channel):
    """The gain is the mean SNR × |h|², with √(K+1)·h(t) = √K + Σ exp(j(2π f_d t cos αₙ + φₙ))/√N.

    The phases φₙ are uniform. The angles αₙ are spread evenly over half a circle from a random offset, so
    a single path, and not only the average of many, has the autocorrelation J₀(2π f_d τ). The direct
    wave arrives from the side: it has no Doppler shift.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        rician_k = scenario.channel.rician_k
        draws = np.ascontiguousarray(np.moveaxis(Draws(scenario).uniform(0, WAVES + 1), 0, -1))
        angles = np.pi * (np.arange(WAVES) + draws[..., :1]) / WAVES
        cycles_per_slot = scenario.channel.doppler_hz * scenario.run.slot_ms / 1000
        self._turns = np.exp(2j * np.pi * cycles_per_slot * np.cos(angles))
        self._waves = np.exp(2j * np.pi * draws[..., 1:]) / np.sqrt(WAVES * (rician_k + 1))
        self._direct = np.sqrt(rician_k / (rician_k + 1))

    def _next(self, slots: int) -> Gains:
        field = np.empty((slots, *self.mean.shape), dtype=np.complex128)
        for now in field:
            np.add.reduce(self._waves, axis=-1, out=now)
            # Turning each wave is far cheaper than a sine. Its rounding adds up to 1e-7 in 1e9 slots.
            self._waves *= self._turns
        return ((field.real + self._direct) ** 2 + field.imag**2) * self.mean
