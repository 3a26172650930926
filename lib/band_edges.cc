#include "band_edges.h"

#include <cmath>
#include <numeric>

#include "scratch.h"

namespace onebitce {

BandEvidence band_evidence(Span<int32_t> bins, int size, float* power, double looks) {
    const int used = bins.size, most = std::min(kMostShift, (size - 1) / 2);
    const Scratch inside(used, kAnything);
    std::transform(bins.begin(), bins.end(), inside.at(), [&](int bin) { return power[bin]; });
    std::nth_element(inside.at(), inside.at(used / 2), inside.at(used));
    // A spur beside the band counts no more than a subcarrier would.
    const float median = *inside.at(used / 2), at_median = std::log(median + 1e-30f);
    for (int n = 0; n < size; ++n)
        power[n] = power[n] >= median ? at_median : std::log(power[n] + 1e-30f);
    const auto at = [&](int bin) {
        return power[bin < 0 ? bin + size : bin < size ? bin : bin - size];
    };

    BandEvidence found{most, {}};
    double *const sums = found.nats.data(), *const end = sums + 2 * most + 1;
    // The sums differ only at the edges of each run of subcarriers.
    const Buffer<uint8_t> is_used(size);
    double sum = 0;
    for (const int bin : bins)
        is_used[bin] = 1, sum += at(bin - most);
    std::fill(sums, end, sum);
    for (int bin = 0; bin < size; ++bin) {
        const int edge = is_used[bin ? bin - 1 : size - 1] - is_used[bin];
        double change = 0;
        for (int shift = -most; edge && shift < most; ++shift)
            sums[shift + most + 1] += change += edge * at(bin + shift);
    }
    const int best_shift = std::max_element(sums, end) - sums - most;
    const double best = found.at(best_shift),
                 outside = std::accumulate(power, power + size, 0.0) - best;
    const double contrast = used < size ? std::max(best / used - outside / (size - used), 0.0) : 0;
    // The channel's own ripple from bin to bin blurs the edges too.
    double squares = 0;
    for (const int bin : bins)
        if (bin && is_used[bin - 1])
            squares += std::pow(at(bin + best_shift) - at(bin - 1 + best_shift), 2);
    const double ripple = std::max(squares / (2 * used), 1 / looks);
    std::transform(sums, end, sums, [&](double each) { return (each - best) * contrast / ripple; });
    return found;
}

} // namespace onebitce
