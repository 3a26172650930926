// How unlikely a delay profile is if the slots hold noise or data, and not the pilots, in nats.
//
// Under random data a peak z is sum lambda_b e_b, with exponential e_b and the eigenvalues lambda
// of the antennas' covariance, which sum to 1. The likeness is s = sum lambda^2, and no lambda can
// be larger than theta = 1 / B + sqrt((s - 1 / B)(1 - 1 / B)). Chernoff's bound then gives
// (s / theta^2)(w - log(1 + w)) nats, with w = (z - 1) theta / s. So a small peak rules out noise,
// but only a large one a lone user's data.
//
// A template counts with its few peaks, each less the log of the window's width, or with its whole
// profile if that is uneven enough to give more. Neighbouring delays count as one where the pilots,
// or the signal, fill only part of the band.
#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "finding/signs.h"

namespace onebitce {
namespace {

// Data match an element's pilot by chance one time in four, so no match counts for more than that.
constexpr float kBestMatch = 0.75f;
constexpr float kDeepestHole = 0.05f;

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

std::vector<float> pilot_evidence(const Profiles& found, const Pilots& pilots, size_t antennas,
                                  size_t width) {
    const size_t pieces = pilots.pieces, delays = found.delays, windows = delays - width + 1;
    std::vector<float> evidence(found.likeness.size());
    const float white = 1.0f / antennas, price = std::log(width) + 1;
    // Running sums over the delays, and each piece's evidence in each window.
    std::vector<double> few(delays + 1), uneven(delays + 1), all(pieces * windows);
    for (size_t i = 0; i < evidence.size() / pieces; ++i) {
        std::fill(all.begin(), all.end(), 0);
        for (size_t g = 0; g < pieces; ++g) {
            const float likeness = std::max(found.likeness[i * pieces + g], white);
            const float largest = white + std::sqrt((likeness - white) * (1 - white));
            for (size_t t = 0; t < pilots.templates; ++t) {
                const size_t row = (i * pieces + g) * pilots.templates + t;
                const float* const peaks = &found.peaks[row * delays];
                const float elements = found.elements[row],
                            density = pilots.density[g * pilots.templates + t];
                for (size_t d = 0; d < delays; ++d) {
                    const float nats =
                        surprise(peaks[d], std::max(elements, 2.0f), likeness, largest);
                    few[d + 1] = few[d] + (peaks[d] > 1 ? std::max(nats - price, 0.0f) : 0);
                    uneven[d + 1] = uneven[d] + (width > 1 ? nats - 1 : 0);
                }
                const float share = std::clamp(elements * density, 1.0f / width, 1.0f);
                for (size_t d = 0; d < windows; ++d)
                    all[d * pieces + g] +=
                        share * std::max(few[d + width] - few[d], uneven[d + width] - uneven[d]);
            }
        }
        double most = -1;
        for (auto each = all.begin(); each < all.end(); each += pieces) {
            if (const double total = std::accumulate(each, each + pieces, 0.0); total > most) {
                most = total;
                std::copy_n(each, pieces, &evidence[i * pieces]);
            }
        }
    }
    return evidence;
}

} // namespace onebitce
