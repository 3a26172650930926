"""What the estimator, the equalizer and the receiver share."""

from typing import Generic, TypeVar

from ..dsp.detectors import Equalizer
from ..dsp.estimators import Estimation
from ..dsp.link import Link
from ..dsp.pipeline import Pipeline
from .linking import Linked
from .runtime.block import Stretch
from .runtime.framed import FramedBlock
from .runtime.readings import RunningSnr

Settings = TypeVar("Settings", Estimation, Equalizer, Pipeline)


class ReceivingBlock(Linked, FramedBlock[Settings], Generic[Settings]):
    """It takes frames without their preamble, and follows the quantizer's resolution."""

    snr_readings: RunningSnr

    def set_snr_db(self, snr_db: float | str) -> None:
        """Changes the SNR that the block assumes from the next frame on.

        Args:
            snr_db: Signal over noise power at each antenna, or "auto" to estimate it for each
                frame.
        """
        self.change(snr_db=snr_db)

    def set_link(self, link: Link) -> None:
        """A new resolution applies from the next run, or from where the quantizer announces it.

        Args:
            link: The same link with another `adc_bits`.
        """
        super().set_link(link)
        if self.agreement.announced("adc_bits") is None:
            self.change(link=link)

    def estimated_snr_db(self) -> float:
        """With snr_db="auto", the mean of the last frames' estimates."""
        return self.snr_readings.value

    def expected_fields(self, *more: str) -> dict[str, object]:
        return self.framing(*more, preamble=False, adc_bits=self.settings.link.adc_bits)

    def begin(self) -> None:
        self.change(link=self.link)
        super().begin()

    def notice(self, stretch: Stretch) -> None:
        bits = self.agreement.announced("adc_bits")
        if bits is not None and float(bits) != self._wanted.link.adc_bits:
            self.link = self.link.replace(adc_bits=bits)
            self.change(link=self.link)
            self.abandon_frame()
