"""Slow float64 twins of `bayes`, `ep` and `refine`, from the equations in docs/beyond.md.

Each takes one frame from a linear array at channel power 1, and uses dense matrices throughout.
"""

from typing import NamedTuple

import numpy as np
from gnuradio.onebitce.dsp.estimators.beam_prior import beam_chain
from scipy import linalg, special

from .reference import labelled_points

MAX_STEPS = {2: 0.9957, 3: 0.5860, 4: 0.3352}
LEAST_NOISE = 1e-3


def power(values):
    return np.abs(values) ** 2


def parts(values):
    return np.ascontiguousarray(values, complex).view(float)


def adc_step(bits, input_power):
    return 2.0 if bits == 1 else MAX_STEPS[bits] * np.sqrt(input_power / 2)


def quantize(analog, bits, input_power):
    if bits == np.inf:
        return analog
    step, half = adc_step(bits, input_power), 2 ** (bits - 1)
    return ((np.floor(parts(analog) / step).clip(-half, half - 1) + 0.5) * step).view(complex)


def cut_moments(low, high):
    """The mean and the mean square of a standard Gaussian that is cut to (low, high)."""
    # Mirrored into the lower tail, where log_ndtr keeps its precision.
    near, far = np.minimum(high, -low), np.minimum(low, -high)
    log_mass = special.log_ndtr(near)
    log_mass = log_mass + np.log(-np.expm1(special.log_ndtr(far) - log_mass))
    at_low, at_high = (np.exp(-(x**2) / 2 - log_mass) / np.sqrt(2 * np.pi) for x in (low, high))
    return at_low - at_high, 1 + np.nan_to_num(low) * at_low - np.nan_to_num(high) * at_high


class Probit(NamedTuple):
    """What each slot's samples say. All but `pseudo` are (slots, 1)."""

    pseudo: np.ndarray
    variance: np.ndarray
    total: np.ndarray
    curvature: np.ndarray
    noise_slope: np.ndarray
    noise_information: np.ndarray
    mean_information: np.ndarray


def probit(levels, mean, variance, noise, bits, input_power):
    """Gaussian observations of z that stand in for Q(z + n), given z's mean and variance."""
    total = variance + noise
    deviation, level, centre = np.sqrt(total / 2), parts(levels), parts(mean)
    if bits == np.inf:
        first = (level - centre) / deviation
        second = first**2
    else:
        step = adc_step(bits, input_power)
        outermost = (2 ** (bits - 1) - 1) * step
        low = np.where(level < -outermost, -np.inf, level - step / 2)
        high = np.where(level > outermost, np.inf, level + step / 2)
        first, second = cut_moments((low - centre) / deviation, (high - centre) / deviation)
    curvature, slope = 1 - (second - first**2), second - 1
    along = (centre / deviation) ** 2 * curvature
    information = along if bits == 1 else slope**2 / 2 + curvature**2
    present = level != 0
    found = [(x * present).mean(1, keepdims=True) for x in (curvature, slope, information, along)]
    found[0] = np.maximum(found[0], 1e-4)
    pseudo = (centre + deviation * first * present / found[0]).view(complex)
    return Probit(pseudo, np.maximum(total / found[0] - variance, noise), total, *found)


def divide(mean, variance, message_mean, ratio, most=0.9999):
    """A posterior over its message, whose variance is the posterior's over `ratio`."""
    ratio = np.minimum(ratio, most)
    return (mean - ratio * message_mean) / (1 - ratio), variance / (1 - ratio)


def probit_again(levels, mean, variance, last, *settings):
    """The same, given a posterior of z that holds the `last` observations."""
    prior = divide(mean, variance, last.pseudo, variance / last.variance, 50 / 51)
    return probit(levels, *prior, *settings)


def noise_powers(snr_db):
    """The noise that the steps assume, and the power for which the ADCs are set."""
    return max(10 ** (-snr_db / 10), LEAST_NOISE), 1 + 10 ** (-snr_db / 10)


def few_users_noise(users, bits):
    return 0.35 / users**2 * 4.0 ** (1 - bits)


def smooth(noisy, variance, shape):
    """The forward-backward recursion: the mean, then the mean variance and the log evidence."""
    levels, initial, fall, stay, rise, jump = beam_chain(noisy.size).astype(float)
    transition = np.diag(fall[1:], -1) + np.diag(stay) + np.diag(rise[:-1], 1) + jump
    beams = np.fft.fftn(noisy.reshape(shape), norm="ortho").ravel()
    likelihood = np.exp(-power(beams[:, None]) / (levels + variance)) / (levels + variance)
    forward, backward, evidence = [], [np.ones(len(levels))], 0
    for row in likelihood:
        joint = (forward[-1] @ transition if forward else initial) * row
        evidence += np.log(joint.sum())
        forward.append(joint / joint.sum())
    for row in likelihood[:0:-1]:
        message = transition @ (row * backward[0])
        backward.insert(0, message / message.sum())
    chances = np.multiply(forward, backward)
    chances /= chances.sum(axis=1, keepdims=True)
    gains = levels / (levels + variance)
    mean = beams * (chances @ gains)
    second = power(beams) * (chances @ gains**2) + variance * (chances @ gains)
    denoised = np.fft.ifftn(mean.reshape(shape), norm="ortho").ravel()
    return denoised, (np.mean(second - power(mean)), evidence)


def beam_step(noisy, variance):
    """One user's posterior mean and variance."""
    size, means, summaries = len(noisy), [], []
    for offset in (0, 0.5):
        turn = np.exp(2j * np.pi * np.arange(size) * (0.5 + offset / size))
        mean, summary = smooth(noisy * turn, variance, (size,))
        means.append(mean / turn)
        summaries.append(summary)
    lean = special.expit(0.04 * (summaries[0][1] - summaries[1][1]))
    spread, evidence = np.mean(summaries, axis=0)
    flat_evidence = -size * np.log(1 + variance) - power(noisy).sum() / (1 + variance)
    share = special.expit(evidence - flat_evidence)
    sparse = lean * means[0] + (1 - lean) * means[1]
    return (
        share * sparse + (1 - share) * noisy / (1 + variance),
        share * spread + (1 - share) * variance / (1 + variance),
    )


def regress(sent, seen, mean, variance, weights=1):
    """H's posterior mean and covariance, given `seen` of sent H and a prior for each user."""
    weighted, precision = (sent * weights).conj().T / seen.variance.T, np.diag(1 / variance[:, 0])
    covariance = linalg.inv(weighted @ sent + precision)
    return covariance @ (weighted @ seen.pseudo + precision @ mean), covariance


def denoise_channel(sent, seen, prior, noise, spread, weights=1):
    """The linear step and the beam step: the channel's posterior, and the next prior."""
    fitted, covariance = regress(sent, seen, *prior, weights)
    (users, antennas), left = fitted.shape, np.diag(covariance).real[:, None]
    noisy, doubt = divide(fitted, left, prior[0], left / prior[1])
    information = (
        2
        * antennas
        * np.sum(
            seen.mean_information * (noise / seen.total) ** 2 if noise else seen.mean_information
        )
    )
    if len(sent) > users:
        doubt = doubt + 1 / (4 * users + information / antennas)
    channel, error = map(np.array, zip(*map(beam_step, noisy, doubt[:, 0]), strict=True))
    error = error[:, None]
    scale = (power(channel).mean() + error.mean()) ** (-0.5 / (1 + spread**2 * information))
    added, added_variance = divide(channel, error, noisy, error / doubt)
    return scale * channel, scale**2 * error, (scale * added, scale**2 * added_variance)


def fit_pilots(levels, sent, snr_db, bits, lone, passes):
    noise, input_power = noise_powers(snr_db)
    prior, spread = (0 * levels, np.ones((len(sent), 1))), 0.3 if lone or bits > 1 else 0
    seen = probit(levels, 0 * levels, prior[1], noise, bits, input_power)
    for _ in range(passes):
        channel, _, added = denoise_channel(sent, seen, prior, noise * (bits == 1), spread)
        prior = [old + 0.7 * (new - old) for old, new in zip(prior, added, strict=True)]
        fitted, covariance = regress(sent, seen, *prior)
        unsure = np.diag(sent @ covariance @ sent.conj().T).real[:, None]
        seen = probit_again(levels, sent @ fitted, unsure, seen, noise, bits, input_power)
    return channel


def pilot_matrix(pilots, users):
    return np.eye(users) if pilots == "sequential" else linalg.dft(users, "sqrtn")


def bayes(levels, pilots, snr_db, bits, passes=3):
    """(U, B) pilot slots -> the channel."""
    lone = pilots == "sequential"
    groups = levels[:, None] if lone else [levels]
    sent = pilot_matrix(pilots, len(groups[0]))
    return np.concatenate([fit_pilots(x, sent, snr_db, bits, lone, passes) for x in groups])


def decide(symbols, variance, modulation):
    """The posterior mean and variance of the point that was sent."""
    points = labelled_points(modulation)[1]
    chances = special.softmax(-power(symbols[..., None] - points) / variance[..., None], axis=-1)
    mean = chances @ points
    return mean, np.sum(chances * power(points - mean[..., None]), axis=-1)


def separate(gram, matched, noise, mean, variance):
    """Each slot's posterior mean (T, U) and covariance (T, U, U), from y M^H and M M^H."""
    covariance = np.linalg.inv(gram / noise[..., None] + np.eye(len(gram)) / variance[..., None])
    return np.einsum("tu,tuv->tv", matched / noise + mean / variance, covariance), covariance


def symbol_step(mixing, matched, noise, prior, gain, modulation):
    """What is heard and decided, the next prior, and the posterior of s and s M under that."""
    evidence = mixing @ mixing.conj().T, matched, noise
    fitted, covariance = separate(*evidence, *prior)
    left = np.einsum("tuu->tu", covariance).real
    heard, unsure = divide(fitted, left, prior[0], left / prior[1], most=1)
    decided, doubt = decide(heard / gain, unsure / power(gain), modulation)
    scaled = doubt * power(gain)
    shares = power(mixing).sum(axis=1, keepdims=True) / power(mixing).sum()
    mean, variance = divide(decided * gain, scaled @ shares, heard, scaled / unsure @ shares, 0.6)
    prior = mean, variance + 1e-5
    fitted, covariance = separate(*evidence, *prior)
    spread = np.einsum("tuv,vu->t", covariance, evidence[0]).real / mixing.shape[1]
    return (heard / gain, unsure / power(gain)), (decided, doubt), prior, (fitted, spread[:, None])


def learn_noise(noise, seen, users, bits):
    slope = np.sum(seen.noise_slope / seen.total)
    bend = np.sum(seen.noise_information / seen.total**2) + 1e-9
    noise += np.clip(2 * slope / bend, -0.6 * noise, noise)
    return max(noise, LEAST_NOISE, few_users_noise(users, bits))


def without_echo(heard, decided, doubt, seen, mixing):
    across = np.mean(seen.curvature * power(mixing).sum() / mixing.shape[1] / seen.total)
    blindness = max(1 - seen.mean_information.mean() / across, 0)
    energy = np.sum(power(decided) + doubt, axis=1, keepdims=True)
    echo = np.minimum(blindness * parts(decided) ** 2 / energy, 0.5)
    return decided + (parts(heard - decided) / (1 - echo)).view(complex)


def ep(levels, channel, snr_db, bits, modulation, rounds=5):
    """(T, B) data slots -> the symbols before the search, and each user's variance."""
    slots, (users, antennas) = len(levels), channel.shape
    mixing, (noise, input_power) = channel / np.sqrt(users), noise_powers(snr_db)
    explained = power(mixing).sum() / antennas
    noise += max(1 - explained, 0.02)
    prior, gain = (np.zeros((slots, users)), np.ones((slots, 1))), np.ones(users)
    seen = probit(levels, 0 * levels, prior[1] * explained, noise, bits, input_power)

    def step():
        matched = seen.pseudo @ mixing.conj().T
        return symbol_step(mixing, matched, seen.variance, prior, gain, modulation)

    for _ in range(rounds - 1):
        (heard, unsure), (decided, doubt), prior, (fitted, spread) = step()
        trust = 1 / (unsure * power(gain))
        match = np.sum(heard * gain * decided.conj() * trust, axis=0)
        gain = (match + 1 / 0.03) / (np.sum((power(decided) + doubt) * trust, axis=0) + 1 / 0.03)
        noise = learn_noise(noise, seen, users, bits)
        seen = probit_again(levels, fitted @ mixing, spread, seen, noise, bits, input_power)
    heard, unsure = step()[0]
    return without_echo(heard, decided, doubt, seen, mixing), unsure.mean(axis=0)


def search(signs, signal, noise, mixing, steps, llrs):
    """One slot's LLRs against moving each real part, with the four weakest made exact."""
    order, found = np.argsort(llrs), llrs.astype(float)
    if llrs[order[0]] >= 30 or (len(llrs) > 4 and llrs[order[4]] < 3):
        return found
    weakest = order[:4]
    choices = np.array(list(np.ndindex((2,) * len(weakest))))
    moves = (steps[weakest] * 1j ** (weakest % 2))[:, None] * mixing[weakest // 2]
    margins = parts(signal + choices @ moves) * parts(signs) / np.sqrt(noise / 2)
    fit = special.log_ndtr(margins).sum(axis=1)
    for part, moved in zip(weakest, choices.T, strict=True):
        found[part] = special.logsumexp(fit[moved == 0]) - special.logsumexp(fit[moved == 1])
    return found


def calibrate(symbols, expected, modulation):
    """The symbols without each user's fitted gain, and their fitted variance."""
    slots, total, expected = len(symbols), power(symbols).mean(axis=0), expected + 1e-6
    weight, variance = 2 + 100 * expected, expected
    signal = total - expected * (1 + 0.5 / np.sqrt(slots))
    least = np.where(expected < 0.2, 0.8**2, np.minimum(0.05 * total, 0.1))  # as after `ep`
    gain = np.sqrt(np.maximum(signal, least))
    for _ in range(4):
        mean, doubt = decide(symbols / gain, variance / power(gain), modulation)
        gain = np.sum(symbols * mean.conj(), axis=0) / np.sum(power(mean) + doubt, axis=0)
        gain *= np.minimum(np.sqrt(1.2 + 1 / expected) / np.abs(gain), 1)
        residue = np.sum(power(symbols - gain * mean) + power(gain) * doubt, axis=0)
        variance = (residue + weight * expected) / (slots + weight) + 1e-6
    return symbols / gain, variance / power(gain)


def llrs(symbols, expected, modulation, calibrate=calibrate, degrees=None):
    labels, points = labelled_points(modulation)
    unbiased, variance = calibrate(symbols, expected, modulation)
    fit = -power(unbiased[..., None, None] - points) / variance[:, None, None]
    ones, zeros = (
        special.logsumexp(np.where(bit == labels.T, fit, -np.inf), axis=-1) for bit in (1, 0)
    )
    sign = 2.0 * labels[power(symbols[..., None] - points).argmin(axis=-1)] - 1
    degrees = degrees or len(symbols) + 8
    return sign * degrees * np.log1p(np.maximum(sign * (ones - zeros), 1e-3) / degrees)


def slot_weights(channel, symbols, pilots, snr_db, bits):
    users, gains = len(channel), power(channel).mean(axis=1)
    sent = np.concatenate([pilot_matrix(pilots, users), symbols / np.sqrt(users)])
    sent, dither = sent * np.sqrt(gains / gains.mean()), noise_powers(snr_db)[0] * (bits == 1)
    unit = sent / np.sqrt(power(sent).sum(axis=1, keepdims=True) + dither)
    copies = 1 + np.sum(np.abs(unit @ unit.conj().T) ** 8 * (1 - np.eye(len(unit))), axis=1)
    each = power(unit).mean(axis=0)
    allowed = 2 * (
        1 + len(unit) / special.binom(each.sum() ** 2 / (each @ each) + 3, 4) / (1 + dither) ** 8
    )
    variety = min(np.minimum(allowed / copies, 1).mean(), 1 - power(unit.mean(axis=0)).sum())
    return np.minimum((1 + (allowed - 1) * variety**2) / copies, 1)[:, None]


def best(levels, users, pilots, snr_db, bits, modulation, rounds):
    """A frame -> the channel, the symbols before the search, their variances, the LLRs' factors."""
    channel, root = (
        bayes(levels[:users], pilots, snr_db, bits, passes=1 if bits == 1 else 3),
        np.sqrt(users),
    )
    symbols, expected = ep(levels[users:], channel, snr_db, bits, modulation, rounds=2)
    weights = slot_weights(channel, symbols, pilots, snr_db, bits)
    decided = decide(*calibrate(symbols, expected, modulation), modulation)
    noise, input_power = noise_powers(snr_db)
    noise += few_users_noise(users, bits)
    error = np.maximum(1 - power(channel).mean(axis=1, keepdims=True), 0.05)
    belief = channel, error
    prior, no_pilots = (0 * symbols, np.ones((len(symbols), 1))), np.zeros((users, 1))

    def regressors():
        sent = np.concatenate([pilot_matrix(pilots, users), decided[0] / root])
        return sent, np.concatenate(
            [no_pilots, decided[1] @ (power(channel).mean(axis=1)[:, None] + error) / users]
        )

    sent, doubt = regressors()
    seen = probit(levels, sent @ channel, power(sent) @ belief[1] + doubt, noise, bits, input_power)
    for turn in range(2 * rounds - 1):
        noisier = seen._replace(variance=seen.variance + doubt)
        if turn % 2 == 0:
            settings = noise * (bits == 1), 0.3 * (bits > 1), weights
            channel, error, belief = denoise_channel(sent, noisier, belief, *settings)
        fitted = regress(sent, noisier, *belief, weights)[0]
        # Each slot's own regression, with that slot really left out.
        others = [
            regress(sent, noisier, *belief, weights * row[:, None]) for row in 1 - np.eye(len(sent))
        ]
        without, covariances = map(np.array, zip(*others, strict=True))
        unsure = np.einsum("tu,tuv,tv->t", sent, covariances, sent.conj()).real[:, None]
        residual = seen.pseudo - np.einsum("tu,tub->tb", sent, without)
        matched = sent @ fitted @ fitted.conj().T + np.einsum(
            "tb,tub->tu", residual, without.conj()
        )
        slot_noise = seen.variance + unsure
        evidence = fitted / root, matched[users:] / root, slot_noise[users:]
        for _ in range(1 if turn else 2):
            heard, decided, prior, (mean, spread) = symbol_step(*evidence, prior, 1, modulation)
        if turn == 2 * rounds - 2:
            break
        rows, spread = (
            np.concatenate([sent[:users], mean / root]),
            np.concatenate([no_pilots, spread]),
        )
        signal = seen.pseudo - residual + (rows - sent) @ fitted
        signal, spread = divide(signal, spread, seen.pseudo, spread / slot_noise, 0.98)
        noise = learn_noise(noise, seen, users, bits)
        new = probit(levels, signal, spread + unsure, noise, bits, input_power)
        pseudo, variance = (a + 0.7 * (b - a) for a, b in zip(seen[:2], new[:2], strict=True))
        seen, (sent, doubt) = new._replace(pseudo=pseudo, variance=variance), regressors()
    symbols = without_echo(heard[0], *decided, seen, fitted / root)
    return channel, symbols, heard[1].mean(axis=0), 1 / (1.05 + 4 * error)
