// The ADCs' step. It stands in for the samples Q(z + o + n) with Gaussian observations y of z.
//
// A prediction has taken in the share r of the last y. Dividing that out leaves the prior mean
// m = prediction + r / (1 - r) (prediction - y), with a variance v. If a sample's log-likelihood
// has the slope g in m, and its like have the mean curvature c, then
//
//   y = m + g / c,   with the noise w = 1 / c - v.
#include "loop/steps.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "loop/observe.cc"
#include <hwy/foreach_target.h>

#include "loop/probit-inl.h"
#include "loop/rows-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

constexpr float kMostTaken = 0.95f, kLeastVariance = 1e-5f;
// A moment that is predicted perfectly would otherwise have an infinitely noisy observation.
constexpr float kLeastCurvature = 1e-4f;
// So many samples tell half of how an antenna's noise differs from the others'.
constexpr float kTellingSamples = 100;
// An interferer is looked for in about so many samples, and so many for each antenna.
constexpr size_t kLeastLooks = 512, kLooksForAnAntenna = 4;

// What the scores of one pass add up to, with the moments' weights where they are sums for an
// antenna.
struct Totals {
    explicit Totals(const Shape& shape)
        : weighted_precision(shape.pitch), noise_slope(shape.pitch), noise_information(shape.pitch),
          slope(2 * shape.pitch), steepness(shape.rows * shape.span), unsure(shape.moments),
          variance(shape.moments * shape.pitch, kAnything) {}

    const List<float> weighted_precision, noise_slope, noise_information, slope;
    const List<float> steepness; // each sample's mean of w c
    const List<float> unsure;    // each moment's mean of v / w
    const Scratch variance;      // v, (moments, antennas)
    float along = 0, across = 0, on_scale = 0;
};

HWY_INLINE void add_to(float* sums, Vec terms) {
    hn::Store(hn::Load(df, sums) + terms, df, sums);
}

class Scorer {
public:
    Scorer(const Observations& seen, const Doubts& doubts, const Response& response,
           const float* by_interferer, bool is_first, Totals& totals)
        : seen_(seen), shape_(seen.shape), doubts_(doubts), by_interferer_(by_interferer),
          is_first_(is_first), totals_(totals), signal_(shape_.pitch), shares_(shape_.pitch),
          room_((4 * shape_.span + shape_.span) * kPair, kAnything),
          lanes_(2 * shape_.span * kLanes, kAnything) {
        std::copy_n(response.at_antennas.data(), shape_.antennas, signal_.data());
        float total = 1e-20f;
        for (size_t b = 0; b < shape_.antennas; ++b)
            total += shares_[b] = seen.is_sound[b] * signal_[b] / seen.at_antenna[b];
        for (float& share : shares_)
            share *= shape_.antennas / total;
    }

    // The row's prediction in `mean` becomes m.
    template <class Read>
    void score(Read read, size_t row) const {
        const size_t span = shape_.span;
        std::fill_n(lanes_.at(), 2 * span * kLanes, 0.0f);
        for (size_t b = 0; b < shape_.pitch; b += kLanes) {
            divide_out(read, row, b);
            // Short loops, because one long chain of dependent steps would leave the processor
            // idle.
            if (shape_.plan.adc.cells == 2) {
                for (size_t i = 0; i < span * kPair; i += kLanes)
                    hn::Store(density(hn::Load(df, part(kMargins) + i)), df, part(kDensities) + i);
                for (size_t i = 0; i < span * kPair; i += kLanes)
                    hn::Store(mills_ratio(hn::Abs(hn::Load(df, part(kMargins) + i))), df,
                              part(kMills) + i);
                add_up<true>(row, b);
            } else {
                add_up<false>(row, b);
            }
        }
        const float share = 1 / (seen_.is_sound.sum() + 1e-9f);
        for (size_t t = 0; t < span; ++t) {
            totals_.steepness[row * span + t] =
                sum_lanes(hn::Load(df, lanes_.at(t * kLanes))) * share;
            if (t == 0 || shape_.run == 1)
                totals_.unsure[moment(row, t)] =
                    sum_lanes(hn::Load(df, lanes_.at((span + t) * kLanes))) * share;
        }
    }

private:
    enum Part { kLevels, kMargins, kDensities, kMills, kPrecisions };
    float* part(Part which) const { return room_.at(which * shape_.span * kPair); }
    size_t moment(size_t row, size_t t) const { return shape_.run > 1 ? row : row * kLanes + t; }

    template <class Read>
    void divide_out(Read read, size_t row, size_t b) const {
        const size_t span = shape_.span, length = shape_.run > 1 ? span : 1;
        const Pairs mean = samples_of(shape_, seen_.mean, row),
                    pseudo = samples_of(shape_, seen_.pseudo, row);
        const Vec one = splat(1.0f), is_sound = hn::Load(df, &seen_.is_sound[b]),
                  last = hn::Load(df, &seen_.at_antenna[b]),
                  other = hn::Load(df, by_interferer_ + b);
        const Complex offset = load_antennas(&seen_.offsets[b], kLanes);
        for (size_t first = 0; first < span; first += length) {
            const size_t m = moment(row, first);
            const Vec taken = hn::Min(hn::Load(df, &shares_[b]) * splat(doubts_.by_symbols[m]),
                                      splat(kMostTaken));
            const Vec widened = is_first_ ? one : one / ((one - taken) * (one - other));
            const Vec error = splat(doubts_.error[m] + kLeastVariance);
            const Vec variance =
                hn::MulAdd(widened - one, hn::MulAdd(last, splat(seen_.at_moment[m]), error),
                           error) +
                splat(doubts_.unknown[m]) * hn::Load(df, &signal_[b]) +
                (is_first_ ? other : hn::Zero(df));
            const Vec memory = hn::MulSub(widened, splat(1 / (1 - doubts_.by_channel[m])), one);
            const Vec precision =
                inverse_sqrt((variance + hn::Load(df, &seen_.noise[b])) * splat(0.5f));
            hn::Store(variance, df, totals_.variance.at(m * shape_.pitch + b));
            add_to(lanes_.at((span + first) * kLanes), is_sound * variance / last);
            const int32_t start = shape_.sheet.starts[m];
            const Vec unit = is_sound * splat(start < 0 ? 0 : seen_.samples.scale);
            for (size_t t = first; t < first + length; ++t) {
                const Complex fitted = mean(b / kLanes, t),
                              level = read(std::max(start, 0) + t - first, b);
                const Complex prior =
                    plus(fitted, times(minus(fitted, pseudo(b / kLanes, t)), memory));
                store_pair(prior, mean.at(b / kLanes, t));
                store_pair(times(only(are_finite(level), level), unit), part(kLevels) + t * kPair);
                store_pair(times(plus(prior, offset), precision), part(kMargins) + t * kPair);
                hn::Store(precision, df, part(kPrecisions) + t * kLanes);
            }
        }
    }

    template <bool kSigns>
    void add_up(size_t row, size_t b) const {
        const size_t span = shape_.span, length = shape_.run > 1 ? span : 1;
        float* const slopes = samples_of(shape_, seen_.slope, row).at(b / kLanes, 0);
        const Vec last = hn::Load(df, &seen_.at_antenna[b]) * splat(0.25f), zero = hn::Zero(df);
        Vec along = zero, across = zero, on_scale = zero;
        for (size_t first = 0; first < span; first += length) {
            const Vec precision = hn::Load(df, part(kPrecisions) + first * kLanes),
                      half = precision * splat(0.5f), square = precision * precision;
            Vec curvature = zero, noise_slope = zero, information = zero, scale = zero;
            Vec sums[2] = {zero, zero};
            for (size_t t = first; t < first + length; ++t) {
                Vec both = zero;
#pragma GCC unroll 2
                for (size_t axis = 0; axis < 2; ++axis) {
                    const size_t i = t * kPair + axis * kLanes;
                    const Vec level = hn::Load(df, part(kLevels) + i),
                              margin = hn::Load(df, part(kMargins) + i);
                    const Score score =
                        kSigns ? score_sign(level, margin, hn::Load(df, part(kDensities) + i),
                                            hn::Load(df, part(kMills) + i))
                               : score_level(seen_.adc, level, margin, precision);
                    hn::Store(score.slope * half, df, slopes + i);
                    sums[axis] += score.slope, both += score.curvature;
                    noise_slope += score.noise_slope, information += score.noise_information;
                    if (!kSigns)
                        scale = hn::MulAdd(margin * margin, score.curvature, scale);
                }
                curvature += both;
                add_to(lanes_.at(t * kLanes), both * square * last);
            }
            // With V = v + n, `square` is 2 / V.
            const Vec weight = splat(seen_.weights[moment(row, first)]),
                      inverse = square * splat(0.5f), own = curvature * inverse * splat(0.5f);
            add_to(&totals_.weighted_precision[b], own * weight);
            add_to(&totals_.noise_slope[b], noise_slope * weight * inverse * splat(0.5f));
            add_to(&totals_.noise_information[b],
                   information * weight * inverse * inverse * splat(0.25f));
            add_to(&totals_.slope[2 * b], sums[0] * weight * half);
            add_to(&totals_.slope[2 * b + kLanes], sums[1] * weight * half);
            // Signs show the scale only against the noise.
            const Vec noise_share = hn::Load(df, &seen_.noise[b]) * inverse;
            along += kSigns ? information : scale;
            across = hn::MulAdd(curvature * inverse, hn::Load(df, &signal_[b]), across);
            on_scale += kSigns ? information * noise_share * noise_share : scale;
        }
        totals_.along += sum_lanes(along), totals_.across += sum_lanes(across);
        totals_.on_scale += sum_lanes(on_scale);
    }

    const Observations& seen_;
    const Shape& shape_;
    const Doubts& doubts_;
    const float* const by_interferer_;
    const bool is_first_;
    Totals& totals_;
    const List<float> signal_, shares_;
    const Scratch room_, lanes_;
};

// The noise w = antenna * moment for which 1 / (v + w) is the mean curvature over each moment, and,
// by one step of Newton's, over each antenna.
void pool(const Observations& seen, const Totals& totals, const List<float>& antennas,
          const List<float>& moments) {
    const Shape& shape = seen.shape;
    const size_t length = shape.plan.size;
    float least = 0, precision = 1e-20f, sent = 0;
    for (size_t b = 0; b < shape.antennas; ++b)
        least += seen.is_sound[b] * seen.noise[b] / seen.at_antenna[b] / seen.is_sound.sum();
    for (size_t m = 0; m < shape.moments; ++m) {
        const float* each = &totals.steepness[m * length];
        const float mean = std::accumulate(each, each + length, 0.0f) / length;
        moments[m] = std::max(1 / std::max(mean, kLeastCurvature) - totals.unsure[m], least);
        if (shape.sheet.starts[m] >= 0)
            precision += 1 / moments[m], ++sent;
    }
    for (size_t b = 0; b < shape.pitch; b += kLanes) {
        const Vec last = hn::Load(df, &seen.at_antenna[b]);
        Vec sum = splat(1e-20f), slope = sum;
        for (size_t m = 0; m < shape.moments; ++m) {
            const Vec noise = last * splat(moments[m]);
            const Vec each = splat(1.0f) /
                             (hn::Load(df, totals.variance.at(m * shape.pitch + b)) + noise),
                      weighted = each * splat(shape.sheet.starts[m] < 0 ? 0 : seen.weights[m]);
            sum += weighted, slope = hn::MulAdd(weighted * each, noise, slope);
        }
        const Vec found =
            hn::MulAdd(sum, splat(kLeastCurvature),
                       hn::Load(df, &totals.weighted_precision[b]) * splat(1.0f / length));
        const Vec change = (sum / found - splat(1.0f)) * sum / slope;
        const Vec factor = hn::Max(splat(1.0f) + change, splat(0.1f)) * splat(sent / precision);
        hn::Store(hn::IfThenElse(hn::Load(df, &seen.is_sound[b]) > splat(0.0f),
                                 hn::Max(last * factor, hn::Load(df, &seen.noise[b])), last),
                  df, &antennas[b]);
    }
    const float samples = seen.weights.sum() * length,
                trust = shape.takes(Step::antenna_noise) * samples / (samples + kTellingSamples);
    const float usual =
        seen.is_sound.sum() / std::inner_product(antennas.begin(), antennas.end(),
                                                 seen.is_sound.begin(), 1e-20f, std::plus(),
                                                 [](float w, float is) { return is / w; });
    for (float& each : antennas)
        each = 1 / (trust / each + (1 - trust) / usual);
    for (float& each : moments)
        each *= precision / sent;
}

// A sample that is steeper than its moment moves less than the `share` of the way, or it would
// overshoot.
void renew_row(const Observations& seen, const Totals& totals, const float* antennas,
               const float* moments, const cfloat* moved_offsets, float share, bool is_first,
               size_t row) {
    const Shape& shape = seen.shape;
    const Pairs mean = samples_of(shape, seen.mean, row),
                slope = samples_of(shape, seen.slope, row),
                pseudo = samples_of(shape, seen.pseudo, row);
    const float* const steepness = &totals.steepness[row * shape.span];
    const float usual = std::accumulate(steepness, steepness + shape.span, 1e-20f) / shape.span;
    const List<float> shares(shape.span, share);
    for (size_t t = 0; t < shape.span && shape.run > 1 && !is_first; ++t)
        shares[t] = std::min(share, usual / (steepness[t] + 1e-20f));
    for (size_t b = 0; b < shape.pitch; b += kLanes) {
        const Complex moved = load_antennas(moved_offsets + b, kLanes);
        for (size_t t = 0; t < shape.span; ++t) {
            const size_t m = shape.run > 1 ? row : row * kLanes + t, block = b / kLanes;
            const Vec reach = hn::MulAdd(hn::Load(df, antennas + b), splat(moments[m]),
                                         hn::Load(df, totals.variance.at(m * shape.pitch + b)));
            const Complex old = pseudo(block, t),
                          step = minus(plus(mean(block, t), times(slope(block, t), reach)), old);
            store_pair(plus(minus(old, moved), times(step, splat(shares[t]))), pseudo.at(block, t));
        }
    }
}

// Every so many samples of what the users leave unexplained, in units of their moment's noise.
class Residual {
public:
    Residual(const Observations& seen, bool is_wanted)
        : seen_(seen), total_(seen.shape.rows * seen.shape.span),
          stride_(total_ / std::max(kLeastLooks, kLooksForAnAntenna * seen.shape.antennas) | 1),
          values_(is_wanted ? total_ / stride_ + 1 : 0, seen.shape.antennas, kAnything) {}

    void add(size_t row, Pairs observed, Pairs predicted) {
        const Shape& shape = seen_.shape;
        for (; values_.rows && next_ < (row + 1) * shape.span; next_ += stride_) {
            const size_t t = next_ % shape.span, m = next_ / shape.plan.size;
            if (shape.sheet.starts[m] < 0)
                continue;
            const Vec scale = splat(std::sqrt(seen_.weights[m] / seen_.at_moment[m]));
            for (size_t b = 0; b < shape.antennas; b += kLanes)
                store_antennas(
                    times(minus(observed(b / kLanes, t), predicted(b / kLanes, t)), scale),
                    values_[count_] + b, shape.antennas - b);
            ++count_;
        }
    }

    Matrix samples() const { return {count_, values_.cols, values_.data()}; }

private:
    const Observations& seen_;
    const size_t total_, stride_;
    const Matrix values_;
    size_t next_ = 0, count_ = 0;
};

void subtract_samples(const Shape& shape, Pairs from, Pairs taken, Pairs out) {
    for (size_t i = 0; i < shape.pitch / kLanes * shape.span; ++i)
        store_pair(minus(from(0, i), taken(0, i)), out.at(0, i));
}

void Observe(Observations& seen, const Doubts& doubts, const Response& response,
             Interferer& interferer, Lessons lessons) {
    const Shape& shape = seen.shape;
    const RowTransform transform(seen);
    if (lessons.is_first)
        transform.write_factors();
    const bool is_whitened = interferer.count() && !lessons.is_first;
    const auto before = interferer.whitener(seen.at_antenna.data());
    const List<float> by_interferer(shape.pitch);
    interferer.at_antennas(lessons.is_first ? nullptr : seen.at_antenna.data(),
                           by_interferer.data());
    Totals totals(shape);
    Residual residual(seen, is_whitened || lessons.suspect);
    const Scorer scorer(seen, doubts, response, by_interferer.data(), lessons.is_first, totals);
    for (size_t row = 0; row < shape.rows; ++row) {
        // Beside an interferer the users are predicted in y T, which `slope` has kept. The users
        // and the interferer together are then y - (y T - prediction) T.
        const Pairs mean = samples_of(shape, seen.mean, row),
                    pseudo = samples_of(shape, seen.pseudo, row),
                    whitened = samples_of(shape, seen.slope, row);
        transform.to_time(row, mean);
        residual.add(row, is_whitened ? whitened : pseudo, mean);
        if (is_whitened) {
            subtract_samples(shape, whitened, mean, mean);
            whiten(shape, before, mean, mean);
            subtract_samples(shape, pseudo, mean, mean);
        }
        with_reader(seen.samples, [&](auto read) HWY_ATTR { scorer.score(read, row); });
    }
    const List<cfloat> moved_offsets(shape.pitch), slopes(shape.pitch);
    for (size_t b = 0; b < shape.pitch; b += kLanes)
        store_antennas(load_pair(&totals.slope[2 * b]), &slopes[b], kLanes);
    if (lessons.learns && shape.takes(Step::offsets))
        learn_offsets(seen, response, slopes.data(), totals.weighted_precision.data(),
                      moved_offsets.data());
    if (is_whitened || lessons.suspect) {
        const Matrix left = residual.samples();
        interferer.whitener(seen.at_antenna.data(), -1).apply(left.data(), left.rows);
        (is_whitened ? interferer : *lessons.suspect).learn(left, seen.at_antenna.data());
    }

    const List<float> antennas(shape.pitch), moments(shape.moments);
    pool(seen, totals, antennas, moments);
    if (lessons.learns && shape.takes(Step::noise))
        learn_noise(seen, totals.noise_slope.data(), totals.noise_information.data());
    seen.scale_information = totals.on_scale;
    seen.blindness = std::max(1 - totals.along / (totals.across + 1e-20f), 0.0f);
    const bool is_damped = !lessons.is_first && shape.run == 1 && shape.takes(Step::damping);
    const float share = is_damped ? kDamping : 1;
    for (size_t b = 0; b < shape.pitch; ++b)
        seen.at_antenna[b] += share * (antennas[b] - seen.at_antenna[b]);
    for (size_t m = 0; m < shape.moments; ++m)
        seen.at_moment[m] += share * (moments[m] - seen.at_moment[m]);

    const auto whitener = interferer.whitener(seen.at_antenna.data());
    for (size_t row = 0; row < shape.rows; ++row) {
        renew_row(seen, totals, antennas.data(), moments.data(), moved_offsets.data(), share,
                  lessons.is_first, row);
        const Pairs pseudo = samples_of(shape, seen.pseudo, row),
                    whitened = samples_of(shape, seen.slope, row);
        if (interferer.count())
            whiten(shape, whitener, pseudo, whitened);
        transform.to_elements(row, interferer.count() ? whitened : pseudo);
    }
}

void ReadObservation(const Observations& seen, size_t slot, cfloat* out) {
    const Shape& shape = seen.shape;
    const Pairs pseudo = samples_of(shape, seen.pseudo, slot / kLanes);
    for (size_t b = 0; b < shape.antennas; b += kLanes)
        store_antennas(pseudo(b / kLanes, slot % kLanes), out + b, shape.antennas - b);
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(Observe);
HWY_EXPORT(ReadObservation);

void observe(Observations& seen, const Doubts& doubts, const Response& response,
             Interferer& interferer, Lessons lessons) {
    HWY_DYNAMIC_DISPATCH(Observe)(seen, doubts, response, interferer, lessons);
}

void read_observation(const Observations& seen, size_t slot, cfloat* out) {
    HWY_DYNAMIC_DISPATCH(ReadObservation)(seen, slot, out);
}

} // namespace onebitce
#endif
