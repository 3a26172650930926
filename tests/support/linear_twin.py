"""Slow float64 twins of the native linear receiver, from the equations in docs/ofdm.md.

Each takes one frame of 1-bit samples, in units where the channel has the power 1.
"""

import numpy as np
from scipy import linalg, optimize, special

from . import reference
from .twins import power


def elements(body, grid, symbols):
    """(K, symbols, B), where they are X H + n."""
    spectra = np.fft.fft(body[grid.windows(symbols)].astype(complex), axis=1, norm="ortho")
    return spectra[:, grid.subcarriers].swapaxes(0, 1) / grid.amplitude(grid.num_users)


def linearized(signal, noise):
    """Bussgang's gain for signs, and the power of what else is left after dividing by it."""
    gain = 2 / np.sqrt(np.pi * (signal + noise))
    return gain, 2 / gain**2 - signal


def estimate(body, layout, snr_db, method):
    """The channel, (K, U, B)."""
    grid, pilots = layout.grid, layout.pilots.astype(complex)
    n0, alpha, d0, _ = reference.constants(snr_db)
    element_power = grid.amplitude(grid.num_users) ** 2
    gain, left = linearized(layout.powers, n0)
    observed = elements(body, grid, layout.training) / gain[:, None]
    noise = np.average(left, weights=power(pilots).sum(axis=(0, 2))) / element_power
    channel = np.empty((len(pilots), grid.num_users, body.shape[1]), complex)
    for fitted, kept, pulses, precision in (part.band for part in layout.solver.parts):
        model = np.einsum("kpu,kd->kpud", pilots[fitted], pulses)
        model = model.reshape(-1, grid.num_users * len(precision))
        prior = 0.01 / element_power * linalg.block_diag(*[precision] * grid.num_users)
        solution = np.linalg.solve(model.conj().T @ model + prior, model.conj().T)
        rows = solution @ observed[fitted].reshape(len(model), -1)
        scale = np.sqrt(d0 / (noise * power(solution).sum(axis=1, keepdims=True)))
        denoised = np.array([reference.estimate(row, method, snr_db) for row in rows * scale])
        weights = (denoised * alpha / scale).reshape(grid.num_users, len(precision), -1)
        channel[fitted[kept]] = np.einsum("kd,udb->kub", pulses[kept], weights)
    return channel


def equalize(body, layout, channel, snr_db, detector):
    """The data elements' symbols and their variances, both (T, U)."""
    grid, channel = layout.grid, channel.astype(complex)
    gain, left = linearized(power(channel).mean(axis=(0, 1)), 10 ** (-snr_db / 10))
    whiten = grid.amplitude(grid.num_users) / np.sqrt(left)
    observed, h = elements(body, grid, layout.data) * whiten / gain, channel * whiten
    adjoint, identity = h.conj().swapaxes(1, 2), np.eye(grid.num_users)
    loading = {"bmmse_fast": 1, "bzf": 1e-4}.get(detector)
    weights = adjoint @ np.linalg.inv(h @ adjoint + loading * identity) if loading else adjoint
    weights = weights / np.einsum("kuu->ku", h @ weights)[:, None]
    variance = power(h @ weights - identity).sum(axis=1) + power(weights).sum(axis=1)
    symbols, is_data = (observed @ weights).swapaxes(0, 1), grid.is_data[layout.data]
    return symbols[is_data], np.broadcast_to(variance, symbols.shape)[is_data]


def prefix_correlation(body, grid, slots):
    mean = np.mean(body[slots + grid.fft_size] * body[slots].conj()) / 2
    return np.sin(np.pi / 2 * mean.real) + 1j * np.sin(np.pi / 2 * mean.imag)


def snr_db(body, layout):
    share = abs(prefix_correlation(body, layout.grid, layout.grid.prefix_slots(layout.data, 0.25)))
    return 10 * np.log10(share / (1 - share))


def common_offset(body, grid):
    """In cycles a slot, within half a subcarrier."""
    slots = grid.prefix_slots(np.arange(len(grid.is_data)))
    return np.angle(prefix_correlation(body, grid, slots)) / (2 * np.pi * grid.fft_size)


def drift(symbols, variance, modulation, times, start):
    """One user's likeliest phase and offset on a flat link, near the offset `start`."""
    points = reference.labelled_points(modulation)[1]

    def cost(line):
        phase, offset = line * [0.15, 3e-4] + [0, start]
        steady = symbols * np.exp(-1j * (phase + 2 * np.pi * offset * times))
        fits = special.logsumexp(-power(steady[:, None] - points) / variance, axis=1)
        return line @ line / 2 - fits.sum()

    return optimize.minimize(cost, [0, 0], method="Nelder-Mead").x * [0.15, 3e-4] + [0, start]
