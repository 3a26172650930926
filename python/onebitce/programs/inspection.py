"""What any of the files that we read or write holds."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import channels, checks, dsp, links, storage
from ..channels.files import read
from ..channels.layout import Hints
from ..dsp.arrays import Array, mean_power, parts, power
from ..recordings import Recording
from ..sim.results import FORMAT as SWEEP
from ..sim.results import Results
from .calibration import CHANNEL_SUFFIXES

_MOST_SAMPLES, _MOST_CURVES = 2**22, 8


class Antenna(NamedTuple):
    power_db: float
    dc: float  # the mean's size over the root mean square
    clipped: float  # the share of real parts at the antenna's largest size


class Inspection(NamedTuple):
    description: str
    files: list[Path]
    vectors: dict[str, Array] | None = None  # (rows, B) for each curve of a plot
    antennas: list[Antenna] | None = None
    link: dsp.Link | None = None  # as a recording states it


def inspect(
    names: Sequence[str],
    *,
    kind: str | None,
    variable: str | None,
    axes: str | None,
    num_antennas: int | None,
    num_users: int | None,
    datatype: str | None,
) -> Inspection:
    """`kind` is "channel", "recording", or None to find out."""
    path = Path(names[0])
    if kind is None and (document := _document(path)):
        return Inspection(f"{path}: {document}", [path])
    could_be_channel = len(names) == 1 and path.suffix.lower() in CHANNEL_SUFFIXES
    refusal = None
    if kind == "channel" or (kind is None and could_be_channel):
        try:
            return _channel(path, num_antennas, num_users, variable, axes)
        except ValueError as error:
            if kind or axes or num_users:
                raise
            refusal = error
    try:
        return _recording(
            Recording(names, num_antennas=num_antennas, datatype=datatype, variable=variable)
        )
    except ValueError as error:
        if refusal is None:
            raise
        if str(error).split(": ", 1)[1] in str(refusal):
            raise refusal from None
        raise ValueError(f"as a channel: {refusal}. As a recording: {error}") from None


def _document(path: Path) -> str | None:
    """One of our own JSON or CSV files, or a named link."""
    if str(path) in links.names() and not path.exists():
        return _link(path)
    if path.suffix.lower() == ".csv":
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            if "estimator" not in file.readline(4096):
                return None
            return f"a sweep's table of {sum(map(bool, csv.reader(file)))} rows"
    if path.suffix.lower() != ".json":
        return None
    document = storage.read_json(path)
    form = document.get("format") if isinstance(document, dict) else None
    if form == SWEEP:
        return Results.load(path).description
    if form == links.FORMAT:
        return _link(path)
    found = channels.load_calibration(path)
    if isinstance(found, dsp.Calibration):
        return f"a calibration of the phases and delays of {np.size(found.factors)} antennas"
    return f"a calibration of the phases of {np.size(found)} antennas"


def _link(path: Path) -> str:
    fields = links.read_fields(str(path))
    if not fields.keys() & {"num_users", "rntis"}:  # The pilots' length may depend on the users.
        return describe_link(fields)
    slots = dsp.Link.from_fields({"num_antennas": 2} | fields | {"array_shape": None}).frame_slots
    return f"{describe_link(fields)}; a frame has {slots} slots"


def describe_link(fields: Mapping[str, object]) -> str:
    plain = {name: x for name, x in fields.items() if isinstance(x, (str, int, float))}
    if isinstance(shape := fields.get("array_shape"), (list, tuple)):
        plain["array_shape"] = "x".join(map(str, shape))
    if "known" in fields:
        *cycle, _, symbols, subcarriers = np.asarray(fields["known"]).shape
        plain |= {"subcarriers": subcarriers, "symbols": symbols}
        plain |= {"frames in a cycle": cycle[0]} if cycle else {}
    return "a link with " + ", ".join(f"{name} {x}" for name, x in plain.items())


def _channel(
    path: Path, antennas: int | None, users: int | None, variable: str | None, axes: str | None
) -> Inspection:
    drops, _, description = read(path, variable, axes, Hints(antennas, users))
    vectors = {
        f"user {k}": x.reshape(-1, x.shape[-1]) for k, x in enumerate(drops[0, :_MOST_CURVES])
    }
    return Inspection(description, [path], vectors)


def _recording(recording: Recording) -> Inspection:
    if not recording.slots:
        return Inspection(recording.description, recording.files, link=recording.link)
    antennas, bits = recording.num_antennas, recording.packed_bits
    slots = next(recording.batches(max(_MOST_SAMPLES // antennas, 1)))
    slots = np.nan_to_num(dsp.unpack(slots, antennas, bits) if bits else slots, posinf=0, neginf=0)
    strength, mean = mean_power(slots), slots.mean(axis=0, dtype=complex)
    sizes = np.abs(parts(slots)).reshape(len(slots), antennas, 2)
    # A two's complement range reaches one step further down than up.
    at_peak = (sizes >= 0.99 * sizes.max(axis=(0, 2), keepdims=True)) & (sizes > 0)
    with np.errstate(divide="ignore"):
        columns = 10 * np.log10(strength), np.abs(mean) / np.sqrt(strength + 1e-300)
    each = list(map(Antenna, *columns, at_peak.mean(axis=(0, 2))))
    vectors = {"all users": slots - mean}
    return Inspection(recording.description, recording.files, vectors, each, recording.link)


def plot_beamspace(found: Inspection, path: Path, array_shape: tuple[int, ...] | None) -> None:
    """Each curve's mean power in every beam, in dB below its peak."""
    from matplotlib.figure import Figure

    form = checks.choice("the plot's suffix", path.suffix[1:], ("png", "svg", "pdf"))
    if not found.vectors:
        raise ValueError("only a channel or a recording with samples has a beamspace to plot")
    array_shape = array_shape or (found.link.array_shape if found.link else None)
    figure, picture = Figure(figsize=(8, 4), layout="constrained"), io.BytesIO()
    panel = figure.add_subplot(xlabel="Beam (0 is broadside)", ylabel="Power (dB below the peak)")
    for label, rows in found.vectors.items():
        unit = rows / (np.abs(rows).max() or 1)
        beams = np.fft.fftshift(power(dsp.beamspace(unit, array_shape=array_shape)).mean(axis=0))
        level = 10 * np.log10(beams / (beams.max() or 1) + 1e-6)
        panel.plot(np.arange(len(beams)) - len(beams) // 2, level, label=label)
    panel.legend()
    figure.savefig(picture, format=form)
    storage.write_atomically(path, picture.getvalue())
