// The linear receiver on one frame. module.cc runs it on batches, with a pool of threads.
#pragma once

#include "receiver/steps.h"

namespace onebitce {

struct Choices {
    Denoiser denoiser;
    Combining combining;
    bool tracks;
    Labels labels;
    float least_gain;        // for the LLRs
    bool is_a_start = false; // the channel will be refined
};

struct Given {
    const uint8_t* packed; // signs, or else
    const cfloat* levels;  // those for an input of the power 1
    const cfloat* channel; // (K, U, B), to use in place of an estimate, or null
    float snr_db;          // NaN to read it from the prefixes
    // For unquantized samples: what gives the training symbols the power 1, or else 0.
    float to_unit_power;
    // For the loop: what a decoder adds to each bit, as log P(1) / P(0) in 3GPP's labels, or null.
    const float* priors = nullptr;
};

// Where a frame's results go. The channel, the bits and the LLRs may be null. Without symbols,
// only the figures are worked out.
struct Results {
    cfloat* symbols;       // (T, U)
    Stack<float> variance; // (n, U), repeating along T
    cfloat* channel;
    uint8_t* bits;
    float* llrs;
    // Each user's phase, offset and mean delay, (3, U).
    double* lines;
    // The SNR in dB, the place in the cycle, the common offset, the factor that took the samples to
    // the model's units, and whether a NaN or Inf reached the results.
    double* figures;
};
constexpr size_t kLineRows = 3;
enum Figure { kSnrDb, kPlace, kCommonOffset, kScale, kIsSpoiled, kFigures };

// receiver.cc: any grid.
void receive(const Plan& plan, const Choices& choices, const Given& given, const Results& results);
void demap(size_t count, size_t users, Labels labels, float least_gain, const Results& results);

// paper_frame.cc: the paper's own stages on 1-bit samples, with the arcsine law if `is_exact`.
struct PaperFrame {
    size_t antennas, users;
    ArrayShape array;
    Span<cfloat> despreader; // (U, U), or empty for sequential pilots
    Span<cfloat> factors;    // (B): the calibration, or empty for none
    SureRule rule;
    bool is_exact;
    float channel_power;
    Labels labels;
};
// It tracks if it is given a `timeline`.
void receive(const PaperFrame& frame, const Timeline* timeline, size_t data_slots,
             const Given& given, const Results& results);
// The tracker on a flat link's (T, U) symbols, with a variance and an origin for each user. It
// fills in the first two rows of `lines`, and turns the symbols back if `steady` is given.
void track_slots(const Timeline& timeline, const cfloat* symbols, size_t slots, size_t users,
                 const float* variance, const double* origins, int axis_bits, double* lines,
                 cfloat* steady);

} // namespace onebitce
