#!/usr/bin/env python3
"""Sends a file through gr-fec's convolutional code and the 1-bit link, and writes what arrives.

Example: coded_file.py photo.jpg received.jpg --snr-db 8
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from gnuradio import blocks, fec, gr, onebitce

ANTENNAS, USERS, DATA_SLOTS, MODULATION = 256, 16, 240, "16qam"
BLOCK_BYTES, CONSTRAINT, POLYNOMIALS = 256, 7, [79, 109]
# gr-fec rounds x to the byte 48 x + 128, so LLRs up to 10 must fit within +-2.7.
LLR_SCALE = 0.25


def send(payload: bytes, snr_db: float, preset: str) -> bytes:
    # The receiver learns from the symbols, so they must be evenly spread whatever the file holds.
    size = -(-len(payload) // BLOCK_BYTES) * BLOCK_BYTES
    mask = np.random.default_rng(0).integers(256, size=size, dtype=np.uint8)
    scrambled = np.frombuffer(payload.ljust(size, b"\0"), np.uint8) ^ mask

    code = (8 * BLOCK_BYTES, CONSTRAINT, 2, POLYNOMIALS)
    encoder = fec.cc_encoder_make(*code, 0, fec.CC_TERMINATED, False)
    decoder = fec.cc_decoder.make(*code, 0, -1, fec.CC_TERMINATED, False)
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    decoding = fec.extended_decoder(decoder, threading=None, puncpat="11")
    graph.connect(
        blocks.vector_source_b(np.unpackbits(scrambled).tolist()),
        fec.encoder(encoder, 1, 1),
        onebitce.uplink_transmitter(USERS, DATA_SLOTS, MODULATION, pilots="dft"),
        onebitce.mmwave_channel(ANTENNAS, USERS, DATA_SLOTS, snr_db, seed=1),
        onebitce.quantizer(ANTENNAS),
        onebitce.receiver(
            ANTENNAS, USERS, DATA_SLOTS, snr_db, MODULATION, pilots="dft", preset=preset, soft=True
        ),
        blocks.multiply_const_ff(LLR_SCALE),
        decoding,
        sink,
    )
    onebitce.run(graph)
    decoded = np.packbits(np.array(sink.data(), np.uint8))[:size]
    return bytes((decoded ^ mask).tobytes()[: len(payload)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path)
    parser.add_argument("target", type=Path)
    parser.add_argument("--snr-db", type=float, default=10.0)
    parser.add_argument("--preset", choices=onebitce.dsp.PRESETS, default="best")
    arguments = parser.parse_args()
    payload = arguments.source.read_bytes()
    received = send(payload, arguments.snr_db, arguments.preset) if payload else b""
    arguments.target.write_bytes(received)
    wrong = sum(a != b for a, b in zip(payload, received, strict=True))
    print(f"{wrong} of {len(payload)} bytes are wrong")
    sys.exit(wrong > 0)


if __name__ == "__main__":
    main()
