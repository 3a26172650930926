"""What a sweep measures. Everything that affects its numbers is in `Experiment`."""

import hashlib
import itertools
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import checks, dsp, links, typed
from ..channels import MODELS, ChannelSource
from ..channels.air import Air, as_air
from ..channels.wideband import SAMPLE_RATE
from ..dsp.link import as_link
from ..dsp.settings import MAX_ROUNDS

PERFECT = "perfect"
MAX_ROWS = 20_000
_OF_THE_LINK: Any = None
# Each of an experiment's fields that a link has too, and its name there.
_LINK_LISTS = {"modulations": "modulation", "pilots": "pilots", "adc_bits": "adc_bits"}


class Point(NamedTuple):
    """One simulated uplink. Every method receives the same frames of it."""

    channel: str
    modulation: str
    pilots: str
    snr_db: float


def _channel_name(channel: str | os.PathLike[str]) -> str:
    text = os.fspath(channel)
    return text if os.path.exists(text) else typed.name(text, MODELS) or text


class Method(NamedTuple):
    estimator: str
    detector: str
    refine: int
    adc_bits: int | float = 1


@dataclass(frozen=True)
class Experiment:
    """Every combination of the listed channels, modulations, pilots, SNRs, ADCs and receivers.

    A point is one channel, modulation, kind of pilots and SNR. All receivers get the same frames of
    it.

    Args:
        channels: Models' names, or files.
        modulations: By default the link's.
        pilots: By default the link's. Only a `dsp.SingleCarrier` has a choice.
        snr_db: The SNRs at each antenna.
        estimators: Of `dsp.ESTIMATORS`, or "perfect" for the true channel.
        detectors: Of `dsp.DETECTORS`.
        refine: Rounds of data-aided estimation.
        num_antennas: B. By default it is the link's or the file's, or else 256.
        num_users: U, in the same way, or else 16.
        data_slots: The data slots in a single-carrier frame. By default they are the link's.
        seed: Every run with one seed gives the same result.
        target_errors: A point stops once every receiver has this many bit errors. With 0 it never
            stops early.
        min_frames: A point has at least this many frames.
        max_frames: A point has at most this many frames.
        variable: The array to read from a file that has several.
        axes: That array's axes in order, such as "bud" for antenna, user, drop.
        digests: The SHA-256 of each channel file's values, which the sweep fills in.
        adc_bits: The ADCs' resolutions. By default the link's.
        link: A `dsp.Link`, which gives the waveform and the array's shape.
        sample_rate: Slots a second, for a model's delays on OFDM and for what `air` has in hertz.
        calibration: A calibration file for the array on which the channel files were measured.
        air: Motion, phase noise and an interferer: a `channels.Air`, or a dict of its fields.
    """

    channels: Sequence[str] = ("los",)
    modulations: Sequence[str] = _OF_THE_LINK
    pilots: Sequence[str] = _OF_THE_LINK
    snr_db: Sequence[float] = (-10, -5, 0, 5, 10, 15, 20)
    estimators: Sequence[str] = ("ml", "alpha_beaches", "sand", PERFECT)
    detectors: Sequence[str] = ("bmmse",)
    refine: Sequence[int] = (0,)
    num_antennas: int | None = None
    num_users: int | None = None
    data_slots: int = _OF_THE_LINK
    seed: int = 0
    target_errors: int = 1000
    min_frames: int = 64
    max_frames: int = 512
    variable: str | None = None
    axes: str | None = None
    # Of each channel file's contents; `open_channels` fills it in.
    digests: dict[str, str] = field(default_factory=dict)
    adc_bits: Sequence[int | float] = _OF_THE_LINK
    link: dsp.Link | None = None
    sample_rate: float = SAMPLE_RATE
    calibration: str | None = None
    air: Air = field(default_factory=Air)

    def __post_init__(self) -> None:
        link = as_link(dsp.Link() if self.link is None else self.link)
        given = link.fields()
        if "data_slots" not in given and self.data_slots not in (None, link.data_slots):
            raise ValueError(f"this link has {link.waveform.length_field} in place of data_slots")
        own = given["pilots"] if isinstance(given.get("pilots"), str) else "table"
        pilots = dsp.PILOTS if own in dsp.PILOTS else (own,)
        given |= {"data_slots": link.data_slots, "pilots": own}
        inherited: dict[str, Any] = {name: [given[theirs]] for name, theirs in _LINK_LISTS.items()}
        for name in ("data_slots", *(("num_antennas", "num_users") if self.link else ())):
            inherited[name] = given[name]
        for name, value in inherited.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, value)
        checks.settle(self, calibration=self.calibration and os.fspath(self.calibration))
        checks.settle(self, air=as_air(self.air))
        rules = {
            "channels": _channel_name,
            "modulations": lambda name: checks.choice("modulation", name, dsp.MODULATIONS),
            "pilots": lambda name: checks.choice("pilots", name, pilots),
            "snr_db": checks.snr_db,
            "estimators": lambda name: checks.choice("estimator", name, [*dsp.ESTIMATORS, PERFECT]),
            "detectors": lambda name: checks.choice("detector", name, dsp.DETECTORS),
            "refine": lambda rounds: checks.integer("refine", rounds, 0, MAX_ROUNDS),
            "adc_bits": checks.adc_bits,
        }
        rows = 1
        for name, check in rules.items():
            listed = getattr(self, name)
            is_one = isinstance(listed, (str, int, float))
            values = tuple(dict.fromkeys(map(check, [listed] if is_one else listed)))
            object.__setattr__(self, name, values)
            rows *= checks.integer(f"the number of {name}", len(values), 1)
        checks.integer("the number of combinations", rows, 1, MAX_ROWS)
        for name in ("data_slots", "seed", "target_errors", "min_frames", "max_frames"):
            least = int(name.endswith("frames"))
            object.__setattr__(self, name, checks.integer(name, getattr(self, name), least))

    @property
    def points(self) -> list[Point]:
        grid = itertools.product(self.channels, self.modulations, self.pilots, self.snr_db)
        return list(itertools.starmap(Point, grid))

    @property
    def methods(self) -> list[Method]:
        grid = itertools.product(self.adc_bits, self.estimators, self.detectors, self.refine)
        # There is nothing to refine in a perfect estimate.
        return list(dict.fromkeys(Method(e, d, n * (e != PERFECT), b) for b, e, d, n in grid))

    def link_at(self, point: Point) -> dsp.Link:
        """A point's link, with the first of the ADCs. Frames are known, so it has no preamble."""
        link = self.link or dsp.Link()
        inner: dict[str, Any] = {"preamble": False} if link.preamble_slots else {}
        if point.pilots in dsp.PILOTS:
            inner |= {"pilots": point.pilots, "data_slots": self.data_slots}
        sizes: dict[str, Any] = {"num_antennas": self.num_antennas, "num_users": self.num_users}
        return replace(
            link,
            **{name: value for name, value in sizes.items() if value is not None},
            modulation=point.modulation,
            adc_bits=self.adc_bits[0],
            # A large grid is dear to check again.
            waveform=replace(link.waveform, **inner) if inner else link.waveform,
        )

    def bits_per_frame(self, point: Point) -> int:
        return self.link_at(point).frame_bits

    def parameters(self) -> dict[str, Any]:
        """As a sweep file holds them."""
        values = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        # Without the key, releases that know no air open the file. With it they refuse it.
        if (air := values.pop("air")) != Air():
            values["air"] = asdict(air)
        return values | {"link": self.link and links.to_document(self.link)}

    def open_channels(self) -> tuple["Experiment", dict[str, ChannelSource]]:
        """The experiment with its size, link and digests filled in, and its channels."""
        antennas, users, sources = self.num_antennas, self.num_users, {}
        # Files go first, since they settle a size that was left open.
        for name in sorted(self.channels, key=lambda name: not os.path.isfile(name)):
            source = ChannelSource(
                name,
                antennas,
                users,
                variable=self.variable,
                axes=self.axes,
                array_shape=self.link.array_shape if self.link else None,
                waveform=self.link and self.link.waveform,
                sample_rate=self.sample_rate,
                air=self.air,
            )
            antennas, users, sources[name] = source.num_antennas, source.num_users, source
        digests = {
            name: hashlib.sha256(np.ascontiguousarray(source.stored).data).hexdigest()
            for name, source in sources.items()
            if source.stored is not None
        }
        if self.calibration:
            digests[self.calibration] = hashlib.sha256(
                Path(self.calibration).read_bytes()
            ).hexdigest()
        settled = replace(self, num_antennas=antennas, num_users=users, digests=digests)
        return replace(settled, link=settled.link_at(settled.points[0])), sources

    def differences(self, other: "Experiment") -> list[str]:
        names = [entry.name for entry in fields(self)]
        found = [name for name in names if getattr(self, name) != getattr(other, name)]
        return [name for name in found if name != "link"] or found
