"""A reference user's samples, from a channel file or a recording."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .. import channels, checks, dsp
from ..dsp.arrays import Array, power
from ..recordings import Recording

_CHANNEL_SUFFIXES = (".mat", ".npy", ".npz", ".h5", ".hdf5")
_MOST_SAMPLES = 2**22


def read_reference(
    names: Sequence[str],
    *,
    user: int | None,
    variable: str | None,
    axes: str | None,
    num_antennas: int | None,
    datatype: str | None,
) -> tuple[Array, list[Path]]:
    """(rows, B) that all show one user, and the files that they came from."""
    if len(names) == 1 and Path(names[0]).suffix.lower() in _CHANNEL_SUFFIXES:
        drops = channels.load(names[0], variable=variable, axes=axes)
        if user is None and drops.shape[1] > 1:
            raise ValueError(f"{names[0]} holds {drops.shape[1]} users: choose one with --user")
        return drops[:, checks.integer("user", user or 0, 0, drops.shape[1] - 1)], [Path(names[0])]
    recording = Recording(names, num_antennas=num_antennas, datatype=datatype)
    if recording.link and recording.link.num_users > 1:
        raise ValueError(f"{names[0]} holds {recording.link.num_users} users, not one alone")
    if recording.slots < 2:
        raise ValueError(f"{names[0]} is empty")
    slots = next(recording.batches(_MOST_SAMPLES // recording.num_antennas))
    bits = recording.packed_bits
    samples = dsp.unpack(slots, recording.num_antennas, bits) if bits else slots
    return samples - samples.mean(axis=0), recording.files


def top_beam_share(rows: Array, **array: object) -> float:
    """The share of energy in each row's strongest eighth of beams. Noise has about 0.38."""
    beams = np.sort(power(dsp.beamspace(rows / np.abs(rows).max(), **array)))  # type: ignore[arg-type]
    return float(beams[:, -max(rows.shape[1] // 8, 1) :].sum() / beams.sum())
