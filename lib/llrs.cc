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
constexpr size_t kSymbolsAtOnce = 128;

// One user's symbols in one frame.
WeighedSymbols weighed(Stack<const cfloat> symbols, Stack<const float> expected, size_t frame,
                       size_t user) {
    const size_t count = round_up(symbols.rows, kRun), users = symbols.cols;
    const Buffer<cfloat> values(count, kAnything);
    const Scratch variances(count, kAnything);
    float* const variance = variances.at();
    const cfloat* from = symbols.matrix(frame) + user;
    for (size_t t = 0; t < symbols.rows; ++t)
        std::memcpy(&values[t], from + t * users, sizeof(cfloat));
    std::fill(&values[symbols.rows], &values[count], NAN);
    size_t known = std::min(expected.rows, count);
    for (size_t t = 0; t < known; ++t)
        variance[t] = expected.row(frame, t)[user];
    for (; known < count; known *= 2)
        std::copy_n(variance, std::min(known, count - known), variance + known);
    return {count, [&](size_t n) HWY_ATTR { return load_antennas(&values[n], kLanes); },
            [&](size_t n) HWY_ATTR { return hn::Load(df, variance + n); }};
}

// The variance is itself estimated, which thickens the tails as in Student's t.
HWY_INLINE Vec with_student_tails(Vec llr, float degrees) {
    const Vec share = hn::Abs(llr) * splat(1 / degrees);
    if (hn::AllTrue(df, share < splat(0.125f))) { // The series of log(1 + x) / x.
        Vec sum = splat(1.0f / 5);
        for (const float term : {-1.0f / 4, 1.0f / 3, -1.0f / 2, 1.0f})
            sum = hn::MulAdd(sum, share, splat(term));
        return sum * llr;
    }
    return hn::CopySignToAbs(hn::Log1p(df, share) * splat(degrees), llr);
}

// The exact LLRs' sizes, with the signs of the hard decisions, as (vectors, bits) from `first` on.
template <class Axis>
void write_exact(Axis axis, const WeighedSymbols& given, GainFit fit, size_t first, size_t end,
                 Labels labels, float* out) {
    const Vec trust = splat(2 * std::norm(fit.gain) / fit.variance),
              one = splat(labels.is_802_11 ? -1 : 1);
    const cfloat inverse = 1.0f / fit.gain;
    for (size_t n = first; n < end; n += kLanes, out += 2 * Axis::kBits * kLanes) {
        const Complex x = given.at(n), steady = times(x, inverse);
        const Vec weight = given.weight(n), unit = hn::IfThenElseZero(weight > splat(0.0f), one);
#pragma GCC unroll 2
        for (int part = 0; part < 2; ++part) {
            Vec exact[Axis::kBits], margins[Axis::kBits];
            axis.llrs(part ? steady.imag : steady.real, trust * weight, exact);
            axis.margins(part ? x.imag : x.real, margins);
#pragma GCC unroll 3
            for (int bit = 0; bit < Axis::kBits; ++bit) {
                const Vec sign =
                    hn::IfThenElse(margins[bit] > splat(0.0f), splat(1.0f), splat(-1.0f));
                hn::Store(hn::Max(exact[bit] * sign, splat(kLeastLlr)) * sign * unit, df,
                          out + labels.place(part, bit) * kLanes);
            }
        }
    }
}

// The loops are short, because one long chain of dependent steps would leave the processor idle.
template <class Axis>
void user_llrs(Axis axis, const WeighedSymbols& given, size_t count, Labels labels,
               float least_gain, float* out, size_t pitch) {
    GainFit fit = given.fit(axis, least_gain, false);
    // A detector that has learnt its gain has used its decisions, which draw the symbols to them.
    if (least_gain > 0)
        fit.variance = std::max(fit.variance, given.expected());
    HWY_ALIGN float exact[kSymbolsAtOnce * 2 * Axis::kBits], pairs[Axis::kBits][kSymbolsAtOnce][2];
    for (size_t first = 0; first < count; first += kSymbolsAtOnce) {
        const size_t some = std::min(kSymbolsAtOnce, count - first);
        write_exact(axis, given, fit, first, first + some, labels, exact);
        const float* from = exact;
        for (size_t n = 0; n < some; n += kLanes)
            for (int pair = 0; pair < Axis::kBits; ++pair, from += kPair)
                hn::StoreInterleaved2(
                    with_student_tails(hn::Load(df, from), count + kPriorDegrees),
                    with_student_tails(hn::Load(df, from + kLanes), count + kPriorDegrees), df,
                    pairs[pair][n]);
        for (size_t n = 0; n < some; ++n)
#pragma GCC unroll 3
            for (int pair = 0; pair < Axis::kBits; ++pair)
                std::memcpy(out + (first + n) * pitch + 2 * pair, pairs[pair][n], sizeof(cfloat));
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

HWY_EXPORT(Llrs);

void llrs(Stack<const cfloat> symbols, Stack<const float> expected, Labels labels, float least_gain,
          Stack<float> out) {
    HWY_DYNAMIC_DISPATCH(Llrs)(symbols, expected, labels, least_gain, out);
}

} // namespace onebitce
#endif
