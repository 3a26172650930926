"""The GNU Radio blocks. Users reach them as `onebitce.quantizer` and so on."""

from .._moved import keep_old_names
from .adc import quantizer, unpack
from .array import array_input, dc_remover
from .constellations import constellation
from .demapping import detector
from .equalization import bussgang_equalizer
from .estimation import alpha_beaches_denoiser, channel_estimator, sand_denoiser
from .impairments import array_impairments, user_offsets
from .meters import ber_meter, mse_meter
from .packets.files import packet_file_sink, packet_file_source
from .packets.receiver import packet_receiver
from .packets.transmitter import packet_transmitter
from .propagation import mmwave_channel
from .qt_readout import readout
from .radio_output import radio_output
from .reception import receiver
from .recording import sigmf_sink, sigmf_source
from .runtime.reporting import report_at_exit
from .runtime.running import StreamError, exit_on_error, raise_errors, run
from .source import mmwave_source
from .synchronization import frame_sync
from .transmission import uplink_transmitter
from .tuning import tune_together
from .views import angle_delay_view, beam_view

__all__ = [
    "StreamError",
    "alpha_beaches_denoiser",
    "angle_delay_view",
    "array_impairments",
    "array_input",
    "beam_view",
    "ber_meter",
    "bussgang_equalizer",
    "channel_estimator",
    "constellation",
    "dc_remover",
    "detector",
    "exit_on_error",
    "frame_sync",
    "mmwave_channel",
    "mmwave_source",
    "mse_meter",
    "packet_file_sink",
    "packet_file_source",
    "packet_receiver",
    "packet_transmitter",
    "quantizer",
    "radio_output",
    "raise_errors",
    "readout",
    "receiver",
    "report_at_exit",
    "run",
    "sand_denoiser",
    "sigmf_sink",
    "sigmf_source",
    "tune_together",
    "unpack",
    "uplink_transmitter",
    "user_offsets",
]

keep_old_names(__name__, {"detection": "demapping"})
