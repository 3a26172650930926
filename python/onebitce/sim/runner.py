"""Runs a sweep to its end, saving as it goes."""

import contextlib
import fcntl
import hashlib
import json
import re
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .. import __version__, storage
from ..channels import ChannelSource
from ..channels.calibration import as_calibration
from ..channels.link import random_frame
from ..dsp.estimators import Estimation
from ..dsp.front_end.antennas import AnyCalibration
from .experiment import Experiment, Point
from .measure import Batch, measure
from .results import Results
from .tally import Tally
from .workers import Pool, dask_pool, local_pool

NO_WORKERS_SECONDS = 60.0


def default_path(experiment: Experiment) -> Path:
    """A file name that the same parameters give again, and others don't."""
    # A sweep that format version 1 could hold keeps its name, so that it is still found.
    usual = {
        "adc_bits": (1,),
        "link": None,
        "sample_rate": Experiment.sample_rate,
        "calibration": None,
    }
    parameters = {n: x for n, x in experiment.parameters().items() if usual.get(n, ()) != x}
    digest = hashlib.sha256(json.dumps(parameters, sort_keys=True).encode())
    return Path(f"sweep-{digest.hexdigest()[:10]}.json")


def run_sweep(
    experiment: Experiment,
    path: Path | str | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    show_progress: bool = False,
    on_read: Callable[[str], object] | None = None,
) -> Results:
    """Runs an experiment, or the rest of one that was interrupted.

    Workers are spawned, so a script that calls this needs the `if __name__ == "__main__"` guard.

    Args:
        experiment: What to measure.
        path: A results file, which is read if it exists and replaced after every batch.
        workers: The local processes to use. The default is one for each core.
        scheduler: The address of a Dask scheduler, to use in their place.
        show_progress: Draw a progress bar.
        on_read: Called with a line for each channel, which says how its file was read.
    """
    experiment, sources = experiment.open_channels()
    if on_read:
        for source in sources.values():
            on_read(source.description)
    calibration = as_calibration(experiment.calibration)
    for link in {experiment.link_at(point) for point in experiment.points}:  # to check them
        Estimation(link, 0, calibration=calibration)
        random_frame(link, 0, 0)
    with contextlib.ExitStack() as resources:
        results = Results(experiment)
        if path is not None:
            resources.enter_context(_claim(Path(path)))
            results = _resume(results, Path(path))
        if results.complete:
            return results
        pool = resources.enter_context(dask_pool(scheduler) if scheduler else local_pool(workers))
        total = len(results.progress) * experiment.max_frames
        bar = resources.enter_context(
            tqdm(total=total, initial=_settled(results), unit="frame", disable=not show_progress)
        )

        def report() -> None:
            if path is not None:
                results.save(Path(path))
            bar.update(_settled(results) - bar.n)

        _drive(results, sources, calibration, pool, report)
    return results


@contextlib.contextmanager
def _claim(path: Path) -> Iterator[None]:
    storage.require_writable(path)
    marker = path.with_name(f".{path.name}.lock")
    with marker.open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RuntimeError(f"another sweep is writing {path}") from None
        try:
            yield
        finally:
            marker.unlink(missing_ok=True)


def _resume(fresh: Results, path: Path) -> Results:
    if not path.exists() or path.stat().st_size == 0:
        return fresh
    stored = Results.load(path)
    if changed := stored.experiment.differences(fresh.experiment):
        raise FileExistsError(
            f"{path} holds a different experiment (it differs in {', '.join(changed)}), "
            "and is left as it is: choose another file"
        )
    if stored.version == __version__:
        return stored
    if stored.complete:
        warnings.warn(
            f"{path} holds the finished results of gr-onebitce {stored.version}: choose another "
            f"file to measure with {__version__}",
            stacklevel=3,
        )
        return stored
    # Another release's frames may come from other algorithms, and no sum may hold both.
    warnings.warn(
        f"{path} was begun by gr-onebitce {stored.version}, so {__version__} starts it anew. "
        f"The earlier results are kept in {_keep_copy(path, stored.version)}",
        stacklevel=3,
    )
    return fresh


def _keep_copy(path: Path, version: str) -> Path:
    """Beside the file, under a name that nothing else has."""
    content, stem = path.read_bytes(), path.stem + "-" + re.sub(r"[^\w.]", "_", version)[:40]
    copy, number = path.with_name(stem + path.suffix), 1
    while copy.exists() and not (copy.is_file() and copy.read_bytes() == content):
        number += 1
        copy = path.with_name(f"{stem}-{number}{path.suffix}")
    storage.write_atomically(copy, content)
    return copy


def _settled(results: Results) -> int:
    """Frames measured, and those that a point no longer needs."""
    most = results.experiment.max_frames
    return sum(most if results.is_done(p) else at.frames for p, at in results.progress.items())


def _drive(
    results: Results,
    sources: Mapping[str, ChannelSource],
    calibration: AnyCalibration,
    pool: Pool,
    report: Callable[[], None],
) -> None:
    running: dict[Future[Any], Batch] = {}
    last_worker_seen = time.monotonic()
    while not results.complete:
        if size := pool.size():
            last_worker_seen = time.monotonic()
        elif time.monotonic() - last_worker_seen > NO_WORKERS_SECONDS:
            raise TimeoutError(f"the scheduler has had no worker for {NO_WORKERS_SECONDS:g} s")
        running = {f: batch for f, batch in running.items() if not pool.is_stranded(f)}
        window = 2 * size
        while len(running) < window and (batch := _next(results, sources, running, window)):
            running[pool.submit(measure, batch._replace(calibration=calibration))] = batch
        if not running:
            time.sleep(0.2)
        finished, _ = wait(running, timeout=1, return_when=FIRST_COMPLETED)
        try:
            # Failures come last, so that the batches which ended with them are saved.
            for future in sorted(finished, key=lambda f: f.exception() is not None):
                batch = running.pop(future)
                results.add(batch.point, batch.frames[0], list(map(Tally._make, future.result())))
        finally:
            if finished:
                report()


def _next(
    results: Results,
    sources: Mapping[str, ChannelSource],
    running: Mapping[Future[Any], Batch],
    window: int,
) -> Batch | None:
    """A batch for the point with the least under way, since a point may stop at any batch."""
    experiment = results.experiment
    taken: dict[Point, set[int]] = {
        point: set(progress.waiting)
        for point, progress in results.progress.items()
        if not results.is_done(point)
    }
    for batch in running.values():
        taken.get(batch.point, set()).add(batch.frames[0])
    # The size follows from the experiment alone, so that every run stops at the same frame.
    link = experiment.link_at(next(iter(results.progress)))
    size = max(1, min(16, 2**21 // (link.frame_slots * link.num_antennas)))
    for point in sorted(taken, key=lambda point: len(taken[point])):
        first = results.progress[point].frames
        while first in taken[point]:
            first += size
        frames = range(first, min(first + size, experiment.max_frames))
        if frames and len(taken[point]) < 2 * window:
            source = sources[point.channel].excerpt(first, len(frames))
            link = experiment.link_at(point)
            return Batch(point, experiment.methods, source, link, experiment.seed, frames)
    return None
