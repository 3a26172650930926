// What the band's edges show of a carrier offset of whole subcarriers.
#pragma once

#include <array>

#include "stack.h"

namespace onebitce {

// In subcarriers. At 60 GHz and a spacing of 240 kHz that is 32 ppm.
constexpr int kMostShift = 8;

// For each shift from -most to most, the log-likelihood that the band lies there, up to 0.
struct BandEvidence {
    int most;
    std::array<double, 2 * kMostShift + 1> nats;

    double at(int shift) const { return nats[shift + most]; }
};

// `power` has the N bins, each a sum over so many independent `looks`, with the offset's fraction
// undone. It becomes its logarithm. A full band has no edges, and gives 0 for all shifts.
BandEvidence band_evidence(Span<int32_t> bins, int size, float* power, double looks);

} // namespace onebitce
