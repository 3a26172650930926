// BEACHES and SAND: soft thresholding in beamspace, tuned by Stein's unbiased risk estimate.
//
// Each SIMD lane holds one vector, so the sort and the SURE scan have no branch and no shuffle.
// Beams stay in the DFT's scale, sqrt(B) times the unitary one, until the last multiplication.
#include <cmath>
#include <limits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sure_denoise.cc"
#include <hwy/foreach_target.h>

#include "lane_dft-inl.h"
#include "lane_sort-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

struct Shrinkage {
    Vec gamma, tau;
};

// Keeps 1 / s finite for a bin that is exactly zero.
constexpr float kLeastPower = 1e-36f;

// The rows that the DFT reads and writes next. It goes in strides, which the processor does not see
// coming, so each step of a scan fetches a share of them while it waits for its divisions.
struct Upcoming {
    const cfloat *input, *output;

    HWY_INLINE void prefetch_share(size_t step) const {
        constexpr size_t kLine = 64 / sizeof(cfloat);
        for (size_t i = 0; i < kLanes; i += kLine) {
            prefetch(input + step * kLanes + i);
            prefetch(output + step * kLanes + i);
        }
    }
};

// Both scans lower the threshold from the top, so that sums over the survivors only ever grow.
// With magnitudes s ascending, step k lets s[k] survive and puts the threshold above s[k - 1].
HWY_INLINE Vec magnitude_below(const float* sorted, size_t k) {
    return k ? hn::Load(df, sorted + (k - 1) * kLanes) : hn::Zero(df);
}

Shrinkage scan_beaches(const float* sorted, size_t size, float variance, Upcoming upcoming) {
    Vec upper = magnitude_below(sorted, size);
    Vec best_tau = splat(std::numeric_limits<float>::max()), inverse_sum = hn::Zero(df);
    // Risks leave out the energy under the threshold, so the best one is charged for each bin
    // that it kills and later candidates keep. That avoids subtracting large sums.
    Vec best_risk = hn::Zero(df);
    const Vec top = upper;
    for (size_t k = size; k-- > 0;) {
        upcoming.prefetch_share(size - 1 - k);
        const float survivors = static_cast<float>(size - k);
        const Vec lower = magnitude_below(sorted, k);
        inverse_sum += splat(variance) / upper;
        const Vec tau = hn::Min(hn::Max(inverse_sum * splat(0.5f / survivors), lower), upper);
        const Vec risk = hn::MulAdd(tau, hn::MulSub(tau, splat(survivors), inverse_sum),
                                    splat(2.0f * variance * survivors));
        best_risk = hn::MulAdd(upper, upper, best_risk);
        best_tau = hn::IfThenElse(risk < best_risk, tau, best_tau);
        best_risk = hn::Min(risk, best_risk);
        upper = lower;
    }
    return {hn::IfThenZeroElse(best_tau > top, splat(1.0f)), hn::Min(best_tau, top)};
}

// The paper's Algorithm 1. With the best gamma, SURE falls by slope^2 / energy, where
// energy = sum (s - tau)^2 and slope = sum s (s - tau) - D0 (n - tau c / 2).
Shrinkage scan_sand(const float* sorted, size_t size, float variance, Upcoming upcoming) {
    const Vec limit = splat(std::sqrt(2.0f * variance * std::log(static_cast<float>(size))));
    Vec upper = magnitude_below(sorted, size);
    Vec excess = hn::Zero(df), energy = excess, inverse_sum = excess, best_fall = excess;
    Shrinkage best{hn::Zero(df), hn::Zero(df)};
    for (size_t k = size; k-- > 0;) {
        upcoming.prefetch_share(size - 1 - k);
        const Vec survivors = splat(static_cast<float>(size - k));
        const Vec tau = magnitude_below(sorted, k);
        const Vec step = upper - tau;
        const Vec grown = hn::MulAdd(survivors, step, excess);
        energy = hn::MulAdd(step, excess + grown, energy);
        excess = grown;
        inverse_sum += splat(0.5f * variance) / upper;
        const Vec slope = hn::MulAdd(tau, excess + inverse_sum,
                                     hn::NegMulAdd(survivors, splat(variance), energy));
        const Vec gamma = slope / energy;
        // Keeping the slope's sign rules out a negative gamma.
        const Vec fall = gamma * hn::Abs(slope);
        const auto better = hn::And(fall > best_fall, tau < limit);
        best_fall = hn::IfThenElse(better, fall, best_fall);
        best = {hn::IfThenElse(better, gamma, best.gamma), hn::IfThenElse(better, tau, best.tau)};
        upper = tau;
    }
    return best;
}

void SureDenoise(Stack<const cfloat> noisy, Stack<cfloat> denoised, const ArrayShape& shape,
                 SureSettings settings, float* chosen) {
    const size_t size = noisy.cols;
    size_t padded = kSortBlock;
    while (padded < size)
        padded *= 2;
    const Scratch keys(padded * kLanes, kAnything);
    const LaneDft dft(shape);
    const float scale = static_cast<float>(size);
    const auto scan = settings.rule == SureRule::sand ? scan_sand : scan_beaches;

    for (size_t first = 0; first < noisy.total_rows(); first += kLanes) {
        const size_t lanes = std::min(kLanes, noisy.total_rows() - first);
        dft.forward_from([&](size_t lane) { return noisy.row(first + lane); }, lanes);
        for (size_t b = 0; b < size; ++b) {
            const Vec power = power_of(load_pair(dft.at(b))) + splat(kLeastPower);
            hn::Store(power * inverse_sqrt(power), df, keys.at(b * kLanes));
        }
        std::fill(keys.at(size * kLanes), keys.at(padded * kLanes), INFINITY);
        sort_lanes(keys.at(), padded);

        const size_t next = std::min(first + kLanes, noisy.total_rows() - 1);
        const Shrinkage best = scan(keys.at(), size, settings.variance * scale,
                                    {noisy.row(next), denoised.row(first)});
        const Vec gamma = best.gamma * splat(settings.gain), kept = gamma / splat(scale);
        for (size_t b = 0; b < size; ++b) {
            const Complex beam = load_pair(dft.at(b));
            const Vec inverse = inverse_sqrt(power_of(beam) + splat(kLeastPower));
            const Vec factor = hn::NegMulAdd(kept * best.tau, inverse, kept);
            store_pair(times(beam, hn::Max(factor, hn::Zero(df))), dft.at(b));
        }
        dft.inverse_into([&](size_t lane) { return denoised.row(first + lane); }, lanes);
        if (chosen) {
            store_zipped(gamma, best.tau / splat(std::sqrt(scale)), chosen + 2 * first, lanes);
        }
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(SureDenoise);

void sure_denoise(Stack<const cfloat> noisy, Stack<cfloat> denoised, const ArrayShape& shape,
                  SureSettings settings, float* chosen) {
    HWY_DYNAMIC_DISPATCH(SureDenoise)(noisy, denoised, shape, settings, chosen);
}

} // namespace onebitce
#endif
