"""The demo's flowgraph: several receivers on one quantizer."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .. import checks, require_gnuradio
from ..channels import ChannelSource
from ..dsp import ESTIMATORS
from ..dsp.link import Link, as_link


@dataclass(frozen=True)
class Score:
    mse_db: float
    ber: float
    errors: int
    bits: int


def compare(
    channel: ChannelSource,
    receivers: Mapping[str, Mapping[str, Any]],
    *,
    snr_db: float,
    frames: int,
    seed: int,
    link: Link | None = None,
    **loose: Any,
) -> tuple[dict[str, Score], float]:
    """Each receiver's score on the same frames, and the slots per second of the whole graph.

    `loose` are `data_slots`, `modulation` and `pilots`, in place of a `link`.
    """
    require_gnuradio()
    from gnuradio import gr

    from .. import blocks
    from ..blocks.linking import has_stages

    link = as_link(link, num_antennas=channel.num_antennas, num_users=channel.num_users, **loose)
    if link.preamble_slots:  # The frames are known from their tags.
        link = link.replace(preamble=False)
    graph = gr.top_block("demo")
    frames = checks.integer("frames", frames, 1)
    source = blocks.mmwave_source(
        link=link, snr_db=snr_db, **channel.settings(), frames=frames, seed=seed
    )
    adcs = blocks.quantizer(link=link, input_power=channel.air.input_power(snr_db))
    graph.connect(source, adcs)
    meters = {}
    after_adcs = [method for method, row in ESTIMATORS.items() if row.one_bit]
    for name, settings in receivers.items():
        method = checks.choice("estimator", settings["estimator"], after_adcs)
        mse, ber = blocks.mse_meter(link=link), blocks.ber_meter()
        if settings.get("refine") or not has_stages(link):
            # The single stages can neither loop back nor take any frame but the paper's.
            whole = blocks.receiver(link=link, snr_db=snr_db, **settings)
            graph.connect(adcs, whole, ber)
            graph.connect((whole, 1), mse)
        else:
            estimator = blocks.channel_estimator(link=link, snr_db=snr_db, method=method)
            detector = settings["detector"]
            equalizer = blocks.bussgang_equalizer(link=link, snr_db=snr_db, method=detector)
            graph.connect(adcs, estimator, equalizer, blocks.detector(link=link), ber)
            graph.connect(estimator, mse)
        graph.connect((source, 1), (mse, 1))
        graph.connect((source, 2), (ber, 1))
        meters[name] = mse, ber

    started = time.perf_counter()
    blocks.run(graph)
    rate = frames * link.frame_slots / (time.perf_counter() - started)
    scores = {
        name: Score(mse.mse_db(), ber.ber(), ber.errors(), ber.bits())
        for name, (mse, ber) in meters.items()
    }
    return scores, rate
