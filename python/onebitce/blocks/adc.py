"""The ADCs."""

from dataclasses import dataclass

from .. import checks
from ..dsp.arrays import Array
from ..dsp.front_end.adc import Adc
from ..dsp.front_end.running import POWER_SLOTS, STEP, RunningPower
from ..dsp.link import Link
from .averaging import AveragingBlock
from .linking import Linked, takes_link
from .runtime import ports
from .runtime.block import SyncBlock
from .runtime.cutter import Piece
from .runtime.tags import SETTINGS_CHANGED, Tag


@dataclass(frozen=True)
class _Resolution:
    adc: Adc


class quantizer(Linked, AveragingBlock[_Resolution], SyncBlock):
    """The ADCs, as `dsp.quantize` defines them: slots in, signs or levels out.

    From two bits on, the step follows the input's running power unless `input_power` fixes it.
    The levels then have one scale throughout, that of an input of power 1.

    Args:
        num_antennas: B.
        packed: Put out ceil(B adc_bits / 4) bytes for each slot.
        adc_bits: 1 to 4, or infinity to pass the samples on.
        input_power: The mean of |y|^2 for which the step is set.
        agc: Scale each antenna by its own running power, as an automatic gain control would.
        link: A `dsp.Link`, in place of `num_antennas` and `adc_bits`.
    """

    @takes_link
    def __init__(
        self,
        num_antennas: int | None = None,
        *,
        packed: bool = False,
        adc_bits: int | float = 1,
        input_power: float | None = None,
        agc: bool = False,
        link: Link | None = None,
    ) -> None:
        self._packed, self._agc = checks.flag("packed", packed), checks.flag("agc", agc)
        self._input_power = None if input_power is None else checks.input_power(input_power)
        source, output = ports.slots(self.link), ports.slots(self.link, self._packed)
        waits = self._measures(self.link.adc)
        self._power = RunningPower(self.link.num_antennas, POWER_SLOTS)
        super().__init__(source, output, _Resolution(self.link.adc), self._power, waits=waits)
        self._spoiled_slots = 0

    def set_link(self, link: Link) -> None:
        """Changes the resolution. The receivers downstream follow, and lose at most one frame.

        Args:
            link: The same link with another `adc_bits`.
        """
        if self._packed and link != self.link:
            raise ValueError("the link of packed slots can't change once the blocks are made")
        super().set_link(link)
        self.change(adc=link.adc)

    def set_adc_bits(self, adc_bits: int | float) -> None:
        """Changes the resolution of unpacked slots. The receivers downstream follow.

        Args:
            adc_bits: The ADCs' resolution: 1 to 4, or infinity.
        """
        self.set_link(self.link.replace(adc_bits=adc_bits))

    def spoiled_slots(self) -> int:
        """Slots that held a NaN or Inf in this run. A NaN stays one, unless it is packed."""
        return self._spoiled_slots

    def begin(self) -> None:
        super().begin()
        self._spoiled_slots = 0

    def adopt(self, settings: _Resolution) -> None:
        self._power.forget()
        self._cutter.length = STEP if self._measures(settings.adc) else 1
        super().adopt(settings)
        self.agreement.provide({"adc_bits": settings.adc.bits})
        self.agreement.due = 0

    def handle(self, piece: Piece, tags: list[Tag]) -> None:
        if not self._measures(self.settings.adc):
            slots = piece.items[:, 0]
            self._convert(slots[None], self.outlets[0].reserve(len(slots))[None])
            return
        self.follow_mean(piece)
        if any(tag.name == SETTINGS_CHANGED for tag in tags):
            self._power.forget()  # A simulation's SNR, and so its power, may have jumped.

    def correct(self, steps: Array, position: int, out: Array) -> None:
        wanted = self._input_power or 1.0
        self._convert(steps, out, self._power.gains(steps, position, wanted, agc=self._agc))

    def _measures(self, adc: Adc) -> bool:
        has_step = self._input_power is not None or adc.is_ideal
        return adc.shows_amplitude and (self._agc or not has_step)

    def _convert(self, slots: Array, out: Array, gain: Array | float = 1.0) -> None:
        self._spoiled_slots += self.settings.adc.convert(slots, out, self._input_power or 1.0, gain)
        if self._spoiled_slots:
            self.warn_once("the input holds a NaN or Inf; spoiled_slots() counts them")


class unpack(Linked, SyncBlock):
    """Turns packed slots back into signs, or into levels as for an input of power 1.

    Args:
        num_antennas: B.
        adc_bits: 1 to 4.
        link: A `dsp.Link`, in place of both.
    """

    @takes_link
    def __init__(
        self, num_antennas: int | None = None, *, adc_bits: int = 1, link: Link | None = None
    ) -> None:
        super().__init__([ports.slots(self.link, packed=True)], [ports.slots(self.link)])
        self._adc = self.link.adc
        self.agreement.expect({"adc_bits": self.link.adc_bits})

    def process(self, inputs: list[Array], space: int) -> None:
        packed, offset, tags, _ = self.take(inputs[0][:space])
        self.pass_tags(tags, offset)
        self._adc.unpack_into(packed[None], self.outlets[0].reserve(len(packed))[None], 1.0)
        self.consume(0, len(packed))
