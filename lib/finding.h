// The frame finder's work on packed signs. A row of `bits` is one slot of some antennas, packed as
// a 1-bit ADC packs them, with zeros in any bits that are left over.
#pragma once

#include "stack.h"

namespace onebitce {

using Bits = Stack<const uint8_t>;
using Indices = Stack<const int64_t>;

// Puts into row t of `bits` each of the `antennas`' signs from slot t + its delay, where that
// exists. Those bits must be 0 before.
void pick_signs(Stack<const cfloat> slots, Indices antennas, Indices delays, Stack<uint8_t> bits);
void pick_signs(Bits slots, int adc_bits, Indices antennas, Indices delays, Stack<uint8_t> bits);

// With p[t] = y[t]^H y[t + lag] / 2, or 0 where row t equals the next two:
// sums[t] is the sum of p before row t.
void lag_sums(Bits bits, size_t antennas, size_t lag, Stack<std::complex<double>> sums);
// sums[i, s] is the sum of p over the lengths[s] rows before starts[i] + ends[s].
void span_sums(Bits bits, size_t antennas, size_t lag, Indices starts, Indices ends,
               Indices lengths, Stack<std::complex<double>> sums);

// G pieces of n symbols on K subcarriers, with T templates for each of a cycle's C places.
struct PilotPieces {
    size_t fft_size;
    Indices bins;                  // (1, 1, K), from 0 to N - 1
    Indices windows;               // (1, G, n): each symbol's first row, from the frame's start
    Bits is_used;                  // (G, n, K)
    Stack<const cfloat> templates; // (C G T, n, K)
    size_t count;                  // T
};

// Frames that may be there. Each is (1, 1, tries).
struct Tries {
    Indices starts, places;
    Stack<const double> offsets; // in subcarriers
    int64_t since;               // Rows before this one count as zeros.
};

// dsp/finding/pilots.py says what these are.
struct Profiles {
    int64_t first_delay;
    Stack<float> peaks;           // (tries G, T, delays)
    Stack<float> level, elements; // (tries, G, T)
    Stack<float> likeness;        // (1, tries, G)
};

void pilot_profiles(Bits bits, size_t antennas, const PilotPieces& pilots, const Tries& tries,
                    const Profiles& found);

// In nats, (1, tries, G). `density` is (1, G, T), and a window has `width` delays.
void pilot_evidence(const Profiles& found, Stack<const float> density, size_t antennas,
                    size_t width, Stack<float> evidence);

// For each frame's `span_sums`, whether the last of the `symbols` are plainly weaker than the rest.
void lacks_end(Stack<const std::complex<double>> sums, Indices prefixes, Indices symbols,
               size_t antennas, Stack<uint8_t> is_lacking);

} // namespace onebitce
