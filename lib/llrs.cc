// Calibrated LLRs: exact ones for Gaussian noise, at each user's fitted gain and variance.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "llrs.cc"
#include <hwy/foreach_target.h>

#include "fit-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// An LLR always has the sign of the hard decision, and at least this size.
constexpr float kLeastLlr = 1e-3f;
// Added to a frame's symbols to give the degrees of freedom of Student's t.
constexpr float kPriorDegrees = 8;
// The variance of a symbol that is missing.
constexpr float kEndless = 1e12f;

// One user's symbols in one frame.
WeighedSymbols weighed(Stack<const cfloat> symbols, Stack<const float> expected, size_t frame,
                       size_t user) {
    const size_t count = round_up(symbols.rows, kRun), users = symbols.cols;
    const Scratch planes(3 * count, kAnything);
    float *real = planes.at(), *imag = planes.at(count), *variance = planes.at(2 * count);
    const cfloat* from = symbols.matrix(frame) + user;
    for (size_t t = 0; t < count; ++t) {
        const cfloat value = t < symbols.rows ? from[t * users] : NAN;
        real[t] = value.real(), imag[t] = value.imag();
    }
    for (size_t t = 0; t < count; ++t)
        variance[t] =
            t < expected.rows ? expected.row(frame, t)[user] : variance[t - expected.rows];
    return {count,
            [&](size_t n)
                HWY_ATTR { return Complex{hn::Load(df, real + n), hn::Load(df, imag + n)}; },
            [&](size_t n) HWY_ATTR { return hn::Load(df, variance + n); }};
}

void Calibrate(Stack<const cfloat> symbols, Stack<const float> expected, int axis_bits,
               float least_gain, Stack<cfloat> unbiased, Stack<float> variance) {
    for (size_t m = 0; symbols.rows && m < symbols.count; ++m) {
        for (size_t u = 0; u < symbols.cols; ++u) {
            const WeighedSymbols given = weighed(symbols, expected, m, u);
            GainFit fit;
            with_axis(axis_bits,
                      [&](auto axis) HWY_ATTR { fit = given.fit(axis, least_gain, false); });
            for (size_t n = 0; n < symbols.rows; n += kLanes) {
                HWY_ALIGN float found[3 * kLanes];
                store_pair(times(given.at(n), 1.0f / fit.gain), found);
                const Vec noise = splat(fit.variance / std::norm(fit.gain)) / given.weight(n);
                hn::Store(hn::IfThenElse(given.weight(n) > splat(0.0f), noise, splat(kEndless)), df,
                          found + kPair);
                for (size_t lane = 0; lane < std::min(kLanes, symbols.rows - n); ++lane) {
                    unbiased.row(m, n + lane)[u] = {found[lane], found[kLanes + lane]};
                    variance.row(m, n + lane)[u] = found[kPair + lane];
                }
            }
        }
    }
}

// The variance is itself estimated, which thickens the tails as in Student's t.
HWY_INLINE Vec with_student_tails(Vec confidence, float degrees) {
    const Vec share = confidence * splat(1 / degrees);
    if (hn::AllTrue(df, share < splat(0.125f))) { // 2 artanh(x / (2 + x)) is log(1 + x).
        const Vec x = share / (share + splat(2.0f));
        return hn::MulAdd(x * x, hn::MulAdd(x * x, splat(0.4f), splat(2.0f / 3)), splat(2.0f)) * x *
               splat(degrees);
    }
    return hn::Log1p(df, share) * splat(degrees);
}

template <class Axis>
void user_llrs(Axis axis, const WeighedSymbols& given, size_t count, Labels labels,
               float least_gain, float* out, size_t pitch) {
    constexpr int kBits = 2 * Axis::kBits;
    const GainFit fit = given.fit(axis, least_gain, false);
    const Vec trust = splat(2 * std::norm(fit.gain) / fit.variance),
              one = splat(labels.is_802_11 ? -1 : 1);
    const cfloat inverse = 1.0f / fit.gain;
    for (size_t n = 0; n < count; n += kLanes) {
        const Complex x = given.at(n), steady = times(x, inverse);
        const Vec weight = given.weight(n);
        HWY_ALIGN float found[kBits][kLanes];
#pragma GCC unroll 2
        for (int part = 0; part < 2; ++part) {
            Vec exact[Axis::kBits], margins[Axis::kBits];
            axis.llrs(part ? steady.imag : steady.real, trust * weight, exact);
            axis.margins(part ? x.imag : x.real, margins);
#pragma GCC unroll 3
            for (int bit = 0; bit < Axis::kBits; ++bit) {
                const Vec sign =
                    hn::IfThenElse(margins[bit] > splat(0.0f), splat(1.0f), splat(-1.0f));
                const Vec size = with_student_tails(hn::Max(exact[bit] * sign, splat(kLeastLlr)),
                                                    count + kPriorDegrees);
                hn::Store(hn::IfThenElseZero(weight > splat(0.0f), size * sign * one), df,
                          found[labels.place(part, bit)]);
            }
        }
        for (size_t lane = 0; lane < std::min(kLanes, count - n); ++lane)
            for (int bit = 0; bit < kBits; ++bit)
                out[(n + lane) * pitch + bit] = found[bit][lane];
    }
}

void Llrs(Stack<const cfloat> symbols, Stack<const float> expected, Labels labels, float least_gain,
          Stack<float> out) {
    for (size_t m = 0; symbols.rows && m < symbols.count; ++m)
        for (size_t u = 0; u < symbols.cols; ++u)
            with_axis(labels.axis_bits, [&](auto axis) HWY_ATTR {
                user_llrs(axis, weighed(symbols, expected, m, u), symbols.rows, labels, least_gain,
                          out.matrix(m) + 2 * u * labels.axis_bits, out.cols);
            });
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(Calibrate);
HWY_EXPORT(Llrs);

void calibrate(Stack<const cfloat> symbols, Stack<const float> expected, int axis_bits,
               float least_gain, Stack<cfloat> unbiased, Stack<float> variance) {
    HWY_DYNAMIC_DISPATCH(Calibrate)(symbols, expected, axis_bits, least_gain, unbiased, variance);
}

void llrs(Stack<const cfloat> symbols, Stack<const float> expected, Labels labels, float least_gain,
          Stack<float> out) {
    HWY_DYNAMIC_DISPATCH(Llrs)(symbols, expected, labels, least_gain, out);
}

} // namespace onebitce
#endif
