"""A short search on the exact likelihood of the signs, after `ep`.

At high SNR a slot's posterior is far from Gaussian, and EP can be sure of a wrong decision. The
search tries all 16 choices for the slot's 4 weakest real parts. docs/beyond.md has the equations.
"""

import numpy as np

from ... import _native
from ..arrays import Array, parts, stack
from ..front_end.model import SignalModel
from ..transmit.modulation import bits_per_symbol

# Where both LLRs are larger than this, the symbol stays as the detector left it.
_SETTLED = 12
# Under this ratio of the levels' squared spacing to the noise, EP's Gaussians are good enough.
_CLEAR = 15


def _spacing(modulation: str) -> np.float32:
    return np.float32((6 / (2 ** bits_per_symbol(modulation) - 1)) ** 0.5)


def _is_clear(variance: Array, modulation: str) -> Array:
    return np.asarray(
        _spacing(modulation) ** 2 * (1 / variance).mean(axis=2, keepdims=True) > _CLEAR
    )


class Search:
    """Each real part of `symbols`, (frames, T, U), has a nearest level and a runner-up.

    `decided` are the nearest points, and `variance`, (frames, 1, U), is the symbols' noise.
    """

    def __init__(self, symbols: Array, variance: Array, modulation: str) -> None:
        self._spacing = spacing = _spacing(modulation)
        self._is_clear, self._values = _is_clear(variance, modulation), parts(symbols)
        top = np.float32((2 ** (bits_per_symbol(modulation) // 2) - 1) / 2)
        number = np.clip(np.floor(self._values / spacing) + np.float32(0.5), -top, top)
        self._nearest = number * spacing
        side = np.where(np.abs(number) == top, -number, self._values - self._nearest)
        self._steps = np.copysign(spacing, side)
        self._precision = (2 / variance).repeat(2, axis=2)
        self.decided = self._nearest.view(np.complex64)

    @staticmethod
    def suits(model: SignalModel, turns: Array, variance: Array, modulation: str) -> bool:
        """Finer ADCs leave EP little to miss, and a drift gives each slot another channel."""
        is_steady = not model.adc.shows_amplitude and turns.shape[1] == 1
        return is_steady and bool(_is_clear(variance, modulation).any())

    def run(self, signs: Array, signal: Array, noise: Array, mixing: Array, gain: Array) -> Array:
        """The symbols, moved to where their Gaussian LLRs are those that the search finds.

        Args:
            signs: The samples, (frames, T, B).
            signal: What the antennas would receive of `decided`, in the same shape.
            noise: Each slot's noise, (frames, T, 1).
            mixing: What a symbol adds to a slot, (frames, U, B).
            gain: A further factor on each user's row of that, (frames, 1, U).
        """
        boundary, slope = self._nearest + self._steps / 2, self._steps * self._precision
        before = (boundary - self._values) * slope
        after, rows = before.copy(), mixing * gain.swapaxes(1, 2)
        _native.search_signs(stack(signs), stack(signal), stack(noise), rows, self._steps, after)
        most = self._spacing**2 / 2 * self._precision
        moved = boundary - np.clip(after, -most, np.maximum(most, before)) / slope
        is_moved = (after != before) & (np.minimum(before, after) < _SETTLED) & self._is_clear
        return np.where(is_moved, moved, self._values).view(np.complex64)
