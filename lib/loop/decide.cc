// The constellation step, and what it learns of each user's transmitter. With x as heard, turned
// back and over the gain, and v as its variance, each point q has the weight exp(-|x - q|^2 / v).
// Their mean d and variance u, with (x, v) divided out, are the detector's next prior:
//
//   r = u / v,   mean = (d - r x) / (1 - r),   variance = v r / (1 - r).
//
// The detector sees an element by itself, but the ADCs see all of its moment mixed. So r lies half
// way between the element's own and the mean of the moment's.
#include "loop/steps.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "loop/decide.cc"
#include <hwy/foreach_target.h>

#include "loop/users-inl.h"
#include "qam-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// The division blows up as r nears 1, so r and the prior's variance have bounds.
constexpr float kMostDivided = 0.9f, kLeastVariance = 1e-5f, kMostVariance = 4;
// How far an imperfect channel estimate tends to leave a user's gain from 1.
constexpr float kGainVariance = 0.03f;
// A distortion counts once it stands this many deviations from 0.
constexpr float kSignificant = 2;

struct Belief {
    Complex mean;
    Vec variance;
};

HWY_INLINE Belief belief_at(const Elements& all, size_t user, size_t n) {
    return {element(all.of(user), n), hn::Load(df, all.variance(user) + n)};
}

HWY_INLINE void store_belief(Belief belief, const Elements& all, size_t user, size_t n) {
    store_element(belief.mean, all.of(user), n);
    hn::Store(belief.variance, df, all.variance(user) + n);
}

// The pilots stay as they are, and the data get `otherwise`.
HWY_INLINE Belief known_or(const Shape& shape, size_t user, size_t n, Belief otherwise) {
    const Complex known = load_antennas(&shape.sheet.known[user * shape.elements + n], kLanes);
    const auto is_known = known.real == known.real;
    return {{hn::IfThenElse(is_known, known.real, otherwise.mean.real),
             hn::IfThenElse(is_known, known.imag, otherwise.mean.imag)},
            hn::IfThenZeroElse(is_known, otherwise.variance)};
}

HWY_INLINE Belief mixture(Vec chance, Complex point, Belief rest) {
    const Complex distance = minus(point, rest.mean);
    return {plus(rest.mean, times(distance, chance)),
            (splat(1.0f) - chance) * hn::MulAdd(power_of(distance), chance, rest.variance)};
}

// A point's bits belong to the two axes in turn.
template <class Axis>
HWY_NOINLINE Belief coded_posterior(Axis axis, const Decisions& decisions, size_t user, size_t n,
                                    Complex x, Vec trust) {
    Vec priors[2][Axis::kBits];
    for (size_t bit = 0; bit < 2 * axis.kBits; ++bit)
        priors[bit % 2][bit / 2] = hn::Load(
            df,
            &decisions
                 .bit_priors[(user * 2 * axis.kBits + bit) * decisions.shape.sheet.detected + n]);
    const Moments real = axis.posterior(x.real, trust, priors[0]),
                  imag = axis.posterior(x.imag, trust, priors[1]);
    return {{real.mean, imag.mean}, real.variance + imag.variance};
}

// The transmitter's fill has a `chance` of its own.
template <class Axis>
HWY_INLINE Belief posterior(Axis axis, const Decisions& decisions, size_t user, size_t n,
                            Belief x) {
    const Vec trust = splat(2.0f) / x.variance;
    if (decisions.bit_priors.size)
        return coded_posterior(axis, decisions, user, n, x.mean, trust);
    const Moments real = axis.posterior(x.mean.real, trust),
                  imag = axis.posterior(x.mean.imag, trust);
    const Belief plain{{real.mean, imag.mean}, real.variance + imag.variance};
    if (!decisions.sends_fill[user])
        return plain;
    const Complex fill = splat(decisions.choices.labels.fill());
    const Vec chance = hn::Load(df, &decisions.fill_chance[n]);
    const Vec score = (times_conjugate(x.mean, fill).real - power_of(fill) * splat(0.5f)) * trust -
                      axis.evidence(x.mean.real, trust) - axis.evidence(x.mean.imag, trust);
    const Vec odds =
        chance * decay(hn::Min(score, hn::Zero(df))) * splat(axis.kLevels * axis.kLevels);
    return mixture(odds / (odds + splat(1.0f) - chance), fill, plain);
}

void leak(const Decisions& decisions, size_t user, Heard elements) {
    const Sender& sender = decisions.senders[user];
    if (decisions.tracks)
        undo_leakage(decisions.shape.plan, -sender.line.offset, sender.delay, elements);
}

Heard detected(const Shape& shape, const Beliefs& all, size_t user) {
    Heard some = all.of(user);
    some.count = some.period = shape.sheet.detected;
    return some;
}

void StartDeciding(const Decisions& decisions) {
    const Shape& shape = decisions.shape;
    const Complex fill = splat(decisions.choices.labels.fill());
    for (size_t u = 0; u < shape.users; ++u) {
        decisions.senders[u].gain = 1, decisions.senders[u].distortion = 0;
        decisions.senders[u].line.phase = 0;
        for (size_t n = 0; n < shape.elements; n += kLanes) {
            const Vec chance =
                hn::Load(df, &decisions.fill_chance[n]) * splat(decisions.sends_fill[u]);
            Belief point = mixture(chance, fill, {zeros(), splat(1.0f)});
            if (decisions.bit_priors.size && n < shape.sheet.detected)
                with_axis(decisions.choices.labels.axis_bits, [&](auto axis) HWY_ATTR {
                    point = coded_posterior(axis, decisions, u, n, zeros(), hn::Zero(df));
                });
            point = known_or(shape, u, n, point);
            const Belief sent{times(point.mean, drift(decisions, u, n)), point.variance};
            store_belief(point, decisions.points, u, n);
            store_belief(sent, decisions.sent, u, n);
            store_belief({sent.mean, sent.variance + splat(kLeastVariance)}, decisions.prior, u, n);
        }
        leak(decisions, u, decisions.sent.of(u));
        leak(decisions, u, decisions.prior.of(u));
    }
}

void follow_drift(const Decisions& decisions, size_t user) {
    const Shape& shape = decisions.shape;
    Sender& sender = decisions.senders[user];
    const Heard heard = detected(shape, decisions.steady, user);
    const auto [known, values] = decisions.layout.known;
    float* const wander = &decisions.wander[user * shape.plan.rows];
    // Wandering symbols have phases of their own already, and then the fill steadies the line.
    const bool frees_fill = decisions.has_fill && decisions.sends_fill[user] && wander[0] == 0 &&
                            shape.takes(Step::fill_phase);
    std::fill_n(wander, shape.plan.rows, 0.0f);
    undo_leakage(shape.plan, sender.line.offset, sender.delay, heard);
    // A fill of inner points would pass for a weak user.
    track(shape.plan.timeline, known, values.data + user * known.size,
          decisions.choices.labels.axis_bits, heard, sender.line, wander, decisions.has_fill,
          frees_fill ? decisions.fill_chance.data() : nullptr);
}

// One step of EM on the gain. With amplitudes, the distortion takes a scoring step too: the mean
// excess of E|x - q|^2 over v, weighted by 1 / v^2.
template <class Axis>
void learn_sender(Axis axis, const Decisions& decisions, const Observations& seen, size_t user) {
    const Shape& shape = decisions.shape;
    Sender& sender = decisions.senders[user];
    const cfloat inverse = 1.0f / sender.gain;
    Complex match = zeros(), sum = match;
    Vec energy = hn::Zero(df), excess = energy, information = energy;
    for (size_t n = 0; n < shape.sheet.detected; n += kLanes) {
        const Belief heard = belief_at(decisions.steady, user, n);
        Belief x{times(heard.mean, inverse),
                 hn::MulAdd(heard.variance, splat(std::norm(inverse)), splat(sender.distortion))};
        const Belief point = known_or(shape, user, n, posterior(axis, decisions, user, n, x));
        const Vec weight =
            shape.run > 1 ? splat(seen.weights[n / shape.run]) : hn::Load(df, &seen.weights[n]);
        const Vec precision = splat(1.0f) / x.variance;
        const Vec trust = weight * hn::LoadU(df, &shape.sheet.is_sent[n]) * precision;
        add_times_conjugate(times(x.mean, trust), point.mean, match);
        energy = hn::MulAdd(power_of(point.mean) + point.variance, trust, energy);
        sum = plus(sum, times(point.mean, hn::LoadU(df, &shape.plan.timeline.is_data[n])));
        const Vec scatter = power_of(minus(x.mean, point.mean)) + point.variance;
        excess = hn::MulAdd(scatter - x.variance, trust * precision, excess);
        information = hn::MulAdd(trust, precision, information);
    }
    const float prior = std::norm(sender.gain) / kGainVariance;
    const cfloat gain = (sum_lanes(match) * sender.gain + prior) / (sum_lanes(energy) + prior);
    // A fill is the same from all users, so it shows only the sum of their gains. A tracker or a
    // new channel takes the phase, and two steps on it would overshoot.
    if (shape.takes(Step::gain) && !decisions.has_fill)
        sender.gain = decisions.tracks || decisions.refines ? std::abs(gain) : gain;
    const cfloat mean = sum_lanes(sum);
    const float total = sum_lanes(information) + 1e-20f;
    const float found = sender.distortion + sum_lanes(excess) / total;
    const bool is_biased =
        decisions.has_fill || std::norm(mean) > kBiased * kBiased * shape.sheet.detected;
    // The signs' own error would pass for a distortion, and so would the clipped peaks of a
    // payload that isn't evenly spread.
    const bool stands_out =
        shape.plan.adc.cells != 2 && !is_biased && found > kSignificant / std::sqrt(total);
    sender.distortion = stands_out && shape.takes(Step::distortion) ? found : 0;
}

// Returns the sums of the points' squared moves and of their variances. `ratios` gets each r.
template <class Axis>
std::pair<float, float> renew_points(Axis axis, const Decisions& decisions, size_t user,
                                     float* ratios) {
    const Shape& shape = decisions.shape;
    Sender& sender = decisions.senders[user];
    const cfloat inverse = 1.0f / sender.gain;
    const Vec one = splat(1.0f), distortion = splat(sender.distortion);
    Vec moved = hn::Zero(df), doubt = moved, scatter = moved;
    for (size_t n = 0; n < shape.sheet.detected; n += kLanes) {
        const Belief heard = belief_at(decisions.steady, user, n);
        const Vec noise = heard.variance * splat(std::norm(inverse));
        Belief x{times(heard.mean, inverse), noise + distortion};
        const Belief point = known_or(shape, user, n, posterior(axis, decisions, user, n, x));
        moved += power_of(minus(point.mean, element(decisions.points.of(user), n)));
        doubt += point.variance;
        scatter += hn::Min(power_of(minus(x.mean, point.mean)) + point.variance, one) *
                   hn::LoadU(df, &shape.sheet.is_sent[n]);
        store_belief(x, decisions.steady, user, n);
        store_belief(point, decisions.points, user, n);
        const Vec is_data = known_or(shape, user, n, {zeros(), one}).variance;
        hn::Store(hn::MulAdd(is_data, splat(1e-20f), point.variance / noise), df, ratios + n);
    }
    sender.scatter = sum_lanes(scatter) / shape.sheet.detected;
    return {sum_lanes(moved), sum_lanes(doubt)};
}

// Only known elements have an r of exactly 0, and they keep it.
void pool_ratios(const Shape& shape, float* ratios) {
    const Vec zero = hn::Zero(df);
    for (float* moment = ratios; moment < ratios + shape.sheet.detected; moment += shape.run) {
        Vec sum = zero, count = zero;
        for (size_t n = 0; n < shape.run; n += kLanes) {
            const Vec own = hn::Load(df, moment + n);
            sum += own, count += hn::IfThenElseZero(own > zero, splat(1.0f));
        }
        const Vec mean = splat(sum_lanes(sum) / (sum_lanes(count) + 1e-9f));
        for (size_t n = 0; n < shape.run; n += kLanes) {
            const Vec own = hn::Load(df, moment + n);
            hn::Store(hn::IfThenElseZero(own > zero, (own + mean) * splat(0.5f)), df, moment + n);
        }
    }
}

// The prior moves by this `share` towards what the points add.
void renew_prior(const Decisions& decisions, size_t user, const float* ratios, float share) {
    const Shape& shape = decisions.shape;
    const Elements added(1, shape.sheet.detected, shape.sheet.detected);
    const Sender& sender = decisions.senders[user];
    const cfloat gain = sender.turned_gain();
    const Vec one = splat(1.0f), distortion = splat(sender.distortion);
    for (size_t n = 0; n < shape.elements; n += kLanes) {
        const Complex turn = drift(decisions, user, n);
        const Belief point = belief_at(decisions.points, user, n);
        store_belief({times(point.mean, turn), point.variance}, decisions.sent, user, n);
        if (n >= shape.sheet.detected)
            continue;
        // The point plus its distortion lies this far towards x.
        const Belief x = belief_at(decisions.steady, user, n);
        const Vec way = distortion / x.variance;
        const Complex mean = plus(point.mean, times(minus(x.mean, point.mean), way));
        const Vec ratio = hn::Min(way + (one - way) * (one - way) * hn::Load(df, ratios + n),
                                  splat(kMostDivided));
        const Vec memory = ratio / (one - ratio);
        const Complex next = plus(mean, times(minus(mean, x.mean), memory));
        const Vec variance = hn::Min(memory * (x.variance - distortion), splat(kMostVariance));
        store_belief({times(times(next, turn), gain),
                      hn::MulAdd(variance, splat(std::norm(gain)), splat(kLeastVariance))},
                     added, 0, n);
    }
    leak(decisions, user, decisions.sent.of(user));
    leak(decisions, user, added.of(0));
    for (size_t n = 0; n < shape.sheet.detected; n += kLanes) {
        const Belief old = belief_at(decisions.prior, user, n), now = belief_at(added, 0, n);
        store_belief({plus(old.mean, times(minus(now.mean, old.mean), splat(share))),
                      hn::MulAdd(now.variance - old.variance, splat(share), old.variance)},
                     decisions.prior, user, n);
    }
}

float Decide(const Decisions& decisions, const Observations& seen, bool is_first) {
    const Shape& shape = decisions.shape;
    const Scratch ratios(shape.sheet.detected, kAnything);
    float moved = 0, doubt = 1;
    for (size_t u = 0; u < shape.users; ++u) {
        if (decisions.tracks)
            follow_drift(decisions, u);
        with_axis(decisions.choices.labels.axis_bits, [&](auto axis) HWY_ATTR {
            learn_sender(axis, decisions, seen, u);
            const auto sums = renew_points(axis, decisions, u, ratios.at());
            moved += sums.first, doubt += sums.second;
        });
        if (shape.run > 1)
            pool_ratios(shape, ratios.at());
        renew_prior(decisions, u, ratios.at(),
                    is_first || !shape.takes(Step::damping) ? 1 : kDamping);
    }
    return moved / doubt;
}

void HandOver(const Decisions& decisions) {
    for (size_t u = 0; u < decisions.shape.users; ++u) {
        Sender& sender = decisions.senders[u];
        const cfloat inverse = std::polar<float>(1, -sender.line.phase) / sender.gain;
        for (size_t n = 0; n < decisions.shape.sheet.detected; n += kLanes) {
            const Belief prior = belief_at(decisions.prior, u, n);
            store_belief({times(prior.mean, inverse), prior.variance * splat(std::norm(inverse))},
                         decisions.prior, u, n);
        }
        sender.gain = 1, sender.line.phase = 0;
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(StartDeciding);
HWY_EXPORT(Decide);
HWY_EXPORT(HandOver);

void start_deciding(const Decisions& decisions) {
    HWY_DYNAMIC_DISPATCH(StartDeciding)(decisions);
}

float decide(const Decisions& decisions, const Observations& seen, bool is_first) {
    return HWY_DYNAMIC_DISPATCH(Decide)(decisions, seen, is_first);
}

void doubt_what_pilots_miss(const Decisions& decisions) {
    const Shape& shape = decisions.shape;
    for (size_t u = 0; u < shape.users && !shape.plan.is_flat(); ++u)
        for (size_t n = 0; n < shape.sheet.detected; n += shape.run) {
            float* const variance = decisions.steady.variance(u) + n;
            std::transform(variance, variance + shape.run,
                           &decisions.layout.solver->floor[u * shape.run], variance, std::plus());
        }
}

void search_offsets_again(const Decisions& decisions, const Observations& seen,
                          const Response& response) {
    const Shape& shape = decisions.shape;
    const List<double> from_pilots(shape.users), delays(shape.users);
    const List<Line> found(shape.users);
    for (size_t u = 0; u < shape.users; ++u) {
        found[u] = decisions.senders[u].line;
        from_pilots[u] = decisions.layout.limits[u] > 0 ? found[u].offset : NAN;
    }
    find_offsets(shape.plan, decisions.layout, seen.samples, seen.carrier,
                 {*decisions.layout.solver, nullptr, response.values.data()}, decisions.steady,
                 from_pilots.data(), decisions.choices.labels.axis_bits, found.data(),
                 delays.data());
    const Timeline& timeline = shape.plan.timeline;
    for (size_t u = 0; u < shape.users; ++u) {
        double& offset = decisions.senders[u].line.offset;
        // A tone in the prefixes can fake a far offset. Small changes are the tracker's.
        const bool goes_far =
            std::abs(offset) <= timeline.most && std::abs(found[u].offset) > timeline.most;
        if (!goes_far && std::abs(found[u].offset - offset) > timeline.usual / 2)
            offset = found[u].offset;
    }
}

void hand_over(const Decisions& decisions) {
    HWY_DYNAMIC_DISPATCH(HandOver)(decisions);
}

} // namespace onebitce
#endif
