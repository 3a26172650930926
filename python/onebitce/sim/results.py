"""A sweep's state and figures, and the JSON and CSV files that hold them."""

import csv
import io
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from .. import __version__, checks, dsp, links, storage
from .experiment import Experiment, Point
from .tally import Tally

FORMAT, FORMAT_VERSION = "gr-onebitce sweep", 3


class Row(NamedTuple):
    """One receiver at one point.

    Args:
        channel: The model's name, or the file.
        modulation: "qpsk", "16qam" or "64qam".
        pilots: "sequential", "dft", "chirp", or "table" for a table or a grid.
        estimator: One of `dsp.ESTIMATORS`.
        detector: One of `dsp.DETECTORS`.
        refine: The rounds of data-aided estimation, from 0 to 20.
        snr_db: Signal over noise power at each antenna.
        frames: The frames that were simulated.
        bits: The bits in them.
        errors: The wrong bits.
        ber: Their share.
        ber_low: The lower end of its 95 % interval.
        ber_high: The upper end.
        mse_db: The channel estimate's mean square error for each entry.
        mse_db_low: The lower end of its 95 % interval.
        mse_db_high: The upper end.
        adc_bits: The ADCs' resolution: 1 to 4, or infinity.
        code_rate: With LDPC, the share of a frame's bits that are payload. Else this and the
            rates below are NaN.
        blocks: The transport blocks in the frames, one for each user.
        block_errors: Those that failed their check.
        bler: Their share.
        bler_low: The lower end of its 95 % interval.
        bler_high: The upper end.
        goodput: The payload bits that arrive for each data symbol of a user.
    """

    channel: str
    modulation: str
    pilots: str
    estimator: str
    detector: str
    refine: int
    snr_db: float
    frames: int
    bits: int
    errors: int
    ber: float
    ber_low: float
    ber_high: float
    mse_db: float
    mse_db_low: float
    mse_db_high: float
    adc_bits: int | float = 1
    code_rate: float = math.nan
    blocks: int = 0
    block_errors: int = 0
    bler: float = math.nan
    bler_low: float = math.nan
    bler_high: float = math.nan
    goodput: float = math.nan

    @property
    def curve(self) -> tuple[Any, ...]:
        """What stays the same along the SNR, apart from the channel and the modulation."""
        return self.pilots, self.estimator, self.detector, self.refine, self.adc_bits


@dataclass
class Progress:
    """One point's sums. Batches join in frame order, so that rounding is always the same."""

    tallies: list[Tally]
    # Batches that finished before their turn, by first frame.
    waiting: dict[int, list[Tally]] = field(default_factory=dict)

    @property
    def frames(self) -> int:
        return self.tallies[0].frames


class Results:
    """The sums of a sweep so far. `rows()` gives them as figures.

    Args:
        experiment: What is measured.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.version = experiment, __version__
        empty = [Tally()] * len(experiment.methods)
        self.progress = {point: Progress(empty) for point in experiment.points}

    def is_done(self, point: Point) -> bool:
        progress, limits = self.progress[point], self.experiment
        enough = 0 < limits.target_errors <= min(tally.errors for tally in progress.tallies)
        return progress.frames >= (
            min(limits.min_frames, limits.max_frames) if enough else limits.max_frames
        )

    @property
    def complete(self) -> bool:
        return all(map(self.is_done, self.progress))

    def add(self, point: Point, first_frame: int, tallies: list[Tally]) -> None:
        progress = self.progress[point]
        progress.waiting[first_frame] = tallies
        while progress.frames in progress.waiting and not self.is_done(point):
            batch = progress.waiting.pop(progress.frames)
            progress.tallies = list(map(Tally.plus, progress.tallies, batch))
        if self.is_done(point):
            progress.waiting.clear()

    def rows(self) -> list[Row]:
        """The points that have any frames, each curve's together."""
        rows, methods = [], self.experiment.methods
        for point, progress in self.progress.items():
            link = self.experiment.link_at(point)
            per_frame = link.frame_bits
            for method, tally in zip(methods, progress.tallies, strict=True):
                counts = tally.frames, tally.frames * per_frame, tally.errors
                figures = *counts, *tally.ber(per_frame), *tally.mse_db()
                names = *point[:3], *method[:3]
                row = Row(*names, point.snr_db, *figures, method.adc_bits)  # type: ignore[arg-type]
                rows.append(_with_blocks(row, link, tally) if link.code == "ldpc" else row)
        curves = [(row.channel, row.modulation, row.curve) for row in rows]
        order = {curve: rank for rank, curve in enumerate(dict.fromkeys(curves))}
        ranked = sorted(zip(curves, rows, strict=True), key=lambda pair: order[pair[0]])
        return [row for _, row in ranked if row.frames]

    def document(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "version": self.version,
            "complete": self.complete,
            "parameters": self.experiment.parameters(),
            "results": [row._asdict() for row in self.rows()],
            "sums": [vars(progress) for progress in self.progress.values()],
        }

    def save(self, path: Path) -> None:
        storage.write_json(path, self.document())

    @property
    def description(self) -> str:
        setting = self.experiment
        air = f" ({setting.air.description})" if setting.air.description else ""
        return (
            f"a sweep of {setting.num_antennas} antennas and {setting.num_users} users{air}, with "
            f"{len(setting.points)} points and {len(setting.methods)} receivers, "
            f"by gr-onebitce {self.version}"
        )

    @classmethod
    def load(cls, path: Path) -> "Results":
        document = storage.read_versioned(Path(path), FORMAT, FORMAT_VERSION)
        try:
            parameters = document["parameters"]
            snr_db = [float(value) for value in parameters["snr_db"]]
            link = parameters.get("link") and links.from_document(parameters["link"])
            experiment = Experiment(**{**parameters, "snr_db": snr_db, "link": link})
            # Version 1 had no link and no adc_bits, and meant their defaults.
            results = cls(replace(experiment, link=experiment.link_at(experiment.points[0])))
            results.version = str(document["version"])
            for progress, stored in zip(results.progress.values(), document["sums"], strict=True):
                methods = len(progress.tallies)
                progress.tallies = _tallies(stored["tallies"], methods)
                for first, batch in stored["waiting"].items():
                    progress.waiting[int(first)] = _tallies(batch, methods)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise ValueError(f"{path} is a damaged sweep file: {error!r}") from None
        return results


def _with_blocks(row: Row, link: dsp.Link, tally: Tally) -> Row:
    rate, bler = 8 * link.block_bytes * link.num_users / link.frame_bits, tally.bler(link.num_users)
    return row._replace(
        code_rate=rate,
        blocks=tally.frames * link.num_users,
        block_errors=tally.failures,
        bler=bler.value,
        bler_low=bler.low,
        bler_high=bler.high,
        goodput=rate * link.bits_shape[-1] * (1 - bler.value),
    )


def save_csv(rows: Iterable[Row], path: Path) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    # Later columns go last, so that the first version's keep their places.
    first = Row._fields.index("adc_bits")
    writer.writerow([*Row._fields[:first], "format_version", *Row._fields[first:]])
    for row in rows:
        writer.writerow([_as_text(row.channel), *row[1:first], FORMAT_VERSION, *row[first:]])
    storage.write_atomically(path, text.getvalue().encode(errors="backslashreplace"))


def _tallies(stored: list[list[float]], methods: int) -> list[Tally]:
    checks.integer("the number of tallies", len(stored), methods, methods)
    return [
        Tally(
            checks.integer("frames", frames, 0),
            checks.integer("errors", errors, 0),
            checks.integer("errors", errors_squared, 0),
            checks.number("mse", mse, 0, 1e300),
            checks.number("mse", mse_squared, 0, 1e300),
            *(checks.integer("failures", each, 0) for each in failures),
        )
        # Versions 1 and 2 had no blocks.
        for frames, errors, errors_squared, mse, mse_squared, *failures in stored
    ]


def _as_text(cell: str) -> str:
    """Keeps a spreadsheet from running a file name as a formula."""
    return "'" + cell if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
