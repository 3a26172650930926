"""The LDPC decoder on one core, and the packet layer against the receiver in front of it."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from gnuradio import onebitce
from gnuradio.onebitce import _native, dsp
from gnuradio.onebitce.blocks.packets.coding import frame_code
from gnuradio.onebitce.dsp.arrays import Array

from .graphs import Chain, replay, slot_rates
from .timing import OFDM_SIZES, Figure, cores, microseconds, through_the_air

# For each rate, the SNR at which QPSK loses a tenth of the longest blocks.
_THRESHOLDS_DB = {"1/3": -1.5, "1/2": 0.8, "3/4": 3.9, "5/6": 5.1}
_BLOCKS, _FRAMES, _SNR_DB, _PACKET_BYTES = 32, 16, 15.0, 759


def measure() -> Iterator[Figure]:
    for rate, threshold in _THRESHOLDS_DB.items():
        speed = _payload_rate(rate, threshold + 2)
        yield Figure(f"LDPC, rate {rate}", "Mbit/s", speed, "the target", 50, at_least=1)
    onebitce.require_gnuradio()
    for modulation in "qpsk", "16qam":
        link = OFDM_SIZES[1].replace(modulation=modulation, code="ldpc")
        build = partial(_receiving, link, _signs_of_packets(link))
        rates = slot_rates(
            *((partial(build, has_packets=x), 2) for x in (False, True)), seconds=1.5
        )
        plain, whole = (link.frame_slots / rate * 1e6 for rate in rates)
        name = f"the packet layer, {modulation}"
        yield Figure(name, "us/frame", whole - plain, "fast", plain, at_most=1)


def _payload_rate(rate: str, snr_db: float) -> float:
    """For code blocks of nearly 8448 bits, from LLRs to checked bytes."""
    link = dsp.Link.from_fields({"num_users": 1, "code": "ldpc", "code_rate": rate})
    link = link.replace(data_slots=int(8448 / 2 / (link.code_rate or 1)))
    random, snr = np.random.default_rng(0), 10 ** (snr_db / 10)
    blocks = random.integers(256, size=(_BLOCKS, 1, link.block_bytes), dtype=np.uint8)
    signs = 2.0 * link.encode(blocks) - 1
    llrs = (2 * snr * signs + 2 * snr**0.5 * random.normal(size=signs.shape)).astype(np.float32)
    decode = partial(link.transport.decode, llrs, _native.Pool(1))
    if not np.array_equal(decode().blocks, blocks):
        raise RuntimeError(f"the LDPC decoder lost a block at the rate {rate}")
    with cores(1):
        return 8 * blocks.size / microseconds(decode)[0]


def _signs_of_packets(link: dsp.Link) -> Array:
    code = frame_code(link)
    writer, random = code.writer(), np.random.default_rng(0)
    while writer.queued < _FRAMES * code.cells * code.cell_bytes:
        writer.add(random.bytes(_PACKET_BYTES))
    content = b"".join(writer.next_cell() for _ in range(_FRAMES * code.cells))
    cells = np.frombuffer(content, np.uint8).reshape(_FRAMES, 1, code.cells, -1)
    bits = code.encode(cells.repeat(link.num_users, axis=1))
    return dsp.pack(through_the_air(link, bits, _SNR_DB))


def _receiving(link: dsp.Link, signs: Array, *, has_packets: bool) -> Chain:
    front = [replay(signs), onebitce.frame_sync(link=link, packed=True)]
    if has_packets:
        return Chain([*front, onebitce.packet_receiver(link, "auto", "fast", packed=True)])
    receiver = onebitce.receiver(link=link, snr_db="auto", preset="fast", packed=True, soft=True)
    return Chain([*front, receiver], link.frame_bits / link.frame_slots)
