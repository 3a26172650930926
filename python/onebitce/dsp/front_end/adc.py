"""The ADCs: their thresholds, levels, packed form and Bussgang terms.

Each real part has its own converter. One bit gives its sign. From two bits on, the converter is
uniform and mid-rise, with Max's step for a Gaussian input, and gives the midpoint of the cell.

A packed slot holds each real part's cell number, counted down from the highest cell, in `bits`
bits. Parts go in the order Re, Im of antenna 0, then of antenna 1, from the least significant bit
of the first byte on. So with one bit, a set bit means a negative part.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ... import _native, checks
from ..arrays import (
    Array,
    as_complex,
    as_slots,
    empty_aligned,
    finite_rows,
    mean_power,
    parts,
    stack,
)

# In deviations of a real part. J. Max, "Quantizing for Minimum Distortion", 1960, table II.
_MAX_STEPS = {2: 0.9957, 3: 0.5860, 4: 0.3352}
# Signs are known by a frame's first slots, since reading all would cost a pass over memory.
_PROBED_SLOTS = 16


class NotLevels(ValueError):
    """The samples can't have come from the ADC that was named."""


@dataclass(frozen=True)
class Adc:
    """The converters of one resolution: `bits` is 1 to 4, or infinity for none.

    An `input_power` is the mean of |y|^2 for which the step is set.
    """

    bits: int | float = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "bits", checks.adc_bits(self.bits))

    @property
    def is_ideal(self) -> bool:
        return self.bits == math.inf

    @property
    def shows_amplitude(self) -> bool:
        """False for signs, which are the same at any scale of the input."""
        return self.bits > 1

    @property
    def cells(self) -> int:
        return int(2**self.bits)

    def step(self, input_power: float) -> float:
        """The distance between neighbouring levels: 2 for signs, and 0 with no quantization."""
        if not self.shows_amplitude:
            return 2.0
        return 0.0 if self.is_ideal else _MAX_STEPS[int(self.bits)] * math.sqrt(input_power / 2)

    def gain(self, input_power: float) -> float:
        """The Bussgang gain at the power for which the step is set."""
        gain = _terms_at_unit_power(self)[0]
        return gain if self.shows_amplitude else gain / math.sqrt(input_power)

    def output_power(self, input_power: float) -> float:
        return _terms_at_unit_power(self)[1] * input_power if self.shows_amplitude else 2.0

    def bussgang(self, power: ArrayLike, input_power: float) -> tuple[Array, Array]:
        """The gain E[r y*] / E|y|^2 and the power E|r|^2, for Gaussian y of this `power`."""
        actual = np.asarray(power, float)
        if self.is_ideal:
            return np.ones_like(actual), actual
        step, deviation = self.step(input_power), np.sqrt(actual / 2)
        number = np.arange(1, self.cells // 2)
        edges = number * step / deviation[..., None]
        gain = step / deviation / math.sqrt(2 * math.pi) * (1 + 2 * np.exp(-(edges**2) / 2).sum(-1))
        if not edges.size:  # Signs need no SciPy, which is slow to import.
            return gain, np.full_like(actual, step**2 / 2)
        from scipy import special

        return gain, step**2 * (0.5 + 8 * (number * special.ndtr(-edges)).sum(axis=-1))

    def convert(self, slots: Array, out: Array, input_power: float, gain: ArrayLike = 1.0) -> int:
        """Quantizes a stack into `out`, packed if that holds bytes, after a `gain`.

        That is one for all or for each antenna, and perhaps for each matrix: (matrices, 1, 1 or B).
        Returns how many slots held a NaN or Inf. A NaN stays one, unless it is packed.
        """
        if not self.shows_amplitude:
            return (_native.pack if is_packed(out) else _native.quantize)(slots, out)
        if not slots.size:
            return 0
        step, gains = self.step(input_power), np.array(gain, float, ndmin=3)
        factors = np.empty((len(gains), 1, 2 * slots.shape[2]), np.float32)
        with np.errstate(over="ignore"):
            factors[..., ::2] = factors[..., 1::2] = gains / (step or 1)
        if self.is_ideal:
            spoiled = int(np.count_nonzero(~finite_rows(slots)))
            np.multiply(parts(slots), factors, out=parts(out))
            return spoiled
        if is_packed(out):
            return _native.pack_levels(slots, factors, int(self.bits), out)
        return _native.quantize_levels(slots, factors, int(self.bits), step, out)

    def packed_size(self, num_antennas: int) -> int:
        """The bytes in a packed slot."""
        if self.is_ideal:
            raise ValueError("unquantized samples can't be packed: adc_bits must be 1 to 4")
        return -(-num_antennas * int(self.bits) // 4)

    def unpack_into(self, packed: Array, out: Array, input_power: float) -> None:
        if self.shows_amplitude:
            _native.unpack_levels(packed, int(self.bits), self.step(input_power), out)
        else:
            _native.unpack(packed, out)

    def levels(self, slots: Array, num_antennas: int, input_power: float) -> Array:
        """A stack of this ADC's output, packed or at any scale, as levels for `input_power`.

        A zero stands for a missing sample, and stays. So do NaN and Inf.
        """
        if is_packed(slots):
            out = empty_aligned((*slots.shape[:-1], num_antennas))
            if out.size:
                self.unpack_into(slots, out, input_power)
            return out
        if self.is_ideal:
            return slots
        if not self.shows_amplitude and not _native.differs_from_signs(slots[:, :_PROBED_SLOTS]):
            return slots
        out, step = empty_aligned(slots.shape), self.step(input_power)
        loading = 2 / self.step(2.0)
        if not out.size or _native.rescale_levels(stack(slots), self.cells, step, loading, out):
            return out
        raise NotLevels(
            f"the samples are not those of a {self.bits}-bit ADC, but unquantized or finer: "
            "pass them through the quantizer first, or give their adc_bits"
        )


@functools.cache
def _terms_at_unit_power(adc: Adc) -> tuple[float, float]:
    if not adc.shows_amplitude:
        return 2 / math.sqrt(math.pi), 2.0  # This spares the paper's chain SciPy's import.
    gain, power = adc.bussgang(1.0, 1.0)
    return float(gain), float(power)


def is_packed(slots: Array) -> bool:
    return bool(slots.dtype == np.uint8)


def quantize(
    y: ArrayLike, adc_bits: int | float = 1, *, input_power: float | None = None, agc: bool = False
) -> Array:
    """What the ADCs make of y, in the same shape. A NaN stays a NaN.

    With one bit that is sign(Re y) + j sign(Im y), where sign(0) = +1. With 2 to 4 bits each real
    part x becomes D (floor(x / D) + 1/2), up to the outermost of the 2^adc_bits levels.

    Args:
        y: Samples of any shape. With `agc`, the last axis is the antennas.
        adc_bits: 1 to 4, or infinity to leave y as it is.
        input_power: The mean of |y|^2 for which the step D is set. By default it is measured.
        agc: First scale each antenna to that same power, as an automatic gain control would.
    """
    return _convert(y, Adc(adc_bits), input_power, agc, packed=False)


def pack(
    y: ArrayLike, adc_bits: int | float = 1, *, input_power: float | None = None, agc: bool = False
) -> Array:
    """Quantizes as `quantize` does, and packs: (..., B) -> (..., ceil(B adc_bits / 4)) bytes.

    Args:
        y: Samples, with the antennas along the last axis.
        adc_bits: 1 to 4.
        input_power: The mean of |y|^2 for which the step is set. By default it is measured.
        agc: First scale each antenna to that same power.
    """
    return _convert(y, Adc(adc_bits), input_power, agc, packed=True)


def _convert(y: ArrayLike, adc: Adc, input_power: float | None, agc: bool, packed: bool) -> Array:
    samples = np.asarray(y)
    if samples.dtype.kind in "fc" and samples.real.itemsize > 4 and not adc.shows_amplitude:
        # Narrowing first would round tiny negative values to zero, and so flip them.
        samples = _wide_signs(samples.real) + 1j * _wide_signs(samples.imag)
    narrow = as_slots("y", samples, min_axes=1) if packed else as_complex("y", samples)
    slots, gain = stack(narrow), np.ones(1)
    setting = 1.0 if input_power is None else checks.input_power(input_power)
    if adc.shows_amplitude and slots.size and (checks.flag("agc", agc) or input_power is None):
        each = mean_power(slots.reshape(-1, slots.shape[-1]))
        setting = (float(each.mean()) or 1.0) if input_power is None else setting
        gain = np.sqrt(setting / np.where(each > 0, each, setting)) if agc else gain
    if not packed:
        out = empty_aligned(slots.shape)
        adc.convert(slots, out, setting, gain)
        return out.reshape(samples.shape)
    out = np.empty((*samples.shape[:-1], adc.packed_size(samples.shape[-1])), np.uint8)
    if out.size and adc.convert(slots, stack(out), setting, gain) and np.isnan(slots).any():
        raise ValueError("y holds a NaN, which has no level to pack")
    return out


def _wide_signs(values: Array) -> Array:
    return np.where(values == 0, 1.0, np.sign(values))


def unpack(
    packed: ArrayLike, num_antennas: int, adc_bits: int | float = 1, *, input_power: float = 1.0
) -> Array:
    """The reverse of `pack`: (..., ceil(B adc_bits / 4)) bytes -> (..., B) signs or levels.

    Args:
        packed: The bytes, as uint8.
        num_antennas: B.
        adc_bits: 1 to 4.
        input_power: From two bits on, the levels are those of a step that is set for this power.
    """
    antennas, adc, source = checks.num_antennas(num_antennas), Adc(adc_bits), np.asarray(packed)
    if not is_packed(source) or source.shape[-1:] != (adc.packed_size(antennas),):
        raise ValueError(
            f"packed must be uint8 with {adc.packed_size(antennas)} bytes a slot for "
            f"{antennas} antennas, not {source.dtype} of shape {source.shape}"
        )
    out = empty_aligned((*source.shape[:-1], antennas))
    if out.size:
        adc.unpack_into(stack(source), stack(out), checks.input_power(input_power))
    return out
