"""The flowgraph that writes a simulated recording."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gnuradio import blocks as in_tree
from gnuradio import gr

from .. import blocks, checks
from ..blocks.source import bit_source
from ..channels import ChannelSource
from ..dsp import Link
from ..recordings import Recorder
from ..recordings.samples import datatype_name
from .byte_files import bits_file
from .file_transfer import file_sender


def record(
    path: Path,
    channel: ChannelSource,
    link: Link,
    *,
    snr_db: float,
    frames: int,
    seed: int,
    datatype: str,
    offsets: Mapping[str, float],
    impairments: Mapping[str, Any],
    faults: Mapping[str, Any] | None = None,
    payload: Path | None = None,
    send: Path | None = None,
    bits_out: Path | None = None,
    overwrite: bool = False,
) -> Recorder:
    """Sends `frames` frames of random bits, or else the bytes of `payload`, high bit first.

    The file `send` goes in packets, in place of either.
    """
    link.require_data()
    datatype = datatype_name(datatype)
    transmitter = file_sender(send, link) if send else blocks.uplink_transmitter(link=link)
    stages = [
        transmitter,
        blocks.user_offsets(link=link, **offsets),  # type: ignore[arg-type]
        blocks.mmwave_channel(link=link, snr_db=snr_db, seed=seed, **channel.settings()),
        blocks.array_impairments(link=link, seed=seed, **impairments),
    ]
    power = channel.air.input_power(snr_db)
    if datatype == "packed":
        stages.append(blocks.dc_remover(link=link))
    if faults and any(faults.values()):  # These lie in the ADCs, after any removal of DC.
        stages.append(blocks.array_impairments(link=link, seed=seed, **faults))
    if datatype == "packed":
        stages.append(blocks.quantizer(link=link, packed=True, input_power=power))
    # Four deviations of headroom, as an AGC might leave.
    full_scale = 4 * math.sqrt(power) + impairments["dc_offset"]
    has_rate = channel.band or channel.air.speed_kmh or channel.air.phase_noise_deg
    sink = blocks.sigmf_sink(
        path,
        link=link,
        sample_rate=channel.sampling.sample_rate if has_rate else 0,
        datatype=datatype,
        full_scale=full_scale,
        overwrite=overwrite,
    )

    graph = gr.top_block("record")
    if send:
        graph.connect(*stages, sink)
        blocks.run(graph)
        return sink.recorder
    if payload is None:
        bits = bit_source(link, checks.integer("frames", frames, 1), seed)
    else:
        if not payload.is_file() or payload.stat().st_size == 0:
            raise ValueError(f"the payload {payload} is missing or empty")
        bits = in_tree.unpack_k_bits_bb(8)
        graph.connect(in_tree.file_source(1, str(payload)), bits)
    graph.connect(bits, *stages, sink)
    if bits_out:
        graph.connect(bits, bits_file(bits_out))
    blocks.run(graph)
    return sink.recorder
