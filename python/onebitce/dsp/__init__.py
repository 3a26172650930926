"""The mathematics, on arrays with any leading batch axes. It needs no GNU Radio.

The folders follow the signal: `transmit`, `front_end`, `finding`, `training`, `estimators`,
`detectors`, `tracking` and `coding`. `engine` hands whole frames to the native receiver, and `nr`
describes 5G NR's.

B antennas, U users, T data slots. docs/algorithms.md has the signal model.
"""

from .._moved import keep_old_names
from .detectors import DETECTORS, equalize
from .detectors.soft import llrs
from .estimators import ESTIMATORS, estimate
from .estimators.sure import sure_denoise
from .front_end.adc import pack, quantize, unpack
from .front_end.antennas import Calibration, beamspace
from .front_end.faults import Fault
from .front_end.model import SignalModel
from .link import Link
from .nr.pusch import NrPusch
from .planes import angle_delay
from .receiver import PRESETS, Receiver, receive
from .reception import Reception
from .transmit.frames import PILOTS, SingleCarrier, build_frames
from .transmit.grid import Grid
from .transmit.modulation import MODULATIONS, bits_per_symbol, constellation, demodulate, modulate
from .transmit.ofdm import Ofdm

__all__ = [
    "DETECTORS",
    "ESTIMATORS",
    "MODULATIONS",
    "PILOTS",
    "PRESETS",
    "Calibration",
    "Fault",
    "Grid",
    "Link",
    "NrPusch",
    "Ofdm",
    "Receiver",
    "Reception",
    "SignalModel",
    "SingleCarrier",
    "angle_delay",
    "beamspace",
    "bits_per_symbol",
    "build_frames",
    "constellation",
    "demodulate",
    "equalize",
    "estimate",
    "llrs",
    "modulate",
    "pack",
    "quantize",
    "receive",
    "sure_denoise",
    "unpack",
]

keep_old_names(
    __name__,
    {
        "frames": "transmit.frames",
        "modulation": "transmit.modulation",
        "preamble": "transmit.preamble",
        "adc": "front_end.adc",
        "antennas": "front_end.antennas",
        "model": "front_end.model",
        "snr": "estimators.snr",
        "drift": "tracking.drift",
        "soft": "detectors.soft",
    },
)
