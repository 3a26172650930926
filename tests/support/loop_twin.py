"""The float64 twin of the native loop, from the equations in docs/best.md.

It has the steps that every frame takes, for one frame of a linear array at the channel power 1.
Those that wait for something unusual are in `LEFT_OUT`, and have tests of what they find.
Elements are (S, K, U) or (S, K, B), samples (S, N, B), and a channel (K, U, B).
"""

import numpy as np
from gnuradio.onebitce.dsp.training import delays
from gnuradio.onebitce.dsp.training.layout import layouts_of

from . import twins
from .twins import parts, power

LEFT_OUT = """offsets survey interferer motion drift distortion fill repeats peaks bias echo search
    scales stopping carrying head_start roughness joint_moves second_search""".split()  # noqa: SIM905
DAMPING, LEAST_NOISE = 0.75, 1e-3


def adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)


class Observer:
    """The ADCs' step. `pseudo` stands in for the samples, with the noise `moment * antenna`."""

    def __init__(self, link, body, snr_db, symbols, least_noise):
        self.grid, self.bits, self.input_power = link.body, link.adc_bits, 1 + 10 ** (-snr_db / 10)
        self.levels = body[self.grid.windows(symbols)]
        self.gain, antennas = self.grid.amplitude(link.num_users), link.num_antennas
        self.pseudo, self.least_noise = np.zeros_like(self.levels), max(least_noise, LEAST_NOISE)
        self.noise = np.full(antennas, max(self.input_power - 1, LEAST_NOISE) + least_noise)
        self.moment, self.antenna = np.ones((len(symbols), 1, 1)), np.ones(antennas)

    @property
    def elements(self):
        return np.fft.fft(self.pseudo, axis=1, norm="ortho")[:, self.grid.subcarriers] / self.gain

    @property
    def element_noise(self):
        return 1 / np.mean(1 / self.antenna) / self.gain**2

    def in_time(self, elements):
        bins = np.zeros_like(self.pseudo)
        bins[:, self.grid.subcarriers] = elements
        return np.fft.ifft(bins, axis=1, norm="ortho") * self.gain

    def scores(self, mean, total):
        """Each real part's slope, curvature, noise slope and noise information, and its margin."""
        deviation, levels = np.sqrt(total / 2).repeat(2, axis=2), parts(self.levels)
        margin = parts(mean) / deviation
        slope = levels / deviation - margin
        excess, curvature = slope**2 - 1, np.ones_like(slope)
        if self.bits < np.inf:
            step = twins.adc_step(self.bits, self.input_power)
            outer = step * (2 ** (self.bits - 1) - 1)
            low = np.where(levels < -outer, -np.inf, (levels - step / 2) / deviation - margin)
            high = np.where(levels > outer, np.inf, (levels + step / 2) / deviation - margin)
            slope, square = twins.cut_moments(low, high)
            excess, curvature = square - 1, slope**2 - square + 1
        information = margin**2 * curvature if self.bits == 1 else excess**2 / 2 + curvature**2
        return slope / (2 * deviation), curvature, excess, information, margin

    def observe(self, mean, variance, is_first=False, learns=False):
        """For the prior (mean, variance) of the samples, whose variance is (S, 1, B)."""
        total = variance + self.noise
        slope, curvature, excess, information, margin = self.scores(mean, total)
        on_scale = margin**2 * curvature
        if self.bits == 1:
            on_scale *= ((self.noise / total) ** 2).repeat(2, axis=2)
        self.scale_information = on_scale.sum()
        precision, excess, information = (
            (x[..., ::2] + x[..., 1::2]) / 2 / total for x in (curvature, excess, information)
        )
        steepness = np.mean(precision * self.antenna, axis=2, keepdims=True)
        moment, antenna = self.pool(precision, steepness, variance)
        share = DAMPING if self.grid.is_flat and not is_first else 1
        way = share / (share + (1 - share) * np.maximum(moment / self.moment, 1))
        even = 1 if is_first else np.minimum(way, steepness.mean(axis=1)[:, None] / steepness)
        self.pseudo += even * (
            mean + slope.view(complex) * (variance + moment * antenna) - self.pseudo
        )
        self.moment += way * (moment - self.moment)
        self.antenna += share * (antenna - self.antenna)
        usual = np.mean(1 / self.moment)
        self.moment, self.antenna = self.moment * usual, self.antenna / usual
        if learns:
            self.learn_noise(excess.sum(axis=(0, 1)), (information / total).sum(axis=(0, 1)) / 2)

    def pool(self, precision, steepness, variance):
        """The noise w for which 1 / (v + w) is the mean `precision` of each moment and antenna."""
        unsure = np.mean(variance / self.antenna, axis=2, keepdims=True)
        moment = 1 / np.maximum(steepness.mean(axis=1, keepdims=True), 1e-4) - unsure
        moment = np.maximum(moment, np.mean(self.noise / self.antenna))
        each = 1 / (variance + moment * self.antenna)
        assumed, slope = each.sum(axis=(0, 1)), (each**2 * moment * self.antenna).sum(axis=(0, 1))
        found = precision.mean(axis=1).sum(axis=0) + 1e-4 * assumed
        factor, usual = (
            np.maximum(1 + (assumed / found - 1) * assumed / slope, 0.1),
            np.mean(1 / moment),
        )
        own = 1 / np.maximum(self.antenna * factor / usual, self.noise)
        trust = precision[..., 0].size / (precision[..., 0].size + 100)
        return moment, usual / (trust * own + (1 - trust) * own.mean())

    def learn_noise(self, slope, information):
        common = max((self.noise * information + slope).sum() / information.sum(), self.least_noise)
        prior = (0.3 * common) ** -2
        found = (self.noise * information + slope + common * prior) / (information + prior)
        self.noise = np.maximum(found.clip(0.4 * self.noise, 2 * self.noise), self.least_noise)


class ChannelStep:
    """It keeps each user's delay profile, (U, J)."""

    def __init__(self, grid):
        everything = np.ones(len(grid.subcarriers), bool)
        self.basis = delays.middle_path(grid) * delays.real_basis(grid, everything)
        lateness = np.linspace(0, 1, delays.path_count(grid, everything) if grid.max_delay else 1)
        self.paths = adjoint(self.basis) @ grid.steering(lateness * grid.max_delay)
        falling = np.exp(-5 * lateness**2)
        self.profiles = np.tile(falling / falling.sum(), (grid.num_users, 1))

    @property
    def priors(self):
        return self.paths * self.profiles[:, None] @ adjoint(self.paths)

    def evidence(self, gram, matched):
        """Each user's J and m, with the others summed out under their priors."""
        users, _, size, _ = gram.shape
        system = gram + np.einsum("uv,ude->uvde", np.eye(users), np.linalg.inv(self.priors))
        covariance = np.linalg.inv(system.swapaxes(1, 2).reshape(users * size, -1))
        mean = (covariance @ matched.reshape(users * size, -1)).reshape(matched.shape)
        own = np.linalg.inv(np.einsum("udue->ude", covariance.reshape(users, size, users, size)))
        return own - np.linalg.inv(self.priors), own @ mean

    def learn(self, precision, matched):
        """MacKay's step."""
        probes = np.linalg.inv(np.eye(len(self.paths)) + self.priors @ precision) @ self.paths
        found = power(adjoint(probes) @ matched).mean(axis=2)
        self.profiles *= found / np.sum(probes.conj() * (precision @ self.paths), axis=1).real
        floor = 1e-4 * np.maximum(self.profiles.sum(axis=1, keepdims=True), 1e-2)
        self.profiles = np.maximum(self.profiles, floor / self.paths.shape[1])

    def fit(self, gram, matched, subtracts):
        """(K, U, U) and (K, U, B) -> the channel, its error and the part that is seen, (K, U)."""
        users, size = gram.shape[1], len(self.paths)
        gram = np.einsum("kd,kuv,ke->uvde", self.basis.conj(), gram, self.basis, optimize=True)
        matched, own = (
            np.einsum("kd,kub->udb", self.basis.conj(), matched),
            np.einsum("uude->ude", gram),
        )
        is_joint = users > 1 and not subtracts
        evidence = self.evidence(gram, matched) if is_joint else (own, matched)
        for _ in range(1 if is_joint or size == 1 else 2):
            self.learn(*evidence)
        if is_joint and size > 1:
            evidence = self.evidence(gram, matched)
        found = [self.denoise(*each) for each in zip(*evidence, self.priors, strict=True)]
        coordinates, by_subcarrier, freedom = map(np.array, zip(*found, strict=True))
        error = by_subcarrier.sum(axis=1)
        if is_joint and size == 1:
            own_precision = evidence[0][:, 0, 0].real
            precision = np.maximum(1 / error, own_precision)
            sums = matched + coordinates * precision[:, None, None] - evidence[1]
            system = gram[..., 0, 0] + np.diag(precision - own_precision)
            coordinates = np.linalg.solve(system, sums[:, 0])[:, None]
        channel = np.einsum("kd,udb->kub", self.basis, coordinates)
        seen = freedom / (np.einsum("udd->u", own).real / size)
        return channel, error / len(channel), by_subcarrier.T * seen / error

    def denoise(self, precision, matched, prior):
        """The beam step on each eigenvector of one user's prior, where the noise is white."""
        root = np.linalg.cholesky(precision + 1e-6 * np.eye(len(prior)))
        values, axes = np.linalg.eigh(adjoint(root) @ prior @ root)
        is_kept = (values > 0.1) | (values == values[-1])
        values, axes = values[is_kept], axes[:, is_kept]
        powers = np.maximum(values, 1e-4)
        rows = adjoint(axes) @ np.linalg.solve(root, matched) / np.sqrt(powers)[:, None]
        means, variances = map(np.array, zip(*map(twins.beam_step, rows, 1 / powers), strict=True))
        back = prior @ root @ axes * np.sqrt(powers) / (values + 1e-5)
        return back @ means, power(self.basis @ back) @ variances, powers @ variances


class Loop:
    """On the whole frame, or unless it `detects` on the symbols that have pilots."""

    def __init__(self, link, body, snr_db, detects=True):
        grid, self.users, self.modulation = link.body, link.num_users, link.modulation
        symbols = np.arange(len(grid.is_data)) if detects else layouts_of(grid)[0].training
        known = grid.cycle[0][:, symbols].transpose(1, 2, 0).astype(complex)
        self.known, self.is_data = np.nan_to_num(known), np.isnan(known)
        self.is_detected = self.is_data.any(axis=(1, 2), keepdims=True) & detects
        few = 0.07 / self.users**2 + 0.25 * min(self.users / link.num_antennas, 0.5) ** 2
        few *= 4.0 ** (1 - link.adc_bits) * (grid.is_flat and detects)
        self.seen, self.step = Observer(link, body, snr_db, symbols, few), ChannelStep(grid)
        self.share = (
            self.seen.gain**2 / grid.fft_size
        )  # from a sum over elements to a power in time
        self.sent, self.doubt, self.trust = self.known, 1.0 * self.is_data, 0.0
        self.prior, self.gain = (self.sent, self.doubt + 1e-5), np.ones(self.users, complex)
        self.channel = np.zeros((len(grid.subcarriers), self.users, link.num_antennas), complex)
        self.error, self.seen_error = np.zeros(self.users), np.zeros(self.channel.shape[:2])
        self.heard = self.prior

    def start(self, signal):
        unknown = self.share * np.sum(self.doubt + power(self.sent), axis=(1, 2), keepdims=True)
        self.seen.observe(0 * self.seen.pseudo, unknown * signal + 1e-5, is_first=True)

    def refit(self):
        seen, strength = self.seen, power(self.channel).mean(axis=(0, 2)) + self.error
        self.trust = 1 / (seen.element_noise * seen.moment + self.doubt @ strength[:, None])
        weighted = self.sent.conj() * self.trust
        gram = np.einsum("sku,skv->kuv", weighted, self.sent)
        counted = 0.25 if seen.grid.is_flat else 1
        doubt = counted * np.sum(self.doubt * self.trust * self.is_detected, axis=0)
        matched = np.einsum("sku,skb->kub", weighted, seen.elements)
        size = len(self.step.paths)
        subtracts = (
            self.is_detected.any()
            and size > 1
            and (self.users - 1) * size < 0.2 * self.is_detected.sum() * len(gram)
        )
        if subtracts:
            matched -= gram * (1 - np.eye(self.users)) @ self.channel
        gram += doubt[..., None] * np.eye(self.users)
        self.channel, self.error, self.seen_error = self.step.fit(gram, matched, subtracts)
        self.prior = self.prior[0] / self.gain, self.prior[1] / power(self.gain)
        self.gain = np.ones_like(self.gain)
        is_lone = self.users == 1 and not self.is_detected.any()
        spread = 0.3 * (is_lone or seen.bits > 1)
        scale = (power(self.channel).mean() + self.error.mean()) ** (
            -1 / (1 + spread**2 * seen.scale_information)
        )
        self.channel, self.error, self.seen_error = (
            self.channel * scale**0.5,
            self.error * scale,
            self.seen_error * scale,
        )

    def leave_out(self):
        """Sets G and the matched filter as each element has them without its own part in H."""
        seen = self.seen
        fitted, unsure = (
            np.sum(x * self.seen_error, axis=2, keepdims=True)
            for x in (power(self.sent), self.doubt)
        )
        kept = 1 / (1 + self.trust * fitted * self.is_detected * (1 - 1 / self.users))
        fitted = fitted * kept
        self.leverage = np.minimum(self.trust * fitted, 0.5)
        widened, whitening = 1 / (1 - self.leverage), seen.gain**2 / seen.antenna
        self.element_error = fitted * widened + unsure
        factor = 1 / (seen.moment + self.element_error / seen.element_noise)
        gram = self.channel * whitening @ adjoint(self.channel)
        residual = seen.elements - np.einsum("sku,kub->skb", self.sent, self.channel)
        pull = (
            power(residual)
            @ whitening[:, None]
            * self.trust
            * (widened * kept)
            * self.seen_error
            * self.sent
        )
        excess = np.einsum("skb,kub->sku", residual * whitening, self.channel.conj()) - pull
        self.gram = gram * factor[..., None]
        self.matched = (np.einsum("sku,kuv->skv", self.sent, gram) + excess * widened) * factor

    def separate(self):
        mean, variance = self.prior
        precision = np.minimum(1 / variance, 1 + 100 * np.einsum("skuu->sku", self.gram).real)
        covariance = np.linalg.inv(self.gram + precision[..., None] * np.eye(self.users))
        excess = self.matched - np.einsum("sku,skuv->skv", mean, self.gram)
        spread = np.einsum("skuu->sku", covariance).real
        share = np.maximum(1 - spread * precision, 1e-6)
        return mean + np.einsum("sku,skuv->skv", excess, covariance) / share, spread / share

    def points(self, heard, variance):
        steady, noise = heard / self.gain, variance / power(self.gain)
        mean, doubt = twins.decide(steady, noise, self.modulation)
        return steady, noise, np.where(self.is_data, mean, self.known), doubt * self.is_data

    def detect(self, way, refines, floor=0):
        self.leave_out()
        self.heard = self.separate()
        heard = self.heard[0], self.heard[1] + floor
        steady, noise, mean, doubt = self.points(*heard)
        trust, prior = self.is_detected / noise, power(self.gain) / 0.03
        match = np.sum(steady * mean.conj() * trust, axis=(0, 1)) * self.gain
        self.gain = (match + prior) / (np.sum((power(mean) + doubt) * trust, axis=(0, 1)) + prior)
        self.gain = np.abs(self.gain) if refines else self.gain
        self.steady, self.variance, self.sent, self.doubt = self.points(*heard)
        own = self.doubt / self.variance
        pooled = own.sum(axis=1, keepdims=True) / self.is_data.sum(axis=1, keepdims=True).clip(1)
        ratio = np.minimum((own + pooled * self.is_data) / 2, 0.9)
        added = (
            (self.sent - ratio * self.steady) / (1 - ratio) * self.gain,
            np.minimum(ratio / (1 - ratio) * self.variance, 4) * power(self.gain) + 1e-5,
        )
        self.prior = [old + way * (new - old) for old, new in zip(self.prior, added, strict=True)]

    def observe(self, learns):
        seen, (mean, variance), size = self.seen, self.prior, self.seen.pseudo.shape[1]
        heard, noise = self.separate() if len(seen.noise) < 16 * self.users else self.heard
        share = variance / (variance + noise) * self.is_detected
        after = mean + share * (heard - mean)
        symbols = np.where(self.is_detected, after + self.leverage * (self.sent - after), self.sent)
        predicted = seen.in_time(np.einsum("sku,kub->skb", symbols, self.channel))
        signal = power(self.channel).mean(axis=(0, 1))
        by_symbols, by_channel, error, unknown = (
            x.sum(axis=(1, 2), keepdims=True) / size
            for x in (
                share,
                self.leverage,
                self.element_error * seen.gain**2,
                self.doubt * ~self.is_detected * power(self.channel).mean(axis=(0, 2)),
            )
        )
        taken = np.minimum(by_symbols * signal / seen.antenna / np.sum(signal / seen.antenna), 0.95)
        memory, error = 1 / (1 - taken) / (1 - by_channel) - 1, error + 1e-5
        spread = taken / (1 - taken) * (seen.moment * seen.antenna + error) + error
        spread += unknown * seen.gain**2 * signal / signal.mean()
        seen.observe(predicted + memory * (predicted - seen.pseudo), spread, learns=learns)


def bayes(link, body, snr_db):
    loop = Loop(link, body, snr_db, detects=False)
    loop.start(np.ones(link.num_antennas))
    loop.refit()
    for _ in range(2):
        loop.leave_out()
        loop.observe(learns=False)
        loop.refit()
    return loop.channel


def run(link, body, snr_db, channel, refines):
    """Six turns from this channel: the last channel, and the data's symbols and variances."""
    loop = Loop(link, body, snr_db)
    loop.channel = channel.reshape(loop.channel.shape).astype(complex)
    (loop.seen_error if refines else loop.seen.noise)[:] += max(1 - power(channel).mean(), 0.03)
    loop.start(power(loop.channel).mean(axis=(0, 1)))
    floor = 0 if link.body.is_flat else layouts_of(link.body)[0].solver.floor
    loop.detect(1, refines, floor * refines)
    for _ in range(6):
        loop.observe(learns=True)
        if refines:
            loop.refit()
        loop.detect(DAMPING, refines)
    is_data = loop.is_data[..., 0]
    return loop.channel, loop.steady[is_data], loop.variance[is_data]
