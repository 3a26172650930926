"""Channel estimators: each pilot slot becomes its user's estimate, and data slots pass through."""

import inspect
from typing import Any

from ..channels.calibration import Calibration, as_calibration
from ..dsp.arrays import finite_frames
from ..dsp.estimators import Estimation
from ..dsp.estimators.snr import is_auto
from ..dsp.link import Link
from .linking import takes_link
from .runtime import ports
from .runtime.block import SyncBlock
from .runtime.cutter import Piece
from .runtime.readings import RunningSnr
from .runtime.tags import Tag
from .stages import ReceivingBlock


class channel_estimator(ReceivingBlock[Estimation], SyncBlock):
    """Any estimator of `dsp.estimate`, on a stream of the ADCs' slots.

    Args:
        num_antennas: B.
        snr_db: Eh / N0, or "auto" to wait for each frame's last slot and estimate it.
        num_users: U, which is also the pilot slots in a frame.
        data_slots: The slots after them. With 0, every item is a pilot.
        method: One of `dsp.ESTIMATORS`.
        pilots: "sequential" or "dft".
        channel_power: The mean power Eh of an entry of the channel.
        array_shape: (rows, columns) of a planar array.
        calibration: A complex factor for each antenna, or a calibration file.
        adc_bits: The ADCs' resolution: 1 to 4, or infinity.
        link: A `dsp.Link`, in place of the sizes, `pilots`, `array_shape` and `adc_bits`.
    """

    @takes_link
    def __init__(
        self,
        num_antennas: int | None = None,
        snr_db: float | str | None = None,
        num_users: int = 1,
        data_slots: int = 0,
        method: str = "sand",
        *,
        pilots: str = "sequential",
        channel_power: float = 1.0,
        array_shape: tuple[int, ...] | None = None,
        calibration: Calibration = None,
        adc_bits: int | float = 1,
        link: Link | None = None,
    ) -> None:
        self.link.require_single_carrier()
        settings = Estimation(self.link, snr_db, method, channel_power, as_calibration(calibration))  # type: ignore[arg-type]
        self._can_hold = self._slots_needed(settings) > 1 or is_auto(snr_db)
        port, length = ports.slots(self.link), self.link.body_slots
        super().__init__(port, [port], length, settings, holds_items=self._can_hold)
        self.snr_readings = RunningSnr()

    def set_method(self, method: str) -> None:
        """Changes the estimator from the next frame on.

        Args:
            method: One of `dsp.ESTIMATORS`.
        """
        self.change(method=method)

    def check(self, settings: Estimation) -> None:
        if is_auto(settings.snr_db) and not self._can_hold:
            raise ValueError('snr_db="auto" must be given when this block is made')

    def adopt(self, settings: Estimation) -> None:
        super().adopt(settings)
        length, fields = self.link.body_slots, self.expected_fields("pilots")
        stands_alone = not self.link.data_slots and self.link.single_carrier.pilots == "sequential"
        self.agreement.expect({"adc_bits": fields["adc_bits"]} if stands_alone else fields, length)
        self.agreement.provide(self.framing(preamble=False), length)

    def hold(self) -> int:
        return self._slots_needed(self.settings) if self._can_hold else 1

    @staticmethod
    def _slots_needed(settings: Estimation) -> int:
        link = settings.link
        if is_auto(settings.snr_db):
            return link.body_slots
        # One slot of a finer ADC may not show which level is which.
        is_alone = link.single_carrier.pilots == "sequential" and not link.adc.shows_amplitude
        return 1 if is_alone else link.pilot_slots

    def handle(self, piece: Piece, tags: list[Tag]) -> None:
        out = self.outlets[0].reserve_frames(*piece.items.shape[:2])
        pilots = piece.before(self.link.pilot_slots)
        training, data = piece.items[:, :pilots], piece.items[:, pilots:]
        out[:, pilots:] = data
        if pilots < (
            1 if self.link.single_carrier.pilots == "sequential" else self.link.pilot_slots
        ):
            out[:, :pilots] = 0  # Spread pilots that were cut short say nothing.
            return
        snr_db = None
        if is_auto(self.settings.snr_db):
            snr_db = self.snr_readings.add(self.settings.measure_snr(training, data))
        out[:, :pilots] = estimates = self.settings(training, snr_db)
        self.count_spoiled(piece, ~finite_frames(estimates))


def _with_fixed_method(method: str) -> Any:
    """`channel_estimator.__init__` without its `method`, in a signature that help() can show."""

    def init(self: channel_estimator, *args: Any, **options: Any) -> None:
        channel_estimator.__init__(self, *args, method=method, **options)  # type: ignore[misc]

    signature = inspect.signature(channel_estimator.__init__)
    others = [parameter for name, parameter in signature.parameters.items() if name != "method"]
    init.__signature__ = signature.replace(parameters=others)  # type: ignore[attr-defined]
    return init


class sand_denoiser(channel_estimator):
    """The paper's SAND: each pilot slot r becomes the estimate F^H gamma eta(F r, tau).

    F is the DFT over the antennas, and eta lowers each magnitude by tau. Stein's unbiased risk
    estimate chooses gamma and tau for each user. Data slots pass through.

    Args:
        num_antennas: B.
        snr_db: Eh / N0, or "auto" to wait for each frame's last slot and estimate it.
        num_users: U, which is also the pilot slots in a frame.
        data_slots: The slots after them. With 0, every item is a pilot.
        pilots: "sequential" or "dft".
        channel_power: The mean power Eh of an entry of the channel.
        array_shape: (rows, columns) of a planar array.
        calibration: A complex factor for each antenna, or a calibration file.
        adc_bits: The ADCs' resolution: 1 to 4, or infinity.
        link: A `dsp.Link`, in place of the sizes, `pilots`, `array_shape` and `adc_bits`.
    """

    __init__ = _with_fixed_method("sand")


class alpha_beaches_denoiser(channel_estimator):
    """The paper's alpha-BEACHES: each pilot slot r becomes F^H eta(F r, tau) / alpha.

    F is the DFT over the antennas, eta lowers each magnitude by tau, and alpha is the Bussgang
    gain. Stein's unbiased risk estimate chooses tau for each user. Data slots pass through.

    Args:
        num_antennas: B.
        snr_db: Eh / N0, or "auto" to wait for each frame's last slot and estimate it.
        num_users: U, which is also the pilot slots in a frame.
        data_slots: The slots after them. With 0, every item is a pilot.
        pilots: "sequential" or "dft".
        channel_power: The mean power Eh of an entry of the channel.
        array_shape: (rows, columns) of a planar array.
        calibration: A complex factor for each antenna, or a calibration file.
        adc_bits: The ADCs' resolution: 1 to 4, or infinity.
        link: A `dsp.Link`, in place of the sizes, `pilots`, `array_shape` and `adc_bits`.
    """

    __init__ = _with_fixed_method("alpha_beaches")
