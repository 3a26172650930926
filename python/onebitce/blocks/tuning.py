"""Tunes a USRP array so that its calibration survives a restart. No real radio has tried this."""

import time
from typing import Any

from .. import checks


def tune_together(radio: Any, frequency: float, lead: float = 0.1) -> None:
    """Tunes all channels of a USRP Source at one instant of its clock, and waits for that.

    Channels that are tuned one after another get new phase offsets every time. UHD's manual, under
    "Device Synchronization", says which daughterboards keep their offsets with a timed command.

    Args:
        radio: A `uhd.usrp_source` whose boards share their clock and their time.
        frequency: The centre frequency in Hz.
        lead: How far ahead the instant lies, in seconds. All commands must arrive before it.
    """
    from gnuradio import uhd

    frequency = checks.number("frequency", frequency, 0, 1e12)
    lead = checks.number("lead", lead, 0.001, 10)
    radio.set_command_time(radio.get_time_now() + uhd.time_spec(lead), uhd.ALL_MBOARDS)
    try:
        for channel in range(radio.output_signature().max_streams()):
            radio.set_center_freq(frequency, channel)
    finally:
        radio.clear_command_time(uhd.ALL_MBOARDS)
    time.sleep(1.1 * lead)  # The oscillators need a moment to lock.
