// Payloads that repeat themselves, such as zeros, text and the fill of a short message.
#include "dft.h"
#include "loop/steps.h"

namespace onebitce {
namespace {

// Before it is heard, a frame has a run of fill with the first chance, and such a run ends with
// the second at each element.
constexpr double kHasFill = 0.01, kFillEnds = 0.05;
// Random data have runs of up to so many elements that look like fill.
constexpr float kChanceRun = 12;
// A sign is never surer than this, and nor is the fill, since both go by a first, rough pass.
constexpr float kSurestSign = 0.98f, kSurestFill = 0.99f;
// A point with one part on the next level lies twice as far along the fill as the fill itself.
constexpr float kOuter = 1.6f;
// A moment counts in full until it has this many times the twins that random data would give it.
constexpr float kAllowed = 2;
// An OFDM symbol is peaky if it is this much less even in time than random data.
constexpr float kLeastEvenness = 0.6f;
// Moments are compared within stretches of this length, and by so many values, at most.
constexpr size_t kStretch = 128, kMostValues = 256;

// How much likelier each element's two signs are from the fill than from random bits. Each sign
// gives 1 + tanh(LLR / 2), which a straight line stands in for.
void write_odds(const Decisions& decisions, size_t user, float* odds) {
    const Heard heard = decisions.steady.of(user);
    const cfloat fill = decisions.choices.labels.fill() * 2.0f;
    const auto sign = [](float x) {
        constexpr float kMost = 2 * kSurestSign - 1;
        return x == x ? 1 + std::min(std::max(x, -kMost), kMost) : 1;
    };
    for (size_t n = 0; n < decisions.shape.sheet.detected; ++n) {
        const float precision = 1 / heard.variance[n];
        odds[n] = sign(heard.real[n] * fill.real() * precision) *
                  sign(heard.imag[n] * fill.imag() * precision);
    }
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
// Fill comes in runs, so whether an element has it is a Markov chain along the data.
bool find_fill(const Decisions& decisions) {
    const Span<int32_t> order = decisions.shape.plan.order;
    const size_t users = decisions.shape.users, count = decisions.shape.sheet.detected;
    const Scratch each(users * count, kAnything);
    const List<double> odds(count, 1), filtered(order.size);
    for (size_t u = 0; u < users; ++u) {
        write_odds(decisions, u, each.at(u * count));
        std::transform(odds.begin(), odds.end(), each.at(u * count), odds.begin(),
                       std::multiplies());
    }
    const double starts = kHasFill / order.size;
    const auto next = [starts](double chance) {
        return starts + chance * (1 - kFillEnds - starts);
    };
    for (size_t t = 0; t < order.size; ++t) {
        const double before = t ? next(filtered[t - 1]) : kHasFill, with = before * odds[order[t]];
        filtered[t] = with / (with + 1 - before);
    }
    const List<float> agreement(users), excess(users);
    const cfloat fill = decisions.choices.labels.fill();
    // Where the ADCs show amplitudes, a user whose mean lies beyond this sends some outer point.
    const bool is_inner =
        decisions.choices.labels.axis_bits > 1 && !decisions.choices.labels.is_802_11;
    const float boundary =
        is_inner && decisions.shape.plan.adc.cells != 2 ? kOuter * std::norm(fill) : INFINITY;
    double chance = filtered[order.size - 1];
    for (size_t t = order.size; t-- > 0;) {
        if (const double now = filtered[t], then = next(now); t + 1 < order.size)
            chance = chance * (now * (1 - kFillEnds) / then) +
                     (1 - chance) * (now * kFillEnds / (1 - then));
        if (!(chance > 0.5))
            continue;
        decisions.fill_chance[order[t]] = kSurestFill * chance;
        for (size_t u = 0; u < users; ++u) {
            const Heard heard = decisions.steady.of(u);
            agreement[u] += std::log(*each.at(u * count + order[t]));
            excess[u] +=
                heard.real[order[t]] * fill.real() + heard.imag[order[t]] * fill.imag() - boundary;
        }
    }
    // Some users may send data while the others are idle.
    for (size_t u = 0; u < users; ++u)
        decisions.sends_fill[u] = agreement[u] > 0 && excess[u] < 0;
    const bool is_long = decisions.fill_chance.sum() > std::min(kChanceRun, order.size / 4.0f);
    return decisions.sends_fill.sum() > 0 && (is_long || bias_of(decisions) > kBiased);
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
    const float dither = seen.model.noise;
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
            !shape.takes(Step::repeats) || !shape.plan.adc.cells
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
