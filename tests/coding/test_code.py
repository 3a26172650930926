"""The transport channel of TS 38.212, against its definitions and a float64 decoder."""

import hashlib

import numpy as np
import pytest
from gnuradio.onebitce import _native, dsp
from gnuradio.onebitce.dsp.coding import graphs
from gnuradio.onebitce.dsp.coding.gold import gold
from gnuradio.onebitce.dsp.coding.transport import TransportCode, Verdict, description

from support.ldpc_twin import checks_of, sum_product

POOL = _native.Pool(1)
# Bytes and rate: both graphs, both CRCs, one code block and several, and bits that repeat.
SIZES = [(3, 0.12), (36, 0.9), (80, 0.5), (478, 0.66), (478, 0.7), (1050, 0.34), (1053, 0.83)]
SIZES += [(2097, 0.75), (951, 0.2)]


def code_of(size, rate, width=2, users=1):
    return TransportCode(size, rate, int(8 * (size + 3) / rate / width), width, (*range(users),))


def random_blocks(code, count, seed=0):
    shape = count, len(code.seeds), code.block_bytes
    return np.random.default_rng(seed).integers(256, size=shape, dtype=np.uint8)


def through_noise(bits, snr_db):
    """The LLRs of QPSK."""
    snr, noise = 10 ** (snr_db / 10), np.random.default_rng(1).normal(size=bits.shape)
    return 2 * snr * (2.0 * bits - 1) + 2 * snr**0.5 * noise


def remainder(bits, powers):
    polynomial, value = sum(1 << power for power in powers), 0
    for bit in bits:
        value = value << 1 | int(bit)
        value ^= polynomial * (value >> powers[0])
    return value


def test_the_gold_sequence_is_that_of_its_two_registers():
    first, second = [1] + [0] * 30, [123456789 >> n & 1 for n in range(31)]
    for n in range(4000):
        first.append(first[n + 3] ^ first[n])
        second.append(second[n + 3] ^ second[n + 2] ^ second[n + 1] ^ second[n])
    assert gold(123456789, 2400).tolist() == np.bitwise_xor(first, second)[1600:4000].tolist()


def test_the_base_graphs_are_the_standard_s(reference_data):
    with np.load(reference_data / "nr/base_graphs.npz") as file:
        for base in 1, 2:
            rows = enumerate(graphs._rows(base))
            ours = [[row, *edge] for row, edges in rows for edge in edges.tolist()]
            assert ours == file[f"graph{base}"].tolist()


@pytest.mark.parametrize(("size", "rate"), SIZES)
def test_code_blocks_meet_their_checks_and_their_crcs(size, rate):
    code = code_of(size, rate)
    form, block = description(code), random_blocks(code, 1)
    graph, sent = form.graph, code.encode(block).ravel() ^ form.masks[0]
    decoded = code.decode(through_noise(code.encode(block), 30), POOL)
    assert decoded.verdicts == Verdict.SOUND and np.array_equal(decoded.blocks, block)

    checks, bits = checks_of(graph)
    stream, share = [], 8 * form.message_bytes - 24 * (len(form.ends) > 1)
    for part in np.split(np.arange(len(sent)), form.ends[:-1]):
        word = np.full(bits.max() + 1, -1)
        word[8 * form.message_bytes : graph.message_columns * graph.lifting] = 0
        word[form.places[part]] = sent[part]
        word[: 2 * graph.lifting] = np.unpackbits(block)[len(stream) :][: 2 * graph.lifting]
        is_whole = np.bincount(checks, word[bits] < 0) == 0
        assert is_whole.sum() > 2 * graph.lifting
        assert not (np.bincount(checks, word[bits])[is_whole] % 2).any()
        if len(form.ends) > 1:
            assert not remainder(word[: share + 24], (24, 23, 6, 5, 1, 0))
        stream += word[:share].tolist()
    long_crc = 24, 23, 18, 17, 14, 11, 10, 7, 6, 5, 4, 3, 1, 0
    assert stream[: 8 * size] == np.unpackbits(block).tolist()
    assert not remainder(stream, long_crc if size > 478 else (16, 12, 5, 0))


@pytest.mark.parametrize(("size", "rate"), SIZES)
@pytest.mark.parametrize("width", [2, 4, 6])
def test_errors_are_mended_on_every_instruction_set(simd_target, size, rate, width):
    code = code_of(size, rate, width, users=3)
    blocks = random_blocks(code, 2)
    bits = code.encode(blocks)
    llrs = through_noise(bits, 10 * np.log10(4**rate - 1) + 4.5)
    assert ((llrs > 0) != bits).any()
    found = code.decode(llrs, POOL)
    assert (found.verdicts == Verdict.SOUND).all() and np.array_equal(found.blocks, blocks)


@pytest.mark.parametrize(
    ("size", "rate", "snr_db"), [(128, 1 / 3, -1.75), (190, 1 / 2, 0.6), (288, 3 / 4, 3.6)]
)
def test_the_decoder_is_within_0_3_db_of_sum_product(size, rate, snr_db):
    code = code_of(size, rate)
    blocks = random_blocks(code, 60)
    bits = code.encode(blocks)
    twin = sum_product(code, through_noise(bits, snr_db).reshape(len(bits), -1))
    ours = code.decode(through_noise(bits, snr_db + 0.3), POOL).blocks
    failures = [(found.reshape(blocks.shape) != blocks).any(axis=2).sum() for found in (ours, twin)]
    assert failures[0] < failures[1] and 6 < failures[1] < 54


@pytest.mark.parametrize("value", [0.0, np.nan, -np.inf, np.inf, 1e-30])
def test_no_block_comes_of_nothing(value):
    link = dsp.Link(8, 2, code="ldpc")
    assert not link.decode(np.full(link.bits_shape, value))[1].any()


def test_an_idle_block_is_neither_sound_nor_failed():
    code = code_of(2097, 0.75, users=2)
    bits = code.encode(random_blocks(code, 1), np.array([True, False]))
    verdicts = code.decode(through_noise(bits, 10), POOL).verdicts
    assert verdicts.tolist() == [[Verdict.IDLE, Verdict.SOUND]]


def test_the_blocks_do_not_depend_on_the_threads():
    link = dsp.Link(8, 4, code="ldpc", code_rate="2/3")
    llrs = through_noise(link.encode(random_blocks(link.transport, 20)), 3)
    (one, passed), (three, _) = link.decode(llrs, 1), link.decode(llrs, 3)
    assert 0 < passed.mean() < 1 and np.array_equal(one, three)


def test_a_link_s_blocks_on_the_air_stay_as_they_are():
    link = dsp.Link(8, 2, "16qam", waveform=dsp.Ofdm(), code="ldpc", code_rate="3/4")
    blocks = np.resize(np.arange(251, dtype=np.uint8), (2, link.block_bytes))
    assert link.block_bytes == 861
    assert hashlib.sha256(link.encode(blocks).tobytes()).hexdigest()[:16] == "7c4817c6c77ffa99"


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"code": "turbo"}, "code must be"),
        ({"code": "ldpc", "code_rate": 0.9}, "code_rate must be"),
        ({"code": "ldpc", "code_rate": "1/0"}, "code_rate must be"),
        ({"code_rate": "3/4"}, 'needs code="ldpc"'),
    ],
)
def test_a_wrong_code_is_named(fields, cause):
    with pytest.raises(ValueError, match=cause):
        dsp.Link(8, 2, **fields)
