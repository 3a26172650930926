// What the cyclic prefixes show: where symbols lie, which hold a signal, and the offset's fraction.
//
// A prefix's correlation with its symbol's end is a difference of two `lag_sums`. It is largest at
// the paths' median delay, and its angle is 2 pi times the carrier offset in subcarriers.
#include "finding/finder.h"

namespace onebitce::finding {
namespace {

// A symbol is missing if it correlates less than this share of the others, by so many deviations.
constexpr double kMissing = 0.4, kSignificant = 3;

} // namespace

std::vector<cdouble> Stretch::correlations(int64_t start) const {
    std::vector<cdouble> each(layout_.windows.size());
    for (size_t s = 0; s < each.size(); ++s) {
        const int64_t end = start - origin_ + layout_.windows[s];
        each[s] = sums_.at(end) - sums_.at(end - layout_.prefixes[s]);
    }
    return each;
}

double Stretch::fraction_at(int64_t start) const {
    return std::arg(sum_of(correlations(start))) / (2 * kPi);
}

// For each of so many starts, the whole frame's correlation in deviations of noise's.
std::vector<double> Stretch::prefix_strengths(int64_t first, size_t count) const {
    signs_.rows(first - origin_, layout_.windows.back() + count + layout_.size - 1);
    std::vector<cdouble> totals(count);
    for (size_t s = 0; s < layout_.windows.size(); ++s) {
        const cdouble *end = &sums_[first - origin_ + layout_.windows[s]],
                      *start = end - layout_.prefixes[s];
        for (size_t t = 0; t < count; ++t)
            totals[t] += end[t] - start[t];
    }
    const double products = sum_of(layout_.prefixes) * layout_.antennas;
    std::vector<double> strengths(count);
    for (size_t t = 0; t < count; ++t)
        strengths[t] = std::sqrt(std::norm(totals[t]) / products);
    return strengths;
}

std::vector<double> in_phase(const std::vector<cdouble>& each) {
    const cdouble total = sum_of(each), back = std::conj(total) / (std::abs(total) + 1e-9);
    std::vector<double> parts(each.size());
    for (size_t s = 0; s < each.size(); ++s)
        parts[s] = (each[s] * back).real();
    return parts;
}

// Whether the last of some symbols, or their last quarter, plainly hold less than the rest do.
bool lacks_end(const std::vector<cdouble>& each, const Indices& symbols, const Layout& layout,
               size_t antennas) {
    const size_t count = symbols.size();
    const std::vector<double> parts = in_phase(each);
    const auto over = [&](size_t first, size_t stop) {
        double slots = 0, sum = 0;
        for (size_t j = first; j < stop; ++j)
            slots += layout.prefixes[symbols[j]], sum += parts[symbols[j]];
        return std::pair(slots, sum);
    };
    // A frame that is mostly missing says little of the usual level, but its other end does.
    const auto [slots, sum] = over(0, (count + 3) / 4);
    const double usual = std::max(sum_of(parts) / std::max<int64_t>(sum_of(layout.prefixes), 1),
                                  (sum - std::sqrt(slots * antennas)) / std::max(slots, 1.0));
    const auto lacks = [&](size_t last) {
        const auto [span, found] = over(count - last, count);
        return found < kMissing * usual * span - kSignificant * std::sqrt(span * antennas);
    };
    return lacks(std::min<size_t>(count, 1)) || lacks(count / 4);
}

} // namespace onebitce::finding
