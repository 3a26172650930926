"""The simulated uplink. Blocks and sweeps share it, so one seed gives both the same frames."""

import numpy as np

from .. import _native
from ..dsp.arrays import Array
from ..dsp.front_end.model import SignalModel
from ..dsp.threads import one_blas_thread
from .source import ChannelSource, random_stream
from .wideband import convolve


def random_bits(seed: int, frame: int, count: int) -> Array:
    """The `count` bits that the users send in one frame."""
    words = random_stream(seed, "bits", frame).bit_generator.random_raw(-(-count // 64))
    return np.unpackbits(words.astype("<u8").view(np.uint8), count=count)


def add_noise(samples: Array, power: float, rng: np.random.Generator) -> None:
    """Adds circular Gaussian noise to a dense (slots, B) array."""
    if power > 0:
        words = rng.bit_generator.random_raw(samples.size)
        _native.add_noise(words.reshape(1, *samples.shape), power, samples[None])


class Echoes:
    """What a wideband channel still holds of one frame when the next begins."""

    def __init__(self) -> None:
        self._held: Array | None = None

    def pass_on(self, sent: Array, taps: Array, out: Array) -> None:
        arrived = convolve(sent, taps)
        if self._held is not None:
            shortfall = max(len(self._held) - len(arrived), 0)
            arrived = np.pad(arrived, ((0, shortfall), (0, 0))) if shortfall else arrived
            arrived[: len(self._held)] += self._held
        out[:], self._held = arrived[: len(out)], arrived[len(out) :].copy()


@one_blas_thread
def propagate(
    sent: Array,
    source: ChannelSource,
    snr_db: float,
    seed: int,
    first_frame: int,
    out: Array,
    echoes: Echoes | None = None,
) -> Array:
    """Writes what the antennas receive of a stack of frames, and returns their drops.

    Each frame's drop and noise depend on the seed and its number alone. `echoes` carries a
    wideband channel's memory over from the call before.
    """
    drops, echoes = source.drops(seed, first_frame, len(sent)), echoes or Echoes()
    noise_power = SignalModel(snr_db, source.channel_power).noise_power
    for index, received in enumerate(out):
        if source.band:
            echoes.pass_on(sent[index], drops[index], received)
        else:
            np.matmul(sent[index], drops[index], out=received)
        add_noise(received, noise_power, random_stream(seed, "noise", first_frame + index))
    return drops
