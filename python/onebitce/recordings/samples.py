"""How samples are stored: SigMF's complex datatypes, and our packed bits."""

import re

import numpy as np

from .. import typed
from ..dsp.arrays import Array, parts
from ..dsp.front_end.adc import Adc

PACKED = "packed"
_DATATYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(_le|_be)?")
_OTHER_NAMES = {"complex64": "cf32", "complex128": "cf64"}


def datatype_name(typed_name: object) -> str:
    """SigMF's name for a type such as UHD's sc16 and fc32, or cs16, in any case."""
    text = typed.plain(str(typed_name)).replace("-", "_")
    text = re.sub(r"^([fsu])c(?=\d)", r"c\1", _OTHER_NAMES.get(text, text))
    return re.sub(r"^cs", "ci", text)


class SampleFormat:
    """Integers map onto -1 to 1, and unsigned ones are centred first."""

    def __init__(self, datatype: object, adc_bits: int | float = 1) -> None:
        """`adc_bits` matters only to packed slots."""
        datatype = datatype_name(datatype)
        self.packed, self._adc = datatype == PACKED, Adc(adc_bits)
        # Four antennas fill as many bytes as a part has bits.
        self.packed_bits = self._adc.packed_size(4) if self.packed else 0
        match = _DATATYPE.fullmatch("cu8" if self.packed else str(datatype))
        if match is None:
            raise ValueError(
                f"datatype must be {PACKED} or a SigMF type such as cf32_le, ci16_le, ci8 or cu8, "
                f"not {datatype!r}"
            )
        if match[1] == "r":
            raise ValueError(
                f"the samples are real-valued ({datatype}), and antennas give complex ones"
            )
        bits = int(match[2][1:])
        order = "" if bits == 8 else match[3] or "_le"
        self.name = PACKED if self.packed else f"c{match[2]}{order}"
        self._part = np.dtype(f"{'>' if order == '_be' else '<'}{match[2][0]}{bits // 8}")
        self.has_integers = self._part.kind != "f"
        self._scale = 2.0 ** (bits - 1) if self.has_integers else 1.0
        self._centre = self._scale - 0.5 if self._part.kind == "u" else 0.0

    def slot_bytes(self, channels: int) -> int:
        return (
            self._adc.packed_size(channels) if self.packed else 2 * self._part.itemsize * channels
        )

    def decode(self, content: bytes, channels: int) -> Array:
        """Whole slots -> (slots, channels) complex64, or (slots, bytes) if packed."""
        values = np.frombuffer(content, self._part)
        if self.packed:
            return values.reshape(-1, self._adc.packed_size(channels))
        if self._centre:
            values = np.subtract(values, np.float32(self._centre), dtype=np.float32)
        scaled = np.multiply(values, np.float32(1 / self._scale), dtype=np.float32)
        return np.asarray(scaled.view(np.complex64).reshape(-1, channels))

    def encode(self, slots: Array, full_scale: float) -> bytes:
        """For an integer type, `full_scale` becomes its largest value, and more is clipped."""
        if self.packed:
            return slots.tobytes()
        values = parts(slots)
        if self.has_integers:
            limits = np.iinfo(self._part)
            levels = np.nan_to_num(values).astype(float) * (self._scale / full_scale) + self._centre
            values = np.rint(levels).clip(limits.min, limits.max)
        return values.astype(self._part).tobytes()
