"""The `bayes` estimator: the native loop on the pilots alone. docs/best.md has the equations."""

from ..arrays import Array
from ..engine.batch import Effort
from ..engine.stages import run_stage
from ..front_end.antennas import AntennaArray
from ..front_end.model import SignalModel
from ..threads import one_blas_thread
from ..transmit.frames import SingleCarrier
from ..uplink import Uplink


@one_blas_thread
def bayes(slots: Array, pilots: str, model: SignalModel, array: AntennaArray) -> Array:
    """(frames, U, B) -> the same. Spread pilots are fitted jointly, and sequential ones alone."""
    levels = slots.reshape(-1, 1, slots.shape[2]) if pilots == "sequential" else slots
    link = Uplink(slots.shape[2], levels.shape[1], waveform=SingleCarrier(0, pilots))
    channel = run_stage(link, model, array, levels, Effort(fits_pilots=True)).channel
    assert channel is not None
    return channel.reshape(slots.shape)
