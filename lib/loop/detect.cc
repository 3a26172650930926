// The users on each element, with an element in each lane. For y = x H + n, G = H W^-1 H^H, and
// symbols with the prior means m and variances v,
//
//   C = (G + diag(1 / v))^-1,   heard = m + (y W^-1 H^H - m G) C / g,   variance = diag(C) / g,
//
// where g = 1 - diag(C) / v is the share of each symbol's posterior that the antennas have given.
#include "loop/steps.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "loop/detect.cc"
#include <hwy/foreach_target.h>

#include "loop/users-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// No element counts as more than this share of its own channel estimate.
constexpr float kMostLeverage = 0.5f;
// A prior variance this far under a symbol's noise is as good as 0, and keeps g from rounding away.
constexpr float kSurest = 1e-2f;
constexpr float kSilent = 1e-6f;

// A figure of each moment, for the elements from n on.
HWY_INLINE Vec of_moment(const Shape& shape, const float* values, size_t n) {
    return shape.run > 1 ? splat(values[n / shape.run]) : hn::LoadU(df, values + n);
}

// Adds the elements' part in a mean over their moment's N bins.
HWY_INLINE void add_to_moment(const Shape& shape, Vec terms, float* means, size_t n) {
    if (shape.run > 1)
        means[n / shape.run] += sum_lanes(terms) / shape.plan.size;
    else
        hn::StoreU(terms + hn::LoadU(df, means + n), df, means + n);
}

// The error of a user's channel on the elements from n on, summed over its terms.
HWY_INLINE Vec error_at(const Shape& shape, const Response& response, size_t user, size_t block,
                        size_t n) {
    const auto of_row = [&](size_t v) HWY_ATTR {
        return splat(response.seen_error[v]) *
               hn::Load(df, &response.unevenness[(v * shape.blocks + block) * kLanes]);
    };
    Vec sum = of_row(user);
    for (size_t q = 1; q < response.terms; ++q)
        sum += polynomial(shape, q, n) * polynomial(shape, q, n) * of_row(q * shape.users + user);
    return sum;
}

void WeighElements(const Observations& seen, const Response& response, const Beliefs& sent,
                   float* trust) {
    const Shape& shape = seen.shape;
    const Vec noise = splat(seen.element_noise());
    for (size_t n = 0; n < shape.elements; n += kLanes) {
        Vec total = noise * of_moment(shape, seen.at_moment.data(), n);
        for (size_t u = 0; u < shape.users; ++u)
            total +=
                hn::Load(df, sent.variance(u) + n) * splat(response.power[u] + response.error[u]);
        const Vec weight =
            of_moment(shape, seen.weights.data(), n) * hn::LoadU(df, &shape.sheet.is_sent[n]);
        hn::Store(weight / total, df, trust + n);
    }
}

// An element x, y of the trust t has the leverage l = t x E x^H, for the channel's error E, and the
// residual r = y - x H. Without it, H would be H - t E x^H r / (1 - l), with the residual
// r / (1 - l). Only the diagonal of E is known, which gives f = t x diag(E) x^H. But data have
// shrunk E along their own x, mostly off the diagonal, so l = f / (1 + f (1 - 1 / U)).
float LeaveOut(const Observations& seen, const Response& response, const Beliefs& sent,
               const float* trust, const Correlations& correlations, float* scale, float* leverage,
               const Doubts& doubts) {
    const Shape& shape = seen.shape;
    const size_t users = shape.users, terms = response.terms;
    const Scratch room(users * (users + 2) * kPair, kAnything);
    const Pairs x{room.at(users * users * kPair), users}, expected{x.at(1, 0), users};
    const float noise = seen.element_noise();
    Vec misfits = hn::Zero(df), count = misfits;
    doubts.by_channel.fill(0), doubts.error.fill(0);
    for (size_t n = 0; n < shape.elements; n += kLanes) {
        const size_t row = n / kLanes / shape.blocks, block = n / kLanes % shape.blocks;
        const Vec own = hn::Load(df, trust + n) * splat(shape.takes(Step::leave_out)),
                  one = splat(1.0f);
        const Vec is_sent = hn::LoadU(df, &shape.sheet.is_sent[n]);
        Vec fitted = hn::Zero(df), unsure = fitted;
        for (size_t u = 0; u < users; ++u) {
            const Vec error = error_at(shape, response, u, block, n);
            store_pair(element(sent.of(u), n), x.at(0, u));
            fitted = hn::MulAdd(power_of(x(0, u)), error, fitted);
            unsure = hn::MulAdd(hn::Load(df, sent.variance(u) + n), error, unsure);
        }
        const float crossed = n < shape.sheet.detected ? 1 - 1.0f / users : 0;
        const Vec kept = one / hn::MulAdd(own * fitted, splat(crossed), one);
        fitted *= kept;
        const Vec share = hn::Min(own * fitted, splat(kMostLeverage)),
                  widened = one / (one - share);
        const Vec error = (fitted * widened + unsure) * is_sent;
        const Vec factor = of_moment(shape, seen.at_moment.data(), n);
        hn::Store(share, df, leverage + n);
        hn::Store(one / hn::MulAdd(error, splat(1 / noise), factor), df, scale + n);
        add_to_moment(shape, share, doubts.by_channel.data(), n);
        add_to_moment(shape, error * splat(shape.plan.element_power()), doubts.error.data(), n);
        if (n >= shape.sheet.detected)
            continue;

        const Pairs gram = gram_at(shape, terms, correlations, block, n, room.at()),
                    matched = matched_at(shape, terms, correlations, block, row);
        Vec misfit = matched(0, terms * users).real;
        for (size_t u = 0; u < users; ++u) {
            Complex match = matched(0, u);
            for (size_t q = 1; q < terms; ++q)
                match = plus(match, times(matched(0, q * users + u), polynomial(shape, q, n)));
            const Complex mean = through(x, gram, users, u);
            misfit += times_conjugate(minus(mean, plus(match, match)), x(0, u)).real;
            store_pair(mean, expected.at(0, u));
            store_pair(minus(match, mean), matched.at(0, u));
        }
        misfits += misfit / factor * is_sent, count += is_sent;
        const Vec pull = hn::Max(misfit, hn::Zero(df)) * own * widened * kept;
        for (size_t u = 0; u < users; ++u) {
            const Vec error = error_at(shape, response, u, block, n);
            const Complex excess = minus(matched(0, u), times(x(0, u), pull * error));
            store_pair(plus(expected(0, u), times(excess, widened)), matched.at(0, u));
        }
    }
    return sum_lanes(misfits) / (sum_lanes(count) * seen.is_sound.sum() + 1e-9f);
}

void Separate(const Shape& shape, size_t terms, const Correlations& correlations,
              const float* scale, const Beliefs& prior, const Beliefs& heard) {
    const size_t users = shape.users;
    const Scratch room(users * users * kPair, kAnything),
        work(users * (users + 4) * kPair, kAnything);
    const Pairs root{work.at(), users}, mean{root.at(users, 0), users},
        excess{mean.at(1, 0), users}, half{mean.at(2, 0), users}, sureness{mean.at(3, 0), users};
    for (size_t block = 0; block < shape.blocks; ++block) {
        for (size_t row = 0, n; (n = shape.first(row, block)) < shape.sheet.detected; ++row) {
            const Pairs gram = gram_at(shape, terms, correlations, block, n, room.at()),
                        matched = matched_at(shape, terms, correlations, block, row);
            const Vec factor = hn::Load(df, scale + n), one = splat(1.0f);
            for (size_t u = 0; u < users; ++u) {
                store_pair(element(prior.of(u), n), mean.at(0, u));
                for (size_t v = 0; v < u; ++v)
                    store_pair(times(gram(u, v), factor), root.at(u, v));
                const Vec own = gram(u, u).real * factor;
                const Vec precision = hn::Min(one / hn::Load(df, prior.variance(u) + n),
                                              hn::MulAdd(own, splat(1 / kSurest), one));
                hn::Store(precision, df, sureness.at(0, u));
                hn::Store(own + precision, df, root.at(u, u));
            }
            invert_root(root, users);
            for (size_t u = 0; u < users; ++u) {
                store_pair(times(minus(matched(0, u), through(mean, gram, users, u)), factor),
                           excess.at(0, u));
                Complex sum = zeros();
                for (size_t v = 0; v <= u; ++v)
                    add_times_conjugate(excess(0, v), root(u, v), sum);
                store_pair(sum, half.at(0, u));
            }
            for (size_t u = 0; u < users; ++u) {
                Complex shift = zeros();
                Vec spread = hn::Zero(df);
                for (size_t v = u; v < users; ++v) {
                    add_product(half(0, v), root(v, u), shift);
                    spread += power_of(root(v, u));
                }
                const Vec share = hn::NegMulAdd(spread, sureness(0, u).real, one),
                          inverse = one / hn::Max(share, splat(kSilent));
                store_element(plus(mean(0, u), times(shift, inverse)), heard.of(u), n);
                hn::Store(spread * inverse, df, heard.variance(u) + n);
            }
        }
    }
}

// With a leverage l, x H + l / (1 - l) (x H - y) is what the channel without this element gives.
void Combine(const Shape& shape, const Response& response, const Beliefs& prior,
             const Beliefs& sent, const float* leverage, const Beliefs& heard,
             const Doubts& doubts) {
    doubts.by_symbols.fill(0), doubts.unknown.fill(0);
    const float to_time = shape.plan.element_power() / (response.at_antennas.mean() + 1e-20f);
    for (size_t n = 0; n < shape.elements; n += kLanes) {
        const bool is_detected = n < shape.sheet.detected;
        Vec total = hn::Zero(df);
        for (size_t u = 0; u < shape.users; ++u) {
            Complex x = element(sent.of(u), n);
            if (is_detected) {
                const Vec before = hn::Load(df, prior.variance(u) + n);
                const Vec share = before / (before + hn::Load(df, heard.variance(u) + n));
                const Complex mean = element(prior.of(u), n),
                              after =
                                  plus(mean, times(minus(element(heard.of(u), n), mean), share));
                x = plus(after, times(minus(x, after), hn::Load(df, leverage + n)));
                total += share * splat(1.0f / shape.antennas);
            } else {
                total += hn::Load(df, sent.variance(u) + n) * splat(response.power[u] * to_time);
            }
            store_element(x, heard.of(u), n);
        }
        add_to_moment(shape, total * hn::LoadU(df, &shape.sheet.is_sent[n]),
                      (is_detected ? doubts.by_symbols : doubts.unknown).data(), n);
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(WeighElements);
HWY_EXPORT(LeaveOut);
HWY_EXPORT(Separate);
HWY_EXPORT(Combine);

void weigh_elements(const Observations& seen, const Response& response, const Beliefs& sent,
                    float* trust) {
    HWY_DYNAMIC_DISPATCH(WeighElements)(seen, response, sent, trust);
}

float leave_out(const Observations& seen, const Response& response, const Beliefs& sent,
                const float* trust, const Correlations& correlations, float* scale, float* leverage,
                const Doubts& doubts) {
    return HWY_DYNAMIC_DISPATCH(LeaveOut)(seen, response, sent, trust, correlations, scale,
                                          leverage, doubts);
}

void separate(const Shape& shape, size_t terms, const Correlations& correlations,
              const float* scale, const Beliefs& prior, const Beliefs& heard) {
    HWY_DYNAMIC_DISPATCH(Separate)(shape, terms, correlations, scale, prior, heard);
}

void combine(const Shape& shape, const Response& response, const Beliefs& prior,
             const Beliefs& sent, const float* leverage, const Beliefs& heard,
             const Doubts& doubts) {
    HWY_DYNAMIC_DISPATCH(Combine)(shape, response, prior, sent, leverage, heard, doubts);
}

} // namespace onebitce
#endif
