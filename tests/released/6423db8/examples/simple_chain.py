#!/usr/bin/env python3
"""The paper's receiver on 100 simulated frames. Prints the bit error rate."""

from gnuradio import gr, onebitce

ANTENNAS, USERS, DATA_SLOTS, SNR_DB = 256, 16, 240, 10.0


def main() -> None:
    graph = gr.top_block()
    source = onebitce.mmwave_source(ANTENNAS, USERS, DATA_SLOTS, SNR_DB, frames=100, seed=1)
    meter = onebitce.ber_meter()
    graph.connect(
        source,
        onebitce.quantizer(ANTENNAS),
        onebitce.sand_denoiser(ANTENNAS, SNR_DB, USERS, DATA_SLOTS),
        onebitce.bussgang_equalizer(ANTENNAS, USERS, DATA_SLOTS, SNR_DB),
        onebitce.detector(USERS, DATA_SLOTS, "qpsk"),
        meter,
    )
    graph.connect((source, 2), (meter, 1))  # The bits that were sent.
    onebitce.run(graph)
    print(f"BER {meter.ber():.2e} in {meter.bits()} bits")


if __name__ == "__main__":
    main()
