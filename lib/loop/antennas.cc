// What a frame shows of each antenna's receive chain: its noise, its offset, and its faults.
#include "loop/steps.h"

namespace onebitce {
namespace {

// In one step the noise falls by this share at most, and doubles at most.
constexpr float kSteepestFall = 0.6f;
// How far one antenna's noise tends to lie from the others', as a share of that.
constexpr float kNoiseSpread = 0.3f;
// An interferer's directions make up for the same misfit a turn later, so both would swing for
// ever. The step is halved where one antenna in so many goes to a direction.
constexpr float kRivalry = 12;
// Offsets count once their power is this many times their error's, and so many deviations more.
constexpr float kOffsetEvidence = 1.5f, kOffsetDeviations = 4;
constexpr int kNewtonSteps = 3;
// A real part is stuck if less than this share of its power varies.
constexpr float kStuckSigns = 0.03f, kStuckLevels = 1e-4f, kSlow = 0.5f;
// With fewer distinct samples than this, a sound antenna's signs may all be equal.
constexpr float kLeastSamples = 24;
// An antenna is dead if its signal is under the first number of the noise's deviations, while the
// usual antenna's lies the second number of its own deviations above that.
constexpr float kAbsent = 4, kPresent = 6;
// So many samples show both.
constexpr size_t kSurveyed = 512;

void find_stuck(const Observations& seen, uint8_t* faults) {
    const Shape& shape = seen.shape;
    const size_t size = shape.plan.size, count = 2 * shape.antennas, total = shape.moments * size;
    const List<float> sums(count), squares(count);
    const Buffer<cfloat> levels(shape.antennas, kAnything);
    float weights = 0;
    for (size_t index = 0; index < total; index += total / kSurveyed | 1) {
        const int32_t start = shape.sheet.starts[index / size], slot = start + index % size;
        if (start < 0)
            continue;
        read_slots(seen.samples, {&slot, 1}, 0, shape.antennas, levels.data());
        if (!all_finite(levels.data(), shape.antennas))
            continue;
        const float weight = seen.weights[index / size], *parts = floats(levels.data());
        for (size_t i = 0; i < count; ++i)
            sums[i] += weight * parts[i], squares[i] += weight * parts[i] * parts[i];
        weights += weight;
    }
    const float least = shape.plan.adc.cells == 2 ? kStuckSigns : kStuckLevels;
    const auto varies_under = [&](size_t i, float share) {
        return sums[i] * sums[i] >= (1 - share) * squares[i] * weights;
    };
    size_t stuck = 0, slow = 0;
    for (size_t i = 0; i < count; ++i)
        stuck += varies_under(i, least), slow += varies_under(i, kSlow);
    // A biased payload slows the signs down by every degree, and a fault stops them.
    if (weights >= kLeastSamples && slow < 1.5f * stuck && 2 * stuck <= count)
        for (size_t i = 0; i < count; ++i)
            faults[i / 2] |= varies_under(i, least);
}

// Noise alone matches each user with its own power, give or take as much again.
void find_dead(const Observations& seen, const Regression& regression, const float* trust,
               float precision, uint8_t* faults) {
    const Shape& shape = seen.shape;
    const size_t antennas = shape.antennas, users = shape.users;
    const List<float> signal(antennas), power(antennas);
    element_powers(seen, trust, power.data());
    for (size_t row = 0; row < shape.subcarriers * users; ++row) {
        // An offset would pass for a signal in the bin at DC.
        if (shape.subcarriers > 1 && shape.plan.bins[row / users] == 0)
            continue;
        const float share =
            1 / (regression.gram[row * users + row % users].real() * precision + 1e-20f);
        for (size_t b = 0; b < antennas; ++b)
            signal[b] += std::norm(regression.matched[row * antennas + b]) * share;
    }
    const float rows = shape.subcarriers * users;
    for (size_t b = 0; b < antennas; ++b)
        power[b] = signal[b] = (signal[b] / (power[b] + 1e-20f) - rows) / std::sqrt(rows);
    if (!std::isfinite(power.sum()))
        return;
    std::nth_element(power.begin(), &power[antennas / 2], power.end());
    const float usual = power[antennas / 2], deviation = std::sqrt(1 + 2 * usual / std::sqrt(rows));
    for (size_t b = 0; b < antennas && usual > kAbsent + kPresent * deviation; ++b)
        if (!faults[b] && signal[b] < kAbsent)
            faults[b] = 2;
}

// The evidence for offsets within the span of a flat channel, where a biased payload puts it too.
float along_users(const Observations& seen, const Response& response, const cfloat* slopes,
                  const float* information) {
    const size_t antennas = seen.shape.antennas;
    const Matrix channel(response.rows, antennas, response.values.data()),
        gram = channel.gram(information), matched = Matrix(1, antennas, slopes) * channel.adjoint();
    return (matched * inverse_of_positive(gram, 1e-4f * gram.trace()) * matched.adjoint()).trace();
}

// The symbols on the subcarrier at DC take in a part of the offsets, but the levels' means show
// all. A sign has the mean erf(o / s), where s^2 is the ADC's input power.
void offsets_from_means(const Observations& seen, cfloat* offsets) {
    const Shape& shape = seen.shape;
    const size_t antennas = shape.antennas;
    const List<cfloat> levels(antennas);
    const List<float> sums(2 * antennas);
    float count = 1e-9f;
    for (size_t index = 0; index < shape.moments * shape.plan.size; ++index) {
        const int32_t slot = shape.sheet.starts[index / shape.plan.size] + index % shape.plan.size;
        read_slots(seen.samples, {&slot, 1}, 0, antennas, levels.data());
        if (!all_finite(levels.data(), antennas))
            continue;
        std::transform(sums.begin(), sums.end(), floats(levels.data()), sums.begin(), std::plus());
        ++count;
    }
    const float deviation = std::sqrt(1 + seen.model.noise), alpha = seen.model.alpha();
    for (size_t i = 0; i < 2 * antennas; ++i) {
        const float mean = seen.is_sound[i / 2] * sums[i] / count;
        float& found = floats(offsets)[i] = mean / alpha;
        for (int step = 0; step < kNewtonSteps && shape.plan.adc.cells == 2; ++step)
            found += (mean - std::erf(found / deviation)) / alpha *
                     std::exp(std::pow(found / deviation, 2.0f));
    }
}

} // namespace

// One step of Newton's, with the power that all antennas show as each one's prior.
void learn_offsets(Observations& seen, const Response& response, float payload_mean,
                   const cfloat* slopes, const float* information, cfloat* moved) {
    const size_t antennas = seen.shape.antennas;
    const auto likeliest = [&](size_t b) {
        return seen.offsets[b] + slopes[b] / (information[b] + 1e-9f);
    };
    float evidence = 0;
    for (size_t b = 0; b < antennas; ++b)
        evidence += std::norm(likeliest(b)) * information[b];
    const float count = seen.is_sound.sum();
    const auto stands_out = [&](float found) {
        return found > count * kOffsetEvidence + kOffsetDeviations * std::sqrt(count);
    };
    const float total = std::accumulate(information, information + antennas, 1e-9f);
    if (!seen.has_offsets && stands_out(evidence))
        seen.has_offsets = !seen.shape.plan.is_flat() ||
                           stands_out(evidence - along_users(seen, response, slopes, information) -
                                      payload_mean * total);
    if (!seen.has_offsets)
        return;
    const float power = std::max(evidence - count, 0.0f) / total;
    for (size_t b = 0; b < antennas; ++b) {
        const float shown = power * information[b];
        moved[b] = likeliest(b) * shown / (1 + shown) - seen.offsets[b];
        seen.offsets[b] += moved[b];
    }
}

// A pilot that is constant in time has taken the offsets for its user's channel, so this goes by
// the levels' mean. The part of that along the users' own directions may be their payload's.
void guess_offsets(const Observations& seen, const Beliefs& sent, cfloat* offsets) {
    const Shape& shape = seen.shape;
    const size_t users = shape.users, antennas = shape.antennas;
    if (!shape.plan.is_flat())
        return offsets_from_means(seen, offsets);
    if (2 * users > antennas)
        return static_cast<void>(std::copy_n(seen.offsets.data(), antennas, offsets));
    const Span<int32_t> slots = shape.plan.windows.first(kSurveyed);
    const Matrix levels(slots.size, antennas, kAnything), shares(1, slots.size),
        symbols(users, slots.size);
    read_slots(seen.samples, slots, 0, antennas, levels.data());
    std::replace_if(levels.data(), levels[slots.size], [](cfloat x) { return !is_finite(x); }, 0);
    const float total = std::accumulate(seen.weights.begin(), &seen.weights[slots.size], 0.0f);
    for (size_t n = 0; n < slots.size; ++n)
        shares[0][n] = seen.weights[n] / total;
    for (size_t u = 0; u < users; ++u) {
        cfloat mean = 0;
        for (size_t n = 0; n < slots.size; ++n)
            mean += (symbols[u][n] = {sent.of(u).real[n], -sent.of(u).imag[n]}) * shares[0][n];
        for (size_t n = 0; n < slots.size; ++n)
            symbols[u][n] = (symbols[u][n] - mean) * shares[0][n];
    }
    const Matrix mean = shares * levels, directions = symbols * levels, gram = directions.gram();
    const Matrix along = mean * directions.adjoint() *
                         inverse_of_positive(gram, 1e-2f * gram.trace() / users) * directions;
    for (size_t b = 0; b < antennas; ++b)
        offsets[b] = (mean[0][b] - along[0][b]) *
                     (seen.is_sound[b] / static_cast<float>(seen.model.alpha()));
}

// One step of Newton's for each antenna, which is drawn towards what all of them show.
void learn_noise(const Observations& seen, const float* slopes, const float* information,
                 size_t directions) {
    const size_t antennas = seen.shape.antennas;
    const float way = 1 / (1 + kRivalry * directions / antennas);
    float sum = 0, total = 1e-9f;
    for (size_t b = 0; b < antennas; ++b)
        sum += seen.noise[b] * information[b] + way * slopes[b], total += information[b];
    const float common = std::max(sum / total, seen.least_noise),
                prior = 1 / std::pow(kNoiseSpread * common, 2);
    for (size_t b = 0; b < antennas; ++b) {
        const float last = seen.noise[b];
        const float found =
            (last * information[b] + way * slopes[b] + common * prior) / (information[b] + prior);
        seen.noise[b] =
            std::max(std::clamp(found, (1 - kSteepestFall) * last, 2 * last), seen.least_noise);
    }
}

bool find_faults(const Observations& seen, const Regression& regression, const float* trust,
                 float precision, uint8_t* faults) {
    find_stuck(seen, faults);
    find_dead(seen, regression, trust, precision, faults);
    return std::any_of(faults, faults + seen.shape.antennas, [](uint8_t x) { return x > 0; });
}

} // namespace onebitce
