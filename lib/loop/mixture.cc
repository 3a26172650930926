// A Gaussian scale mixture in beamspace whose level is a hidden Markov chain along the beams.
// The forward-backward recursion runs with one vector in each SIMD lane.
#include "loop/steps.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "loop/mixture.cc"
#include <hwy/foreach_target.h>

#include "lane_dft-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// The evidence of so many beams is multiplied before its logarithm is taken. More could underflow.
constexpr size_t kBeamsInALog = 4;
// The likelihoods of so many beams stay in the L1 cache.
constexpr size_t kBeamsAtOnce = 32;

using Levels = Vec[kLevels];

// Divides by the sum, and returns that.
HWY_INLINE Vec normalize(Levels& chances) {
    // Sums in pairs wait less for each other.
    static_assert(kLevels == 10);
    const auto four = [&](size_t k) HWY_ATTR {
        return (chances[k] + chances[k + 1]) + (chances[k + 2] + chances[k + 3]);
    };
    const Vec total = four(0) + (four(4) + (chances[8] + chances[9]));
    const Vec inverse = splat(1.0f) / total;
    for (Vec& chance : chances)
        chance *= inverse;
    return total;
}

template <bool kForward>
HWY_INLINE void step_chain(const BeamChain& chain, Levels& chances) {
    // Forwards the chances sum to 1, so the jumps bring each level its own share.
    Vec jumped = hn::Zero(df);
    for (size_t k = 0; !kForward && k < kLevels; ++k)
        jumped = hn::MulAdd(splat(chain.jump[k]), chances[k], jumped);
    Vec below = hn::Zero(df);
#pragma GCC unroll 16
    for (size_t k = 0; k < kLevels; ++k) {
        Vec next = kForward ? splat(chain.jump[k]) : jumped;
        if (k > 0)
            next = hn::MulAdd(splat(kForward ? chain.rise[k - 1] : chain.fall[k]), below, next);
        if (k + 1 < kLevels)
            next = hn::MulAdd(splat(kForward ? chain.fall[k + 1] : chain.rise[k]), chances[k + 1],
                              next);
        below = chances[k];
        chances[k] = hn::MulAdd(splat(chain.stay[k]), below, next);
    }
}

class Smoother {
public:
    Smoother(const BeamChain& chain, size_t size)
        : chain_(chain), size_(size), likelihood_(size * kLevels * kLanes, kAnything),
          predicted_(size * kLevels * kLanes, kAnything) {}

    // Replaces each beam's power in `lanes` by the factor that gives its posterior mean.
    void run(float* lanes, Vec noise, Vec& mean_variance, Vec& log_evidence) const {
        Levels precision;
        for (size_t k = 0; k < kLevels; ++k)
            precision[k] = splat(1.0f) / (noise + splat(chain_.variances[k]));
        log_evidence = forward(lanes, precision);
        mean_variance = backward(lanes, precision, noise);
    }

private:
    static size_t at(size_t beam, size_t level) { return (beam * kLevels + level) * kLanes; }

    // The widest level's exponent is the largest, so all are taken relative to it.
    HWY_NOINLINE void write_likelihoods(const float* lanes, const Levels& precision, size_t first,
                                        size_t end) const {
        for (size_t k = 0; k < kLevels; ++k) {
            const Vec own = precision[k], rate = precision[kLevels - 1] - own;
            float* const to = likelihood_.at(at(0, k));
            for (size_t b = first; b < end; ++b)
                hn::Store(k + 1 < kLevels ? own * decay(hn::Load(df, lanes + b * kLanes) * rate)
                                          : own,
                          df, to + at(b, 0));
        }
    }

    Vec forward(const float* lanes, const Levels& precision) const {
        Levels chances;
        for (size_t k = 0; k < kLevels; ++k)
            chances[k] = splat(chain_.initial[k]);
        Vec log_evidence = hn::Zero(df), evidence = splat(1.0f);
        const Vec widest = precision[kLevels - 1];
        for (size_t b = 0; b < size_; ++b) {
            const Vec power = hn::Load(df, lanes + b * kLanes);
            if (b % kBeamsAtOnce == 0)
                write_likelihoods(lanes, precision, b, std::min(b + kBeamsAtOnce, size_));
#pragma GCC unroll 16
            for (size_t k = 0; k < kLevels; ++k) {
                hn::Store(chances[k], df, predicted_.at(at(b, k)));
                chances[k] *= hn::Load(df, likelihood_.at(at(b, k)));
            }
            evidence *= normalize(chances), log_evidence -= power * widest;
            if ((size_ - b) % kBeamsInALog == 1)
                log_evidence += hn::Log(df, std::exchange(evidence, splat(1.0f)));
            step_chain<true>(chain_, chances);
        }
        return log_evidence;
    }

    Vec backward(float* lanes, const Levels& precision, Vec noise) const {
        Levels later;
        for (Vec& chance : later)
            chance = splat(1.0f);
        Vec variance = hn::Zero(df);
        for (size_t b = size_; b-- > 0;) {
            Vec total = hn::Zero(df), first = total, second = total;
#pragma GCC unroll 16
            for (size_t k = 0; k < kLevels; ++k) {
                later[k] *= hn::Load(df, likelihood_.at(at(b, k)));
                const Vec chance = later[k] * hn::Load(df, predicted_.at(at(b, k)));
                // Moments of what is taken away, which is small where accuracy matters.
                const Vec weighted = chance * precision[k];
                total += chance, first += weighted;
                second = hn::MulAdd(weighted, precision[k], second);
            }
            const Vec inverse = splat(1.0f) / total, share = noise * inverse;
            first *= share;
            const Vec doubt = hn::Max(second * share * noise - first * first, hn::Zero(df));
            const Vec factor = splat(1.0f) - first;
            variance += hn::MulAdd(doubt, hn::Load(df, lanes + b * kLanes), factor * noise);
            hn::Store(factor, df, lanes + b * kLanes);
            step_chain<false>(chain_, later);
            for (Vec& chance : later)
                chance *= inverse;
        }
        return variance / splat(static_cast<float>(size_));
    }

    const BeamChain chain_;
    const size_t size_;
    const Scratch likelihood_, predicted_;
};

void MixtureDenoise(Stack<const cfloat> noisy, const float* noise, const ArrayShape& shape,
                    const BeamChain& chain, Stack<cfloat> mean, float* summary) {
    const size_t size = noisy.cols;
    const Scratch lanes(size * kLanes);
    const Smoother smoother(chain, size);
    const LaneDft dft(shape);
    const Vec unitary = splat(1.0f / static_cast<float>(size));

    for (size_t first = 0; first < noisy.total_rows(); first += kLanes) {
        const size_t rows = std::min(kLanes, noisy.total_rows() - first);
        dft.forward_from([&](size_t lane) { return noisy.row(first + lane); }, rows);
        for (size_t b = 0; b < size; ++b)
            hn::Store(power_of(load_pair(dft.bin(b))) * unitary, df, lanes.at(b * kLanes));
        Vec variance, evidence;
        smoother.run(lanes.at(), load(noise + first, rows, 1.0f), variance, evidence);
        for (size_t b = 0; b < size; ++b) {
            const Vec factor = hn::Load(df, lanes.at(b * kLanes)) * unitary;
            store_pair(times(load_pair(dft.bin(b)), factor), dft.bin(b));
        }
        dft.inverse_into([&](size_t lane) { return mean.row(first + lane); }, rows);
        store_zipped(variance, evidence, summary + 2 * first, rows);
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(MixtureDenoise);

void mixture_denoise(Stack<const cfloat> noisy, const float* noise, const ArrayShape& shape,
                     const BeamChain& chain, Stack<cfloat> mean, float* summary) {
    HWY_DYNAMIC_DISPATCH(MixtureDenoise)(noisy, noise, shape, chain, mean, summary);
}

} // namespace onebitce
#endif
