"""The band that a waveform fills. It is all that a channel has to know of the waveform."""

from typing import TYPE_CHECKING

import numpy as np

from ... import _native, checks
from ..arrays import Array

MAX_FFT_SIZE = 8192
MAX_SYMBOLS = 100_000


class Band:
    """K subcarriers of a DFT of size N, and the latest echo in slots. With N = 1 it is flat."""

    if TYPE_CHECKING:  # A waveform has each as a field or as a property.

        @property
        def fft_size(self) -> int: ...

        @property
        def subcarriers(self) -> Array:
            """Signed distances from the centre, in the channel's order."""

        @property
        def max_delay(self) -> int: ...

    @property
    def is_flat(self) -> bool:
        return self.fft_size == 1

    @property
    def channel_axes(self) -> tuple[int, ...]:
        """Those that a frame's channel has before (U, B)."""
        return () if self.is_flat else (len(self.subcarriers),)

    def amplitude(self, num_users: int) -> float:
        """The factor on the unitary inverse DFT, which gives all users together the power 1."""
        return float((self.fft_size / (len(self.subcarriers) * num_users)) ** 0.5)

    def steering(self, delays: Array) -> Array:
        """(K, delays): the response of a path at each delay, in slots."""
        return np.asarray(np.exp(-2j * np.pi * np.outer(self.subcarriers, delays) / self.fft_size))

    def response(self, taps: Array) -> Array:
        """The channel on the used subcarriers, (..., K, U, B).

        Args:
            taps: The impulse responses, one slot apart, (..., U, L, B).
        """
        steering = self.steering(np.arange(taps.shape[-2])).astype(np.complex64)
        return np.ascontiguousarray((steering @ taps).swapaxes(-2, -3))


def checked_bin(name: str, value: object, size: int) -> int:
    """A place in the DFT, from 0 to N - 1. A negative one counts from the end."""
    return checks.integer(f"each bin of {name}", value, -size, size - 1) % size


def signed(bins: list[int], size: int) -> Array:
    """Places in the DFT as distances from the centre. Read-only."""
    result: Array = (np.array(bins) + size // 2) % size - size // 2
    result.flags.writeable = False
    return result


def is_list(value: object) -> bool:
    return isinstance(value, (list, tuple, range)) or np.ndim(value) > 0  # type: ignore[arg-type]


def whole_shifts(band: Band) -> Array:
    """The carrier offsets that are looked for, in subcarriers and by their size: 0, -1, 1, ..."""
    most = min(_native.MOST_SHIFT, (band.fft_size - 1) // 2)
    return np.array(sorted(range(-most, most + 1), key=abs))
