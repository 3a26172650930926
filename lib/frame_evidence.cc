// What delay profiles and prefixes say of a frame. dsp/finding/ has the equations.
#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "finding.h"

namespace onebitce {
namespace {

// Data match an element's pilot by chance one time in four, so no match counts for more than that.
constexpr float kBestMatch = 0.75f;
constexpr float kDeepestHole = 0.05f;
// A symbol is missing if it correlates less than this share of the others, by so many deviations.
constexpr double kMissing = 0.4, kSignificant = 3;

float surprise(float peak, float elements, float likeness, float largest) {
    // The elements have only so much power, which makes the last of it the hardest to gather. A
    // hole has the lighter tail of equal eigenvalues.
    const float left = (elements - std::min(peak, kBestMatch * elements)) / (elements - 1);
    const float excess =
        peak > 1 ? (1 - elements) * std::log(left) : std::max(peak, kDeepestHole) - 1;
    const float scale = peak > 1 ? largest : likeness, w = excess * scale / likeness;
    return likeness / (scale * scale) * (w - std::log(1 + w));
}

} // namespace

void pilot_evidence(const Profiles& found, Stack<const float> density, size_t antennas,
                    size_t width, Stack<float> evidence) {
    const size_t pieces = density.rows, delays = found.peaks.cols, windows = delays - width + 1;
    const float white = 1.0f / antennas, price = std::log(width) + 1;
    // Running sums over the delays, and each piece's evidence in each window.
    std::vector<double> few(delays + 1), uneven(delays + 1), all(pieces * windows);
    for (size_t i = 0; i < evidence.rows; ++i) {
        std::fill(all.begin(), all.end(), 0);
        for (size_t g = 0; g < pieces; ++g) {
            const float likeness = std::max(found.likeness.row(0, i)[g], white);
            const float largest = white + std::sqrt((likeness - white) * (1 - white));
            for (size_t t = 0; t < density.cols; ++t) {
                const float* const peaks = found.peaks.row(i * pieces + g, t);
                const float elements = found.elements.row(i, g)[t];
                for (size_t d = 0; d < delays; ++d) {
                    const float nats =
                        surprise(peaks[d], std::max(elements, 2.0f), likeness, largest);
                    few[d + 1] = few[d] + (peaks[d] > 1 ? std::max(nats - price, 0.0f) : 0);
                    uneven[d + 1] = uneven[d] + (width > 1 ? nats - 1 : 0);
                }
                const float share = std::clamp(elements * density.row(0, g)[t], 1.0f / width, 1.0f);
                for (size_t d = 0; d < windows; ++d)
                    all[d * pieces + g] +=
                        share * std::max(few[d + width] - few[d], uneven[d + width] - uneven[d]);
            }
        }
        double most = -1;
        for (auto each = all.begin(); each < all.end(); each += pieces) {
            if (const double total = std::accumulate(each, each + pieces, 0.0); total > most) {
                most = total;
                std::copy_n(each, pieces, evidence.row(0, i));
            }
        }
    }
}

void lacks_end(Stack<const std::complex<double>> sums, Indices prefixes, Indices symbols,
               size_t antennas, Stack<uint8_t> is_lacking) {
    const size_t count = symbols.cols;
    const double slots = std::accumulate(prefixes.data, prefixes.data + prefixes.cols, 0.0);
    for (size_t i = 0; i < sums.rows; ++i) {
        const std::complex<double>* const each = sums.row(0, i);
        const auto total = std::accumulate(each, each + sums.cols, std::complex<double>());
        // Some symbols' prefix slots, and the part of their correlation that agrees with all.
        const auto over = [&](size_t first, size_t stop) {
            double length = 0, sum = 0;
            for (size_t j = first; j < stop; ++j) {
                length += prefixes.data[symbols.data[j]];
                sum += (each[symbols.data[j]] * std::conj(total)).real();
            }
            return std::pair(length, sum / (std::abs(total) + 1e-9));
        };
        // A frame that is mostly missing says little of the usual level, but its other end does.
        const auto [length, sum] = over(0, (count + 3) / 4);
        const double usual = std::max(std::abs(total) / std::max(slots, 1.0),
                                      (sum - std::sqrt(length * antennas)) / std::max(length, 1.0));
        const auto lacks = [&](size_t last) {
            const auto [span, found] = over(count - last, count);
            return found < kMissing * usual * span - kSignificant * std::sqrt(span * antennas);
        };
        is_lacking.data[i] = lacks(std::min<size_t>(count, 1)) || lacks(count / 4);
    }
}

} // namespace onebitce
