// The work on each sample in observe.cc's step: from its prediction to m and g, and on to y.
#if defined(ONEBITCE_SCORER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ONEBITCE_SCORER_INL_H
#undef ONEBITCE_SCORER_INL_H
#else
#define ONEBITCE_SCORER_INL_H
#endif

#include "loop/probit-inl.h"
#include "loop/rows-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

constexpr float kMostTaken = 0.95f, kLeastVariance = 1e-5f;
// A moment that is predicted perfectly would otherwise have an infinitely noisy observation.
constexpr float kLeastCurvature = 1e-4f;
// The margins and hazards of so many vectors stay in the L1 cache.
constexpr size_t kScoredAtOnce = 32;

// What the scores of one pass add up to, with the moments' weights where they are sums for an
// antenna.
struct Totals {
    explicit Totals(const Shape& shape)
        : weighted_precision(shape.pitch), noise_slope(shape.pitch), noise_information(shape.pitch),
          slope(2 * shape.pitch), antennas(shape.pitch), moments(shape.moments),
          moved(shape.moments), steepness(shape.rows * shape.span),
          variance(shape.moments * shape.pitch, kAnything), along(kLanes), across(kLanes),
          on_scale(kLanes), in_slope(shape.moments) {}

    const List<float> weighted_precision, noise_slope, noise_information, slope;
    const List<float> antennas, moments;       // their new factors in w
    const List<float> moved;                   // the moments' factors after the damping
    const List<float> steepness;               // each sample's mean of w c
    const Scratch variance;                    // v, (moments, antennas)
    const List<float> along, across, on_scale; // information on the signal's size, lane by lane
    const List<float> in_slope;                // each moment's weight in the `slope`
};

HWY_INLINE void add_to(float* sums, Vec terms) {
    hn::Store(hn::Load(df, sums) + terms, df, sums);
}

// Works on one row at a time, whose m and g are the caller's.
class Scorer {
public:
    Scorer(const Observations& seen, const Doubts& doubts, const Response& response,
           const float* by_interferer, bool is_first, Totals& totals)
        : seen_(seen), shape_(seen.shape), doubts_(doubts), by_interferer_(by_interferer),
          is_first_(is_first), length_(shape_.run > 1 ? shape_.span : 1), totals_(totals),
          signal_(shape_.pitch), shares_(shape_.pitch), lanes_(2 * shape_.span * kLanes, kAnything),
          margins_(2 * kScoredAtOnce * kPair, kAnything), moments_(shape_.lanes, kAnything),
          priors_(shape_.lanes, kAnything) {
        std::copy_n(response.at_antennas.data(), shape_.antennas, signal_.data());
        float total = 1e-20f;
        for (size_t b = 0; b < shape_.antennas; ++b) {
            total += shares_[b] = seen.is_sound[b] * signal_[b] / seen.at_antenna[b];
            least_ += seen.is_sound[b] * seen.noise[b] / seen.at_antenna[b];
        }
        for (float& share : shares_)
            share *= shape_.antennas / total;
        each_ = 1 / (seen.is_sound.sum() + 1e-9f);
    }

    // The row's prediction in `mean` becomes m.
    template <class Read>
    void score(Read read, size_t row, Pairs mean, Pairs slope) const {
        std::fill_n(lanes_.at(), 2 * shape_.span * kLanes, 0.0f);
        for (size_t i = 0, m = moment(row, 0); i * length_ < shape_.span; ++i, ++m)
            moments_[i] = {doubts_.by_symbols[m],
                           1 / (1 - doubts_.by_channel[m]),
                           doubts_.error[m] + kLeastVariance,
                           doubts_.unknown[m],
                           seen_.at_moment[m],
                           shape_.sheet.starts[m] < 0 ? 0 : seen_.samples.scale};
        for (size_t b = 0; b < shape_.pitch; b += kLanes) {
            divide_out(row, b);
            if (length_ > 1)
                score_antennas<false>(read, row, mean, slope, b);
            else
                score_antennas<true>(read, row, mean, slope, b);
        }
        pool_moments(row);
    }

    // y moves this `share` of the way. A sample that is steeper than its moment moves less, or it
    // would overshoot. Sure symbols learn next to nothing from signs that agree with them, so a new
    // y that is noisier than the old counts by its precision.
    void move(size_t row, Pairs mean, Pairs slope, float share) const {
        const Pairs pseudo = samples_of(shape_, seen_.pseudo, row);
        float *const shares = &totals_.steepness[row * shape_.span], *const end =
                                                                         shares + shape_.span;
        const float usual = std::accumulate(shares, end, 1e-20f) / shape_.span;
        for (size_t first = 0, m = moment(row, 0); first < shape_.span; first += length_, ++m) {
            const float old = seen_.at_moment[m],
                        noisier = std::max(totals_.moments[m] / old, 1.0f),
                        way = share / (share + (1 - share) * noisier);
            totals_.moved[m] = old + way * (totals_.moments[m] - old);
            std::transform(
                &shares[first], &shares[first + length_], &shares[first], [&](float own) {
                    return length_ > 1 && !is_first_ ? std::min(way, usual / (own + 1e-20f)) : way;
                });
        }
        for (size_t b = 0, block = 0; b < shape_.pitch; b += kLanes, ++block) {
            for (size_t first = 0; first < shape_.span; first += length_) {
                const size_t m = moment(row, first), last = first + length_;
                const Vec reach =
                    hn::MulAdd(hn::Load(df, &totals_.antennas[b]), splat(totals_.moments[m]),
                               hn::Load(df, totals_.variance.at(m * shape_.pitch + b)));
                for (size_t t = first; t < last; ++t) {
                    const Complex old = pseudo(block, t),
                                  step = minus(plus(mean(block, t), times(slope(block, t), reach)),
                                               old);
                    store_pair(plus(old, times(step, splat(shares[t]))), pseudo.at(block, t));
                }
            }
        }
    }

private:
    size_t moment(size_t row, size_t t) const {
        return shape_.run > 1 ? row : row * shape_.lanes + t;
    }

    // What all antennas share of a moment.
    struct Moment {
        float by_symbols, widened_by_channel, error, unknown, noise, unit;
    };

    // A moment's figures at some antennas: r / (1 - r), 1 / s for a real part, and a level's unit.
    struct Prior {
        Vec memory, precision, unit;
    };

    // Sets v and the priors of a row's moments, at the antennas from b on.
    HWY_INLINE void divide_out(size_t row, size_t b) const {
        const Vec one = splat(1.0f), other = hn::Load(df, by_interferer_ + b),
                  shares = hn::Load(df, &shares_[b]), last = hn::Load(df, &seen_.at_antenna[b]),
                  is_sound = hn::Load(df, &seen_.is_sound[b]), per_last = is_sound / last,
                  signal = hn::Load(df, &signal_[b]), noise = hn::Load(df, &seen_.noise[b]);
        const Vec left = is_first_ ? one : one - other, added = is_first_ ? other : hn::Zero(df),
                  most = splat(is_first_ ? 0 : kMostTaken);
        const size_t count = shape_.span / length_, pitch = shape_.pitch;
        float *const variances = totals_.variance.at(moment(row, 0) * pitch + b),
                     *const sums = lanes_.at(shape_.span * kLanes);
        const Moment* const moments = moments_.data();
        Prior* const priors = priors_.data();
        for (size_t i = 0; i < count; ++i) {
            const Moment& own = moments[i];
            const Vec taken = hn::Min(shares * splat(own.by_symbols), most),
                      widened = one / ((one - taken) * left), error = splat(own.error);
            const Vec variance = hn::MulAdd(widened - one, last * splat(own.noise) + error, error) +
                                 hn::MulAdd(splat(own.unknown), signal, added);
            hn::Store(variance, df, variances + i * pitch);
            add_to(sums + i * kLanes, variance * per_last);
            priors[i] = {hn::MulSub(widened, splat(own.widened_by_channel), one),
                         (variance + noise) * splat(0.5f), is_sound * splat(own.unit)};
        }
        for (size_t i = 0; i < count; ++i)
            priors[i].precision = inverse_sqrt(priors[i].precision);
    }

    // The loops are short, because one long chain of dependent steps would leave the processor
    // idle. On a flat link each sample is a moment.
    template <bool kIsFlat, class Read>
    HWY_INLINE void score_antennas(Read read, size_t row, Pairs mean, Pairs slope, size_t b) const {
        float *const means = mean.at(b / kLanes, 0), *const slopes = slope.at(b / kLanes, 0),
                     *const margins = margins_.at();
        const float* const old = samples_of(shape_, seen_.pseudo, row).at(b / kLanes, 0);
        const int32_t* const starts = &shape_.sheet.starts[moment(row, 0)];
        const Complex offset = load_antennas(&seen_.offsets[b], kLanes);
        const Prior* const priors = priors_.data();
        for (size_t first = 0; first < shape_.span; first += kScoredAtOnce) {
            const size_t end = std::min(first + kScoredAtOnce, shape_.span);
            for (size_t t = first; t < end; ++t) {
                const Prior& prior = priors[kIsFlat * t];
                const Complex fitted = load_pair(means + t * kPair),
                              level = read(std::max(starts[kIsFlat * t], 0) + !kIsFlat * t, b),
                              m = plus(fitted, times(minus(fitted, load_pair(old + t * kPair)),
                                                     prior.memory));
                store_pair(m, means + t * kPair);
                store_pair(times(plus(m, offset), prior.precision), margins + (t - first) * kPair);
                store_pair(
                    times(Read::kIsFinite ? level : only(are_finite(level), level), prior.unit),
                    slopes + t * kPair);
            }
            if (shape_.plan.adc.cells == 2)
                score_levels<true, kIsFlat>(row, b, first, end, slopes);
            else
                score_levels<false, kIsFlat>(row, b, first, end, slopes);
        }
    }

    // The levels from `first` to `end` become their slopes g.
    template <bool kSigns, bool kIsFlat>
    HWY_NOINLINE void score_levels(size_t row, size_t b, size_t first, size_t end,
                                   float* levels) const {
        const float *const margins = margins_.at(), *const weights = &seen_.weights[moment(row, 0)],
                           *const in_slope = &totals_.in_slope[moment(row, 0)];
        float *const hazards = margins_.at(kScoredAtOnce * kPair), *const steepness = lanes_.at();
        const Prior* const priors = priors_.data();
        if (kSigns)
            write_hazards(levels + first * kPair, margins, 2 * (end - first), hazards);
        const Vec zero = hn::Zero(df), last = hn::Load(df, &seen_.at_antenna[b]) * splat(0.5f);
        Vec curvatures = zero, noise_slopes = zero, informations = zero, along = zero,
            across = zero, on_scale = zero, sums[2] = {zero, zero};
        for (size_t t = first; t < end;) {
            const size_t i = kIsFlat * t;
            const Vec precision = priors[i].precision, half = precision * splat(0.5f),
                      inverse = precision * half; // 1 / (v + n)
            Vec curvature = zero, noise_slope = zero, information = zero, scale = zero,
                slopes[2] = {zero, zero};
            do {
                Vec both = zero;
#pragma GCC unroll 2
                for (size_t axis = 0; axis < 2; ++axis) {
                    const size_t at = (t - first) * kPair + axis * kLanes;
                    float* const own = levels + first * kPair + at;
                    const Vec level = hn::Load(df, own), margin = hn::Load(df, margins + at);
                    const Score score = kSigns
                                            ? score_sign(level, margin, hn::Load(df, hazards + at))
                                            : score_level(seen_.adc, level, margin, precision);
                    hn::Store(score.slope * half, df, own);
                    slopes[axis] += score.slope * half, both += score.curvature;
                    noise_slope += score.noise_slope, information += score.noise_information;
                    if (!kSigns)
                        scale = hn::MulAdd(margin * margin, score.curvature, scale);
                }
                curvature += both;
                add_to(steepness + t * kLanes, both * (inverse * last));
            } while (++t < end && !kIsFlat);

            const Vec weight = splat(weights[i]), bent = curvature * inverse,
                      sharpness = information * inverse * inverse;
            curvatures += bent * weight, across += bent;
            noise_slopes += noise_slope * (inverse * weight), informations += sharpness * weight;
            sums[0] += slopes[0] * splat(in_slope[i]), sums[1] += slopes[1] * splat(in_slope[i]);
            along += kSigns ? information : scale, on_scale += kSigns ? sharpness : scale;
        }
        add_to(&totals_.weighted_precision[b], curvatures * splat(0.5f));
        add_to(&totals_.noise_slope[b], noise_slopes * splat(0.5f));
        add_to(&totals_.noise_information[b], informations * splat(0.25f));
        add_to(&totals_.slope[2 * b], sums[0]), add_to(&totals_.slope[2 * b + kLanes], sums[1]);
        add_to(totals_.along.data(), along);
        add_to(totals_.across.data(), across * hn::Load(df, &signal_[b]));
        // Signs show the scale only against the noise.
        const Vec noise = hn::Load(df, &seen_.noise[b]);
        add_to(totals_.on_scale.data(), kSigns ? on_scale * noise * noise : on_scale);
    }

    // Each moment's factor is that for which 1 / (v + w) is its mean curvature.
    void pool_moments(size_t row) const {
        float* const steepness = &totals_.steepness[row * shape_.span];
        for (size_t t = 0; t < shape_.span; ++t)
            steepness[t] = sum_lanes(hn::Load(df, lanes_.at(t * kLanes))) * each_;
        for (size_t first = 0; first < shape_.span; first += length_) {
            const size_t m = moment(row, first);
            const float wanted = std::max(
                std::accumulate(&steepness[first], &steepness[first + length_], 0.0f) / length_,
                kLeastCurvature);
            const float unsure =
                sum_lanes(hn::Load(df, lanes_.at((shape_.span + first / length_) * kLanes)));
            totals_.moments[m] = std::max(1 / wanted - unsure * each_, least_ * each_);
        }
    }

    const Observations& seen_;
    const Shape& shape_;
    const Doubts& doubts_;
    const float* const by_interferer_;
    const bool is_first_;
    const size_t length_; // the samples of a moment
    Totals& totals_;
    const List<float> signal_, shares_;

    const Scratch lanes_, margins_;
    const Buffer<Moment> moments_;
    const Buffer<Prior> priors_;
    float least_ = 0, each_ = 1; // The second is 1 over the sound antennas.
};

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#endif
