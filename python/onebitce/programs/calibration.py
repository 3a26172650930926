"""A reference user's samples, from a channel file or a recording."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import checks, dsp
from ..channels.files import read
from ..channels.layout import TAPS, Hints
from ..dsp.arrays import Array, power
from ..recordings import Recording

CHANNEL_SUFFIXES = (".mat", ".npy", ".npz", ".h5", ".hdf5", ".csv", ".txt")
_MOST_SAMPLES = 2**22


class Reference(NamedTuple):
    rows: Array  # (rows, B) that all show one user
    files: list[Path]
    is_wideband: bool  # The rows are known to be an OFDM signal or taps, which show delays.
    description: str
    array_shape: tuple[int, ...] | None = None  # as a recording states it


def read_reference(
    names: Sequence[str],
    *,
    user: int | None,
    variable: str | None,
    axes: str | None,
    num_antennas: int | None,
    datatype: str | None,
) -> Reference:
    if len(names) == 1 and Path(names[0]).suffix.lower() in CHANNEL_SUFFIXES:
        drops, kind, description = read(names[0], variable, axes, Hints(num_antennas))
        if user is None and drops.shape[1] > 1:
            raise ValueError(f"{names[0]} holds {drops.shape[1]} users: choose one with --user")
        own = drops[:, checks.integer("user", user or 0, 0, drops.shape[1] - 1)]
        return Reference(
            own.reshape(-1, own.shape[-1]),
            [Path(names[0])],
            kind == TAPS,
            description,
        )
    recording = Recording(names, num_antennas=num_antennas, datatype=datatype)
    if recording.link and recording.link.num_users > 1:
        raise ValueError(f"{names[0]} holds {recording.link.num_users} users, not one alone")
    if recording.slots < 2:
        raise ValueError(f"{names[0]} is empty")
    slots = next(recording.batches(_MOST_SAMPLES // recording.num_antennas))
    bits = recording.packed_bits
    samples = dsp.unpack(slots, recording.num_antennas, bits) if bits else slots
    is_wide = recording.link is not None and not recording.link.waveform.is_flat
    shape = recording.link.array_shape if recording.link else None
    return Reference(
        samples - samples.mean(axis=0), recording.files, is_wide, recording.description, shape
    )


def top_beam_share(rows: Array, **array: object) -> float:
    """The share of energy in each row's strongest eighth of beams. Noise has about 0.38."""
    beams = np.sort(power(dsp.beamspace(rows / np.abs(rows).max(), **array)))  # type: ignore[arg-type]
    return float(beams[:, -max(rows.shape[1] // 8, 1) :].sum() / beams.sum())
