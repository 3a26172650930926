"""The finder's kernels against plain float64 twins."""

import numpy as np
import pytest
from gnuradio.onebitce import _native, dsp
from gnuradio.onebitce.dsp.finding.layout import Layout
from gnuradio.onebitce.dsp.finding.pilots import pilots_of
from gnuradio.onebitce.dsp.finding.stream import spread_antennas

from support import scenes
from support.signals import noise

pytestmark = pytest.mark.usefixtures("simd_target")


def native(grid):
    return _native.FrameLayout(Layout(grid, pilots_of(grid), 16))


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
    y, chosen = noise(rng, 50, total).astype(np.complex64), np.array(spread_antennas(total, count))
    delays = np.where(chosen % 8 < 4, -3, rng.integers(-9, 9, len(chosen)))
    bits = np.zeros((55, -(-len(chosen) // 4)), np.uint8)
    if adc_bits:
        _native.pick_packed_signs(dsp.pack(y, adc_bits)[None], adc_bits, chosen, delays, bits[None])
    else:
        _native.pick_signs(y[None], chosen, delays, bits[None])
    wanted = np.pad(y, ((20, 20), (0, 0)))[20 + np.arange(55)[:, None] + delays, chosen]
    np.testing.assert_array_equal(bits, dsp.pack(wanted))


@pytest.mark.parametrize("antennas", [2, 7, 32, 37, 64])
def test_prefix_correlations(rng, antennas):
    grid = dsp.Grid(
        20, range(9), scenes.with_data(np.ones((1, 1, 9)), 2), prefixes=[7, 0, 20], gaps=3
    )
    y, starts = with_silence(rng, 300, antennas), np.array([0, 21, 300 - grid.slots])
    sums = np.concatenate([[0], np.cumsum(products(y, 20))])
    layout, bits = native(grid), dsp.pack(y)[None]
    np.testing.assert_array_equal(layout.lag_sums(bits, antennas), sums)
    ends = starts[:, None] + grid.window_starts
    found = [layout.span_sums(bits, antennas, start) for start in starts]
    np.testing.assert_array_equal(found, sums[ends] - sums[ends - grid.symbol_prefixes])


GRIDS = {
    "combs": scenes.combs(2),
    "flat": scenes.flat(3, 100, 2),
    "no power of two": dsp.Link(2, 3, waveform=dsp.Ofdm(36, 9, 20, 1)).grid,
}


@pytest.mark.parametrize("antennas", [2, 8, 21])
@pytest.mark.parametrize("name", GRIDS)
def test_pilot_profiles_and_their_evidence(rng, name, antennas):
    grid = GRIDS[name]
    pilots, width, layout = pilots_of(grid), max(grid.max_delay, 1), native(grid)
    delays, since = range(-3, width + 2), int(pilots.windows.min()) + 5
    y = with_silence(rng, grid.slots + 600, antennas)
    link = scenes.link_of(grid, antennas)
    y[300 : 300 + grid.slots] = scenes.scene(link, 1, snr_db=0)[0][: grid.slots]
    for start, place, offset in (0, 0, 0), (0, 1, -7.6), (300, 0, 0), (300, 0, 0.3):
        row = start, place % len(grid.cycle), offset, since
        *found, evidence = layout.profiles(dsp.pack(y)[None], antennas, *row, delays.start)
        each = [profile(y, pilots, piece, *row, delays) for piece in range(len(pilots))]
        wanted = [np.array(values)[None] for values in zip(*each, strict=True)]
        for values, twin in zip(found, wanted, strict=True):
            np.testing.assert_allclose(values, twin.ravel(), rtol=1e-3, atol=1e-4)
        twin = nats(wanted, pilots.density, antennas, width)[0]
        np.testing.assert_allclose(evidence, twin, rtol=3e-3, atol=1e-2)


def test_missing_ends(rng):
    layout = Layout(GRIDS["combs"], pilots_of(GRIDS["combs"]), 16)
    each = 199j * (rng.random((200, 14)) < rng.random((200, 1))) + 12 * noise(rng, 200, 14)
    wanted = [lacks_end(x, layout.grid.symbol_prefixes, layout.data_symbols, 16) for x in each]
    assert 20 < sum(wanted) < 180
    assert list(map(_native.FrameLayout(layout).lacks_end, each)) == wanted


def test_a_start_beyond_the_signs_is_refused():
    layout, bits = native(scenes.combs(1)), np.zeros((1, 2000, 2), np.uint8)
    for start in (-500, 400):
        with pytest.raises(IndexError, match="beyond its signs"):
            layout.span_sums(bits, 8, start)
        with pytest.raises(IndexError, match="beyond its signs"):
            layout.profiles(bits, 8, start, 0, 0, 0, 0)
