"""Flowgraphs that replay a few frames without end, and the rate that they settle at."""

import contextlib
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from gnuradio import onebitce
from gnuradio.onebitce import dsp
from gnuradio.onebitce.dsp.arrays import Array

from .timing import adc_output, cores

# A shorter file would cost its source a call to the system for every few frames.
_LEAST_REPLAYED_BYTES = 2**18
_POLL_SECONDS, _LONGEST_WAIT_SECONDS = 0.001, 120


class Chain(NamedTuple):
    """Blocks in a row. The first may be a list of sources, one for each input of the second."""

    stages: Sequence[Any]
    outputs_per_slot: float = 1.0


def replay(items: Array) -> Any:
    """A File Source copies from the system's cache, several times as fast as a Vector Source."""
    from gnuradio import blocks

    with tempfile.NamedTemporaryFile() as file:
        file.write(items.tobytes() * -(-_LEAST_REPLAYED_BYTES // items.nbytes))
        file.flush()
        return blocks.file_source(items.itemsize * items.shape[-1], file.name, True)


def receiving(link: dsp.Link, preset: str, *front: Any, **settings: Any) -> Chain:
    """`frame_sync`, where the link's frames can be found, and `receiver` with no SNR given.

    They get packed slots, from the blocks in `front` or else replayed.
    """
    # The search loads SciPy, whose memory a chain without it would not hold.
    from gnuradio.onebitce.dsp.finding import is_findable

    packed = not link.adc.is_ideal
    stages = list(front) or [replay(adc_output(link))]
    stages += [onebitce.frame_sync(link=link, packed=packed)] if is_findable(link) else []
    stages += [
        onebitce.receiver(link=link, snr_db="auto", preset=preset, packed=packed, **settings)
    ]
    return Chain(stages, link.frame_bits / link.frame_slots)


@contextlib.contextmanager
def running(graph: Any) -> Iterator[None]:
    """Python would crash if Ctrl-C ended it with the graph still running."""
    try:
        graph.start()
        yield
    finally:
        graph.stop()
        graph.wait()


@contextlib.contextmanager
def flowing(chain: Chain) -> Iterator[Callable[[], float]]:
    """Runs the chain. What it gives waits for more output, and says how many slots have passed."""
    from gnuradio import blocks, gr

    (sources, *stages), graph = chain.stages, gr.top_block()
    last = chain.stages[-1]
    counted = last
    if (outputs := last.to_basic_block().output_signature()).max_streams():
        stages.append(counted := blocks.null_sink(outputs.sizeof_stream_item(0)))
    for port, source in enumerate(sources if isinstance(sources, list) else [sources]):
        graph.connect(source, (stages[0], port))
    if len(stages) > 1:
        graph.connect(*stages)

    def slots_after_next_output() -> float:
        before, deadline = counted.nitems_read(0), time.monotonic() + _LONGEST_WAIT_SECONDS
        # A block may hand on the last item of a burst long after the rest.
        while (count := counted.nitems_read(0)) < before + 2 * max(chain.outputs_per_slot, 1):
            if any(getattr(stage, "error", None) for stage in stages):
                onebitce.raise_errors(graph)
            if time.monotonic() > deadline:
                raise RuntimeError(f"no frame came out in {_LONGEST_WAIT_SECONDS} seconds")
            time.sleep(_POLL_SECONDS)
        return float(count / chain.outputs_per_slot)

    with running(graph):
        yield slots_after_next_output


def slot_rate(chain: Chain, seconds: float) -> float:
    """Slots a second, once the chain has settled. Those of frames that are lost don't count."""
    with flowing(chain) as slots_after_next_output:
        slots_after_next_output()
        time.sleep(seconds)  # The diagnosis examines a stream's first frames, and then ever fewer.
        # Output comes in bursts, so both readings are taken as one begins.
        first, started = slots_after_next_output(), time.perf_counter()
        time.sleep(seconds)
        return (slots_after_next_output() - first) / (time.perf_counter() - started)


def slot_rates(
    *jobs: tuple[Callable[[], Chain], int], seconds: float = 0.8, turns: int = 3
) -> list[float]:
    """The median rate of each chain on its number of cores. They take turns."""
    found: list[list[float]] = [[] for _ in jobs]
    for _ in range(turns):
        for (build, count), samples in zip(jobs, found, strict=True):
            with cores(count):
                samples.append(slot_rate(build(), seconds))
    return list(map(statistics.median, found))
