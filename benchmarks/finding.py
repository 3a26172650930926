"""What `frame_sync` costs for each frame, against F: the time of the frame's own FFTs."""

import time
from collections.abc import Iterator

import numpy as np
from gnuradio import onebitce
from gnuradio.onebitce import dsp
from gnuradio.onebitce.dsp.arrays import Array

from .graphs import replay
from .timing import OFDM, Figure, analog_frames
from .yardsticks import frame_ffts_us

LINKS = {
    f"{antennas} x {users}": OFDM.replace(num_antennas=antennas, num_users=users)
    for antennas, users in ((8, 2), (64, 4), (256, 16))
}
LINKS["FFT 2048, 64 x 16"] = OFDM.replace(num_antennas=64, fft_size=2048, cp_length=144, used=1200)


class _TimedSync(onebitce.frame_sync):  # type: ignore[misc]
    """Notes its thread's processor time from the first frames to the last."""

    def begin(self) -> None:
        super().begin()
        self.marks: list[tuple[float, int]] = []

    def process(self, inputs: list[Array], space: int) -> None:
        super().process(inputs, space)
        if self.frames() > 8:
            self.marks.append((time.thread_time(), self.frames()))


def frame_seconds(link: dsp.Link, packed: bool, frames: int, pause: int = 0) -> float:
    from gnuradio import blocks, gr

    frame = analog_frames(link, 1).reshape(-1, link.num_antennas)
    noise = np.random.default_rng(0).normal(size=(pause, link.num_antennas, 2)) @ [1, 1j]
    slots = (dsp.pack if packed else dsp.quantize)(np.concatenate([frame, noise]))
    source, sync, graph = replay(slots), _TimedSync(link=link, packed=packed), gr.top_block()
    head = blocks.head(slots[0].nbytes, frames * len(slots))
    for block in (source, head):
        block.set_min_output_buffer(0, min(2**17, 2**22 // slots[0].nbytes))
    graph.connect(source, head, sync, blocks.null_sink(slots[0].nbytes))
    onebitce.run(graph)
    (started, first), (ended, last) = sync.marks[0], sync.marks[-1]
    return (ended - started) / (last - first)


def measure() -> Iterator[Figure]:
    onebitce.require_gnuradio()
    for name, link in LINKS.items():
        unit = frame_ffts_us(link) / 1e6
        for kind, packed, pause in (
            ("packed", True, 0),
            ("complex", False, 0),
            ("after a pause", True, 700),
        ):
            frames = 100 if pause else max(round(0.15 / unit), 60)
            seconds = frame_seconds(link, packed, frames, pause)
            yield Figure(f"frame_sync, {name}, {kind}", "us", seconds * 1e6, "F", unit * 1e6)
