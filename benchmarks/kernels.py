"""Each stage through `dsp`, on one core, against the library call that bounds it."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from gnuradio.onebitce import dsp
from gnuradio.onebitce.dsp.detectors import Equalizer
from gnuradio.onebitce.dsp.threads import one_blas_thread

from . import yardsticks
from .timing import ANTENNAS, DATA_SLOTS, SNR_DB, USERS, Figure, cores, microseconds, uplink

# What a block gets in one call.
BATCH = 1024


def measure() -> Iterator[Figure]:
    with cores(1), one_blas_thread:
        yield from _front_end()
        yield from _equalizer()


def _front_end() -> Iterator[Figure]:
    analog = uplink(BATCH // USERS)[0][:, :USERS].reshape(BATCH, ANTENNAS)
    signs = dsp.quantize(analog)
    fft = yardsticks.fftw_round_trip(signs)
    for method in ("sand", "alpha_beaches"):
        ours, theirs = microseconds(partial(dsp.estimate, signs, method, SNR_DB), fft, each=BATCH)
        yield Figure(method, "us/vector", ours, "FFTW and back", theirs, at_most=1.5)
    ours, theirs = microseconds(
        partial(dsp.estimate, signs, "sand", SNR_DB),
        partial(yardsticks.numpy_sand, signs, dsp.SignalModel(SNR_DB)),
        each=BATCH,
    )
    yield Figure("sand", "us/vector", ours, "batched NumPy", theirs)
    ours, theirs = microseconds(partial(dsp.quantize, analog), analog.copy, each=BATCH)
    yield Figure("quantize", "us/slot", ours, "a copy", theirs, at_most=1.5)


def _equalizer() -> Iterator[Figure]:
    from scipy.linalg import blas, lapack

    frames = BATCH // DATA_SLOTS
    analog, channel = uplink(frames, modulation="16qam")
    signs = dsp.quantize(analog[:, USERS:])
    equalizer = Equalizer(dsp.Link(ANTENNAS, USERS), SNR_DB)

    right = np.asfortranarray(channel[0].T)
    matrix = np.asfortranarray(right @ right.conj().T + np.eye(ANTENNAS, dtype=np.complex64))
    work = matrix.copy("F")

    def solve() -> None:
        work[:] = matrix
        lapack.cposv(work, right, lower=1, overwrite_a=1)

    ours, solving, copying = microseconds(
        partial(equalizer.prepare, channel[:1]), solve, partial(np.copyto, work, matrix)
    )
    yield Figure("bmmse weights", "us/frame", ours, "cposv", solving - copying, at_most=2)

    weights = equalizer.prepare(channel)
    symbols = np.empty((frames, DATA_SLOTS, USERS), np.complex64)

    def decide(slots: np.ndarray) -> None:  # type: ignore[type-arg]
        equalizer.apply(weights, slots, symbols)
        dsp.demodulate(symbols, "16qam")

    def multiply() -> None:
        for slots, out in zip(signs, symbols, strict=True):
            blas.cgemm(1, right, slots.T, c=out.T, trans_a=1, overwrite_c=1)

    plain, packed, product = microseconds(
        partial(decide, signs), partial(decide, dsp.pack(signs)), multiply, each=frames * DATA_SLOTS
    )
    yield Figure("equalize and demap", "us/slot", plain, "cgemm", product, at_most=1.3)
    yield Figure("the same, packed", "us/slot", packed, "cgemm", product, at_most=0.5)
