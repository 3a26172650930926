"""The signal model's constants, in the paper's symbols."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ... import checks
from ..arrays import Array
from .adc import Adc

_LEAST_DISTORTION = 1e-7


@dataclass(frozen=True)
class SignalModel:
    """r = Q(h + n), with mean power Eh in each entry of h and N0 in each entry of n.

    Args:
        snr_db: Eh / N0.
        channel_power: Eh.
        adc_bits: The resolution of Q. From two bits on, its step is set for the power Eh + N0.
    """

    snr_db: float
    channel_power: float = 1.0
    adc_bits: int | float = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "snr_db", checks.snr_db(self.snr_db))
        object.__setattr__(self, "channel_power", checks.channel_power(self.channel_power))
        object.__setattr__(self, "adc_bits", checks.adc_bits(self.adc_bits))

    @functools.cached_property
    def adc(self) -> Adc:
        return Adc(self.adc_bits)

    @property
    def noise_power(self) -> float:
        """N0"""
        return self.channel_power * math.pow(10.0, -self.snr_db / 10)

    @property
    def input_power(self) -> float:
        """Eh + N0"""
        return self.channel_power + self.noise_power

    @property
    def alpha(self) -> float:
        """The Bussgang gain: r = alpha h + d, with d uncorrelated with h."""
        return self.adc.gain(self.input_power)

    @property
    def output_power(self) -> float:
        """The power of r, which is 2 for signs."""
        return self.adc.output_power(self.input_power)

    @property
    def distortion_power(self) -> float:
        """D0, the power of d. It is never quite 0, where the denoisers have no threshold to try."""
        least = _LEAST_DISTORTION * self.output_power
        return max(self.output_power - self.alpha**2 * self.channel_power, least)

    @property
    def error_power(self) -> float:
        """Q0, the power of r - h."""
        return self.output_power + self.channel_power * (1 - 2 * self.alpha)

    def levels(self, slots: Array, num_antennas: int) -> Array:
        """A stack of the ADCs' output, packed or at any scale, as r."""
        return self.adc.levels(slots, num_antennas, self.input_power)

    def at_unit_power(self, levels: Array) -> Array:
        """r as it would be if Eh were 1."""
        if self.channel_power == 1 or not self.adc.shows_amplitude:
            return levels
        with np.errstate(invalid="ignore"):
            return levels * np.float32(self.channel_power**-0.5)
