"""The `receiver` block on packed streams: what a second core gives, and the rates it reaches."""

import time
from collections.abc import Iterator

from gnuradio import onebitce
from gnuradio.onebitce import dsp

from .streaming import finite_graph, packed_receiver
from .timing import FLAT, OFDM, Figure, cores

SIZES = (8, 2), (64, 4), (256, 16)


def slot_rate(link: dsp.Link, preset: str, count: int, seconds: float = 0.6) -> float:
    """Thousands of slots a second on `count` cores. A short run finds how long the real one is."""
    frames, rate = 2, 0.0
    with cores(count):
        for _ in range(2):
            graph = finite_graph(packed_receiver(link, preset), frames * link.frame_slots)
            started = time.perf_counter()
            onebitce.run(graph)
            rate = frames / (time.perf_counter() - started)
            frames = max(round(rate * seconds), 8)
    return rate * link.frame_slots / 1e3


def second_core() -> Iterator[Figure]:
    onebitce.require_gnuradio()
    for name, link in (("", FLAT), ("OFDM, ", OFDM)):
        for preset in ("paper", "best"):
            one, two = (slot_rate(link, preset, count, 3) for count in (1, 2))
            yield Figure(
                f"{name}{preset}, two cores", "k slots/s", two, "one core", one, at_least=1.7
            )


def sample_rates() -> Iterator[Figure]:
    onebitce.require_gnuradio()
    for name, link in (("", FLAT), ("OFDM, ", OFDM)):
        for antennas, users in SIZES:
            sized = link.replace(num_antennas=antennas, num_users=users)
            for preset in dsp.PRESETS:
                label = f"{name}{preset}, {antennas} x {users}"
                yield Figure(label, "kS/s", slot_rate(sized, preset, 2))
