"""The mathematics, on arrays with any leading batch axes. It needs no GNU Radio.

B antennas, U users, T data slots. docs/algorithms.md has the signal model.
"""

from .adc import pack, quantize, unpack
from .antennas import Calibration, beamspace
from .detectors import DETECTORS, equalize
from .estimators import ESTIMATORS, estimate
from .estimators.sure import sure_denoise
from .frames import PILOTS, SingleCarrier, build_frames
from .front_end import Fault
from .link import Link
from .model import SignalModel
from .modulation import MODULATIONS, bits_per_symbol, constellation, demodulate, modulate
from .ofdm.planes import angle_delay
from .ofdm.waveform import Ofdm
from .receiver import PRESETS, Receiver, receive
from .reception import Reception
from .soft import llrs

__all__ = [
    "DETECTORS",
    "ESTIMATORS",
    "MODULATIONS",
    "PILOTS",
    "PRESETS",
    "Calibration",
    "Fault",
    "Link",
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
