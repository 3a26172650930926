#!/usr/bin/env python3
"""The paper's receiver on 100 simulated frames. Prints the bit error rate."""

from gnuradio import gr, onebitce

LINK = onebitce.dsp.Link(num_antennas=256, num_users=16, modulation="qpsk")
SNR_DB = 10.0


def main() -> None:
    graph = gr.top_block()
    source = onebitce.mmwave_source(link=LINK, snr_db=SNR_DB, frames=100, seed=1)
    meter = onebitce.ber_meter()
    graph.connect(
        source,
        onebitce.quantizer(link=LINK),
        onebitce.sand_denoiser(link=LINK, snr_db=SNR_DB),
        onebitce.bussgang_equalizer(link=LINK, snr_db=SNR_DB),
        onebitce.detector(link=LINK),
        meter,
    )
    graph.connect((source, 2), (meter, 1))  # The bits that were sent.
    onebitce.run(graph)
    print(f"BER {meter.ber():.2e} in {meter.bits()} bits")


if __name__ == "__main__":
    main()
