"""Run receivers side by side in a flowgraph, and print their MSE and BER."""

import argparse
from dataclasses import asdict

from .. import __version__, checks, links
from ..dsp import DETECTORS, PRESETS, Link, NrPusch
from ..dsp.pipeline import preset_settings
from ..programs import companion
from . import options
from .printing import logs_aside, print_json, print_table

EXAMPLE = "--modulation 16qam --snr-db 20 --pilots dft --presets paper,best"
_LAB_SNR_DB = 20.0
_LAB_WAVEFORMS = {"flat": "single_carrier", "ofdm": "ofdm"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser, frames=200)
    parser.set_defaults(snr_db=None)
    parser.add_argument(
        "--estimators",
        "--estimator",
        type=options.names,
        default=["ml", "alpha_beaches", "sand"],
        metavar="A,B",
        help="those to compare (default: ml,alpha_beaches,sand)",
    )
    parser.add_argument(
        "--detector",
        choices=DETECTORS,
        default="bmmse",
        help="used with each estimator (default: bmmse)",
    )
    parser.add_argument(
        "--refine", type=int, default=0, metavar="N", help="rounds of data-aided estimation"
    )
    parser.add_argument(
        "--presets",
        "--preset",
        type=options.names,
        metavar="A,B",
        help=f"compare these instead: of {', '.join(PRESETS)}",
    )
    options.add_json(parser)
    parser.add_argument(
        "--gui",
        action="store_true",
        help="open the live lab, with this --snr-db (default: 20), --channel and --link",
    )


def _open_lab(arguments: argparse.Namespace) -> None:
    parser = argparse.ArgumentParser()
    add_arguments(parser)
    for name, default in vars(parser.parse_args([])).items():
        if name not in ("gui", "snr_db", "channel", "link") and getattr(arguments, name) != default:
            raise ValueError(
                f"--{name.replace('_', '-')} doesn't apply to --gui: "
                "change the lab with `gr-onebitce companion lab`"
            )
    companion.open_lab(
        checks.number("--snr-db", arguments.snr_db, -10, 30),
        checks.choice("--channel", arguments.channel, ("los", "nlos")),
        _LAB_WAVEFORMS[
            checks.choice("with --gui, --link", arguments.link or "flat", _LAB_WAVEFORMS)
        ],
    )


def describe(link: Link, channel: str) -> str:
    words = [f"{link.num_antennas} antennas", f"{link.num_users} users", channel, link.modulation]
    if isinstance(link.waveform, NrPusch):
        words.append(f"NR PUSCH on {link.waveform.prbs} resource blocks")
    elif not link.waveform.is_flat:
        words.append(f"OFDM on {len(link.waveform.subcarriers)} subcarriers")
    else:
        words.append(f"{link.fields().get('pilots', 'its own')} pilots")
    if link.adc.shows_amplitude:
        words.append("unquantized" if link.adc.is_ideal else f"{link.adc_bits}-bit ADCs")
    return ", ".join(words)


def run(arguments: argparse.Namespace) -> None:
    from ..programs.comparison import compare

    if arguments.snr_db is None:
        arguments.snr_db = _LAB_SNR_DB if arguments.gui else options.SNR_DB
    if arguments.gui:
        _open_lab(arguments)
    link, channel = options.open_channel(arguments, arguments.channel)
    scenario = options.pick(arguments, "snr_db", "seed") | {
        "frames": options.frames(arguments, link)
    }
    air = channel.air
    presets = [checks.choice("preset", name, PRESETS) for name in arguments.presets or ()]
    receivers = {name: preset_settings(name) for name in presets} or {
        name: {"estimator": name, "detector": arguments.detector, "refine": arguments.refine}
        for name in arguments.estimators
    }
    with logs_aside():
        scores, slots_per_second = compare(channel, receivers, link=link, **scenario)
    if arguments.json:
        print_json(
            {
                "format_version": 1,
                "version": __version__,
                "parameters": {
                    "channel": arguments.channel,
                    **links.stored_fields(link),
                    **scenario,
                    **({"air": asdict(air)} if air.description else {}),
                },
                "results": {name: receivers[name] | asdict(scores[name]) for name in scores},
                "slots_per_second": slots_per_second,
            }
        )
        return
    print(
        f"{describe(link, arguments.channel)}, {arguments.snr_db:g} dB, {scenario['frames']} frames"
    )
    print(air.description and f"{air.description}\n")
    rows = [
        (name, f"{score.mse_db:.2f}", f"{score.ber:.2e}", f"{score.errors}/{score.bits}")
        for name, score in scores.items()
    ]
    print_table([("receiver", "MSE (dB)", "BER", "bit errors"), *rows])
    print(f"\n{slots_per_second:,.0f} slots per second, through all {len(rows)} at once")
    if not arguments.presets and arguments.detector != "ep":
        print(
            "\nThese are the paper's receivers. To see how far `best` goes beyond them, try:\n"
            "  gr-onebitce demo --presets paper,best --modulation 16qam --snr-db 20"
        )
