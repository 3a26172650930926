// What the receiver knows of a grid before any frame comes. dsp/engine/plan.py works it out, and
// owns the memory. B antennas, U users, a DFT of size N, K subcarriers and P training symbols.
//
// Data are kept with neighbouring subcarriers in the SIMD lanes: M rows of `width` lanes, which is
// K filled up to a multiple of 16. Element m * width + lane is one user's symbol. A flat link has
// no subcarriers, so there a row is 16 slots.
#pragma once

#include <algorithm>
#include <vector>

#include "kernels.h"

namespace onebitce {

// Every instruction set's lanes divide this.
constexpr size_t kBlock = 16;

// A part of the band with D delays, in which a user's response is L a.
struct SubBand {
    size_t delays;                       // D
    size_t first_row, first_lane, lanes; // where its rows a lie among all, and its subcarriers
    float kept_share;                    // its part in a mean over the K subcarriers
    Span<int32_t> fitted, kept;          // its k subcarriers; the places among those of its lanes
    // Divided by the `middle` path's response, pulse d + D / 2 is the conjugate of pulse d. So
    // their real and imaginary parts, (D, lanes), stand for both at half the cost.
    Span<float> real_pulses;
    Span<cfloat> middle;
    Span<cfloat> pulses, adjoint;       // L, (k, D), and L^H
    Span<cfloat> prior;                 // s R^-1, (D, D)
    std::vector<Span<cfloat>> inverses; // C for each group of n users, (n D, n D)
};

// A sub-band's rows are (U, D, B), with the users in the order of their groups.
struct Solver {
    std::vector<SubBand> bands;
    Span<int32_t> groups; // their sizes
    Span<int32_t> users;  // group by group
    Span<float> noise;    // of each row, where an element's noise has the variance 1
    Span<float> floor;    // (U, width): the response's error without any noise
};

// Known values on some elements of the data symbols.
struct KnownElements {
    Span<int32_t> elements;
    Span<cfloat> values; // (U, elements)
};

// C L^H X^H for one group of users in one sub-band, where that is cheaper than its factors.
// The training symbols are first added up in the r ways in which the group's pilots span them.
struct Shortcut {
    Span<int32_t> subcarriers; // (k)
    Span<cfloat> covers;       // (r, P, K)
    Span<uint8_t> is_sent;     // (P)
    Span<cfloat> matrix;       // (n D, r k)
    // (n, n), or empty. This shortcut and those before it have solved for n mixtures of users, who
    // each have subcarriers of their own. It turns their rows into the users'.
    Span<cfloat> unmixing;
};

// Both are (S), or empty where no symbol has a phase.
struct SymbolPhases {
    Span<int32_t> windows;
    Span<double> cycles;
};

// One place in the grid's cycle.
struct Layout {
    const Solver* solver;
    Span<int32_t> windows;  // (P): the first slot of each training symbol
    Span<cfloat> pilots;    // (U, P, K), with 0 where nothing is known
    Span<uint8_t> is_sent;  // (U, P)
    Span<double> powers;    // (P): what an antenna receives, where data give 1
    Span<double> shares;    // (P): of the pilots' energy
    Span<double> origins;   // (U): the slot in the middle of each user's pilots
    Span<double> durations; // (U): their root mean square distance from it
    Span<double> limits;    // (U): how far the pilots are searched for an offset
    Span<cfloat> telling;   // (U, n, K): the plan's telling symbols, with their phases
    SymbolPhases phases;
    KnownElements known, tones;      // all, and those that are no pilots
    std::vector<Shortcut> shortcuts; // in the order of the rows, or none
};

// When each element is sent, for the tracker. Times are in slots from `origin`.
struct Timeline {
    size_t run; // elements in a row that share a time: `width`, or 1 on a flat link
    double origin;
    Span<float> times, across, is_data; // for each element; `across` is its subcarrier over N
    // Each run's time lies about `step` slots times its place after `first_time`. Offsets are
    // searched by a DFT of that lattice.
    Span<int32_t> places;
    double first_time, step;
    ArrayShape spectrum;
    // In cycles a slot: the largest offset, that between one user and the others, and the
    // deviation of the one that all share, which is 0 where it is already undone.
    double most, usual, common;
};

struct Adc {
    int cells;  // of a real part: 2 for signs, and 0 with no quantization
    float step; // for an input of the power 1
};

struct Plan {
    size_t antennas, users, size, slots, rows, width;
    ArrayShape array, dft;
    Adc adc;
    Span<int32_t> bins;       // (K): places in the DFT
    Span<int32_t> neighbours; // pairs of adjacent subcarriers, spread over the band
    Span<int32_t> lanes;      // (width): each one's subcarrier, or -1
    Span<int32_t> windows;    // the first slot of each data symbol
    Span<int32_t> telling;    // the same for a few symbols that stand for the frame
    Span<int32_t> order;      // each data element's place among the M * width
    // Slots of prefixes: of all symbols, of the data symbols, and the ends of the latter.
    Span<int32_t> prefixes, data_prefixes, prefix_ends;
    Stack<const cfloat> factors; // (1 or K, B): the calibration
    Timeline timeline;
    std::vector<Solver> solvers;
    std::vector<Layout> layouts;

    bool is_flat() const { return size == 1; }
    size_t elements() const { return rows * width; }
    // Unit-power elements of all users have this power in the unitary DFT of the samples, each.
    double element_power() const { return static_cast<double>(size) / (bins.size * users); }
};

} // namespace onebitce
