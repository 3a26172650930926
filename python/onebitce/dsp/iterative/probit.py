"""The ADCs' step of expectation propagation (EP), which `bayes` and `ep` share.

All powers here are relative to the channel's.
"""

import numpy as np

from ... import _native
from ..arrays import Array, empty_aligned, parts, row_dot
from ..front_end.faults import Offsets
from ..front_end.model import SignalModel
from .messages import division_weight

# A sample with no noise at all could never be contradicted.
LEAST_NOISE = 1e-3
_FEW_USERS_NOISE = 0.35
_MOST_DIVIDED = 50 / 51
# In one step the learnt noise falls by this share at most, and doubles at most.
_STEEPEST_FALL = 0.6
# The columns of what the kernel finds in each slot; lib/kernels.h defines them.
_CURVATURE, _NOISE_SLOPE, _NOISE_INFORMATION, _MEAN_INFORMATION = (
    slice(k, k + 1) for k in range(4)
)


def relative_noise(model: SignalModel) -> float:
    return max(model.noise_power / model.channel_power, LEAST_NOISE)


def few_users_noise(num_users: float, model: SignalModel) -> float:
    """Few users make few distinct slots, whose quantization errors aren't independent.

    EP assumes that they are, and overshoots without this much noise. Each bit quarters the errors.
    """
    return float(_FEW_USERS_NOISE / num_users**2 * 4.0 ** (1 - model.adc_bits))


class SampleObserver:
    """Stands in for samples Q(z + n) with Gaussian observations of z, to suit a belief about z.

    `pseudo` (frames, slots, B) are the observations, and `variance` (frames, groups, 1) their
    noise. A group is a slot, or with `by_antenna` an antenna. Every variance here has that shape.
    With `offsets` the samples are Q(z + offset + n).
    """

    def __init__(
        self,
        levels: Array,
        model: SignalModel,
        offsets: Offsets | None = None,
        *,
        by_antenna: bool = False,
    ) -> None:
        self._offsets = offsets
        self.samples, self._adc = model.at_unit_power(levels), model.adc
        self._step = model.adc.step(model.input_power / model.channel_power)
        self._by_antenna, groups = by_antenna, levels.shape[2 if by_antenna else 1]
        self.pseudo = empty_aligned(levels.shape)
        self.pseudo.view(np.uint8).fill(0)
        self.variance: Array = np.full((len(levels), groups, 1), np.inf, np.float32)
        self._found = np.empty((len(levels), groups, 4), np.float32)
        self._total: Array = self.variance

    def observe(self, fitted: Array, fitted_variance: Array, noise: Array | float) -> None:
        """`fitted` is the posterior mean of z given the last `pseudo`, which is divided out of it.

        That leaves a prior of mean m and variance v. If the log-likelihood of a sample has the
        slope g in m, and a group's mean curvature is c, then pseudo = m + g / c, with the variance
        1 / c - v.
        """
        memory = division_weight(fitted_variance / self.variance, _MOST_DIVIDED)
        self.observe_with(fitted, memory, fitted_variance * (1 + memory), noise)

    def observe_with(
        self, fitted: Array, memory: Array, prior: Array, noise: Array | float, share: float = 1.0
    ) -> None:
        """The same for a prior of the mean `divided(fitted, memory)` and the variance `prior`.

        The observations move only `share` of the way to their new values.
        """
        self._total = prior + noise
        given = np.concatenate([memory, self._total], axis=-1, dtype=np.float32)
        adc = self.samples, 0 if self._adc.is_ideal else self._adc.cells, self._step
        if self._offsets:
            fitted = fitted + self._offsets.mean
            self.pseudo += self._offsets.mean
        if self._by_antenna:
            _native.probit_step_by_antenna(*adc, fitted, given, self.pseudo, self._found)
        else:
            _native.probit_step(*adc, fitted, given, share, self.pseudo, self._found)
        if self._offsets:
            self.pseudo -= self._offsets.mean
        variance = np.maximum(self._total / self._found[..., _CURVATURE] - prior, noise)
        self.variance = (
            variance if share == 1 else self.variance + share * (variance - self.variance)
        )

    def divided(self, fitted: Array, memory: Array) -> Array:
        """fitted + memory (fitted - pseudo), as it arrives at the ADCs. `fitted` is overwritten."""
        values = parts(fitted)
        values += memory * (values - parts(self.pseudo))
        return self.with_offsets(fitted)

    def with_offsets(self, signal: Array) -> Array:
        return signal + self._offsets.mean if self._offsets else signal

    def energy(self) -> Array:
        """Of each slot's observations, (frames, slots, 1)."""
        return row_dot(self.pseudo, self.pseudo)

    def forget(self) -> None:
        self.variance = np.full_like(self.variance, np.inf)

    def learn_offsets(self, fitted: Array) -> None:
        """Moves the offsets towards what the observations have beyond `fitted`."""
        if self._offsets and not self._offsets.is_fixed:
            variance = self.variance.swapaxes(1, 2) if self._by_antenna else self.variance
            self.pseudo += (before := self._offsets.mean.copy())
            self._offsets.learn(self.pseudo - before - fitted, variance)
            self.pseudo -= self._offsets.mean

    def scale_information(self, noise: Array) -> Array:
        """How sharply each frame's samples fix the logarithm of z's scale, (frames, 1, 1)."""
        per_part: Array = self._found[..., _MEAN_INFORMATION]
        if not self._adc.shows_amplitude:
            per_part = per_part * (noise / self._total) ** 2  # Only the noise sets a scale.
        return np.asarray(per_part.sum(axis=1, keepdims=True) * (2 * self.samples.shape[2]))

    def blindness_to_scale(self, signal_power: Array) -> Array:
        """0 if the samples show z's scale as well as any other change of it, 1 if not at all."""
        along = self._found[..., _MEAN_INFORMATION].mean(axis=1, keepdims=True)
        across = self._found[..., _CURVATURE] * signal_power / self._total
        return np.asarray(np.maximum(1 - along / across.mean(axis=1, keepdims=True), 0))

    def likelier_noise(self, noise: Array) -> Array:
        """One Newton step on the noise of each frame, or of each antenna, towards what it shows."""
        slope = self._found[..., _NOISE_SLOPE] / self._total
        bend = self._found[..., _NOISE_INFORMATION] / self._total**2
        if not self._by_antenna:
            slope, bend = slope.sum(axis=1, keepdims=True), bend.sum(axis=1, keepdims=True)
        step = np.clip(2 * slope / (bend + 1e-9), -_STEEPEST_FALL * noise, noise)
        return np.asarray(np.maximum(noise + step, LEAST_NOISE))
