// One stream for each antenna becomes slots. This only moves memory, so it needs no SIMD.
#include <algorithm>
#include <cstring>

#include "front_end.h"

namespace onebitce {
namespace {

template <bool kSwaps, size_t kStreams>
void move_streams(const cfloat* const* streams, size_t first, size_t end, size_t pitch,
                  cfloat* slots) {
    const cfloat* from[kStreams]; // A copy, which the stores below can't be taken to change.
    std::copy_n(streams, kStreams, from);
    for (size_t t = first; t < end; ++t) {
        for (size_t b = 0; b < kStreams; ++b) {
            uint64_t parts;
            std::memcpy(&parts, from[b] + t, sizeof(parts));
            parts = kSwaps ? parts << 32 | parts >> 32 : parts;
            std::memcpy(floats(slots + t * pitch + b), &parts, sizeof(parts));
        }
    }
}

// Eight antennas fill a cache line, and the lines of so many slots stay in the cache.
template <bool kSwaps>
void move_all(const cfloat* const* streams, Stack<cfloat> slots) {
    for (size_t first = 0; first < slots.rows; first += 64) {
        const size_t end = std::min(first + 64, slots.rows);
        size_t b = 0;
        for (; b + 8 <= slots.cols; b += 8)
            move_streams<kSwaps, 8>(streams + b, first, end, slots.cols, slots.data + b);
        for (; b < slots.cols; ++b)
            move_streams<kSwaps, 1>(streams + b, first, end, slots.cols, slots.data + b);
    }
}

} // namespace

void interleave(const cfloat* const* streams, bool swaps_iq, Stack<cfloat> slots) {
    swaps_iq ? move_all<true>(streams, slots) : move_all<false>(streams, slots);
}

} // namespace onebitce
