"""A channel as users name it: a model, a file, or an array of their own."""

import copy
import os
import warnings
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from .. import checks, typed
from ..dsp.arrays import Array
from ..dsp.transmit.band import Band
from .air import Air, AnyAir, as_air
from .files import read
from .layout import FLAT, RESPONSE, TAPS, Hints, as_drops, check_axes
from .models import MODELS, check_num_paths, draw, draw_in_steps
from .placement import power_control
from .rays import Rays
from .wideband import SAMPLE_RATE, Sampling, taps_of_response

Channel: TypeAlias = str | os.PathLike[str] | Array
# A model's drops are drawn in groups, each from its own seed, so any drop can be found again.
_GROUP = 8


class ChannelSource:
    """An endless, numbered sequence of power-controlled drops. A file's drops repeat.

    A drop is one random placement of the users, with their channels.

    Args:
        channel: A model's name, a file, or an array of drops.
        num_antennas: B. By default it is the file's, or else 256.
        num_users: U. By default it is the grid's or the file's, or else 16.
        channel_power: The mean power Eh of an entry of the channel.
        num_paths: The paths of the "paths" model.
        array_shape: (rows, columns) of a planar array.
        variable: The array to read from a file that has several.
        axes: That array's axes in order, such as "bud" for antenna, user, drop.
        waveform: The link's. If it is flat the drops are (U, B), and else taps, (U, L, B).
        sample_rate: Slots a second, for a model's delays on OFDM and for what `air` has in hertz.
            A PUSCH has its own by default.
        num_taps: On OFDM, the taps that a model has. By default they reach up to `max_delay`.
        air: Motion, phase noise and an interferer: a `channels.Air`, or a dict of its fields.
    """

    def __init__(
        self,
        channel: Channel,
        num_antennas: int | None = None,
        num_users: int | None = None,
        *,
        channel_power: float = 1.0,
        num_paths: int = 3,
        array_shape: tuple[int, ...] | None = None,
        variable: str | None = None,
        axes: str | None = None,
        waveform: object = None,
        sample_rate: float = SAMPLE_RATE,
        num_taps: int | None = None,
        air: AnyAir = None,
    ) -> None:
        # The waveform where it shows delays, and so needs taps.
        self.band = band = waveform if isinstance(waveform, Band) and not waveform.is_flat else None
        usual_taps = max(band.max_delay, 1) if band else 1
        num_users = getattr(waveform, "num_users", None) if num_users is None else num_users
        if sample_rate == SAMPLE_RATE:
            sample_rate = getattr(waveform, "sample_rate", sample_rate)
        self.sampling = Sampling(sample_rate, usual_taps if num_taps is None else num_taps)
        self.channel_power = checks.channel_power(channel_power)
        self.num_paths = check_num_paths(num_paths)
        self.model, self.stored, self.description = _model_name(channel), None, ""
        if not self.model:
            subcarriers = (len(band.subcarriers), band.fft_size) if band else ()
            hints = Hints(
                num_antennas and checks.num_antennas(num_antennas),
                num_users and checks.num_users(num_users),
                subcarriers,
            )
            self.stored, self.description = _read(
                channel, variable or None, axes or None, band, hints
            )
        shape = (1, 16, 256) if self.stored is None else self.stored.shape
        users, antennas = shape[1], shape[-1]
        self.num_antennas = checks.num_antennas(antennas if num_antennas is None else num_antennas)
        self.num_users = checks.num_users(users if num_users is None else num_users)
        if not self.model and (users, antennas) != (self.num_users, self.num_antennas):
            raise ValueError(
                f"channel holds {antennas} antennas and {users} users, but "
                f"num_antennas={num_antennas} and num_users={num_users}"
            )
        self.array_shape = checks.array_shape(array_shape, self.num_antennas)
        self.air = self._checked(air)
        self._last_group: tuple[tuple[int, int], Array] | None = None

    @property
    def as_given(self) -> Channel:
        """What to pass on as `channel`, so that a file isn't read twice."""
        return self.model if self.stored is None else self.stored

    def settings(self) -> dict[str, Any]:
        """The parameters that give a channel block this channel."""
        axes = "dutb" if self.band else None
        return {"channel": self.as_given, "axes": axes, "air": self.air, **vars(self.sampling)}

    def drops(self, seed: int, first: int, count: int) -> Array:
        """Some drops in a row, (count, U, ...).

        Args:
            seed: Names the sequence.
            first: The number of the first drop.
            count: How many, at least 1.
        """
        numbers = range(first, first + count)
        if self.stored is not None:
            wanted = self.stored.take(numbers, 0, mode="wrap")
            return power_control(wanted, self.channel_power, waveform=self.band)
        return np.stack([self._group(seed, n // _GROUP)[n % _GROUP] for n in numbers])

    def rays(self, seed: int, number: int) -> Iterator[Rays]:
        """Each user's rays in one drop of a model, before power control."""
        group, place = divmod(number, _GROUP)
        sizes = _GROUP, self.num_users, self.array_shape, self._delays(), self.num_paths
        steps = draw_in_steps(self.model, random_stream(seed, "channel", group), *sizes)
        numbers, drawn = next(step for step in steps if place in step[0])
        rng = random_stream(seed, "motion", number)
        return (drawn.rays(numbers.index(place), user, rng) for user in range(self.num_users))

    def truth(self, drops: Array) -> Array:
        """The drops as a receiver estimates them: for OFDM on the subcarriers, (count, K, U, B)."""
        return self.band.response(drops) if self.band else drops

    def excerpt(self, first: int, count: int) -> "ChannelSource":
        """A source that has those drops right, and is small enough to send to a worker."""
        part = copy.copy(self)
        if self.stored is not None:
            wanted = self.stored.take(range(first, first + count), 0, mode="wrap")
            part.stored = np.roll(wanted, first, axis=0)
        return part

    def with_air(self, air: AnyAir) -> "ChannelSource":
        """The same drops in other air.

        Args:
            air: A `channels.Air`, or a dict of its fields.
        """
        other = copy.copy(self)
        other.air = self._checked(air)
        return other

    def _checked(self, given: AnyAir) -> Air:
        air, rate = as_air(given), self.sampling.sample_rate
        if air.speed_kmh and not self.model:
            raise ValueError(
                "speed_kmh needs rays to shift, and a channel from a file or an array has none: "
                f"use one of {', '.join(MODELS)}"
            )
        if air.doppler_hz > rate / 2:
            raise ValueError(
                f"speed_kmh and carrier_hz give a Doppler shift of {air.doppler_hz:g} Hz, which is "
                f"more than half the sample_rate of {rate:g}"
            )
        return air

    def _delays(self) -> Sampling | None:
        # With no room for echoes all paths share the one tap, or the late ones would be lost.
        has_delays = self.band and (self.band.max_delay or self.sampling.num_taps > 1)
        return self.sampling if has_delays else None

    def _group(self, seed: int, index: int) -> Array:
        last = self._last_group
        if last is None or last[0] != (seed, index):
            has_delays = self._delays() is not None
            drops = draw(
                self.model,
                self.num_antennas,
                self.num_users,
                _GROUP,
                seed=random_stream(seed, "channel", index),
                channel_power=self.channel_power,
                num_paths=self.num_paths,
                array_shape=self.array_shape,
                sample_rate=self.sampling.sample_rate if has_delays else None,
                num_taps=self.sampling.num_taps,
            )
            if self.band:
                drops = drops if has_delays else drops[:, :, None]
                drops = power_control(drops, self.channel_power, waveform=self.band)
            last = self._last_group = ((seed, index), drops)
        return last[1]


def random_stream(seed: int, purpose: str, *indices: int) -> np.random.Generator:
    """One of the independent streams that a seed stands for."""
    key = (int.from_bytes(purpose.encode(), "little"), *indices)
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def resolve_seed(seed: int | None) -> int:
    """The seed itself, or a fresh one for None."""
    checked = checks.seed(seed)
    return int(np.random.default_rng().integers(2**53)) if checked is None else checked


def _model_name(channel: Channel) -> str:
    """A file that is named much like a model is still a file."""
    found = typed.name(channel, MODELS)
    return found if found and (found == channel or not os.path.exists(str(channel))) else ""


def _read(
    channel: Channel, variable: str | None, axes: str | None, band: Band | None, hints: Hints
) -> tuple[Array, str]:
    if isinstance(channel, np.ndarray) and channel.ndim in (2, 3, 4) and channel.size:
        usual = "dkub" if channel.ndim == 4 and channel.shape[1] in hints.subcarriers else "dutb"
        order = "dub"[-channel.ndim :] if channel.ndim < 4 else check_axes(axes or usual)
        drops, kind = as_drops(channel, order, False, hints)
        return power_control(_for_link(drops, kind, band), waveform=band), ""
    if isinstance(channel, (str, os.PathLike)) and os.path.exists(os.path.expanduser(channel)):
        drops, kind, description = read(channel, variable, axes, hints)
        return _for_link(drops, kind, band), description
    raise ValueError(
        f"channel must be one of {', '.join(MODELS)}, an existing file, or an array of "
        f"(drops, users, antennas) or (drops, users, taps, antennas), not {channel!r}"
        + typed.suggestion(channel, MODELS)
    )


def _for_link(drops: Array, kind: str, band: Band | None) -> Array:
    """Taps for a wide link, and one flat channel for a flat one."""
    if kind == FLAT:
        return drops[:, :, None] if band else drops
    if band:
        return taps_of_response(drops, band) if kind == RESPONSE else drops
    warnings.warn(
        "the channel is wideband and the link is flat, so only the centre subcarrier is used",
        stacklevel=1,
    )
    centre = drops.sum(axis=2) if kind == TAPS else drops[:, :, drops.shape[2] // 2]
    return np.ascontiguousarray(centre)
