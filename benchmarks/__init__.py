"""Speed and memory targets, each a ratio against a yardstick timed in the same run."""

from collections.abc import Callable, Iterator

from . import (
    beyond,
    coding,
    finding,
    kernels,
    latency,
    memory,
    ofdm,
    radio,
    runtime,
    scaling,
    streaming,
    testbed,
)
from .timing import Figure

GROUPS: dict[str, Callable[[], Iterator[Figure]]] = {
    "kernels": kernels.measure,
    "beyond": beyond.measure,
    "ofdm": ofdm.measure,
    "radio": radio.measure,
    "coding": coding.measure,
    "threads": testbed.second_core,
    "testbed": testbed.sample_rates,
    "finding": finding.measure,
    "scaling": scaling.measure,
    "streaming": streaming.throughput,
    "runtime": runtime.measure,
    "latency": latency.measure,
    "memory": memory.measure,
}
