"""Flags that several commands share."""

import argparse
import math
import re
import warnings
from typing import Any

from .. import checks, links, typed
from ..channels import MODELS, ChannelSource
from ..channels.air import AIR_FIELDS, INTERFERERS, Air
from ..channels.wideband import SAMPLE_RATE
from ..dsp import MODULATIONS, PILOTS, NrPusch
from ..dsp.link import Link
from ..dsp.uplink import CODES, FIELD_NAMES, waveform_of
from .forgiving import real
from .printing import say_read

DATATYPES = "cf32_le, ci16_le, ci8, cu8, their _be forms, or packed"
MAX_RANGE = 1000
OFDM_FRAMES, SNR_DB = 8, 10.0
CHANNEL_HELP = f"{', '.join(MODELS)}, or a .mat, .npy, .npz, HDF5 or CSV file (default: los)"
# Flags whose name differs from that of the link's field.
_FIELD_FLAGS = {"num_antennas": "antennas", "num_users": "users"}


def add_link(parser: argparse.ArgumentParser, *, lists: bool = False) -> argparse._ArgumentGroup:
    """The link's flags. With `lists`, the command adds those that it takes several of."""
    group = parser.add_argument_group("the link", "Each flag overrides that field of --link.")
    group.add_argument("--link", metavar="FILE|NAME", help=f"such as {', '.join(links.names())}")
    group.add_argument(
        "--antennas", type=int, metavar="B", help="of the array (default: 256, or a file's own)"
    )
    group.add_argument(
        "--users", type=int, metavar="U", help="who send at once (default: 16, or a file's own)"
    )
    group.add_argument("--data-slots", type=int, metavar="T", help="in a frame (default: 240)")
    group.add_argument("--data-symbols", type=int, metavar="M", help="in an OFDM frame")
    group.add_argument("--fft-size", type=int, metavar="N", help="of an OFDM symbol")
    group.add_argument("--cp-length", type=int, metavar="SLOTS", help="of its cyclic prefix")
    group.add_argument("--used", type=int, metavar="K", help="of its subcarriers")
    group.add_argument("--max-delay", type=int, metavar="SLOTS", help="a grid's latest echo")
    group.add_argument("--prbs", type=int, metavar="N", help="a PUSCH's resource blocks")
    group.add_argument("--mcs", type=int, metavar="N", help="its modulation and code, from 0 to 28")
    group.add_argument("--rntis", type=_rntis, metavar="A,B", help="one for each of its users")
    group.add_argument("--code", choices=CODES, help="of packets (default: convolutional)")
    group.add_argument("--code-rate", metavar="R", help="of LDPC, from 1/3 to 5/6 (default: 1/2)")
    add_array_shape(group)
    if not lists:
        group.add_argument("--modulation", choices=MODULATIONS, help="of the data (default: qpsk)")
        group.add_argument(
            "--pilots", choices=PILOTS, help="of a single-carrier link (default: sequential)"
        )
        group.add_argument(
            "--adc-bits", type=adc_bits, metavar="N", help="1 to 4, or inf (default: 1)"
        )
    return group


def link_fields(arguments: argparse.Namespace) -> dict[str, Any]:
    """The fields that --link and the flags state."""
    names = FIELD_NAMES - {*AIR_FIELDS}  # --carrier-hz is the air's.
    flags = {name: getattr(arguments, _FIELD_FLAGS.get(name, name), None) for name in names}
    stated = links.read_fields(arguments.link) if arguments.link else {}
    fields = stated | {n: x for n, x in flags.items() if x is not None and not isinstance(x, list)}
    if fields.get("waveform") == NrPusch.kind and flags["code"] == "convolutional":
        raise ValueError("a PUSCH always has LDPC: drop --code")
    return fields


def _rntis(text: str) -> tuple[str, ...]:
    return tuple(names(text))


def adc_bits(text: str) -> int | float:
    try:
        return checks.adc_bits(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not 1 to 4, or inf") from None


def add_file_layout(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--variable", help="the array to read from the file, such as results.H")
    parser.add_argument(
        "--axes",
        help="its axes in order, of b (antenna), u (user), d (drop), t (tap), k (subcarrier) "
        "and c (real and imaginary)",
    )


def add_sample_rate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--sample-rate",
        type=float,
        default=SAMPLE_RATE,
        metavar="HZ",
        help=f"for OFDM's delays, motion and phase noise (default: {SAMPLE_RATE:g})",
    )


def add_air(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the air", "By default it is still, with white noise alone.")
    for flag, unit, meaning in (
        ("--speed-kmh", "KMH", "of every user, which gives each ray its Doppler shift"),
        ("--carrier-hz", "HZ", f"for those shifts (default: {Air.carrier_hz / 1e9:g}e9)"),
        ("--phase-noise-deg", "DEG", "the rms of each user's own oscillator"),
        ("--phase-noise-hz", "HZ", f"its loop's bandwidth (default: {Air.phase_noise_hz:g})"),
        ("--interferer-db", "DB", "an interferer's power over all users together (default: 0)"),
        ("--interferer-deg", "DEG", "its azimuth from broadside (default: drawn for each frame)"),
    ):
        group.add_argument(flag, type=float, metavar=unit, help=meaning)
    group.add_argument(
        "--interferer",
        choices=INTERFERERS,
        help="what it sends (default: noise, if it has a power or an azimuth)",
    )


def air(arguments: argparse.Namespace) -> Air:
    return Air(**{name: x for name, x in pick(arguments, *AIR_FIELDS).items() if x is not None})


def add_scenario(parser: argparse.ArgumentParser, *, frames: int) -> argparse._ArgumentGroup:
    """One simulated uplink. Returns the group of the link's flags."""
    parser.add_argument("--channel", default="los", help=CHANNEL_HELP)
    add_file_layout(parser)
    add_sample_rate(parser)
    parser.add_argument("--snr-db", type=float, default=SNR_DB, help="per antenna (default: 10)")
    parser.add_argument(
        "--frames", type=int, help=f"to simulate (default: {frames}, or {OFDM_FRAMES} on OFDM)"
    )
    parser.set_defaults(flat_frames=frames)
    parser.add_argument(
        "--seed", type=int, default=0, help="of the channels, bits and noise (default: 0)"
    )
    add_air(parser)
    return add_link(parser)


def frames(arguments: argparse.Namespace, link: Link) -> int:
    usual = arguments.flat_frames if link.waveform.is_flat else OFDM_FRAMES
    return int(usual if arguments.frames is None else arguments.frames)


def open_channel(
    arguments: argparse.Namespace, channel: str, **defaults: Any
) -> tuple[Link, ChannelSource]:
    """The link and its channel, which settles the sizes that are left open.

    `defaults` are for fields of the waveform, and hold where it has them.
    """
    fields = link_fields(arguments)
    own = vars(waveform_of(fields))
    fields = {name: x for name, x in defaults.items() if name in own} | fields
    shape = fields.get("array_shape")
    source = ChannelSource(
        channel,
        fields.get("num_antennas", shape and math.prod(shape)),
        fields.get("num_users"),
        array_shape=shape,
        variable=arguments.variable,
        axes=arguments.axes,
        waveform=waveform_of(fields),
        sample_rate=arguments.sample_rate,
        air=air(arguments),
    )
    say_read(source.description)
    sizes = {"num_antennas": source.num_antennas, "num_users": source.num_users}
    return Link.from_fields(fields | sizes), source


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def add_workers(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="processes (default: all cores)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler instead")


def numbers(text: str) -> list[float]:
    """Values and START:STEP:STOP ranges, between commas. A range includes its end."""
    values: list[float] = []
    for item in re.sub(r"(?i)\s*db", "", text).replace(",", " ").split():
        try:
            fields = [real(field) for field in item.split(":")]
            if len(fields) == 1:
                values += fields
                continue
            start, step, stop = fields
            count = math.floor((stop - start) / step + 1e-9) + 1
        except (ValueError, ArithmeticError, argparse.ArgumentTypeError):
            raise argparse.ArgumentTypeError(f"{item!r} is no number or START:STEP:STOP") from None
        if not 1 <= count <= MAX_RANGE:
            raise argparse.ArgumentTypeError(
                f"{item!r} must hold 1 to {MAX_RANGE} values, as START:STEP:STOP"
            )
        falls_short = abs(start + (count - 1) * step - stop) > 1e-6
        if (falls_short or count == 1) and stop and (step - start) / stop >= count:
            warnings.warn(
                f"{item} is read as START:STEP:STOP, which gives {count} of the values. "
                f"For NumPy's order, write {start:g}:{stop:g}:{step:g}",
                stacklevel=1,
            )
        values += [round(start + index * step, 9) for index in range(count)]
    return values


def pair(text: str) -> tuple[int, int]:
    found = typed.pair(text)
    if not isinstance(found, tuple):
        raise argparse.ArgumentTypeError(f"{text!r} is not two whole numbers")
    return found


def snr_or_auto(text: str) -> float | str:
    try:
        return checks.snr_or_auto(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_array_shape(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--array-shape", type=pair, metavar="ROWSxCOLUMNS", help="a planar array")


def add_datatype(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--datatype", help=f"of a raw file: {DATATYPES} (default: cf32_le)")


def pick(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names}
