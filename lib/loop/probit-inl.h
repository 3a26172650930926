// What an ADC's output says about a Gaussian value of mean m and deviation s. For a sign y the
// likelihood is Phi(x) with x = y m / s, and everything follows from the ratio phi(x) / Phi(x). For
// a cell it is Phi(b) - Phi(a), where a and b are the cell's edges in deviations from the mean.
#if defined(ONEBITCE_PROBIT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ONEBITCE_PROBIT_INL_H
#undef ONEBITCE_PROBIT_INL_H
#else
#define ONEBITCE_PROBIT_INL_H
#endif

#include "receiver/plan.h"
#include "simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// An outermost cell ends this many deviations beyond its inner edge and the mean.
constexpr float kOpenEnd = 12.0f;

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

// A curvature lies between 0 and 1; far out in the tail, rounding needs reminding.
HWY_INLINE Vec clamp_curvature(Vec value) {
    return hn::Min(hn::Max(value, hn::Zero(df)), splat(1.0f));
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

// Of a real part's log-likelihood: its slope and curvature in the margin m / s, and its slope and
// information in log s. A level of 0 is a missing one, which has none of them.
struct Score {
    Vec slope, curvature, noise_slope, noise_information;
};

// phi(x) / Phi(x) for x from -4 to 4.5: a fit that is good to 1e-3, and needs no division. Near 4.5
// it may dip under 0. The even and the odd powers are summed side by side.
HWY_INLINE Vec hazard(Vec x) {
    const Vec square = x * x, left = splat(4.5f) - x;
    Vec odd = splat(-3.3235933e-09f), even = splat(-3.7176461e-08f);
    for (const float term : {-5.0435395e-08f, 4.3775241e-06f, -5.5150193e-05f, 0.00017568784f})
        odd = hn::MulAdd(odd, square, splat(term));
    for (const float term : {9.272841e-07f, -2.293996e-07f, -0.0001550954f, 0.0019459008f})
        even = hn::MulAdd(even, square, splat(term));
    return hn::MulAdd(odd, x, even) * ((left * left) * (left * left));
}

HWY_INLINE void write_hazards(const float* signs, const float* margins, size_t vectors,
                              float* out) {
#pragma GCC unroll 2
    for (size_t i = 0; i < vectors * kLanes; i += kLanes) {
        const Vec sign = hn::Load(df, signs + i), x = sign * hn::Load(df, margins + i);
        hn::Store(hn::Abs(sign * hazard(hn::Min(hn::Max(x, splat(-4.0f)), splat(4.5f)))), df,
                  out + i);
    }
}

// Below -4 that ratio goes on as a straight line from the `near` one.
HWY_INLINE Score score_sign(Vec sign, Vec margin, Vec near) {
    const Vec x = sign * margin, above = hn::Max(x, splat(-4.0f));
    const Vec bent = near * (near + hn::Min(above, splat(4.5f))),
              ratio = hn::MulAdd(above - x, bent, near);
    return {sign * ratio, bent, hn::Neg(x * ratio), x * x * bent};
}

// `precision` is 1 / s.
HWY_INLINE Score score_level(Adc adc, Vec level, Vec margin, Vec precision) {
    const Vec centre = hn::MulSub(level, precision, margin);
    Vec slope = centre, excess = hn::MulSub(centre, centre, splat(1.0f)), bent = splat(1.0f);
    if (adc.cells) {
        const Vec half = precision * splat(0.5f * adc.step),
                  outer = splat(0.5f * adc.step * static_cast<float>(adc.cells - 2));
        const Vec reach = hn::Abs(centre) + half + splat(kOpenEnd);
        const Vec low = hn::IfThenElse(level < hn::Neg(outer), hn::Neg(reach), centre - half);
        const Vec high = hn::IfThenElse(level > outer, reach, centre + half);
        const auto mirrored = low + high < hn::Zero(df);
        cut_moments(hn::IfThenElse(mirrored, hn::Neg(high), low),
                    hn::IfThenElse(mirrored, hn::Neg(low), high), slope, excess);
        bent = clamp_curvature(hn::MulSub(slope, slope, excess));
        slope = hn::IfThenElse(mirrored, hn::Neg(slope), slope);
    }
    const auto missing = level == hn::Zero(df);
    bent = hn::IfThenZeroElse(missing, bent), excess = hn::IfThenZeroElse(missing, excess);
    // A narrow cell has the information 2, as an unquantized sample has.
    return {hn::IfThenZeroElse(missing, slope), bent, excess,
            hn::MulAdd(excess * excess, splat(0.5f), bent * bent)};
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#endif
