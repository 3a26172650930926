"""From a small radio's samples to bits on two cores: a 16-bit recording, and separate streams."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from gnuradio import onebitce
from gnuradio.onebitce.recordings import Recorder

from . import timing
from .graphs import Chain, receiving, replay, slot_rates
from .ofdm import against_ffts
from .timing import OFDM_SIZES, Figure, analog_frames, cores, size_of
from .yardsticks import frame_ffts_us

LINK = OFDM_SIZES[0]
# 490 MB, which such a radio sends in three seconds.
RECORDED_FRAMES = 4096
_DC, _FULL_SCALE = 0.1, 4.5
_COMMAND = (
    "import sys; from gnuradio.onebitce import _native, cli; "
    "_native.use_simd_target(sys.argv.pop(1)); sys.exit(cli.main())"
)


def measure() -> Iterator[Figure]:
    onebitce.require_gnuradio()
    unit, size = frame_ffts_us(LINK), size_of(LINK)
    (rate,) = slot_rates((_from_streams, 2))
    yield against_ffts(f"array_input, fast, {size}", LINK, rate, unit, 25)
    rate = RECORDED_FRAMES * LINK.frame_slots / _receive_seconds(RECORDED_FRAMES)
    yield against_ffts(f"receive, fast, {size}", LINK, rate, unit, 25)
    yield Figure("receive, its start-up", "s", _receive_seconds(len(analog_frames(LINK))))


def _from_streams() -> Chain:
    streams = analog_frames(LINK).reshape(-1, LINK.num_antennas).T + _DC
    sources = [replay(stream[:, None]) for stream in streams]
    front = onebitce.array_input(link=LINK), onebitce.quantizer(link=LINK, packed=True)
    return receiving(LINK, "fast", sources, *front)


def _receive_seconds(frames: int) -> float:
    """The whole life of the command's process, on a file that is in the system's cache."""
    some = analog_frames(LINK)
    with tempfile.TemporaryDirectory() as folder:
        recorder = Recorder(
            Path(folder, "capture"), datatype="ci16_le", link=LINK, full_scale=_FULL_SCALE
        )
        recorder.open()
        recorder.close()
        content = recorder.format.encode(some + _DC, _FULL_SCALE)
        with recorder.data_path.open("wb") as file:
            file.writelines([content] * (frames // len(some)))
            os.fsync(file.fileno())  # Or the disk's work would fall into the measurement.
        return statistics.median(_run_receive(recorder.meta_path, frames) for _ in range(3))


def _run_receive(path: Path, frames: int) -> float:
    arguments = timing.simd_target, "receive", str(path), "--preset", "fast", "--json"
    with cores(2):
        started = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-c", _COMMAND, *arguments],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            capture_output=True,
            text=True,
            check=False,
        )
        seconds = time.perf_counter() - started
    if done.returncode or json.loads(done.stdout)["frames"] != frames:
        raise RuntimeError(f"receive didn't decode all {frames} frames: {done.stdout}{done.stderr}")
    return seconds
