"""The link's description: one value that says everything on which both ends must agree."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeAlias, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, typed
from .arrays import Array
from .coding.transport import HIGHEST_RATE, LOWEST_RATE, TransportCode, largest_block
from .front_end.adc import Adc
from .nr.pusch import NrPusch, refuse_left_out
from .transmit import preamble
from .transmit.frames import PILOTS, SingleCarrier
from .transmit.grid import Grid
from .transmit.modulation import MODULATIONS, bits_per_symbol, modulate, to_3gpp
from .transmit.ofdm import Ofdm

Waveform: TypeAlias = SingleCarrier | Ofdm | Grid | NrPusch
WAVEFORMS: dict[str, type[Waveform]] = {kind.kind: kind for kind in get_args(Waveform)}
_CANVAS_WIDTH = 23
CODES = ("convolutional", "ldpc")
Kind = TypeVar("Kind", bound="Uplink")


@dataclass(frozen=True)
class Uplink:
    """An uplink from U single-antenna users to an array of B antennas.

    A slot is one time sample of every antenna. A frame is an optional preamble, the pilot slots
    and the data slots. The last two are the frame's body.

    Args:
        num_antennas: B.
        num_users: U.
        modulation: "qpsk", "16qam" or "64qam".
        adc_bits: The ADCs' resolution: 1 to 4, or infinity for unquantized samples.
        array_shape: (rows, columns) of a planar array, or None for a linear one.
        waveform: How symbols become slots: a `dsp.Grid`, or one of the short ways to write one,
            `dsp.SingleCarrier`, `dsp.Ofdm` and `dsp.NrPusch`.
        code: That of packets: "convolutional" or "ldpc". PUSCH always has LDPC.
        code_rate: For LDPC, from 1/3 to 5/6, as a number or as text such as "3/4". By default it is
            1/2, and on PUSCH that of the MCS.
    """

    num_antennas: int = 256
    num_users: int = 16
    modulation: str = "qpsk"
    _: KW_ONLY
    adc_bits: int | float = 1
    array_shape: tuple[int, ...] | None = None
    waveform: Waveform = SingleCarrier()  # noqa: RUF009  (it is frozen)
    code: str = "convolutional"
    code_rate: float | None = None

    def __post_init__(self) -> None:
        antennas = checks.num_antennas(self.num_antennas)
        shape = checks.array_shape(self.array_shape, antennas)
        checks.settle(
            self,
            num_antennas=antennas,
            num_users=checks.num_users(self.num_users),
            adc_bits=checks.adc_bits(self.adc_bits),
            array_shape=shape if len(shape) == 2 else None,
            modulation=checks.choice("modulation", self.modulation, MODULATIONS),
        )
        if not isinstance(self.waveform, tuple(WAVEFORMS.values())):
            names = " or ".join(f"dsp.{kind.__name__}" for kind in WAVEFORMS.values())
            raise ValueError(f"waveform must be a {names}, not {self.waveform!r}")
        checks.settle(self, **_checked_code(self))
        width = max(antennas, self.num_users)
        if self.frame_slots * width > checks.MAX_FRAME_SAMPLES:
            longer = "pilots" if self.pilot_slots > self.data_slots else self.waveform.length_field
            raise ValueError(
                f"{longer} is too large: {self.frame_slots} slots of {width} "
                f"samples pass the limit of {checks.MAX_FRAME_SAMPLES} samples a frame"
            )

    def __str__(self) -> str:
        """Short enough for a block on the Companion's canvas."""
        kind = {Ofdm.kind: "OFDM", Grid.kind: "grid", NrPusch.kind: "NR"}.get(self.waveform.kind)
        words = [f"{self.num_antennas}\N{MULTIPLICATION SIGN}{self.num_users}", kind]
        words += [self.modulation.upper().replace("QAM", "-QAM")]
        words += ["ideal" if self.adc.is_ideal else f"{self.adc_bits} bit"]
        text = " ".join(filter(None, words))
        return text if len(text) <= _CANVAS_WIDTH else text.replace("-", "")

    @property
    def adc(self) -> Adc:
        return Adc(self.adc_bits)

    @functools.cached_property
    def body(self) -> Grid:
        """The grid of a frame without its preamble, which is what a receiver gets."""
        return _body(self.waveform, self.num_users)

    @functools.cached_property
    def grid(self) -> Grid:
        """The whole frame as a grid. To OFDM, a preamble is a gap before the first symbol."""
        body, count = self.body, self.preamble_slots
        if not count:
            return body
        if not body.is_flat:
            return replace(body, gaps=(count, *[0] * (len(body.is_data) - 1)))
        chips = np.broadcast_to(preamble.PREAMBLE[:, None], (self.num_users, count, 1))
        return replace(body, known=np.concatenate([chips, body.known], axis=1))

    @property
    def preamble_slots(self) -> int:
        return self.waveform.preamble * preamble.LENGTH

    @property
    def pilot_slots(self) -> int:
        return self.waveform.pilot_slots(self.num_users)

    @property
    def data_slots(self) -> int:
        return self.waveform.data_slots

    @property
    def body_slots(self) -> int:
        """The slots of a frame without its preamble."""
        return self.pilot_slots + self.data_slots

    @property
    def frame_slots(self) -> int:
        return self.preamble_slots + self.body_slots

    @property
    def bits_shape(self) -> tuple[int, ...]:
        """Of one frame's bits. Streams and files hold them in this order."""
        return (*self.waveform.data_shape, self.num_users, bits_per_symbol(self.modulation))

    @property
    def frame_bits(self) -> int:
        return math.prod(self.bits_shape)

    @property
    def channel_shape(self) -> tuple[int, ...]:
        """Of one frame's channel: (U, B), or (K, U, B) unless the link is flat."""
        return (*self.waveform.channel_axes, self.num_users, self.num_antennas)

    @property
    def channel_items(self) -> int:
        """The vectors of B values in one frame's channel."""
        return math.prod(self.channel_shape[:-1])

    @functools.cached_property
    def paper_frame(self) -> SingleCarrier | None:
        """The waveform if it is the paper's, however it was written."""
        if isinstance(self.waveform, SingleCarrier):
            return self.waveform
        return _as_paper_frame(self.body) if self.waveform.is_flat else None

    @property
    def single_carrier(self) -> SingleCarrier:
        """The waveform, for what can work on no other."""
        if self.paper_frame is None:
            raise ValueError(
                "the paper's stages take its single-carrier frame alone, and this link's waveform "
                f"is {self.waveform.kind!r}: use the receiver, which has them all"
            )
        return self.paper_frame

    def require_single_carrier(self) -> None:
        _ = self.single_carrier

    @functools.cached_property
    def transport(self) -> TransportCode:
        """The LDPC code of each user's block in a frame. It raises on a link that has none."""
        if isinstance(self.waveform, NrPusch):
            return self.waveform.transport()
        if self.code_rate is None:
            raise ValueError('blocks need a link with code="ldpc", or a PUSCH')
        symbols, width = math.prod(self.waveform.data_shape), bits_per_symbol(self.modulation)
        if not (size := largest_block(symbols * width, self.code_rate)):
            raise ValueError(
                f"{symbols * width} bits of a user hold no block: {self.longer_frames}"
            )
        seeds = tuple(user + 1 << 15 for user in range(self.num_users))
        return TransportCode(size, self.code_rate, symbols, width, seeds)

    @property
    def longer_frames(self) -> str:
        """How to get them, for a message."""
        name = self.waveform.length_field
        return "give known more data" if name == "known" else f"raise {name}"

    @property
    def block_bytes(self) -> int:
        """With LDPC, the size of the transport block that each user sends in a frame."""
        return self.transport.block_bytes

    def encode(self, blocks: ArrayLike) -> Array:
        """The bits that carry some frames' transport blocks, (..., *bits_shape).

        Args:
            blocks: Bytes as uint8, (..., U, block_bytes).
        """
        values, shape = np.asarray(blocks), (self.num_users, self.block_bytes)
        if values.shape[-2:] != shape or values.dtype != np.uint8:
            raise ValueError(
                f"blocks must be uint8 of the shape (..., {shape[0]}, {shape[1]}), "
                f"not {values.dtype} of {values.shape}"
            )
        bits = self.transport.encode(values.reshape(-1, *shape))
        return bits.reshape(*values.shape[:-2], *self.bits_shape)

    def symbols_in(self, slots: int) -> int:
        """How many of one user's symbols the first so many slots of a body carry."""
        return self.body.data_in(slots)

    def channel_items_in(self, slots: int) -> int:
        """The share of `channel_items` that goes with the first so many slots of a body."""
        return self.channel_items * min(slots, self.pilot_slots) // self.pilot_slots

    def bits_in(self, slots: int) -> int:
        """How many bits the first so many slots of a body carry."""
        return self.symbols_in(slots) * self.num_users * bits_per_symbol(self.modulation)

    def slot_of_bit(self, bit: int) -> int:
        """The slot of a body at which the signal that carries a frame's bit begins."""
        symbol = bit // (self.num_users * bits_per_symbol(self.modulation))
        return self.body.slot_of_data(symbol)

    def split(self, bodies: Array) -> tuple[Array, Array]:
        """(..., slots, n) -> the pilot slots and the data slots."""
        return bodies[..., : self.pilot_slots, :], bodies[..., self.pilot_slots :, :]

    def data_times(self, count: int) -> Array:
        """The first `count` data slots' distances from the middle of the pilots, (count, 1)."""
        self.require_single_carrier()
        return (np.arange(count) + (self.num_users + 1) / 2)[:, None]

    def require_data(self) -> None:
        if not self.frame_bits:
            name = self.waveform.length_field
            wanted = "have NaN for data here" if name == "known" else "be at least 1 here, not 0"
            raise ValueError(f"{name} must {wanted}")

    def transmit(self, bits: ArrayLike, first_frame: int = 0) -> Array:
        """What each user sends for some frames of bits, (..., frame_slots, U).

        Args:
            bits: Zeros and ones, (..., *bits_shape).
            first_frame: The number of the first frame, for a grid whose known values cycle. The
                others count on from it, in the order of the leading axes.
        """
        values = np.asarray(bits)
        if values.shape[-len(self.bits_shape) :] != self.bits_shape:
            shape = ", ".join(map(str, self.bits_shape))
            raise ValueError(f"bits needs the shape (..., {shape}), not {values.shape}")
        grid, batch = self.body, values.shape[: -len(self.bits_shape)]
        symbols = modulate(to_3gpp(values, grid.labels), self.modulation)
        data = symbols.reshape(*batch, *grid.data_shape, self.num_users)
        numbers = checks.integer("first_frame", first_frame, 0) + np.arange(math.prod(batch))
        sent = grid.samples(grid.elements(data, numbers.reshape(batch)), numbers.reshape(batch))
        return preamble.with_preamble(sent) if self.waveform.preamble else sent

    def stream(self, frames: Array, first_frame: int = 0) -> tuple[Array, Array]:
        """Frames in a row as (slots, n), and where each starts. Only a grid's `leads` lie between.

        Args:
            frames: (count, frame_slots, n), as `transmit` gives them.
            first_frame: The number of the first.
        """
        grid, count = self.body, len(frames)
        starts = np.arange(count) * self.frame_slots
        if not (grid.leads and count):
            return frames.reshape(count * self.frame_slots, frames.shape[2]), starts
        numbers = range(first_frame, first_frame + count)
        slots = np.concatenate(list(map(grid.with_lead, frames, numbers)))
        return slots, starts + np.cumsum(list(map(grid.lead_at, numbers)))

    def fields(self) -> dict[str, Any]:
        """Every field by name, with the waveform's own beside the rest and its kind as text."""
        return _fields_of(self) | {"waveform": self.waveform.kind} | _fields_of(self.waveform)

    def replace(self: Kind, **changes: Any) -> Kind:
        """A copy of the link with some fields changed.

        Args:
            changes: New values for `num_antennas`, `num_users`, `modulation`, `adc_bits`,
                `array_shape`, or any parameter of the link's waveform, such as `pilots`.
        """
        if changes.keys() <= {*_NAMES[Uplink]} - {"waveform"}:  # A large grid is dear to check.
            return replace(self, **changes)
        return self.from_fields(self.fields() | changes)

    @classmethod
    def from_fields(cls: type[Kind], given: Mapping[str, Any]) -> Kind:
        """The reverse of `fields`. What isn't given has its default.

        Args:
            given: The fields by name, with `waveform` as "single_carrier", "ofdm", "grid" or
                "nr_pusch". A PUSCH gives the default users and modulation.
        """
        waveform = waveform_of(given)
        outer = implied_by(waveform) | {x: given[x] for x in _NAMES[Uplink] if x in given}
        outer["waveform"] = waveform
        return cls(**outer)


def implied_by(waveform: Waveform) -> dict[str, Any]:
    if isinstance(waveform, NrPusch):
        return {"num_users": waveform.num_users, "modulation": waveform.modulation}
    return {}


def _checked_code(link: Uplink) -> dict[str, Any]:
    code, rate = checks.choice("code", link.code, CODES), link.code_rate
    if isinstance(pusch := link.waveform, NrPusch):
        if link.modulation != pusch.modulation:
            raise ValueError(f"mcs={pusch.mcs} has {pusch.modulation}, not {link.modulation}")
        if rate is not None:
            raise ValueError("a PUSCH takes no code_rate, since its mcs sets that")
        return {"code": "ldpc"}
    # 0.33 and 0.84 are how people round the two ends.
    rate = checks.number("code_rate", typed.fraction(0.5 if rate is None else rate), 0.33, 0.84)
    if code == "ldpc":
        return {"code": code, "code_rate": min(max(rate, LOWEST_RATE), HIGHEST_RATE)}
    if rate != 0.5:
        raise ValueError(f'the convolutional code has the rate 1/2: {rate:.3g} needs code="ldpc"')
    return {"code": code, "code_rate": None}


@functools.lru_cache(maxsize=16)
def _body(waveform: Waveform, num_users: int) -> Grid:
    return waveform.grid(num_users)


@functools.lru_cache(maxsize=16)
def _as_paper_frame(grid: Grid) -> SingleCarrier | None:
    users, (data_slots,) = grid.num_users, grid.data_shape
    if grid.slots != users + data_slots or data_slots > checks.MAX_DATA_SLOTS:
        return None
    frames = (SingleCarrier(data_slots, pilots) for pilots in PILOTS)
    return next((frame for frame in frames if frame.grid(users) == grid), None)


def waveform_of(fields: Mapping[str, Any]) -> Waveform:
    """The waveform that some of a link's fields describe."""
    kind = checks.choice("waveform", fields.get("waveform", SingleCarrier.kind), WAVEFORMS)
    own, inner = _NAMES[Uplink], _NAMES[WAVEFORMS[kind]]
    for name in sorted(fields.keys() - {*own, *inner}):
        if kind == NrPusch.kind:
            refuse_left_out(name)
        raise ValueError(
            f"a link of the kind {kind} has no {name!r}; its fields are {', '.join(own + inner)}"
        )
    for field in dataclasses.fields(WAVEFORMS[kind]):
        if field.default is dataclasses.MISSING and field.name not in fields:
            raise ValueError(f"a link of the kind {kind} needs {field.name!r}")
    return WAVEFORMS[kind](**{name: fields[name] for name in inner if name in fields})


_HOLDERS: list[Any] = [Uplink, *WAVEFORMS.values()]
_NAMES: dict[type, list[str]] = {
    holder: [field.name for field in dataclasses.fields(holder)] for holder in _HOLDERS
}
FIELD_NAMES = {name for names in _NAMES.values() for name in names}


def _fields_of(holder: Any) -> dict[str, Any]:
    return {field.name: getattr(holder, field.name) for field in dataclasses.fields(holder)}


# The fields that signatures also take one by one, and what stands in where a signature has none.
LOOSE_FIELDS: dict[str, Any] = {
    "num_antennas": 2,
    "num_users": 1,
    "data_slots": 0,
    "modulation": "qpsk",
    "pilots": "sequential",
    "preamble": False,
    "array_shape": None,
    "adc_bits": 1,
}
