"""Products, inverses and the DFTs of OFDM on every instruction set, against float64."""

import numpy as np
import pytest
from gnuradio.onebitce import _native, dsp
from gnuradio.onebitce.dsp import arrays
from gnuradio.onebitce.dsp.iterative.frame import Symbols

from support.signals import noise


def narrow(rng, *shape):
    return noise(rng, *shape).astype(np.complex64)


@pytest.mark.parametrize("sizes", [(1, 1, 2), (8, 3, 32), (7, 16, 17), (16, 50, 48), (5, 64, 19)])
def test_products_read_and_add_in_place_across_the_stack(simd_target, rng, sizes):
    rows, inner, columns = sizes
    left, right, total = (
        narrow(rng, a, 3, b).swapaxes(0, 1)
        for a, b in ((rows, inner), (inner, columns), (rows, columns))
    )
    wanted, before = left.astype(complex) @ right, total.copy()
    arrays.add_product(total, left, right)
    np.testing.assert_allclose(total, before + wanted, atol=1e-4)
    arrays.product(left, right, total)
    np.testing.assert_allclose(total, wanted, atol=1e-4)


@pytest.mark.parametrize("columns", [1, 7, 8, 33])
def test_dot_products_along_rows_and_columns(simd_target, rng, columns):
    first, second = narrow(rng, 3, 5, columns), narrow(rng, 3, 5, columns)
    terms = (first.astype(complex) * second.conj()).real
    np.testing.assert_allclose(arrays.row_dot(first, second)[..., 0], terms.sum(2), atol=1e-5)
    np.testing.assert_allclose(arrays.column_dot(first, second), terms.sum((0, 1)), atol=1e-5)


@pytest.mark.parametrize("size", [1, 3, 8, 17, 40])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_the_inverse_of_a_singular_gram_matrix_with_little_loading(simd_target, rng, size, scale):
    rows = narrow(rng, 3, size, size // 2 + 1) * np.geomspace(1, 1e-3, size)[:, None] * scale**0.5
    gram = (rows @ arrays.hermitian(rows)).astype(np.complex64)
    gram = (gram + arrays.hermitian(gram)) / 2
    loading = (1e-4 * scale * rng.uniform(1, 2, (3, 1, size))).astype(np.float32)
    wanted = np.linalg.inv(gram.astype(complex) + np.eye(size) * loading)
    np.testing.assert_allclose(arrays.inverse(gram, loading), wanted, atol=1e-6 * abs(wanted).max())


@pytest.mark.parametrize("size", [4, 8, 32, 64, 75, 256, 2048])
@pytest.mark.parametrize("antennas", [2, 19, 32])
def test_the_way_to_the_subcarriers_and_back(simd_target, rng, size, antennas):
    ofdm = dsp.Ofdm(size, 1, list(rng.permutation(size)[: 3 * size // 4]), 2)
    samples, slots = narrow(rng, 2, size + 1, antennas)[:, 1:], np.arange(2 * size).reshape(2, -1)
    correction = narrow(rng, len(ofdm.subcarriers), 1, antennas)
    symbols = Symbols(samples, np.exp(2j * np.pi * 1e-3 * slots), ofdm.grid(1), correction)
    turned = samples * np.exp(-2j * np.pi * 1e-3 * slots)[..., None]
    spectrum = np.fft.fft(turned, axis=1, norm="ortho").swapaxes(0, 1)[ofdm.subcarriers]
    grid = symbols.to_subcarriers(samples)
    np.testing.assert_allclose(grid, spectrum * correction / ofdm.amplitude(1), atol=1e-5)
    again = symbols.to_subcarriers(symbols.to_samples(grid))
    np.testing.assert_allclose(again, grid * abs(correction) ** 2, rtol=1e-4, atol=1e-4)


def test_a_bin_outside_the_dft_is_refused(rng):
    samples, turns, ones = narrow(rng, 1, 8, 2), narrow(rng, 1, 1, 8), narrow(rng, 1, 1, 2)
    for place in (-1, 8):
        with pytest.raises(ValueError, match="outside"):
            _native.to_subcarriers(samples, np.int32([[[place]]]), turns, ones, ones.copy())
