"""What our kernels are held against."""

import ctypes
import ctypes.util
import functools
import time
from collections.abc import Callable

import numpy as np
from gnuradio.onebitce.dsp import Link, SignalModel
from gnuradio.onebitce.dsp.arrays import Array

from .timing import cores

_MEASURE, _FORWARD, _BACKWARD = 0, -1, 1
_REPEATS, _TURNS = 200, 500


def _aligned_like(values: Array) -> Array:
    memory = np.zeros(values.nbytes + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + values.nbytes].view(values.dtype).reshape(values.shape)


@functools.cache
def _fftw() -> ctypes.CDLL:
    fftw = ctypes.CDLL(ctypes.util.find_library("fftw3f"))
    fftw.fftwf_plan_many_dft.restype = ctypes.c_void_p
    return fftw


def _measured_plan(start: Array, end: Array, direction: int) -> ctypes.c_void_p:
    (count, size), fftw = start.shape, _fftw()
    sides = [x for side in (start, end) for x in (side.ctypes, None, 1, size)]
    length = ctypes.byref(ctypes.c_int(size))
    plan = fftw.fftwf_plan_many_dft(1, length, count, *sides, direction, _MEASURE)
    fftw.fftwf_forget_wisdom()  # Our own plans must not profit from these measurements.
    return ctypes.c_void_p(plan)


def frame_ffts_us(link: Link) -> float:
    """F: FFTW's time for a transform of each symbol at each antenna, in cache and on one core.

    It is that of one transform whose arrays stay in the cache, less the cost of calling it.
    """
    grid, execute = link.body, _fftw().fftwf_execute
    start, end = (_aligned_like(np.empty((1, grid.fft_size), np.complex64)) for _ in range(2))

    def seconds(plan: ctypes.c_void_p) -> float:
        started = time.perf_counter()
        for _ in range(_REPEATS):
            execute(plan)
        return (time.perf_counter() - started) / _REPEATS

    with cores(1):
        # A busy moment would flatter us, so the best of a few plans and of many turns counts.
        plans = [_measured_plan(start, end, _FORWARD) for _ in range(3)]
        plans.append(_measured_plan(start[:, :1], start[:, :1], _FORWARD))  # It does nothing.
        start[:] = 1 + 1j
        *times, call = np.min([[*map(seconds, plans)] for _ in range(_TURNS)], axis=0) * 1e6
    return float(min(times) - call) * len(grid.is_data) * link.num_antennas


def fftw_round_trip(vectors: Array) -> Callable[[], object]:
    """FFTW's batched float32 transform and its inverse, out of place, on measured plans."""
    fftw, (source, beams, result) = _fftw(), (_aligned_like(vectors) for _ in range(3))
    plans = _measured_plan(source, beams, _FORWARD), _measured_plan(beams, result, _BACKWARD)
    source[:] = vectors

    def run() -> object:
        for each in plans:
            fftw.fftwf_execute(each)
        return source, beams, result  # The plans point into these.

    return run


def cgemm(rows: int, antennas: int, users: int) -> Callable[[], object]:
    """BLAS's product of (rows, antennas) by (antennas, users), into memory that is ready."""
    shapes = (rows, antennas), (antennas, users), (rows, users)
    left, right, out = (_aligned_like(np.empty(shape, np.complex64)) for shape in shapes)
    left[:], right[:] = 1 + 1j, 0.5j
    return lambda: np.matmul(left, right, out=out)


def numpy_sand(vectors: Array, model: SignalModel) -> Array:
    """SAND as one would batch it in NumPy, with no loop."""
    size, variance = vectors.shape[1], model.distortion_power
    beams = np.fft.fft(vectors, norm="ortho")
    magnitudes = np.maximum(np.abs(beams), 1e-12)
    falling = -np.sort(-magnitudes)
    tau = np.pad(falling[:, 1:], ((0, 0), (0, 1)))
    count = np.arange(1, size + 1)
    squares, sums, inverses = (np.cumsum(x, axis=1) for x in (falling**2, falling, 1 / falling))
    slope = np.maximum(squares - tau * sums - variance * (count - tau * inverses / 2), 0)
    gamma = slope / (squares - 2 * tau * sums + tau**2 * count + 1e-12)
    fall = gamma * slope * (tau < np.sqrt(2 * variance * np.log(size)))
    best = fall.argmax(axis=1)[:, None]
    kept = np.maximum(1 - np.take_along_axis(tau, best, 1) / magnitudes, 0)
    return np.fft.ifft(
        beams * kept * np.take_along_axis(gamma, best, 1) / model.alpha, norm="ortho"
    )
