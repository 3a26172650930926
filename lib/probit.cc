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

// The terms behind `found`, in its order.
struct Findings {
    Vec curvature, noise_slope, noise_information, mean_information;
};

// One slot's real parts. `precisions` holds 1 / s, `means` m and `margins` m / s. `scores` gets the
// slopes in the margins, and `note(index, findings)` is called for each vector.
struct Slot {
    explicit Slot(size_t size)
        : count(size), padded(round_up(size, kLanes)), precisions(padded), means(padded),
          margins(padded), densities(padded), scores(padded) {}

    const size_t count, padded;
    const Scratch precisions, means, margins, densities, scores;
    const float *samples = nullptr, *fitted = nullptr, *pseudo = nullptr;
};

// A curvature lies between 0 and 1; far out in the tail, rounding needs reminding.
HWY_INLINE Vec clamp_curvature(Vec value) {
    return hn::Min(hn::Max(value, hn::Zero(df)), splat(1.0f));
}

template <class Note>
HWY_INLINE void score_signs(const Slot& slot, Note note) {
    const size_t count = slot.count;
    // Short loops, because one long chain of dependent steps would leave the processor idle.
    // Each fetches a part of the next slot meanwhile.
    for (size_t i = 0; i < count; i += kLanes) {
        prefetch(slot.fitted + count + i);
        hn::Store(density(hn::Load(df, slot.margins.at(i))), df, slot.densities.at(i));
    }
    for (size_t i = 0; i < count; i += kLanes) {
        prefetch(slot.pseudo + count + i);
        hn::Store(mills_ratio(hn::Abs(hn::Load(df, slot.margins.at(i)))), df, slot.scores.at(i));
    }
    for (size_t i = 0; i < count; i += kLanes) {
        prefetch(slot.samples + count + i);
        const Vec sign = load(slot.samples + i, count - i);
        const Vec x = sign * hn::Load(df, slot.margins.at(i));
        const Vec ratio =
            hn::Abs(sign) * density_over_probability(x, hn::Load(df, slot.densities.at(i)),
                                                     hn::Load(df, slot.scores.at(i)));
        const Vec bent = clamp_curvature(ratio * (ratio + x)), along = x * x * bent;
        note(i, Findings{bent, hn::Neg(x * ratio), along, along});
        hn::Store(sign * ratio, df, slot.scores.at(i));
    }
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

template <bool kQuantized, class Note>
HWY_INLINE void score_levels(const Slot& slot, Quantizer quantizer, Note note) {
    const Vec zero = hn::Zero(df);
    const Vec outer = splat(0.5f * quantizer.step * static_cast<float>(quantizer.cells - 2));
    for (size_t i = 0; i < slot.count; i += kLanes) {
        const Vec level = load(slot.samples + i, slot.count - i);
        const Vec x = hn::Load(df, slot.margins.at(i));
        const Vec precision = hn::Load(df, slot.precisions.at(i));
        const Vec centre = hn::MulSub(level, precision, x);
        Vec score = centre, slope = hn::MulSub(centre, centre, splat(1.0f)), bent = splat(1.0f);
        if constexpr (kQuantized) {
            const Vec half = precision * splat(0.5f * quantizer.step);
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
        // A narrow cell has the information 2, as an unquantized sample has.
        const Vec on_noise = hn::MulAdd(slope * slope, splat(0.5f), bent * bent);
        note(i, Findings{bent, slope, on_noise, x * x * bent});
        hn::Store(hn::IfThenZeroElse(missing, score), df, slot.scores.at(i));
    }
}

// Divides the last observations out of `fitted`, and scores the mean that is left.
template <class Memory, class Note>
HWY_INLINE void score_slot(Slot& slot, Quantizer quantizer, const float* fitted,
                           const float* pseudo, Memory memory_at, Note note) {
    slot.fitted = fitted;
    slot.pseudo = pseudo;
    for (size_t i = 0; i < slot.count; i += kLanes) {
        const size_t left = slot.count - i;
        const Vec fit = load(fitted + i, left);
        const Vec mean = hn::MulAdd(memory_at(i), fit - load(pseudo + i, left), fit);
        hn::Store(mean, df, slot.means.at(i));
        hn::Store(mean * hn::Load(df, slot.precisions.at(i)), df, slot.margins.at(i));
    }
    if (quantizer.cells == 2)
        score_signs(slot, note);
    else if (quantizer.cells == 0)
        score_levels<false>(slot, quantizer, note);
    else
        score_levels<true>(slot, quantizer, note);
}

void ProbitStep(Stack<const cfloat> samples, Quantizer quantizer, Stack<const cfloat> fitted,
                Stack<const float> given, float share, Stack<cfloat> pseudo, Stack<float> found) {
    Slot slot(2 * samples.cols);
    const size_t count = slot.count;
    for (size_t row = 0; row < samples.total_rows(); ++row) {
        float* pseudo_row = floats(pseudo.row(row));
        const Vec memory = splat(given.row(row)[0]), zero = hn::Zero(df);
        const float deviation = std::sqrt(0.5f * given.row(row)[1]);
        for (size_t i = 0; i < count; i += kLanes)
            hn::Store(splat(1.0f / deviation), df, slot.precisions.at(i));
        slot.samples = floats(samples.row(row));
        Findings sums{zero, zero, zero, zero};
        score_slot(
            slot, quantizer, floats(fitted.row(row)), pseudo_row,
            [memory](size_t) HWY_ATTR { return memory; },
            [&sums](size_t, const Findings& more) HWY_ATTR {
                sums.curvature += more.curvature;
                sums.noise_slope += more.noise_slope;
                sums.noise_information += more.noise_information;
                sums.mean_information += more.mean_information;
            });
        float* means = found.row(row);
        means[0] = std::max(sum_lanes(sums.curvature) / count, kLeastCurvature);
        means[1] = sum_lanes(sums.noise_slope) / count;
        means[2] = sum_lanes(sums.noise_information) / count;
        means[3] = sum_lanes(sums.mean_information) / count;
        const Vec reach = splat(deviation / means[0]);
        for (size_t i = 0; i < count; i += kLanes) {
            const Vec whole =
                hn::MulAdd(hn::Load(df, slot.scores.at(i)), reach, hn::Load(df, slot.means.at(i)));
            const Vec old = load(pseudo_row + i, count - i);
            store(hn::MulAdd(splat(1.0f - share), old - whole, whole), pseudo_row + i, count - i);
        }
    }
}

// Each real part's sums of findings, over slots.
class PartSums {
public:
    explicit PartSums(size_t padded) : padded_(padded), sums_(kFindings * padded) {}

    HWY_INLINE void add(size_t i, const Findings& more) const {
        add(0, i, more.curvature);
        add(1, i, more.noise_slope);
        add(2, i, more.noise_information);
        add(3, i, more.mean_information);
    }

    float mean(size_t which, size_t antenna, size_t slots) const {
        const float* pair = sums_.at(which * padded_ + 2 * antenna);
        return (pair[0] + pair[1]) / static_cast<float>(2 * slots);
    }

private:
    HWY_INLINE void add(size_t which, size_t i, Vec term) const {
        float* sum = sums_.at(which * padded_ + i);
        hn::Store(hn::Load(df, sum) + term, df, sum);
    }

    const size_t padded_;
    const Scratch sums_;
};

// An antenna's mean curvature is needed before its first observation, so it comes from a sample of
// about this many slots.
constexpr size_t kSampledSlots = 400;

void ProbitStepByAntenna(Stack<const cfloat> samples, Quantizer quantizer,
                         Stack<const cfloat> fitted, Stack<const float> given, Stack<cfloat> pseudo,
                         Stack<float> found) {
    Slot slot(2 * samples.cols);
    const size_t count = slot.count, stride = (samples.rows / kSampledSlots) | 1;
    const Scratch memories(slot.padded), flatness(slot.padded), reaches(slot.padded);
    const auto memory_at = [&](size_t i) HWY_ATTR { return hn::Load(df, memories.at(i)); };
    for (size_t m = 0; m < samples.count; ++m) {
        const auto score = [&](size_t t, auto note) HWY_ATTR {
            slot.samples = floats(samples.row(m, t));
            score_slot(slot, quantizer, floats(fitted.row(m, t)), floats(pseudo.row(m, t)),
                       memory_at, note);
        };
        for (size_t i = 0; i < count; ++i) {
            *memories.at(i) = given.row(m, i / 2)[0];
            *slot.precisions.at(i) = 1.0f / std::sqrt(0.5f * given.row(m, i / 2)[1]);
        }
        const PartSums sampled(slot.padded), all(slot.padded);
        for (size_t t = 0; t < samples.rows; t += stride)
            score(t, [&](size_t i, const Findings& more) HWY_ATTR { sampled.add(i, more); });
        for (size_t i = 0; i < count; ++i) {
            const float curvature = sampled.mean(0, i / 2, (samples.rows + stride - 1) / stride);
            found.row(m, i / 2)[0] = std::max(curvature, kLeastCurvature);
            *flatness.at(i) = 1.0f / found.row(m, i / 2)[0];
            *reaches.at(i) = *flatness.at(i) / *slot.precisions.at(i);
        }
        for (size_t t = 0; t < samples.rows; ++t) {
            Vec steepness = hn::Zero(df);
            score(t, [&](size_t i, const Findings& more) HWY_ATTR {
                all.add(i, more);
                steepness = hn::MulAdd(more.curvature, hn::Load(df, flatness.at(i)), steepness);
            });
            // Where a slot is steeper than the mean, a whole step would overshoot.
            const float limit = static_cast<float>(count);
            const Vec share = splat(limit / std::max(sum_lanes(steepness), limit));
            float* pseudo_row = floats(pseudo.row(m, t));
            for (size_t i = 0; i < count; i += kLanes) {
                const Vec old = load(pseudo_row + i, count - i);
                const Vec whole =
                    hn::MulAdd(hn::Load(df, slot.scores.at(i)), hn::Load(df, reaches.at(i)),
                               hn::Load(df, slot.means.at(i)));
                store(hn::MulAdd(share, whole - old, old), pseudo_row + i, count - i);
            }
        }
        for (size_t b = 0; b < samples.cols; ++b)
            for (size_t which = 1; which < kFindings; ++which)
                found.row(m, b)[which] = all.mean(which, b, samples.rows);
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(ProbitStep);
HWY_EXPORT(ProbitStepByAntenna);

void probit_step_by_antenna(Stack<const cfloat> samples, Quantizer quantizer,
                            Stack<const cfloat> fitted, Stack<const float> given,
                            Stack<cfloat> pseudo, Stack<float> found) {
    HWY_DYNAMIC_DISPATCH(ProbitStepByAntenna)(samples, quantizer, fitted, given, pseudo, found);
}

void probit_step(Stack<const cfloat> samples, Quantizer quantizer, Stack<const cfloat> fitted,
                 Stack<const float> given, float share, Stack<cfloat> pseudo, Stack<float> found) {
    HWY_DYNAMIC_DISPATCH(ProbitStep)(samples, quantizer, fitted, given, share, pseudo, found);
}

} // namespace onebitce
#endif
