// What the frame finder measures on the signs of a few antennas.
#pragma once

#include <stdexcept>
#include <vector>

#include "kernels.h"

namespace onebitce {

using Indices = std::vector<int64_t>;

// A row is one slot, packed as a 1-bit ADC packs it, with zeros in any bits that are left over.
struct Signs {
    Stack<const uint8_t> bits;
    size_t antennas;

    // The first of `count` rows.
    const uint8_t* rows(int64_t first, size_t count) const {
        if (first < 0 || first + count > bits.rows)
            throw std::out_of_range("the frame finder looked beyond its signs");
        return bits.row(0, first);
    }

    // Those rows as (count, antennas) values.
    void unpack(int64_t first, size_t count, cfloat* values) const {
        onebitce::unpack({rows(first, count), 1, count, bits.cols, 0},
                         {values, 1, count, antennas, 0});
    }
};

// signs.cc: puts into row t of `bits` each of the `antennas`' signs from slot t + its delay, where
// that exists. Those bits must be 0 before.
void pick_signs(Stack<const cfloat> slots, const Indices& antennas, const Indices& delays,
                Stack<uint8_t> bits);
void pick_signs(Stack<const uint8_t> slots, int adc_bits, const Indices& antennas,
                const Indices& delays, Stack<uint8_t> bits);

// Let p[t] = y[t]^H y[t + lag] / 2. It is 0 where row t equals the next two, since silence gives
// signs that never change. This is the sum of p before each row, up to the last that has a p.
std::vector<cdouble> lag_sums(Signs signs, size_t lag);
// sums[s] is the sum of p over the lengths[s] rows before start + ends[s].
void span_sums(Signs signs, size_t lag, int64_t start, const Indices& ends, const Indices& lengths,
               cdouble* sums);

// G pieces of n symbols on K subcarriers, with T templates for each of a cycle's C places.
// dsp/finding/pilots.py works them out.
struct Pilots {
    size_t fft_size, pieces, length, templates; // N, G, n and T
    Indices bins;                               // (K), from 0 to N - 1
    Indices symbols, windows; // (G, n): each symbol's number, and the first slot of its DFT
    Span<bool> is_used;       // (G, n, K)
    Span<cfloat> values;      // (C, G, T, n, K)
    Span<float> density;      // (G, T)
};

// A frame that may be there.
struct Try {
    int64_t start; // as a row of the signs
    size_t place;  // in the cycle
    double offset; // of the carrier, in subcarriers
};

struct Delays {
    int64_t first;
    size_t count;
};

struct Profiles {
    size_t delays;
    // (tries, G, T, delays): the power at each delay, over its mean under random data.
    std::vector<float> peaks;
    // (tries, G, T): that mean, and how many elements the received power really rests on.
    std::vector<float> level, elements;
    // (tries, G): tr R^2 / (tr R)^2 of the antennas' covariance, from 1 / B to 1.
    std::vector<float> likeness;
};

// profiles.cc. Rows before `since` count as zeros.
Profiles pilot_profiles(Signs signs, const Pilots& pilots, const std::vector<Try>& tries,
                        Delays delays, int64_t since = 0);

// evidence.cc: each piece's nats, (tries, G), in the window of `width` delays where they have most.
std::vector<float> pilot_evidence(const Profiles& found, const Pilots& pilots, size_t antennas,
                                  size_t width);

} // namespace onebitce
