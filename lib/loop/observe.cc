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

#include "loop/scorer-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// So many samples tell half of how an antenna's noise differs from the others'.
constexpr float kTellingSamples = 100;
// A pass finishes so many samples while they are in the cache. The first show the antennas' noise.
constexpr size_t kSamplesAtOnce = 1 << 16;
// An interferer is looked for in about so many samples, and so many for each antenna.
constexpr size_t kLeastLooks = 512, kLooksForAnAntenna = 4;

// With `pilots_only`, the moments without data stand for all.
void weigh_for_offsets(const Observations& seen, bool pilots_only, const List<float>& out) {
    const List<float>& weights = seen.weights;
    const size_t first = seen.shape.sheet.detected / seen.shape.run;
    const float pilots = std::accumulate(&weights[first], weights.end(), 0.0f),
                factor = weights.sum() / pilots;
    for (size_t m = 0; m < out.size; ++m)
        out[m] = weights[m] * (pilots_only && pilots > 0 ? factor * (m >= first) : 1);
}

// The mean precision of the first moments' factors.
float mean_precision(const Shape& shape, const List<float>& factors, size_t count) {
    float precision = 1e-20f, sent = 1e-20f;
    for (size_t m = 0; m < count; ++m)
        if (shape.sheet.starts[m] >= 0)
            precision += 1 / factors[m], ++sent;
    return precision / sent;
}

// One step of Newton's towards the factor for which 1 / (v + w) is each antenna's mean curvature
// over the first `count` moments.
void pool_antennas(const Observations& seen, const Totals& totals, size_t count) {
    const Shape& shape = seen.shape;
    const Vec least = splat(mean_precision(shape, totals.moments, count));
    for (size_t b = 0; b < shape.pitch; b += kLanes) {
        const Vec last = hn::Load(df, &seen.at_antenna[b]);
        Vec sum = splat(1e-20f), slope = sum;
        for (size_t m = 0; m < count; ++m) {
            const Vec noise = last * splat(totals.moments[m]);
            const Vec each = splat(1.0f) /
                             (hn::Load(df, totals.variance.at(m * shape.pitch + b)) + noise),
                      weighted = each * splat(shape.sheet.starts[m] < 0 ? 0 : seen.weights[m]);
            sum += weighted, slope = hn::MulAdd(weighted * each, noise, slope);
        }
        const Vec found = hn::MulAdd(sum, splat(kLeastCurvature),
                                     hn::Load(df, &totals.weighted_precision[b]) *
                                         splat(1.0f / shape.plan.size)) +
                          splat(1e-20f);
        const Vec factor =
            hn::Max(splat(1.0f) + (sum / found - splat(1.0f)) * sum / slope, splat(0.1f));
        hn::Store(hn::IfThenElse(hn::Load(df, &seen.is_sound[b]) > splat(0.0f),
                                 hn::Max(last * factor, least * hn::Load(df, &seen.noise[b])),
                                 last * least),
                  df, &totals.antennas[b]);
    }
    const float samples = std::accumulate(seen.weights.begin(), &seen.weights[count], 0.0f) *
                          shape.plan.size,
                trust = shape.takes(Step::antenna_noise) * samples / (samples + kTellingSamples);
    const float usual =
        seen.is_sound.sum() / std::inner_product(totals.antennas.begin(), totals.antennas.end(),
                                                 seen.is_sound.begin(), 1e-20f, std::plus(),
                                                 [](float w, float is) { return is / w; });
    for (float& each : totals.antennas)
        each = 1 / (trust / each + (1 - trust) / usual);
}

// The antennas' factors in w move by this `share`, and the moments' get a mean precision of 1.
void settle_noise(const Observations& seen, const Totals& totals, float share) {
    const Shape& shape = seen.shape;
    const float precision = mean_precision(shape, totals.moved, shape.moments);
    for (size_t b = 0; b < shape.pitch; ++b)
        seen.at_antenna[b] += share * (totals.antennas[b] - seen.at_antenna[b]),
            seen.at_antenna[b] /= precision;
    for (size_t m = 0; m < shape.moments; ++m)
        seen.at_moment[m] = totals.moved[m] * precision;
}

// Every so many samples of what is left unexplained, in units of their moment's noise. Beside an
// interferer, that is what the users leave times T T.
class Residual {
public:
    Residual(const Observations& seen, bool is_wanted)
        : seen_(seen), total_(seen.shape.rows * seen.shape.span),
          stride_(total_ / std::max(kLeastLooks, kLooksForAnAntenna * seen.shape.antennas) | 1),
          values_(is_wanted ? count_sent() : 0, seen.shape.antennas, kAnything) {}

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

    const Matrix& samples() const { return values_; }

private:
    size_t count_sent() const {
        size_t count = 0;
        for (size_t n = 0; n < total_; n += stride_)
            count += seen_.shape.sheet.starts[n / seen_.shape.plan.size] >= 0;
        return count;
    }

    const Observations& seen_;
    const size_t total_, stride_;
    const Matrix values_;
    size_t next_ = 0, count_ = 0;
};

// Takes the offsets' last move out of the observations, and then any interferer.
void clean_rows(const Observations& seen, const RowTransform& transform, const cfloat* moved,
                const Interferer& interferer) {
    const Shape& shape = seen.shape;
    const RowWhitener whitener(shape, interferer.whitener(seen.at_antenna.data()));
    const Scratch room(interferer.count() ? 2 * shape.span * shape.pitch : 0, kAnything);
    for (size_t row = 0; row < shape.rows; ++row) {
        Pairs samples = samples_of(shape, seen.pseudo, row);
        for (size_t b = 0; b < shape.pitch && seen.has_offsets; b += kLanes)
            for (size_t t = 0; t < shape.span; ++t)
                store_pair(minus(samples(b / kLanes, t), load_antennas(moved + b, kLanes)),
                           samples.at(b / kLanes, t));
        if (interferer.count()) {
            const Pairs whitened = samples_of(shape, room, 0);
            whitener.whiten(std::exchange(samples, whitened), whitened, seen.interference[row]);
        }
        transform.to_elements(row, samples);
    }
}

void Observe(Observations& seen, const Doubts& doubts, const Response& response,
             Interferer& interferer, Lessons lessons) {
    const Shape& shape = seen.shape;
    const RowTransform transform(seen);
    const bool is_whitened = interferer.count() && !lessons.is_first;
    const RowWhitener before(shape, interferer.whitener(seen.at_antenna.data()));
    const List<float> by_interferer(shape.pitch);
    interferer.at_antennas(lessons.is_first ? nullptr : seen.at_antenna.data(),
                           by_interferer.data());
    if (lessons.is_first)
        transform.write_factors();
    const bool replaces = std::exchange(seen.are_spent, false) || lessons.is_first,
               is_damped = !replaces && shape.run == 1 && shape.takes(Step::damping);
    const bool needs_cleaning = interferer.count() || seen.has_offsets;
    const float share = is_damped ? kDamping : 1;

    Totals totals(shape);
    weigh_for_offsets(seen, lessons.doubts_dc, totals.in_slope);
    Residual residual(seen, is_whitened || lessons.suspect);
    const Scorer scorer(seen, doubts, response, by_interferer.data(), lessons.is_first, totals);
    const size_t row_floats = 2 * shape.span * shape.pitch,
                 at_once = std::clamp<size_t>(2 * kSamplesAtOnce / row_floats, 1, shape.rows);
    const Scratch means(at_once * row_floats, kAnything),
        gradients(at_once * row_floats, kAnything);
    for (size_t first = 0; first < shape.rows; first += at_once) {
        const size_t end = std::min(first + at_once, shape.rows);
        for (size_t row = first; row < end; ++row) {
            const Pairs pseudo = samples_of(shape, seen.pseudo, row),
                        mean = samples_of(shape, means, row - first);
            if (lessons.is_first)
                std::fill_n(pseudo.values, row_floats, 0.0f);
            if (lessons.has_prediction)
                transform.to_time(row, mean);
            else
                std::fill_n(mean.values, row_floats, 0.0f);
            if (is_whitened)
                before.add_interferer(seen.interference[row], mean);
            residual.add(row, pseudo, mean);
            with_reader(seen.samples, [&](auto read) HWY_ATTR {
                scorer.score(read, row, mean, samples_of(shape, gradients, row - first));
            });
        }
        if (first == 0)
            pool_antennas(seen, totals, end * shape.moments / shape.rows);
        for (size_t row = first; row < end; ++row) {
            scorer.move(row, samples_of(shape, means, row - first),
                        samples_of(shape, gradients, row - first), share);
            if (!needs_cleaning)
                transform.to_elements(row, samples_of(shape, seen.pseudo, row));
        }
    }

    const List<cfloat> moved_offsets(shape.pitch), slopes(shape.pitch);
    for (size_t b = 0; b < shape.pitch; b += kLanes)
        store_antennas(load_pair(&totals.slope[2 * b]), &slopes[b], kLanes);
    if (lessons.learns && shape.takes(Step::offsets))
        learn_offsets(seen, response, lessons.payload_mean, slopes.data(),
                      totals.weighted_precision.data(), moved_offsets.data());
    if (is_whitened || lessons.suspect)
        (is_whitened ? interferer : *lessons.suspect)
            .learn(residual.samples(), interferer.whitener(seen.at_antenna.data(), -2),
                   seen.at_antenna.data());
    settle_noise(seen, totals, share);

    if (lessons.learns && shape.takes(Step::noise))
        learn_noise(seen, totals.noise_slope.data(), totals.noise_information.data(),
                    interferer.count());
    seen.scale_information = totals.on_scale.sum();
    seen.blindness = std::max(1 - totals.along.sum() / (totals.across.sum() + 1e-20f), 0.0f);
    if (needs_cleaning || seen.has_offsets)
        clean_rows(seen, transform, moved_offsets.data(), interferer);
}

void ReadObservation(const Observations& seen, size_t slot, cfloat* out) {
    const Shape& shape = seen.shape;
    const Pairs pseudo = samples_of(shape, seen.pseudo, slot / shape.lanes);
    for (size_t b = 0; b < shape.antennas; b += kLanes)
        store_antennas(pseudo(b / kLanes, slot % shape.lanes), out + b, shape.antennas - b);
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(Observe);
HWY_EXPORT(ReadObservation);

// A few antennas would leave half of AVX-512's lanes empty, and AVX2's vectors take half the time.
size_t observed_lanes(size_t antennas) {
    const size_t lanes = simd_lanes();
    return (HWY_TARGETS & HWY_AVX2) && lanes == 16 && antennas <= 8 ? 8 : lanes;
}

#if HWY_TARGETS & HWY_AVX2
#define ONEBITCE_OBSERVING(seen, name)                                                             \
    (seen.shape.pitch < seen.shape.lanes ? N_AVX2::name : HWY_DYNAMIC_DISPATCH(name))
#else
#define ONEBITCE_OBSERVING(seen, name) HWY_DYNAMIC_DISPATCH(name)
#endif

void observe(Observations& seen, const Doubts& doubts, const Response& response,
             Interferer& interferer, Lessons lessons) {
    ONEBITCE_OBSERVING(seen, Observe)(seen, doubts, response, interferer, lessons);
}

void read_observation(const Observations& seen, size_t slot, cfloat* out) {
    ONEBITCE_OBSERVING(seen, ReadObservation)(seen, slot, out);
}

} // namespace onebitce
#endif
