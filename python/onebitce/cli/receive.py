"""Decode a recording. Our own need no flag; others need at least --users."""

import argparse
import math
import warnings
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from .. import dsp, require_gnuradio
from ..dsp.diagnosis import hides_swapped_iq
from ..recordings import Recording
from . import files, options
from .printing import logs_aside, print_json, print_table, say_read

if TYPE_CHECKING:
    from ..blocks import sigmf_source

EXAMPLE = "capture.sigmf-meta --bits-out bits.bin --preset best"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="a recording, or one per antenna")
    out = parser.add_mutually_exclusive_group()
    out.add_argument("--bits-out", type=Path, metavar="OUT", help="a byte for each bit")
    out.add_argument("--file-out", type=Path, metavar="OUT", help="the file of `record --send`")
    out.add_argument(
        "--packets-out", type=Path, metavar="OUT", help="a line of JSON for each packet or NR block"
    )
    parser.add_argument("--force", action="store_true", help="let --file-out replace a file")
    options.add_json(parser)
    options.add_datatype(parser)
    parser.add_argument("--variable", help="the array of samples, in a file that has several")
    options.add_link(parser).add_argument(
        "--preamble",
        action=argparse.BooleanOptionalAction,
        help="without one, single-carrier frames start at the first sample",
    )
    receiver = parser.add_argument_group("the receiver")
    receiver.add_argument(
        "--snr-db",
        type=options.snr_or_auto,
        default="auto",
        help="the SNR at each antenna (default: auto)",
    )
    receiver.add_argument(
        "--preset",
        choices=dsp.PRESETS,
        help="the receiver (default: paper, or best for packets)",
    )
    receiver.add_argument("--calibration", metavar="FILE", help="from the calibrate command")
    receiver.add_argument(
        "--threads",
        type=int,
        metavar="N",
        help="frames decoded at once (default: one for each core)",
    )
    receiver.add_argument(
        "--track-phase",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="undo each user's carrier offset (default: on)",
    )
    receiver.add_argument(
        "--remove-dc",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="subtract each antenna's mean first (default: on)",
    )
    receiver.add_argument(
        "--swap-iq",
        action=argparse.BooleanOptionalAction,
        help="exchange each antenna's I and Q first (default: off)",
    )
    receiver.add_argument(
        "--agc",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="set each antenna's ADC step by its own power",
    )


def _open(arguments: argparse.Namespace) -> tuple[Recording, dsp.Link]:
    """The flags override --link, and that overrides the recording's own link."""
    stated = options.link_fields(arguments)
    recording = Recording(
        arguments.files,
        num_antennas=stated.get("num_antennas"),
        datatype=arguments.datatype,
        adc_bits=stated.get("adc_bits", 1),
        variable=arguments.variable,
    )
    say_read(recording.description)
    fields = dict(recording.link_fields)
    kind = fields.get("waveform", "single_carrier")
    # Another table of known values has gaps and prefixes of its own.
    if kind != stated.get("waveform", kind) or "known" in stated:
        fields = {name: fields[name] for name in fields.keys() & vars(dsp.Link())}
    if "rntis" in stated or "mcs" in stated:  # These say who sends what.
        fields = {
            n: x for n, x in fields.items() if n not in ("num_users", "modulation", "code_rate")
        }
    fields |= {"adc_bits": recording.packed_bits} if recording.packed else {}
    fields |= stated | {"num_antennas": recording.num_antennas}
    if "num_users" not in fields and "rntis" not in fields:
        cause = f" ({recording.why_no_link})" if recording.why_no_link else ""
        raise ValueError(
            f"{arguments.files[0]} doesn't say how it is framed{cause}: give --users, and --link, "
            "--data-slots, --modulation, --pilots and --preamble as needed"
        )
    return recording, dsp.Link.from_fields(fields)


def run(arguments: argparse.Namespace) -> None:
    require_gnuradio()
    from ..blocks import sigmf_source

    has_packets = arguments.file_out or arguments.packets_out
    arguments.preset = arguments.preset or ("best" if has_packets else "paper")
    with logs_aside():
        recording, link = _open(arguments)
        source = sigmf_source(recording, link=link)
    outputs = [arguments.bits_out, arguments.file_out, arguments.packets_out]
    with files.guarded(arguments, outputs, inputs=source.recording.files):
        _decode(source, arguments)


def _decode(source: "sigmf_source", arguments: argparse.Namespace) -> None:
    """A run that fails must raise, since that is what keeps an existing output."""
    from ..programs.file_transfer import file_receiver, packet_lister
    from ..programs.receive import receive, receive_packets

    with logs_aside():
        settings = options.pick(
            arguments,
            "snr_db",
            "preset",
            "calibration",
            "track_phase",
            "remove_dc",
            "agc",
            "threads",
        )
        settings["swap_iq"] = bool(arguments.swap_iq)
        file = lister = None
        if arguments.file_out:
            gathering = partial(file_receiver, arguments.file_out, overwrite=arguments.force)
            report, file = receive_packets(source, gathering, **settings)
        elif arguments.packets_out:
            listing = partial(packet_lister, arguments.packets_out)
            report, lister = receive_packets(source, listing, **settings)
        else:
            report = receive(source, arguments.bits_out, **settings)
    counts = {}
    if counter := file or lister:
        counts = {"packets": counter.packets(), "lost_packets": counter.lost_packets()}
    if arguments.json:
        print_json({"format_version": 1, **asdict(report), **counts})
    else:
        rows = [
            ("frames", report.frames, ""),
            ("lost frames", report.lost_frames, ""),
            ("gaps", report.gaps, ""),
            ("frames with NaN or Inf", report.spoiled_frames, ""),
            ("bits", report.bits, ""),
            *((name.replace("_", " "), count, "") for name, count in counts.items()),
            ("estimated SNR (dB)", report.snr_db, ".1f"),
            ("carrier offset (cycles a slot)", report.carrier_offset, ".2e"),
        ]
        broken = {"stuck antennas": report.stuck_antennas, "dead antennas": report.dead_antennas}
        print_table(
            [(name, format(x, form)) for name, x, form in rows if not math.isnan(x)]
            + [(name, " ".join(map(str, found))) for name, found in broken.items() if found]
        )
        if report.fit:
            print()
            columns = [
                ("user", range(len(report.fit)), ""),
                ("EVM (dB)", report.evm_db, ".1f"),
                ("fit", report.fit, ".2f"),
                ("carrier offset", report.carrier_offsets, ".2e"),
            ]
            cells = [[name, *(format(x, form) for x in xs)] for name, xs, form in columns if xs]
            print_table([*zip(*cells, strict=True)])
    if not report.frames:
        outcome = ", so all bytes are missing" if file else ""
        raise ValueError(f"no whole frame was found in {report.slots} slots{outcome}")
    if file:
        file.save()  # A file that is whole has passed its own check.
    elif lister:
        if not lister.packets():
            raise ValueError(f"no packet passed its check in {report.frames} frames")
    elif report.diagnosis:
        raise ValueError("bits are wrong, for the reason in the warning above")
    elif arguments.bits_out and arguments.swap_iq is None and _may_be_swapped(source):
        warnings.warn(
            "this link's pilots can't show whether I and Q are swapped, which would make the bits "
            "wrong: say which it is with --swap-iq or --no-swap-iq",
            stacklevel=1,
        )


def _may_be_swapped(source: "sigmf_source") -> bool:
    """A recording that states its link is our own."""
    return not source.recording.link_fields and hides_swapped_iq(source.link)
