// Payloads that repeat themselves, such as zeros, text and the fill of a short message.
#include "dft.h"
#include "loop/steps.h"

namespace onebitce {
namespace {

// An element resembles the fill if their correlation over the users is above this, and fill counts
// once so many deviations more of them do than would by chance.
constexpr float kResembles = 0.9f, kSignificant = 5;
constexpr float kSurestFill = 0.99f;
// A moment counts in full until it has this many times the twins that random data would give it.
constexpr float kAllowed = 2;
// An OFDM symbol is peaky if it is this much less even in time than random data.
constexpr float kLeastEvenness = 0.6f;
// Moments are compared within stretches of this length, and by so many values, at most.
constexpr size_t kStretch = 256, kMostValues = 256;

bool resembles(const Decisions& decisions, size_t n, cfloat fill) {
    const size_t users = decisions.shape.users;
    cfloat sum = 0;
    float energy = 0;
    bool agrees = true;
    for (size_t u = 0; u < users; ++u) {
        const cfloat x(decisions.steady.of(u).real[n], decisions.steady.of(u).imag[n]);
        sum += x, energy += std::norm(x);
        agrees &= x.real() * fill.real() > 0 && x.imag() * fill.imag() > 0;
    }
    const float along = (sum * std::conj(fill)).real();
    return agrees || (users > 2 && along > kResembles * std::sqrt(energy * users) * std::abs(fill));
}

// Bits that repeat across the subcarriers make peaks in time, which the ADCs clip. This is the
// squared mean of a symbol's power over its mean square, where random data give 1.
float evenness(const Shape& shape, const Beliefs& sent, size_t moment) {
    const Plan& plan = shape.plan;
    const Dft dft(plan.dft);
    const List<cfloat> bins(plan.size), samples(plan.size);
    const List<float> energy(plan.size);
    for (size_t u = 0; u < shape.users; ++u) {
        bins.fill(0);
        for (size_t lane = 0, n = moment * shape.run; lane < shape.run; ++lane, ++n)
            if (plan.lanes[lane] >= 0)
                bins[plan.bins[plan.lanes[lane]]] = {sent.of(u).real[n], sent.of(u).imag[n]};
        dft.to_antennas(bins.data(), samples.data());
        for (size_t t = 0; t < plan.size; ++t)
            energy[t] += std::norm(samples[t]);
    }
    const float square = std::inner_product(energy.begin(), energy.end(), energy.begin(), 0.0f);
    return energy.mean() * energy.sum() * (shape.users + 1) / shape.users / (square + 1e-20f);
}

} // namespace

// Signs hide a moment's amplitude, so zeros look the same as the outer points in their direction.
// On OFDM they make a peak in time, which any ADC clips. Either way, only a prior can tell.
bool find_fill(const Decisions& decisions) {
    const Shape& shape = decisions.shape;
    const size_t detected = shape.sheet.detected, group = shape.run > 1 ? shape.run : detected;
    const cfloat fill = decisions.choices.labels.fill();
    bool is_found = false;
    for (size_t first = 0; first < detected; first += group) {
        float* const chances = &decisions.fill_chance[first];
        float data = 0, count = 0;
        for (size_t n = 0; n < group; ++n) {
            const float is_data = shape.plan.timeline.is_data[first + n];
            count += chances[n] = is_data * resembles(decisions, first + n, fill);
            data += is_data;
        }
        const float by_chance = data * std::pow(0.25f, shape.users) + 0.1f;
        const bool stands_out = count > by_chance + kSignificant * std::sqrt(by_chance);
        const float share =
            stands_out ? kSurestFill * (1 - (data - count) / (data - by_chance) * by_chance / count)
                       : 0;
        std::transform(chances, chances + group, chances, [share](float x) { return x * share; });
        is_found |= stands_out;
    }
    return is_found;
}

float bias_of(const Decisions& decisions) {
    const Shape& shape = decisions.shape;
    float bias = 0;
    for (size_t u = 0; u < shape.users; ++u) {
        const Heard user = decisions.steady.of(u);
        cfloat sum = 0;
        float energy = 1e-20f;
        for (const int32_t n : shape.plan.order)
            sum += cfloat(user.real[n], user.imag[n]),
                energy += std::norm(cfloat(user.real[n], user.imag[n]));
        bias += std::norm(sum) / energy;
    }
    return (bias - shape.users) / std::sqrt(shape.users);
}

// Moments that are alike have the same quantization errors, where the loop assumes independent
// ones. Two with the correlation r count as twins by |r|^8, as the arcsine law has it near 1.
float weigh_repeats(const Observations& seen, const Response& response, const Beliefs& sent) {
    const Shape& shape = seen.shape;
    const size_t users = shape.users, stride = shape.run * users / kMostValues + 1,
                 size = (shape.run + stride - 1) / stride * users;
    const float dither = shape.plan.adc.cells == 2 ? seen.model.noise : 0;
    const List<float> twins(shape.moments), each(size);
    const Matrix mean(1, size);
    float moments = 0, mean_power = 1e-20f;
    for (size_t u = 0; u < users; ++u)
        mean_power += response.power[u] / users;
    for (size_t first = 0; first < shape.moments; first += kStretch) {
        const Matrix directions(std::min(kStretch, shape.moments - first), size, kAnything);
        for (size_t m = 0; m < directions.rows; ++m) {
            for (size_t u = 0; u < users; ++u) {
                const float amplitude = std::sqrt(response.power[u] / mean_power / size);
                for (size_t i = 0, n = (first + m) * shape.run; i < size; i += users, n += stride)
                    directions[m][i + u] =
                        cfloat(sent.of(u).real[n], sent.of(u).imag[n]) * amplitude;
            }
            directions.scale_row(m, 1 / std::sqrt(directions.row_energy(m) + dither + 1e-12f));
            for (size_t i = 0; i < size; ++i)
                each[i] += std::norm(directions[m][i]), mean[0][i] += directions[m][i];
            moments += shape.sheet.starts[first + m] >= 0;
        }
        const Matrix correlations = directions * directions.adjoint();
        for (size_t m = 0; m < directions.rows; ++m) {
            correlations[m][m] = 0;
            for (size_t other = 0; other < directions.rows; ++other) {
                const cfloat square = correlations[m][other] * correlations[m][other];
                correlations[m][other] = std::norm(square);
            }
            twins[first + m] = correlations.row_energy(m) * shape.moments / directions.rows;
        }
    }
    // Unequal users are as alike by chance as fewer equal ones.
    const float rank =
        std::max<float>(std::pow(each.sum(), 2) /
                            std::inner_product(each.begin(), each.end(), each.begin(), 1e-20f),
                        1);
    const float by_chance =
        24 / (rank * (rank + 1) * (rank + 2) * (rank + 3)) / std::pow(1 + dither, 8);
    const float allowed = kAllowed * (1 + by_chance * moments);
    // Few users repeat by chance too, which does no harm only among many different moments.
    float variety = 0;
    for (size_t m = 0; m < shape.moments; ++m)
        variety +=
            (shape.sheet.starts[m] >= 0) * std::min(allowed / (1 + twins[m]), 1.0f) / moments;
    // The mean direction shows one moment that comes over and over, even through much noise.
    variety = std::min(variety, 1 + 1 / moments - mean.row_energy(0) / (moments * moments));
    for (size_t m = 0; m < shape.moments; ++m)
        seen.weights[m] =
            !shape.takes(Step::repeats)
                ? 1
                : std::min((1 + (allowed - 1) * variety * variety) / (1 + twins[m]), 1.0f);
    for (size_t m = 0;
         shape.run > 1 && shape.plan.adc.cells && shape.takes(Step::peaks) && m < shape.plan.rows;
         ++m)
        if (const float even = evenness(shape, sent, m) / kLeastEvenness; even < 1)
            seen.weights[m] *= shape.plan.adc.cells == 2 ? 0 : even, variety = 0;
    return variety;
}

} // namespace onebitce
