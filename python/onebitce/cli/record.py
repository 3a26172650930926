"""Write a simulated SigMF recording, with a testbed's impairments on request."""

import argparse
from pathlib import Path

from .. import require_gnuradio
from ..recordings.writer import file_names
from . import files, options
from .printing import logs_aside

EXAMPLE = "capture --antennas 64 --users 4 --carrier-offset 5e-4 --dc-offset 0.3 --gap 1000:77"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("out", type=Path, metavar="OUT", help="becomes OUT.sigmf-meta and -data")
    link = options.add_scenario(parser, frames=20)
    link.add_argument(
        "--preamble",
        action=argparse.BooleanOptionalAction,
        help="start each frame with one (default: on)",
    )
    parser.add_argument(
        "--datatype", default="ci16_le", help=f"{options.DATATYPES} (default: ci16_le)"
    )
    parser.add_argument("--payload", type=Path, metavar="FILE", help="send this file's bytes")
    parser.add_argument(
        "--send", type=Path, metavar="FILE", help="send this file in packets, for --file-out"
    )
    parser.add_argument("--bits-out", type=Path, metavar="FILE", help="the sent bits, a byte each")
    parser.add_argument("--force", action="store_true", help="overwrite a recording")
    group = parser.add_argument_group("impairments")
    for flag, kind, meaning in (
        ("--carrier-offset", float, "cycles a slot"),
        ("--offset-spread", float, "between the users' offsets, cycles a slot"),
        ("--dc-offset", float, "on each antenna, where the signal's size is 1"),
        ("--offset-rms", float, "of a fixed offset at each antenna's ADCs"),
        ("--stuck-antennas", int, "how many are stuck at one value"),
        ("--dead-antennas", int, "how many carry only noise"),
        ("--phase-error-deg", float, "the most that an antenna's phase is off"),
        ("--lead-slots", int, "of noise before the first frame"),
    ):
        group.add_argument(flag, type=kind, default=0, metavar="X", help=meaning)
    group.add_argument(
        "--gap", type=options.pair, default=(0, 0), metavar="START:SLOTS", help="lose these slots"
    )


def run(arguments: argparse.Namespace) -> None:
    require_gnuradio()
    from ..programs.record import record

    if arguments.send and (arguments.payload or arguments.bits_out or arguments.frames is not None):
        raise ValueError("--send makes its own frames: drop --payload, --bits-out and --frames")
    link, channel = options.open_channel(arguments, arguments.channel, preamble=True)
    impairments = options.pick(arguments, "dc_offset", "phase_error_deg", "lead_slots")
    impairments["gap_start"], impairments["gap_slots"] = arguments.gap
    with files.guarded(arguments, [*file_names(arguments.out), arguments.bits_out]), logs_aside():
        recorder = record(
            arguments.out,
            channel,
            link,
            offsets=options.pick(arguments, "carrier_offset", "offset_spread"),
            impairments=impairments,
            faults=options.pick(arguments, "offset_rms", "stuck_antennas", "dead_antennas"),
            frames=options.frames(arguments, link),
            send=arguments.send,
            overwrite=arguments.force,
            **options.pick(arguments, "snr_db", "seed", "datatype", "payload", "bits_out"),
        )
    print(f"{recorder.slots} slots of {channel.num_antennas} antennas in {recorder.meta_path}")
