// What the antennas show where there are no prefixes: signals come from a few directions.
//
// Two slots are alike by |y^H y'|^2 / (4 B) - 1. For noise that is 0 on average, with the
// deviation 1.
#include <cstring>

#include "finding/finder.h"
#include "matrix.h"

namespace onebitce::finding {
namespace {

// Slots this alike hold a signal. Under another channel, two runs have less than a share of that.
constexpr double kSignal = 0.8, kChanged = 0.3;
// In nats.
constexpr double kCertain = 12;

Matrix unpacked(Signs signs, const Indices& slots) {
    Matrix values(slots.size(), signs.antennas, kAnything);
    for (size_t t = 0; t < slots.size(); ++t)
        signs.unpack(slots[t], 1, values[t]);
    return values;
}

double energy(const Matrix& matrix) {
    return std::accumulate(matrix.data(), matrix[matrix.rows], 0.0,
                           [](double sum, cdouble x) { return sum + std::norm(x); });
}

// The mean over all pairs with one slot of each run.
double across(Signs signs, const Indices& first, const Indices& second) {
    const Matrix products = unpacked(signs, first) * unpacked(signs, second).adjoint();
    return energy(products) / (products.size() * 4.0 * signs.antennas) - 1;
}

bool is_certain(double likeness, double looks) {
    const double excess = std::max(likeness, 0.0);
    return looks * (excess - std::log1p(excess)) > kCertain;
}

} // namespace

// The mean over all pairs of slots, or 0 if they hardly change, as in silence.
double alike(Signs signs, const Indices& slots) {
    const double count = slots.size(), antennas = signs.antennas;
    const auto is_first = [&](int64_t slot) {
        return !std::memcmp(signs.rows(slot, 1), signs.rows(slots[0], 1), signs.bits.cols);
    };
    if (count < 2 || std::count_if(slots.begin(), slots.end(), is_first) > 0.75 * count)
        return 0;
    const Matrix values = unpacked(signs, slots);
    const double pairs = energy(values.adjoint() * values) / (4 * antennas) - count * antennas;
    return pairs / (count * (count - 1)) - 1;
}

// Whether some slots are plainly not noise, and nearly as alike as the `usual` ones.
bool carries_signal(Signs signs, const Indices& slots, const Indices& usual) {
    const double found = alike(signs, slots), count = slots.size();
    return is_certain(found, count * (count - 1) / 2) && found > kChanged * alike(signs, usual);
}

// Whether some slots, even one, plainly come from the directions of those `before` them.
bool goes_on(Signs signs, const Indices& before, const Indices& slots) {
    const double within = alike(signs, before);
    Indices joined(before.end() - 2, before.end());
    joined.insert(joined.end(), slots.begin(), slots.end());
    if (within < kSignal || alike(signs, joined) <= 0)
        return false;
    // At worst those are one direction, and each slot of noise then has a single look at it.
    const double looks = slots.size() * std::max(signs.antennas / (1 + within) / 2, 1.0);
    return is_certain(across(signs, before, slots), std::min<double>(looks, before.size()));
}

// Whether two runs of slots are plainly less alike than the early ones are.
bool channel_changed(Signs signs, const Indices& early, const Indices& late) {
    const double within = alike(signs, early);
    return std::min(early.size(), late.size()) >= 4 && within > kSignal &&
           across(signs, early, late) < kChanged * within;
}

} // namespace onebitce::finding
