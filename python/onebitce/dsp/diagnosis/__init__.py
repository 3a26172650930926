"""Says when a strong signal isn't the link's, and which of the usual causes fits."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ..arrays import Array, without_bad_rows
from ..estimators import ESTIMATORS
from ..finding import is_findable, new_finder
from ..front_end.adc import is_packed
from ..front_end.antennas import AntennaArray
from ..pipeline import Pipeline
from ..threads import one_blas_thread
from ..uplink import Uplink
from . import blind
from .causes import CAUSES, MIXING, Cause, Guess
from .causes import hides_swapped_iq as hides_swapped_iq
from .evidence import Evidence

# Decodes some frames, and says for each user whether anything passed its check.
Checks: TypeAlias = Callable[[Pipeline, Array], Array]
_STRONG = "the signal is strong, but"
# With so many symbols of each user, one frame can show that all is well.
_TELLING_SYMBOLS = 2000


class Finding(NamedTuple):
    symptom: str
    cause: str | None

    def __str__(self) -> str:
        if self.cause:
            return f"{self.symptom}, because {self.cause}"
        return f"{self.symptom}. None of the usual causes fits: compare the link with the sender's"


class Examination:
    """Of a few frames' worth of a stream. Nothing is worked out before it is asked for.

    Args:
        settings: The receiver that gets them.
        slots: The ADCs' output, (slots, n), packed or not.
        is_framed: Whether they are meant to be frames' bodies, one after another. Otherwise they
            are a stretch in which no frame was found.
        checks: Where the frames carry packets, what tests them.
    """

    def __init__(
        self, settings: Pipeline, slots: Array, *, is_framed: bool, checks: Checks | None = None
    ) -> None:
        self._given, self._is_framed, self._checks = (settings, slots), is_framed, checks

    @functools.cached_property
    def _settings(self) -> Pipeline:
        """A receiver of its own, since the stream's goes on with other frames meanwhile."""
        return replace(self._given[0], threads=1)

    @functools.cached_property
    def _slots(self) -> Array:
        settings, slots = self._given
        is_analog = not ESTIMATORS[settings.estimator].one_bit
        levels = settings.levels(slots[None]) if is_analog or is_packed(slots) else slots[None]
        return np.asarray(without_bad_rows(levels)[0][0])

    @functools.cached_property
    def _bodies(self) -> Array:
        return _strong_bodies(self._given[0].link, self._slots)

    @functools.cached_property
    def _first_frame(self) -> "Examination | None":
        """Where a look at that alone may spare the others."""
        settings, slots = self._given
        length = settings.link.body_slots
        is_telling = settings.link.symbols_in(length) >= _TELLING_SYMBOLS
        if not (self._is_framed and is_telling and len(slots) > length):
            return None
        return Examination(settings, slots[:length], is_framed=True, checks=self._checks)

    @property
    @one_blas_thread
    def is_strong(self) -> bool:
        return bool((self._first_frame and self._first_frame.is_strong) or len(self._bodies))

    def _is_plainly_sound(self) -> bool:
        if not self.is_strong:
            return False
        if self._checks:
            return bool(self._checks(self._settings, self._bodies).all())
        evidence = Evidence(self._settings, self._bodies, self._settings.link.adc)
        return evidence.is_comparable and evidence.is_sound and not evidence.is_blurred

    @one_blas_thread
    def finding(self) -> Finding | None:
        """What is wrong with slots that are strong, if anything."""
        if not self._is_framed:
            if len(self._search(self._settings.link, self._slots)):
                return None  # The stream's own search has yet to hand that frame on.
            return Finding(f"{_STRONG} no frame is found in it", self._cause(CAUSES))
        if self._first_frame and self._first_frame._is_plainly_sound():
            return None
        passed = self._checks(self._settings, self._bodies) if self._checks else np.zeros(1, bool)
        if passed.all():
            return None
        evidence = Evidence(self._settings, self._bodies, self._settings.link.adc)
        is_comparable = evidence.is_comparable
        symptom = _symptom(evidence, passed) if is_comparable else None
        if self._checks and not passed.any():
            cause = self._cause(CAUSES) or _own_offsets(evidence)
            is_wrong = cause or symptom or (is_comparable and evidence.should_decode)
            return Finding(f"{_STRONG} no packet passes its check", cause) if is_wrong else None
        is_in_doubt = is_comparable and not symptom and evidence.is_blurred
        if is_in_doubt and self._cause(MIXING, evidence.is_outdone_by):
            symptom = _unfit(evidence)
        if not symptom:
            return None
        return Finding(
            symptom, self._cause(CAUSES, evidence.is_mended_by) or _own_offsets(evidence)
        )

    def _cause(
        self, causes: Sequence[Cause], suffices: Callable[[Evidence], bool] = bool
    ) -> str | None:
        """The likeliest guess of the first row that has any under which the frames are sound."""
        for cause in causes:
            guesses = cause(self._settings.link, self._slots)
            trials = (trial for guess in guesses for trial in self._trial(guess))
            if found := [(x.shape, words) for x, words in trials if suffices(x)]:
                return max(found)[1]
        return None

    def _trial(self, guess: Guess) -> Iterator[tuple[Evidence, str]]:
        """If the frames are sound under the guess, how they look and its words."""
        is_as_it_is = (guess.is_search and not self._is_framed) or (
            guess.offset == 0 and self._settings.track_phase
        )
        if is_as_it_is or (guess.needs_checks and not self._checks):
            return
        adc = self._settings.link.adc
        tracks = self._settings.track_phase or guess.offset is not None
        try:
            link = self._settings.link.replace(**guess.fields)
            settings = replace(self._settings, link=link, track_phase=tracks)
        except ValueError:  # This waveform has no such field, or can't have that value.
            return
        for bodies in self._framings(link, guess):
            if not len(bodies) or not (evidence := Evidence(settings, bodies, adc)).is_sound:
                continue
            if not self._checks or self._checks(settings, bodies).any():
                offset = (guess.offset or 0) + evidence.offset
                words = guess.words.format(offset=offset, subcarriers=offset * link.body.fft_size)
                yield evidence, words
                return

    def _framings(self, link: Uplink, guess: Guess) -> Iterator[Array]:
        """A search that was misled may have cut the frames wrongly, so it is done again."""
        if self._is_framed and not guess.is_search:
            yield _strong_bodies(link, guess.slots)
        if is_findable(link):
            yield self._search(link, guess.slots)

    def _search(self, link: Uplink, slots: Array) -> Array:
        array = AntennaArray(link.num_antennas, link.array_shape, self._settings.calibration)
        finder = new_finder(link, array)
        runs = itertools.chain(finder.feed(slots, {}), finder.flush())
        return np.array([body for run in runs for body in run.bodies().copy()])


def _strong_bodies(link: Uplink, slots: Array) -> Array:
    count = len(slots) // link.body_slots
    bodies = slots[: count * link.body_slots].reshape(count, link.body_slots, slots.shape[1])
    return bodies[[blind.signal_share(body, link.body) > blind.STRONG for body in bodies]]


def _users(flags: Array) -> str:
    numbers = [*map(str, np.flatnonzero(flags))]
    return f"user{'s' * (len(numbers) > 1)} {', '.join(numbers)}" if numbers else ""


def _unfit(evidence: Evidence) -> str:
    return f"{_STRONG} its symbols don't fit {evidence.link.modulation}"


def _own_offsets(evidence: Evidence) -> str | None:
    """No guess about all the antennas' samples can undo these."""
    users = _users(evidence.turning)
    return f"the carrier offset of {users} is more than can be tracked" if users else None


def _symptom(evidence: Evidence, passed: Array) -> str | None:
    link = evidence.link
    if not passed.any():
        if evidence.fits_nothing or evidence.has_other_modulation:
            return _unfit(evidence)
        if seen := evidence.other_band:
            return f"the signal fills the bins {seen.lowest} to {seen.highest}, not the link's"
    if users := _users(evidence.misfits & ~passed):
        return f"the symbols of {users} are strong, but don't fit {link.modulation}"
    return None
