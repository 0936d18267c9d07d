"""The gains as the receivers estimate them."""

import numpy as np

from coordinator.channel.base import Gains
from coordinator.channel.draws import Draws
from coordinator.scenario import Scenario


class Estimates:
    """The error is normal in dB, and independent from slot to slot, from gain to gain, and of the fading."""

    def __init__(self, scenario: Scenario) -> None:
        from scipy.special import ndtri  # slow to import, and most runs have exact gains

        self._normal_quantile = ndtri
        self._draws, self._error_db = Draws(scenario, "estimate/"), scenario.channel.estimation_error_db

    def of(self, gains: Gains, slot: int) -> Gains:
        normal: Gains = self._normal_quantile(np.maximum(self._draws.uniform(slot, 1)[0], 2.0**-54))
        return gains * 10.0 ** (self._error_db * normal / 10.0)
