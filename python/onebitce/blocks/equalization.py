"""The equalizer: slots of B antennas in, slots of U symbols out."""

import numpy as np
import pmt

from ..dsp.arrays import Array, finite_frames
from ..dsp.detectors import Equalizer, Prepared
from ..dsp.estimators.snr import is_auto
from ..dsp.link import Link
from .linking import takes_link
from .runtime import ports
from .runtime.block import SyncBlock
from .runtime.cutter import Piece
from .runtime.readings import RunningSnr
from .runtime.tags import SYMBOL_VARIANCE, Tag
from .stages import ReceivingBlock


class bussgang_equalizer(ReceivingBlock[Equalizer], SyncBlock):
    """Reads the channel from the pilot slots, writes zeros there, and equalizes the rest.

    With "ep", `track_phase`, snr_db="auto" or more than one bit, it waits for each frame's last
    slot.

    Args:
        num_antennas: B.
        num_users: U, which is also the pilot slots in a frame.
        data_slots: The slots after them.
        snr_db: Eh / N0, or "auto" to estimate it from each frame.
        method: One of `dsp.DETECTORS`.
        modulation: Only "ep" and `track_phase` need it.
        channel_power: The mean power Eh of an entry of the channel.
        normalize: Scale each slot's symbols to unit mean energy.
        track_phase: Estimate and undo each user's carrier offset.
        adc_bits: The ADCs' resolution: 1 to 4, or infinity.
        link: A `dsp.Link`, in place of the sizes, `modulation` and `adc_bits`.
    """

    @takes_link
    def __init__(
        self,
        num_antennas: int | None = None,
        num_users: int | None = None,
        data_slots: int | None = None,
        snr_db: float | str | None = None,
        method: str = "bmmse",
        *,
        modulation: str = "qpsk",
        channel_power: float = 1.0,
        normalize: bool = False,
        track_phase: bool = False,
        adc_bits: int | float = 1,
        link: Link | None = None,
    ) -> None:
        self.link.require_single_carrier()
        self.link.require_data()
        settings = Equalizer(self.link, snr_db, method, channel_power, normalize, track_phase)  # type: ignore[arg-type]
        source, output = ports.slots(self.link), ports.vector(self.link.num_users)
        super().__init__(source, [output], self.link.body_slots, settings, holds_items=True)
        self.snr_readings = RunningSnr()
        self.check(settings)
        self._channel: Array = np.empty(0)
        self._prepared: Prepared | None = None

    def set_method(self, method: str) -> None:
        """Changes the detector from the next frame on.

        Args:
            method: One of `dsp.DETECTORS`.
        """
        self.change(method=method)

    def check(self, settings: Equalizer) -> None:
        settings.require_enough_data(self.link.data_slots)

    def adopt(self, settings: Equalizer) -> None:
        super().adopt(settings)
        # Only a method that uses the modulation can disagree about it.
        used = ["modulation"] * settings.uses_modulation
        self.agreement.expect(self.expected_fields(*used), self.link.body_slots)
        self.agreement.provide(self.framing(*used, preamble=False), self.link.body_slots)

    def hold(self) -> int:
        return self.link.body_slots if self.settings.whole_frame else self.link.pilot_slots

    def handle(self, piece: Piece, tags: list[Tag]) -> None:
        link, start = self.link, self.outlets[0].offset
        out = self.outlets[0].reserve_frames(*piece.items.shape[:2])
        pilots = piece.before(link.pilot_slots)
        out[:, :pilots] = 0
        if pilots == link.pilot_slots:
            self._channel, self._prepared = piece.items[:, :pilots].copy(), None
        data, symbols = piece.items[:, pilots:], out[:, pilots:]
        if data.size:
            variance = self._equalize(data, symbols)
            if piece.position <= link.pilot_slots:
                values = pmt.init_f32vector(variance.size, variance.ravel().tolist())
                self.tag(start + pilots, SYMBOL_VARIANCE, values)
        self.count_spoiled(piece, ~finite_frames(out))

    def _equalize(self, data: Array, symbols: Array) -> Array:
        settings = self.settings
        if not is_auto(settings.snr_db):
            self._prepared = self._prepared or settings.prepare(self._channel)
            return settings.apply(self._prepared, settings.read(data, self.warn_once), symbols)[0]
        if settings.can_measure_snr(data.shape[1]):
            snr_db = self.snr_readings.add(settings.measure_snr(data))
        else:  # The frame was cut short.
            snr_db = np.nan_to_num([self.snr_readings.value], nan=settings.model.snr_db)
        return settings.at_each_snr(self._channel, data, symbols, snr_db, self.warn_once)
