// The square QAM of 3GPP TS 38.211. Its two axes are independent Gray-coded ladders: the first bit
// of an axis is its sign, and each further bit halves what is left.
#if defined(ONEBITCE_QAM_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ONEBITCE_QAM_INL_H
#undef ONEBITCE_QAM_INL_H
#else
#define ONEBITCE_QAM_INL_H
#endif

#include "complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

struct Moments {
    Vec mean, variance;
};

// Observations of one real part in Gaussian noise, whose `precision` is 1 over its variance.
template <int kAxisBits>
struct Axis {
    static constexpr int kBits = kAxisBits, kLevels = 1 << kBits;
    // Half the distance between neighbouring levels, for unit symbol energy.
    static constexpr float kUnit = kBits == 1   ? 0.70710678f
                                   : kBits == 2 ? 0.31622777f
                                                : 0.15430335f;

    // Levels are numbered from the top, so that the Gray code of the number gives the bits.
    static constexpr float level(int number) { return (kLevels - 1 - 2 * number) * kUnit; }
    static constexpr bool bit_of(int number, int bit) {
        return ((number ^ number >> 1) >> (kBits - 1 - bit) & 1) == (bit == 0);
    }

    // The log-likelihood of each level, up to a constant.
    static HWY_INLINE void score(Vec observed, Vec precision, Vec (&scores)[kLevels]) {
#pragma GCC unroll 8
        for (int k = 0; k < kLevels; ++k)
            scores[k] =
                hn::MulSub(observed, splat(level(k)), splat(level(k) * level(k) / 2)) * precision;
    }

    // By symmetry it is worked out for |x|. Level -l then has the weight of +l times exp(-2 l |x|
    // p).
    static HWY_INLINE Moments posterior(Vec observed, Vec precision) {
        const Vec size = hn::Abs(observed);
        Vec weights[kLevels];
        if constexpr (kBits == 1) {
            weights[0] = splat(1.0f), weights[1] = decay(size * precision * splat(-2 * kUnit));
        } else if constexpr (kBits == 2) { // The bounds keep all products above the subnormals.
            const Vec step = precision * splat(2 * kUnit), outer = (size - splat(2 * kUnit)) * step;
            const Vec mirror = decay(hn::Neg(hn::Min(splat(18.0f), size * step)));
            const Vec weaker = decay(hn::Neg(hn::Min(splat(26.0f), hn::Abs(outer))));
            weights[0] = hn::IfThenElse(outer > splat(0.0f), splat(1.0f), weaker);
            weights[1] = hn::IfThenElse(outer > splat(0.0f), weaker, splat(1.0f));
            weights[2] = weights[1] * mirror, weights[3] = weights[0] * mirror * mirror * mirror;
        } else {
            score(size, precision, weights);
            const Vec peak =
                hn::Max(hn::Max(weights[0], weights[1]), hn::Max(weights[2], weights[3]));
#pragma GCC unroll 8
            for (int k = 0; k < kLevels; ++k)
                weights[k] = decay(weights[k] - peak);
        }
        const Moments found = moments_of(weights);
        return {hn::CopySign(found.mean, observed), found.variance};
    }

    // The same where each bit has a prior, as log P(1) / P(0).
    static HWY_INLINE Moments posterior(Vec observed, Vec precision, const Vec (&priors)[kBits]) {
        Vec weights[kLevels], peak = splat(-INFINITY);
        score(observed, precision, weights);
        for (int k = 0; k < kLevels; ++k) {
            for (int bit = 0; bit < kBits; ++bit)
                weights[k] += bit_of(k, bit) ? priors[bit] : hn::Zero(df);
            peak = hn::Max(peak, weights[k]);
        }
        for (Vec& weight : weights)
            weight = decay(weight - peak);
        return moments_of(weights);
    }

    // The log-likelihood with the levels summed out, up to a term in x^2.
    static HWY_INLINE Vec evidence(Vec observed, Vec precision) {
        Vec scores[kLevels], peak = splat(-INFINITY), total = hn::Zero(df);
        score(observed, precision, scores);
        for (const Vec each : scores)
            peak = hn::Max(peak, each);
        for (const Vec each : scores)
            total += decay(each - peak);
        return peak + hn::Log(df, total);
    }

    // log P(1) / P(0) for each bit.
    static HWY_INLINE void llrs(Vec observed, Vec precision, Vec (&out)[kBits]) {
        Vec scores[kLevels];
        score(observed, precision, scores);
#pragma GCC unroll 3
        for (int bit = 0; bit < kBits; ++bit) {
            Vec sums[2];
            bool is_begun[2] = {};
#pragma GCC unroll 8
            for (int k = 0; k < kLevels; ++k) {
                Vec& sum = sums[bit_of(k, bit)];
                sum = std::exchange(is_begun[bit_of(k, bit)], true) ? log_add(sum, scores[k])
                                                                    : scores[k];
            }
            out[bit] = sums[1] - sums[0];
        }
    }

    // Which side of each bit's boundary a value lies on: positive for a 1.
    static HWY_INLINE void margins(Vec observed, Vec (&out)[kBits]) {
        out[0] = hn::Neg(observed);
#pragma GCC unroll 2
        for (int bit = 1; bit < kBits; ++bit)
            out[bit] = hn::Abs(out[bit - 1]) - splat((1 << (kBits - bit)) * kUnit);
    }

private:
    static HWY_INLINE Moments moments_of(const Vec (&weights)[kLevels]) {
        Vec total = hn::Zero(df), mean = total, spread = total;
#pragma GCC unroll 8
        for (int k = 0; k < kLevels; ++k)
            total += weights[k], mean = hn::MulAdd(weights[k], splat(level(k)), mean);
        const Vec share = splat(1.0f) / total;
        mean *= share;
#pragma GCC unroll 8
        for (int k = 0; k < kLevels; ++k)
            spread =
                hn::MulAdd(weights[k] * (splat(level(k)) - mean), splat(level(k)) - mean, spread);
        return {mean, spread * share};
    }

    // log(exp(a) + exp(b)). The fit of log(1 + exp(-t)) is a polynomial's 16th power, good to 7e-5.
    static HWY_INLINE Vec log_add(Vec a, Vec b) {
        const Vec t = hn::Min(hn::Abs(a - b), splat(12.0f));
        Vec root = splat(-5.3067761e-05f);
        for (const float term : {0.00089460408f, -0.0041627353f, -0.044015579f, 0.97735673f})
            root = hn::MulAdd(root, t, splat(term));
        root *= root, root *= root, root *= root;
        return hn::MulAdd(root, root, hn::Max(a, b));
    }
};

template <class Job>
HWY_INLINE void with_axis(int axis_bits, Job job) {
    axis_bits == 1 ? job(Axis<1>()) : axis_bits == 2 ? job(Axis<2>()) : job(Axis<3>());
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#endif
