"""The C++ kernels; lib/kernels.h describes them. Every array is 3-D with dense rows."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

_Stack = NDArray[Any]

def quantize(slots: _Stack, signs: _Stack, /) -> int: ...
def pack(slots: _Stack, packed: _Stack, /) -> int: ...
def unpack(packed: _Stack, signs: _Stack, /) -> None: ...
def finite_rows(rows: _Stack, finite: _Stack, /) -> None: ...
def differs_from_signs(slots: _Stack, /) -> bool: ...
def interleave(streams: list[NDArray[Any]], swaps_iq: bool, slots: _Stack, /) -> None: ...
def add_columns(slots: _Stack, squares: bool, sums: _Stack, /) -> None: ...
def subtract_means(slots: _Stack, means: _Stack, out: _Stack, /) -> None: ...

class RunningMean:
    def __init__(self, num_parts: int, squares: bool, memory: float, /) -> None: ...
    def is_known(self) -> bool: ...
    def start_from(self, mean: _Stack, /) -> None: ...
    def follow(self, slots: _Stack, ends: bool, means: _Stack, /) -> None: ...

def quantize_levels(
    slots: _Stack, factors: _Stack, bits: int, step: float, levels: _Stack, /
) -> int: ...
def pack_levels(slots: _Stack, factors: _Stack, bits: int, packed: _Stack, /) -> int: ...
def unpack_levels(packed: _Stack, bits: int, step: float, levels: _Stack, /) -> None: ...
def rescale_levels(
    slots: _Stack, cells: int, step: float, loading: float, levels: _Stack, /
) -> bool: ...
def pick_signs(slots: _Stack, antennas: _Stack, delays: _Stack, bits: _Stack, /) -> None: ...
def pick_packed_signs(
    slots: _Stack, adc_bits: int, antennas: _Stack, delays: _Stack, bits: _Stack, /
) -> None: ...
def transform_rows(rows: _Stack, is_inverse: bool, /) -> None: ...
def lag_sums(bits: _Stack, antennas: int, lag: int, sums: _Stack, /) -> None: ...
def span_sums(
    bits: _Stack,
    antennas: int,
    lag: int,
    starts: _Stack,
    ends: _Stack,
    lengths: _Stack,
    sums: _Stack,
    /,
) -> None: ...
def pilot_profiles(
    bits: _Stack,
    antennas: int,
    size: int,
    bins: _Stack,
    windows: _Stack,
    is_used: _Stack,
    templates: _Stack,
    starts: _Stack,
    places: _Stack,
    offsets: _Stack,
    since: int,
    first_delay: int,
    peaks: _Stack,
    level: _Stack,
    elements: _Stack,
    likeness: _Stack,
    /,
) -> None: ...
def pilot_evidence(
    peaks: _Stack,
    level: _Stack,
    elements: _Stack,
    likeness: _Stack,
    density: _Stack,
    antennas: int,
    width: int,
    evidence: _Stack,
    /,
) -> None: ...
def lacks_end(
    sums: _Stack, prefixes: _Stack, symbols: _Stack, antennas: int, is_lacking: _Stack, /
) -> None: ...
def add_noise(words: _Stack, power: float, samples: _Stack, /) -> None: ...
def beaches(
    noisy: _Stack,
    shape: Sequence[int],
    variance: float,
    gain: float,
    denoised: _Stack,
    chosen: _Stack | None,
    /,
) -> None: ...

sand = beaches

def nomp(noisy: _Stack, threshold: float, denoised: _Stack, /) -> None: ...
def mixture_denoise(
    noisy: _Stack,
    noise: _Stack,
    shape: Sequence[int],
    prior: _Stack,
    mean: _Stack,
    summary: _Stack,
    /,
) -> None: ...

MIXTURE_LEVELS: int

def probit_step(
    samples: _Stack,
    cells: int,
    step: float,
    fitted: _Stack,
    given: _Stack,
    share: float,
    pseudo: _Stack,
    found: _Stack,
    /,
) -> None: ...
def probit_step_by_antenna(
    samples: _Stack,
    cells: int,
    step: float,
    fitted: _Stack,
    given: _Stack,
    pseudo: _Stack,
    found: _Stack,
    /,
) -> None: ...
def multiply(left: _Stack, right: _Stack, out: _Stack, adds: bool, /) -> None: ...
def column_dot(first: _Stack, second: _Stack, sums: _Stack, /) -> None: ...
def row_dot(first: _Stack, second: _Stack, sums: _Stack, /) -> None: ...
def invert(matrices: _Stack, loading: _Stack, inverses: _Stack, /) -> None: ...
def to_subcarriers(
    samples: _Stack, bins: _Stack, turns: _Stack, factors: _Stack, grid: _Stack, /
) -> None: ...
def to_samples(
    grid: _Stack, bins: _Stack, turns: _Stack, factors: _Stack, samples: _Stack, /
) -> None: ...
def correlate(
    observed: _Stack, channel: _Stack, trust: _Stack, gram: _Stack, matched: _Stack, /
) -> None: ...
def symbol_step(*arrays_and_settings: _Stack | float) -> None: ...
def search_signs(
    signs: _Stack, signal: _Stack, noise: _Stack, mixing: _Stack, steps: _Stack, llrs: _Stack, /
) -> None: ...
def linearize(channel: _Stack, noise_power: float, linear: _Stack, /) -> None: ...
def bmmse(linear: _Stack, weights: _Stack, variance: _Stack, /) -> None: ...
def bmmse_fast(linear: _Stack, weights: _Stack, variance: _Stack, /) -> None: ...
def apply_weights(slots: _Stack, weights: _Stack, symbols: _Stack, /) -> None: ...
def apply_weights_packed(packed: _Stack, weights: _Stack, symbols: _Stack, /) -> None: ...
def symbol_fit(symbols: _Stack, axis_bits: int, figures: _Stack, /) -> None: ...
def hard_bits(symbols: _Stack, axis_bits: int, is_802_11: bool, bits: _Stack, /) -> None: ...
def axis_posterior(
    observed: _Stack, noise: _Stack, axis_bits: int, mean: _Stack, variance: _Stack, /
) -> None: ...
def calibrate(
    symbols: _Stack,
    expected: _Stack,
    axis_bits: int,
    least_gain: float,
    unbiased: _Stack,
    variance: _Stack,
    /,
) -> None: ...
def llrs(
    symbols: _Stack,
    expected: _Stack,
    axis_bits: int,
    is_802_11: bool,
    least_gain: float,
    out: _Stack,
    /,
) -> None: ...

class Pool:
    def __init__(self, threads: int, /) -> None: ...
    def workspace_bytes(self) -> int: ...

class Plan:
    def __init__(self, fields: object, /) -> None: ...

def receive_grid(
    pool: Pool, plan: Plan, method: object, given: object, found: object, /
) -> None: ...
def receive_paper(
    pool: Pool,
    method: object,
    despreader: _Stack,
    channel_power: float,
    timeline: object,
    given: object,
    found: object,
    /,
) -> None: ...
def fit_drift(
    timeline: object,
    symbols: _Stack,
    variance: _Stack,
    origins: _Stack,
    axis_bits: int,
    lines: _Stack,
    /,
) -> None: ...
def memory(capsule: object, size: int, /) -> memoryview: ...
def hold_thread_state() -> None: ...
def release_thread_state() -> None: ...
def simd_targets() -> list[str]: ...
def use_simd_target(name: str, /) -> None: ...
