"""What turns within a frame: the rays of users who move, and the users' oscillators."""

import math
from collections.abc import Iterable

import numpy as np

from ..dsp.arrays import Array, phasors
from .rays import Rays
from .wideband import convolve

# Slots times rays at once, which bounds the working memory.
_STEP_VALUES = 2**18


def through_rays(
    sent: Array, drop: Array, users: Iterable[Rays], doppler: float, drop_slot: float
) -> Array:
    """y(t) = sum over users and rays of (pulse * x)(t) wave exp(j 2 pi f cos(heading) (t - t0)).

    Args:
        sent: x, (slots, U).
        drop: The channel at t0 after power control, (U, B) or (U, L, B).
        users: Each user's rays, which sum to its part of the drop at any scale.
        doppler: f, in cycles a slot.
        drop_slot: t0.

    Returns:
        y, (slots + L - 1, B).
    """
    taps = drop.reshape(len(drop), -1, drop.shape[-1])
    arrived = np.zeros((len(sent) + taps.shape[1] - 1, taps.shape[2]), np.complex64)
    for user, (pulses, waves, headings) in enumerate(users):
        waves = waves * float(np.linalg.norm(taps[user]) / np.linalg.norm(pulses @ waves))
        shifts, step = doppler * np.cos(headings), max(_STEP_VALUES // len(waves), len(pulses))
        for first in range(0, len(sent), step):
            late = convolve(sent[first : first + step, user, None], pulses[None])
            cycles = (first - drop_slot + np.arange(len(late)))[:, None] * shifts
            late *= phasors((2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32))
            arrived[first : first + len(late)] += late @ waves
    return arrived


def phase_noise(
    shape: tuple[int, ...], rms_deg: float, corner: float, rng: np.random.Generator
) -> Array:
    """exp(j phi) of locked oscillators: phi(t) = p phi(t - 1) + w(t), with p = exp(-2 pi corner).

    Args:
        shape: (slots, U), with one oscillator for each user.
        rms_deg: The root mean square of phi, from the first slot on.
        corner: The loop's bandwidth, in cycles a slot.
        rng: Gives the white w.
    """
    pole, phase = math.exp(-2 * math.pi * corner), rng.normal(0, math.radians(rms_deg), shape)
    phase[1:] *= math.sqrt(1 - pole**2)
    # The recursion by doubling, since scipy.signal takes longer to load than a short run lasts.
    for lag in (2**n for n in range((len(phase) - 1).bit_length())):
        phase[lag:] += pole**lag * phase[:-lag]
    return phasors(phase)
