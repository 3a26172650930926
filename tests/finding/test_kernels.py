"""The finder's kernels against plain float64 twins."""

import numpy as np
import pytest
from gnuradio.onebitce import dsp
from gnuradio.onebitce.dsp.finding import prefixes, signs
from gnuradio.onebitce.dsp.finding.evidence import evidence
from gnuradio.onebitce.dsp.finding.layout import layout_of
from gnuradio.onebitce.dsp.finding.pilots import Profiles, Tries, pilots_of

from support import scenes
from support.signals import noise

pytestmark = pytest.mark.usefixtures("simd_target")


def with_silence(rng, slots, antennas):
    """Signs with a strong tone, and with two stretches that never change."""
    tone = np.exp(0.2j * np.pi * np.arange(slots))[:, None] * noise(rng, antennas)
    y = dsp.quantize(noise(rng, slots, antennas) + tone)
    y[30:75], y[160:290] = y[30], y[160]
    return y


def products(y, lag):
    is_steady = [len(y[t : t + 3]) == 3 and (y[t : t + 3] == y[t]).all() for t in range(len(y))]
    return (y[:-lag].conj() * y[lag:]).sum(axis=1) / 2 * ~np.array(is_steady)[:-lag]


def spectrum(y, first, size, offset, since):
    slots = np.arange(size)
    window = y[first + slots] * np.exp(-2j * np.pi * offset * slots / size)[:, None]
    steady = [t for t in range(0, size - 15, 16) if (y[first + t :][:16] == y[first + t]).all()]
    for t in steady:
        window[t : t + 16] = 0
    window[(first + slots < since) | (32 * len(steady) > size)] = 0
    return np.fft.fft(window, axis=0)


def profile(y, pilots, piece, start, place, offset, since, delays):
    size, bins, is_used = pilots.grid.fft_size, pilots.grid.subcarriers, pilots.is_used[piece]
    seen = [
        spectrum(y, start + first, size, offset, since)[bins] for first in pilots.windows[piece]
    ]
    seen, x = np.array(seen)[is_used], pilots.templates[place, piece][:, is_used]
    each = np.sum(np.abs(seen) ** 2, axis=1)
    seen *= np.sqrt(np.minimum(3 * each.mean() / (each + 1e-30), 1))[:, None]
    each = np.minimum(each, 3 * each.mean())
    steering = np.exp(2j * np.pi * np.outer(delays, bins[np.nonzero(is_used)[1]]) / size)
    paths = np.sum(np.abs(np.einsum("te,de,eb->tdb", x.conj(), steering, seen)) ** 2, axis=2)
    weights, others = np.abs(x) ** 2 * each, 1 - np.eye(len(each))
    level = weights.sum(axis=1) + 1e-3
    pairs = np.sum(np.abs(seen @ seen.conj().T) ** 2 * others)
    elements = level**2 / (np.sum(weights**2, axis=1) + 1e-3)
    return (paths + 1e-3) / level[:, None], level, elements, pairs / (each @ others @ each + 1e-3)


def nats(profiles, density, antennas, width):
    z, _, elements, s = (np.asarray(each, float) for each in profiles)
    s, n = np.maximum(s, 1 / antennas)[..., None, None], np.maximum(elements, 2)[..., None]
    theta = np.where(z > 1, 1 / antennas + np.sqrt((s - 1 / antennas) * (1 - 1 / antennas)), s)
    excess = (1 - n) * np.log((n - np.minimum(z, 0.75 * n)) / (n - 1))
    w = np.where(z > 1, excess, np.maximum(z, 0.05) - 1) * theta / s
    each = s / theta**2 * (w - np.log1p(w))
    both = np.maximum(each - np.log(width) - 1, 0) * (z > 1), (each - 1) * (width > 1)
    sums = np.lib.stride_tricks.sliding_window_view(both, width, axis=-1).sum(axis=-1)
    pieces = (np.clip(elements * density, 1 / width, 1)[..., None] * sums.max(axis=0)).sum(axis=2)
    return pieces[np.arange(len(z)), :, pieces.sum(axis=1).argmax(axis=1)]


def lacks_end(each, lengths, symbols, antennas):
    each = (each * np.exp(-1j * np.angle(each.sum()))).real
    first, noise_of = (
        symbols[: -(-len(symbols) // 4)],
        lambda s: (lengths[s].sum() * antennas) ** 0.5,
    )
    usual = max(
        each.sum() / lengths.sum(), (each[first].sum() - noise_of(first)) / lengths[first].sum()
    )
    ends = symbols[-1:], symbols[len(symbols) - len(symbols) // 4 :]
    return any(each[s].sum() < 0.4 * usual * lengths[s].sum() - 3 * noise_of(s) for s in ends)


@pytest.mark.parametrize("adc_bits", [None, 1, 2, 3, 4])
@pytest.mark.parametrize(("total", "count"), [(2, 8), (7, 8), (70, 16), (64, 64)])
def test_picked_signs(rng, adc_bits, total, count):
    y, chosen = noise(rng, 50, total).astype(np.complex64), signs.spread_antennas(total, count)
    delays = np.where(chosen % 8 < 4, -3, rng.integers(-9, 9, len(chosen)))
    bits = np.zeros((55, -(-len(chosen) // 4)), np.uint8)
    slots = dsp.pack(y, adc_bits) if adc_bits else y
    signs.pick_signs(slots, dsp.Link(adc_bits=adc_bits or 1).adc, chosen, delays, bits)
    wanted = np.pad(y, ((20, 20), (0, 0)))[20 + np.arange(55)[:, None] + delays, chosen]
    np.testing.assert_array_equal(bits, dsp.pack(wanted))


@pytest.mark.parametrize("antennas", [2, 7, 32, 37, 64])
def test_prefix_correlations(rng, antennas):
    grid = dsp.Grid(20, [1], [[[1], [np.nan], [np.nan]]], prefixes=[7, 0, 20], gaps=3)
    y, starts = with_silence(rng, 300, antennas), np.array([0, 21, 300 - grid.slots])
    sums = np.concatenate([[0], np.cumsum(products(y, 20))])
    np.testing.assert_array_equal(signs.lag_sums(dsp.pack(y), antennas, 20), sums)
    ends = starts[:, None] + grid.window_starts
    found = signs.prefix_sums(dsp.pack(y), antennas, starts, grid)
    np.testing.assert_array_equal(found, sums[ends] - sums[ends - grid.symbol_prefixes])


GRIDS = {
    "combs": scenes.combs(2),
    "flat": scenes.flat(3, 100, 2),
    "no power of two": dsp.Link(2, 3, waveform=dsp.Ofdm(36, 9, 20, 1)).grid,
}


@pytest.mark.parametrize("antennas", [2, 8, 21])
@pytest.mark.parametrize("name", GRIDS)
def test_pilot_profiles(rng, name, antennas):
    pilots, delays = pilots_of(GRIDS[name]), range(-3, 9)
    end = pilots.windows.max() + pilots.grid.fft_size
    y, cycle = with_silence(rng, end + 300, antennas), len(pilots.templates)
    rows = np.array([0, 0, 0, 300]), np.array([0, 1, 1, 0]) % cycle, np.array([0, 0, -7.6, 0.3])
    since = int(pilots.windows.min()) + 5
    found = pilots.profiles(dsp.pack(y), antennas, Tries(*rows, since), delays)
    for index, piece in np.ndindex(4, len(pilots)):
        wanted = profile(y, pilots, piece, *(row[index] for row in rows), since, delays)
        for values, twin in zip(found, wanted, strict=True):
            np.testing.assert_allclose(values[index, piece], twin, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("name", GRIDS)
def test_evidence(rng, name):
    pilots = pilots_of(GRIDS[name])
    shape = 9, *pilots.density.shape
    peaks = rng.exponential(size=(*shape, 20)) ** rng.uniform(0, 3, (*shape, 1))
    values = peaks, np.ones(shape), rng.uniform(0, 90, shape), rng.random(shape[:2]) ** 3
    profiles = Profiles(*(each.astype(np.float32) for each in values))
    wanted = nats(profiles, pilots.density, 16, max(pilots.grid.max_delay, 1))
    np.testing.assert_allclose(evidence(profiles, pilots, 16), wanted, rtol=1e-3, atol=1e-3)


def test_missing_ends(rng):
    layout = layout_of(GRIDS["combs"], 16)
    each = 199j * (rng.random((200, 14)) < rng.random((200, 1))) + 12 * noise(rng, 200, 14)
    wanted = [lacks_end(x, layout.grid.symbol_prefixes, layout.data_symbols, 16) for x in each]
    assert 20 < sum(wanted) < 180
    np.testing.assert_array_equal(prefixes.lacks_end(each, layout.data_symbols, layout, 16), wanted)


def test_a_start_beyond_the_signs_is_refused():
    grid, bits, one = scenes.combs(1), np.zeros((2000, 2), np.uint8), np.zeros(1, int)
    for start in (one - 1, one + 400):
        with pytest.raises(ValueError, match="disagree"):
            signs.prefix_sums(bits, 8, start, grid)
        with pytest.raises(ValueError, match="disagree"):
            pilots_of(grid).profiles(bits, 8, Tries(start, one, one), range(1))
