// What an ADC's output says about a Gaussian value of mean m and deviation s. For a sign y the
// likelihood is Phi(x) with x = y m / s, and everything follows from the ratio phi(x) / Phi(x). For
// a cell it is Phi(b) - Phi(a), where a and b are the cell's edges in deviations from the mean.
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "probit.cc"
#include <hwy/foreach_target.h>

#include "simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// Mills' ratio Phi(-x) / phi(x) = sqrt(pi / 2) erfcx(x / sqrt 2), for x >= 0. The polynomial is a
// least-squares fit in k = 1 / (1 + 0.3 x), with a relative error under 1e-6.
HWY_INLINE Vec mills_ratio(Vec x) {
    const Vec k = splat(1.0f) / hn::MulAdd(x, splat(0.3f), splat(1.0f));
    Vec sum = splat(0.04808454f);
    for (const float term : {-0.12740576f, 0.017225853f, 0.090409293f, 0.1294727f, 0.22293644f,
                             0.27257545f, 0.30001633f, 0.2999999f})
        sum = hn::MulAdd(sum, k, splat(term));
    return sum * k;
}

HWY_INLINE Vec density(Vec x) {
    return decay(x * x * splat(-0.5f)) * splat(0.39894228f);
}

HWY_INLINE Vec density_over_probability(Vec x, Vec density, Vec mills) {
    const auto agrees = x > hn::Zero(df);
    return hn::IfThenElse(agrees, density, splat(1.0f)) /
           hn::IfThenElse(agrees, hn::NegMulAdd(density, mills, splat(1.0f)), mills);
}

// A slot that is predicted perfectly would otherwise have an infinitely noisy observation.
constexpr float kLeastCurvature = 1e-4f;
// An outermost cell ends this many deviations beyond its inner edge and the mean.
constexpr float kOpenEnd = 12.0f;

// The sums behind `found`, in its order.
struct Findings {
    Vec curvature, noise_slope, noise_information, mean_information;
};

// One slot's real parts. `margins` holds m / s, and `scores` gets the slopes in that.
struct Slot {
    const float* samples;
    size_t count;
    float deviation;
    const Scratch &margins, &densities, &scores;
};

// A curvature lies between 0 and 1; far out in the tail, rounding needs reminding.
HWY_INLINE Vec clamp_curvature(Vec value) {
    return hn::Min(hn::Max(value, hn::Zero(df)), splat(1.0f));
}

HWY_INLINE Findings score_signs(const Slot& slot) {
    const size_t count = slot.count;
    // Short loops, because one long chain of dependent steps would leave the processor idle.
    for (size_t i = 0; i < count; i += kLanes)
        hn::Store(density(hn::Load(df, slot.margins.at(i))), df, slot.densities.at(i));
    for (size_t i = 0; i < count; i += kLanes)
        hn::Store(mills_ratio(hn::Abs(hn::Load(df, slot.margins.at(i)))), df, slot.scores.at(i));
    Vec curvature = hn::Zero(df), slope = curvature, bend = curvature;
    for (size_t i = 0; i < count; i += kLanes) {
        const Vec sign = load(slot.samples + i, count - i);
        const Vec x = sign * hn::Load(df, slot.margins.at(i));
        const Vec ratio =
            hn::Abs(sign) * density_over_probability(x, hn::Load(df, slot.densities.at(i)),
                                                     hn::Load(df, slot.scores.at(i)));
        const Vec bent = clamp_curvature(ratio * (ratio + x));
        curvature += bent;
        slope = hn::NegMulAdd(x, ratio, slope);
        bend = hn::MulAdd(x * x, bent, bend);
        hn::Store(sign * ratio, df, slot.scores.at(i));
    }
    return {curvature, slope, bend, bend};
}

// The mean of a standard Gaussian cut to (a, b), and its mean square less 1. It needs a + b >= 0.
HWY_INLINE void cut_moments(Vec a, Vec b, Vec& mean, Vec& excess) {
    // Where the whole cell lies in the tail, all is taken relative to phi(a), which may underflow.
    const auto in_tail = a > hn::Zero(df);
    const Vec at_a = hn::IfThenElse(in_tail, splat(1.0f), density(a));
    const Vec at_b = at_a * decay((a - b) * (a + b) * splat(0.5f));
    const Vec beyond_a = at_a * mills_ratio(hn::Abs(a));
    const Vec mass =
        hn::IfThenElse(in_tail, beyond_a, splat(1.0f) - beyond_a) - at_b * mills_ratio(b);
    const Vec inverse = splat(1.0f) / hn::Max(mass, splat(1e-12f));
    mean = (at_a - at_b) * inverse;
    excess = (a * at_a - b * at_b) * inverse;
}

template <bool kQuantized>
HWY_INLINE Findings score_levels(const Slot& slot, Quantizer quantizer) {
    const Vec zero = hn::Zero(df), half = splat(0.5f * quantizer.step / slot.deviation);
    const Vec outer = splat(0.5f * quantizer.step * static_cast<float>(quantizer.cells - 2));
    Findings sums{zero, zero, zero, zero};
    for (size_t i = 0; i < slot.count; i += kLanes) {
        const Vec level = load(slot.samples + i, slot.count - i);
        const Vec x = hn::Load(df, slot.margins.at(i));
        const Vec centre = hn::MulSub(level, splat(1.0f / slot.deviation), x);
        Vec score = centre, slope = hn::MulSub(centre, centre, splat(1.0f)), bent = splat(1.0f);
        if constexpr (kQuantized) {
            const Vec reach = hn::Abs(centre) + half + splat(kOpenEnd);
            const Vec low = hn::IfThenElse(level < hn::Neg(outer), hn::Neg(reach), centre - half);
            const Vec high = hn::IfThenElse(level > outer, reach, centre + half);
            const auto mirrored = low + high < zero;
            cut_moments(hn::IfThenElse(mirrored, hn::Neg(high), low),
                        hn::IfThenElse(mirrored, hn::Neg(low), high), score, slope);
            bent = clamp_curvature(hn::MulSub(score, score, slope));
            score = hn::IfThenElse(mirrored, hn::Neg(score), score);
        }
        const auto missing = level == zero;
        bent = hn::IfThenZeroElse(missing, bent);
        slope = hn::IfThenZeroElse(missing, slope);
        sums.curvature += bent;
        sums.noise_slope += slope;
        // A narrow cell has the information 2, as an unquantized sample has.
        sums.noise_information += hn::MulAdd(slope, slope, bent * bent * splat(2.0f)) * splat(0.5f);
        sums.mean_information = hn::MulAdd(x * x, bent, sums.mean_information);
        hn::Store(hn::IfThenZeroElse(missing, score), df, slot.scores.at(i));
    }
    return sums;
}

void ProbitStep(Stack<const cfloat> samples, Quantizer quantizer, Stack<const cfloat> fitted,
                Stack<const float> given, Stack<cfloat> pseudo, Stack<float> found) {
    const size_t count = 2 * samples.cols;
    const size_t padded = round_up(count, kLanes);
    const Scratch margins(padded), densities(padded), scores(padded);
    for (size_t row = 0; row < samples.total_rows(); ++row) {
        const float* fitted_row = floats(fitted.row(row));
        float* pseudo_row = floats(pseudo.row(row));
        const Vec memory = splat(given.row(row)[0]);
        const float deviation = std::sqrt(0.5f * given.row(row)[1]);
        for (size_t i = 0; i < count; i += kLanes) {
            const size_t left = count - i;
            const Vec fit = load(fitted_row + i, left);
            const Vec mean = hn::MulAdd(memory, fit - load(pseudo_row + i, left), fit);
            store(mean, pseudo_row + i, left);
            hn::Store(mean * splat(1.0f / deviation), df, margins.at(i));
        }
        const Slot slot{floats(samples.row(row)), count, deviation, margins, densities, scores};
        const Findings sums = quantizer.cells == 2   ? score_signs(slot)
                              : quantizer.cells == 0 ? score_levels<false>(slot, quantizer)
                                                     : score_levels<true>(slot, quantizer);
        float* means = found.row(row);
        means[0] = std::max(sum_lanes(sums.curvature) / count, kLeastCurvature);
        means[1] = sum_lanes(sums.noise_slope) / count;
        means[2] = sum_lanes(sums.noise_information) / count;
        means[3] = sum_lanes(sums.mean_information) / count;
        const Vec reach = splat(deviation / means[0]);
        for (size_t i = 0; i < count; i += kLanes)
            store(hn::MulAdd(hn::Load(df, scores.at(i)), reach, load(pseudo_row + i, count - i)),
                  pseudo_row + i, count - i);
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(ProbitStep);

void probit_step(Stack<const cfloat> samples, Quantizer quantizer, Stack<const cfloat> fitted,
                 Stack<const float> given, Stack<cfloat> pseudo, Stack<float> found) {
    HWY_DYNAMIC_DISPATCH(ProbitStep)(samples, quantizer, fitted, given, pseudo, found);
}

} // namespace onebitce
#endif
