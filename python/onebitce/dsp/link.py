"""The link: one value that says everything on which both ends must agree."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from .arrays import Array
from .front_end.adc import Adc
from .front_end.antennas import AnyCalibration
from .ofdm.waveform import Ofdm
from .transmit import preamble
from .transmit.frames import SingleCarrier
from .transmit.modulation import MODULATIONS, bits_per_symbol, modulate, to_3gpp

if TYPE_CHECKING:
    from .reception import Reception

Waveform: TypeAlias = SingleCarrier | Ofdm
WAVEFORMS: dict[str, type[Waveform]] = {kind.kind: kind for kind in (SingleCarrier, Ofdm)}


@dataclass(frozen=True)
class Link:
    """An uplink from U single-antenna users to an array of B antennas.

    A slot is one time sample of every antenna. A frame is an optional preamble, the pilot slots
    and the data slots. The last two are the frame's body.

    Args:
        num_antennas: B.
        num_users: U.
        modulation: "qpsk", "16qam" or "64qam".
        adc_bits: The ADCs' resolution: 1 to 4, or infinity for unquantized samples.
        array_shape: (rows, columns) of a planar array, or None for a linear one.
        waveform: How symbols become slots.
    """

    num_antennas: int = 256
    num_users: int = 16
    modulation: str = "qpsk"
    _: KW_ONLY
    adc_bits: int | float = 1
    array_shape: tuple[int, ...] | None = None
    waveform: Waveform = SingleCarrier()  # noqa: RUF009  (it is frozen)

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
        width = max(antennas, self.num_users)
        if self.frame_slots * width > checks.MAX_FRAME_SAMPLES:
            longer = "pilots" if self.pilot_slots > self.data_slots else self.waveform.length_field
            raise ValueError(
                f"{longer} is too large: {self.frame_slots} slots of {width} "
                f"samples pass the limit of {checks.MAX_FRAME_SAMPLES} samples a frame"
            )

    @property
    def adc(self) -> Adc:
        return Adc(self.adc_bits)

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
        """Of one frame's channel: (U, B), or (K, U, B) for OFDM."""
        return (*self.waveform.channel_axes, self.num_users, self.num_antennas)

    @property
    def channel_items(self) -> int:
        """The vectors of B values in one frame's channel."""
        return math.prod(self.channel_shape[:-1])

    @property
    def single_carrier(self) -> SingleCarrier:
        """The waveform, for what can work on no other."""
        if not isinstance(self.waveform, SingleCarrier):
            raise ValueError(
                "the paper's stages are single-carrier, and this link is OFDM: use the receiver, "
                "which has them all"
            )
        return self.waveform

    def require_single_carrier(self) -> None:
        _ = self.single_carrier

    def symbols_in(self, slots: int) -> int:
        """How many of one user's symbols the first so many slots of a body carry."""
        return self.waveform.symbols_in(max(slots - self.pilot_slots, 0))

    def channel_items_in(self, slots: int) -> int:
        """The share of `channel_items` that goes with the first so many slots of a body."""
        return self.channel_items * min(slots, self.pilot_slots) // self.pilot_slots

    def bits_in(self, slots: int) -> int:
        """How many bits the first so many slots of a body carry."""
        return self.symbols_in(slots) * self.num_users * bits_per_symbol(self.modulation)

    def slot_of_bit(self, bit: int) -> int:
        """The slot of a body at which the signal that carries a frame's bit begins."""
        symbol = bit // (self.num_users * bits_per_symbol(self.modulation))
        return self.pilot_slots + self.waveform.slot_of_symbol(symbol)

    def split(self, bodies: Array) -> tuple[Array, Array]:
        """(..., slots, n) -> the pilot slots and the data slots."""
        return bodies[..., : self.pilot_slots, :], bodies[..., self.pilot_slots :, :]

    def data_times(self, count: int) -> Array:
        """The first `count` data slots' distances from the middle of the pilots, (count, 1)."""
        return self.split(self.single_carrier.times(self.num_users, count))[1]

    def require_data(self) -> None:
        if not self.data_slots:
            raise ValueError(f"{self.waveform.length_field} must be at least 1 here, not 0")

    def transmit(self, bits: ArrayLike) -> Array:
        """What each user sends for some frames of bits, (..., frame_slots, U).

        Args:
            bits: Zeros and ones, (..., *bits_shape).
        """
        values = np.asarray(bits)
        if values.shape[-len(self.bits_shape) :] != self.bits_shape:
            shape = ", ".join(map(str, self.bits_shape))
            raise ValueError(f"bits needs the shape (..., {shape}), not {values.shape}")
        sent = self.waveform.samples(
            modulate(to_3gpp(values, self.waveform.labels), self.modulation)
        )
        return preamble.with_preamble(sent) if self.waveform.preamble else sent

    def receive(
        self,
        frames: ArrayLike,
        snr_db: float | str,
        preset: str = "paper",
        *,
        channel: ArrayLike | None = None,
        estimator: str | None = None,
        detector: str | None = None,
        refine: int | None = None,
        channel_power: float = 1.0,
        normalize: bool = False,
        calibration: AnyCalibration = None,
        track_phase: bool = False,
        threads: int | None = None,
    ) -> "Reception":
        """Estimates the channel, separates the users and decides their bits.

        Args:
            frames: The ADCs' output, (..., slots, B) at any common scale, or packed. Each frame
                may come with or without its preamble.
            snr_db: Signal over noise power at each antenna, or "auto" to estimate it.
            preset: "paper", "fast" or "best".
            channel: The true channel, (..., *channel_shape), to use in place of an estimate.
            estimator: One of `dsp.ESTIMATORS`, in place of the preset's.
            detector: One of `dsp.DETECTORS`, in place of the preset's.
            refine: The rounds of data-aided estimation, in place of the preset's.
            channel_power: The mean power Eh of an entry of the channel.
            normalize: Scale each slot's symbols to unit mean energy.
            calibration: A complex factor for each antenna, from `channels.calibrate`.
            track_phase: Estimate and undo each user's carrier offset. On OFDM that is always
                done, unless the `channel` is given.
            threads: How many frames are worked on at once. The default is one for each core. The
                result is the same for any count.
        """
        from .pipeline import Pipeline, preset_settings

        pipeline = Pipeline(
            self,
            snr_db,
            **preset_settings(preset, estimator=estimator, detector=detector, refine=refine),
            channel_power=channel_power,
            normalize=normalize,
            calibration=calibration,
            track_phase=track_phase,
            threads=threads,
        )
        return pipeline.receive_whole(frames, channel)

    def fields(self) -> dict[str, Any]:
        """Every field by name, with the waveform's own beside the rest and its kind as text."""
        return _fields_of(self) | {"waveform": self.waveform.kind} | _fields_of(self.waveform)

    def replace(self, **changes: Any) -> "Link":
        """A copy of the link with some fields changed.

        Args:
            changes: New values for `num_antennas`, `num_users`, `modulation`, `adc_bits`,
                `array_shape`, or any parameter of the link's waveform, such as `pilots`.
        """
        return Link.from_fields(self.fields() | changes)

    @staticmethod
    def from_fields(given: Mapping[str, Any]) -> "Link":
        """The reverse of `fields`. What isn't given has its default.

        Args:
            given: The fields by name, with `waveform` as "single_carrier" or "ofdm".
        """
        outer = {name: given[name] for name in _NAMES[Link] if name in given and name != "waveform"}
        return Link(**outer, waveform=waveform_of(given))


def waveform_of(fields: Mapping[str, Any]) -> Waveform:
    """The waveform that some of a link's fields describe."""
    kind = checks.choice("waveform", fields.get("waveform", SingleCarrier.kind), WAVEFORMS)
    own, inner = _NAMES[Link], _NAMES[WAVEFORMS[kind]]
    for name in sorted(fields.keys() - {*own, *inner}):
        raise ValueError(
            f"a link of the kind {kind} has no {name!r}; its fields are {', '.join(own + inner)}"
        )
    return WAVEFORMS[kind](**{name: fields[name] for name in inner if name in fields})


_HOLDERS: list[Any] = [Link, *WAVEFORMS.values()]
_NAMES: dict[type, list[str]] = {
    holder: [field.name for field in dataclasses.fields(holder)] for holder in _HOLDERS
}
FIELD_NAMES = {name for names in _NAMES.values() for name in names}


def _fields_of(holder: object) -> dict[str, Any]:
    return {name: getattr(holder, name) for name in _NAMES[type(holder)]}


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


def as_link(link: Link | None = None, /, **loose: Any) -> Link:
    """The one place where loose parameters become a link. Beside a `link`, they must match it."""
    if link is None:
        return Link.from_fields(LOOSE_FIELDS | loose)
    if not isinstance(link, Link):
        raise ValueError(f"link must be a dsp.Link, not {link!r}; links.load reads a link file")
    for name, value in loose.items():
        if link.replace(**{name: value}) != link:
            raise ValueError(
                f"{name}={value!r} contradicts the link's {link.fields()[name]!r}: "
                "leave it out, or change the link"
            )
    return link
