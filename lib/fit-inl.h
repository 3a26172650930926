// One user's gain and noise, fitted to a frame's symbols by EM.
//
// A detector's own figure can't know the error of the channel estimate, so it only serves as the
// prior. Where each subcarrier has its own figure, their ratios are kept.
#if defined(ONEBITCE_FIT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ONEBITCE_FIT_INL_H
#undef ONEBITCE_FIT_INL_H
#else
#define ONEBITCE_FIT_INL_H
#endif

#include "qam-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// Counts are filled up to a multiple of this, which every instruction set's lanes divide.
constexpr size_t kRun = 16;

// x = gain point + noise. The noise of a symbol of the weight w has the variance `variance` / w.
struct GainFit {
    cfloat gain;
    float variance;
};

// The symbols, with 0 and the weight 0 for one that is missing. Those present average the weight 1.
class WeighedSymbols {
public:
    // `symbol(n)` and `variance(n)` give kLanes from n on. An endless variance marks a missing
    // symbol, and NaN a detector that has no figure.
    template <class Symbol, class Variance>
    WeighedSymbols(size_t count, Symbol symbol, Variance variance)
        : count_(count), values_(3 * count, kAnything) {
        Vec present = hn::Zero(df), precision = present, power = present, known = present;
        for (size_t n = 0; n < count; n += kLanes) {
            const Complex given = symbol(n);
            const Vec figure = variance(n);
            const auto is_present = hn::AndNot(figure == splat(INFINITY), are_finite(given));
            const auto is_known = hn::And(is_present, figure == figure);
            const Complex x = only(is_present, given);
            const Vec one = hn::IfThenElseZero(is_present, splat(1.0f));
            const Vec weight =
                hn::IfThenElse(is_known, one / (figure + splat(kLeastVariance)), one);
            store_pair(x, values_.at(3 * n));
            hn::Store(weight, df, values_.at(3 * n + kPair));
            present += one, precision += weight, known += hn::IfThenElseZero(is_known, one);
            power = hn::MulAdd(power_of(x), weight, power);
        }
        present_ = std::max(sum_lanes(present), 1.0f);
        to_weight_ = present_ / std::max(sum_lanes(precision), 1e-30f);
        power_ = sum_lanes(power) * to_weight_ / present_;
        is_known_ = sum_lanes(known) > 0;
    }

    Complex at(size_t n) const { return load_pair(values_.at(3 * n)); }
    Vec weight(size_t n) const {
        return hn::Load(df, values_.at(3 * n + kPair)) * splat(to_weight_);
    }

    // The detector's own figure for the weight 1, or 0 if it has none.
    float expected() const { return is_known_ * to_weight_; }
    // The noise that a fit has found beyond the detector's figures, such as a sender's distortion.
    float excess(GainFit fit) const {
        return is_known_ * std::max(fit.variance - to_weight_, 0.0f);
    }

    // The fit starts from the symbols' power, which is low for a payload of inner points, or from
    // `least_gain`. A rough one is for a phase that is still to be found, so its gain is real.
    template <class Axis>
    GainFit fit(Axis axis, float least_gain, bool is_rough) const {
        const float expected =
            is_known_ ? to_weight_ : std::max(power_ - 1, 0.1f * power_) + kLeastVariance;
        // Where noise drowns the constellation the fit can't tell the two apart, but there the
        // detector's figure is good. So it counts as this many symbols, and it bounds the gain.
        const float prior =
            (is_known_ ? kLeastPriorSymbols + kPriorSymbolsPerVariance * expected : 1) / present_;
        const float highest = kHighestGain + 1 / expected;
        const float signal = power_ - expected * (1 + 0.5f / std::sqrt(present_));
        const float least = std::max(std::min(0.05f * power_, 0.1f),
                                     expected < kClear ? least_gain * least_gain : 0);
        GainFit found{std::sqrt(std::max(signal, least) + 1e-12f), expected};
        for (int step = 1; step <= kFitSteps; ++step) {
            // The steps before the last only have to come near, for which fewer are enough.
            const size_t sample = step < kFitSteps || is_rough ? kRoughSample : kSample;
            const size_t stride = (count_ - 1) / sample | 1;
            const auto [match, energy, power] = means(axis, found, stride);
            if (!(energy > 0))
                continue;
            cfloat gain = (is_rough ? match.real() + 1e-9f : match + 1e-9f) / (energy + 1e-9f);
            gain *= std::sqrt(std::min(highest / std::norm(gain), 1.0f));
            const float left =
                power - 2 * (std::conj(gain) * match).real() + std::norm(gain) * energy;
            found = {gain,
                     (std::max(left, 0.0f) + prior * expected) / (1 + prior) + kLeastVariance};
        }
        return found;
    }

private:
    static constexpr float kLeastVariance = 1e-6f;
    static constexpr int kFitSteps = 4;
    static constexpr size_t kRoughSample = 192, kSample = 1024;
    // The detector's figure v counts as 2 + 100 v symbols, and the gain's power is at most
    // 1.2 + 1 / v. Under kClear it sees the constellation well enough to have learnt its gain.
    static constexpr float kLeastPriorSymbols = 2, kPriorSymbolsPerVariance = 100,
                           kHighestGain = 1.2f, kClear = 0.2f;

    // Weighted means of x E[point]*, E|point|^2 and |x|^2.
    struct Means {
        cfloat match;
        float energy, power;
    };

    template <class Axis>
    Means means(Axis axis, GainFit last, size_t stride) const {
        const cfloat inverse = 1.0f / last.gain;
        const Vec trust = splat(2 * std::norm(last.gain) / last.variance);
        Complex match = zeros();
        Vec energy = hn::Zero(df), power = energy, total = energy;
        for (size_t first = 0; first < count_; first += stride * kRun) {
            for (size_t n = first; n < first + kRun; n += kLanes) {
                const Complex x = at(n), steady = times(x, inverse);
                const Vec share = weight(n);
                const Moments real = axis.posterior(steady.real, trust * share),
                              imag = axis.posterior(steady.imag, trust * share);
                const Complex mean{real.mean, imag.mean};
                add_times_conjugate(times(x, share), mean, match);
                energy = hn::MulAdd(power_of(mean) + real.variance + imag.variance, share, energy);
                power = hn::MulAdd(power_of(x), share, power);
                total += share;
            }
        }
        const float count = sum_lanes(total);
        return {sum_lanes(match) / count, sum_lanes(energy) / count, sum_lanes(power) / count};
    }

    const size_t count_;
    const Scratch values_;
    float present_, to_weight_, power_;
    bool is_known_;
};

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#endif
