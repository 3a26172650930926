// The beam step: what mmWave channels look like across the antennas, and the posterior that
// follows.
//
// Each beam is Gaussian with one of ten variances. Along the beams that level is a Markov chain: it
// mostly stays or moves one step, as within a cluster, and sometimes jumps, as at a path. The
// chain's constants hold no path count. A flat prior competes with it.
#include "loop/steps.h"

namespace onebitce {
namespace {

// The lowest level's variance. The highest is B, which is all of a channel's energy in one beam.
constexpr float kFaintest = 3e-4f;
// From beam to beam: the chances of a step to the next level, and of a jump to any level.
constexpr float kStep = 0.12f, kJump = 0.012f;
// The further chance of a step down from a peak, which is a level far above this variance.
constexpr float kPeakDecay = 0.72f, kPeakVariance = 10;
// How strongly the better grid is preferred, for each unit of log evidence.
constexpr float kGridPreference = 0.04f;

BeamChain chain_for(size_t antennas) {
    BeamChain chain{};
    float landings = 0;
    for (size_t k = 0; k < kLevels; ++k) {
        const float variance = kFaintest * std::pow(antennas / kFaintest, k / (kLevels - 1.0f));
        chain.variances[k] = variance;
        landings += chain.jump[k] = std::min(std::pow(variance, -0.25f), 1.0f);
        chain.fall[k] = k ? kStep + kPeakDecay * variance / (variance + kPeakVariance) : 0;
        chain.rise[k] = k + 1 < kLevels ? kStep : 0;
        chain.stay[k] = 1 - kJump - chain.fall[k] - chain.rise[k];
    }
    for (size_t k = 0; k < kLevels; ++k)
        chain.jump[k] *= kJump / landings;
    // The settled chances p solve a tridiagonal system: p = p (T - jumps) + jump.
    std::array<float, kLevels> above;
    for (size_t k = 0; k < kLevels; ++k) {
        const float below = k ? chain.rise[k - 1] : 0,
                    pivot = 1 - chain.stay[k] - (k ? below * above[k - 1] : 0);
        above[k] = (k + 1 < kLevels ? chain.fall[k + 1] : 0) / pivot;
        chain.initial[k] = (chain.jump[k] + (k ? below * chain.initial[k - 1] : 0)) / pivot;
    }
    for (size_t k = kLevels - 1; k-- > 0;)
        chain.initial[k] += above[k] * chain.initial[k + 1];
    return chain;
}

// From row by row to column by column, on a planar array.
void reorder(cfloat* values, const ArrayShape& array) {
    if (array.size() == 1)
        return;
    const Matrix before(array[0], array[1], values);
    for (size_t n = 0; n < before.size(); ++n)
        values[n] = before[n % before.rows][n / before.rows];
}

float logistic(float x) {
    return 0.5f + 0.5f * std::tanh(x / 2);
}

} // namespace

// The second grid lies half a bin from the first, and on a planar array runs down the columns. Both
// are turned so that the chain ends at endfire.
Beams::Beams(const Shape& shape)
    : shape_(shape),
      arrays_{shape.plan.array, {shape.plan.array.rbegin(), shape.plan.array.rend()}},
      chain_(chain_for(shape.antennas)), phases_(2, shape.antennas) {
    const size_t antennas = shape.antennas, columns = shape.plan.array.back(),
                 rows = antennas / columns;
    for (size_t b = 0; b < antennas; ++b) {
        const double row = b / columns, column = b % columns;
        phases_[0][b] = (b / columns + b % columns) % 2 ? -1 : 1;
        phases_[1][b] =
            phases_[0][b] *
            cfloat(phasor((row / rows + column / columns) / 2 * shape.takes(Step::second_grid)));
    }
}

void Beams::denoise(const Matrix& rows, float* noise) const {
    const size_t count = rows.rows, antennas = rows.cols;
    const Matrix noisy(2 * count, antennas, kAnything), mean(2 * count, antennas, kAnything);
    const List<float> noises(2 * count), summary(4 * count);
    for (size_t n = 0; n < count; ++n) {
        noises[n] = noises[count + n] = noise[n];
        for (size_t grid = 0; grid < 2; ++grid)
            std::transform(rows[n], rows[n + 1], phases_[grid], noisy[grid * count + n],
                           std::multiplies());
        reorder(noisy[count + n], arrays_[0]);
    }
    const size_t each = arrays_[0] == arrays_[1] ? 2 * count : count;
    for (size_t first = 0; first < 2 * count; first += each)
        mixture_denoise({noisy[first], 1, each, antennas, 0}, &noises[first], arrays_[first > 0],
                        chain_, {mean[first], 1, each, antennas, 0}, &summary[2 * first]);
    for (size_t n = 0; n < count; ++n) {
        const float *first = &summary[2 * n], *second = &summary[2 * (count + n)];
        const float flat_gain = 1 / (1 + noise[n]),
                    flat_evidence = antennas * std::log(flat_gain) - rows.row_energy(n) * flat_gain;
        const float sparse =
            shape_.takes(Step::flat_prior)
                ? logistic((first[1] + second[1]) / 2 - flat_evidence) * shape_.takes(Step::beams)
                : 1;
        // The mean of the two grids beats either, unless a path lies right on one of them.
        const float lean = sparse * logistic(kGridPreference * (first[1] - second[1]));
        reorder(mean[count + n], arrays_[1]);
        cfloat* __restrict const row = rows[n];
        const cfloat *means[] = {mean[n], mean[count + n]}, *turns[] = {phases_[0], phases_[1]};
        for (size_t b = 0; b < antennas; ++b)
            row[b] = row[b] * ((1 - sparse) * flat_gain) +
                     means[0][b] * (turns[0][b].real() * lean) +
                     means[1][b] * std::conj(turns[1][b]) * (sparse - lean);
        noise[n] = sparse * (first[0] + second[0]) / 2 + (1 - sparse) * flat_gain * noise[n];
    }
}

} // namespace onebitce
