"""A float64 sum-product decoder of the same graph, with a flooding schedule."""

import numpy as np
from gnuradio.onebitce.dsp.coding.transport import description
from scipy import sparse


def checks_of(graph):
    """Each edge's check and bit, with the graph lifted."""
    size = graph.lifting
    rows = np.repeat(np.arange(len(graph.ends)), np.diff(graph.ends, prepend=0))
    checks = rows[:, None] * size + np.arange(size)
    bits = graph.columns[:, None] * size + (np.arange(size) + graph.shifts[:, None]) % size
    return checks.ravel(), bits.ravel()


def _sums(indices):
    return sparse.csr_array((np.ones(len(indices)), (indices, np.arange(len(indices)))))


def _phi(x):
    return -np.log(np.tanh(np.clip(x, 1e-9, 40) / 2))


def sum_product(code, llrs, iterations=60):
    """(frames, G) LLRs of a lone user's single code block -> its bytes."""
    described = description(code)
    graph, (checks, bits) = described.graph, checks_of(described.graph)
    to_checks, to_bits = _sums(checks), _sums(bits)
    heard = np.zeros((to_bits.shape[0], len(llrs)))
    np.add.at(heard, described.places, (llrs * (2.0 * described.masks[0] - 1)).T)
    heard[8 * described.message_bytes : graph.message_columns * graph.lifting] = 1e3
    posterior, messages = heard.copy(), np.zeros((len(bits), len(llrs)))
    left = np.arange(len(llrs))
    for _ in range(iterations):
        incoming = posterior[:, left][bits] - messages
        sizes, is_one = _phi(np.abs(incoming)), incoming < 0
        flips = (to_checks @ is_one).astype(int)[checks] + is_one & 1
        messages = (1 - 2 * flips) * _phi((to_checks @ sizes)[checks] - sizes)
        posterior[:, left] = heard[:, left] + to_bits @ messages
        is_wrong = ((to_checks @ (posterior[:, left] < 0)[bits]).astype(int) & 1).any(axis=0)
        left, messages = left[is_wrong], messages[:, is_wrong]
    return np.packbits(posterior[: 8 * code.block_bytes].T < 0, axis=1)
