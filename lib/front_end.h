// What lies in front of the receiver: slots, running means, and ADCs of any resolution.
// Slots are (T, B), and so have 2 B real parts each.
#pragma once

#include <vector>

#include "kernels.h"

namespace onebitce {

// It has `cells` cells, `step` wide, and gives their midpoints.
struct Quantizer {
    int cells;
    float step;
};

// interleave.cc: B streams of T samples become one matrix of slots.
void interleave(const cfloat* const* streams, bool swaps_iq, Stack<cfloat> slots);

// running_mean.cc: adds each real part's values, or their squares, to that matrix's `sums` (1, 2
// B). A NaN or Inf counts as 0. Slots are added in order, so it doesn't matter how they are cut up.
void add_columns(Stack<const cfloat> slots, bool squares, Stack<double> sums);
// Takes each matrix's `means` (1, 2 B) from its slots. `out` may be `slots`.
void subtract_means(Stack<const cfloat> slots, Stack<const double> means, Stack<cfloat> out);

// The mean of each real part, or of its square. It moves at the end of each step of the stream.
class RunningMean {
public:
    // It is a plain mean up to `memory` steps, and then a moving one.
    RunningMean(size_t num_parts, bool squares, double memory);
    // As if a long stream with this mean had gone before.
    void start_from(const double* mean);
    // Each matrix is the next step or a part of it, and `ends` says whether it reaches the end.
    // `means` gets the mean before each. The first of all is given its own.
    void follow(Stack<const cfloat> slots, bool ends, Stack<double> means);

    bool is_known() const { return steps_ > 0; }
    size_t num_parts() const { return mean_.size(); }

private:
    void move();

    bool squares_;
    double memory_, steps_ = 0;
    size_t count_ = 0;
    std::vector<double> mean_, sums_;
};

// levels.cc: mid-rise ADCs of 2 to 4 bits, whose packed slots are (T, ceil(B bits / 4)).
// A real part x lies in the cell floor(x factor). `factors` is (1, 2 B), for each matrix or for
// all. These two return how many slots hold a NaN or Inf.
size_t quantize_levels(Stack<const cfloat> slots, Stack<const float> factors, int bits, float step,
                       Stack<cfloat> levels);
size_t pack_levels(Stack<const cfloat> slots, Stack<const float> factors, int bits,
                   Stack<uint8_t> packed);
void unpack_levels(Stack<const uint8_t> packed, int bits, float step, Stack<cfloat> levels);
// Brings each matrix of an ADC's output, of 1 to 4 bits and at any scale, to its true levels.
// `loading` is their usual root mean square, in half steps. False if some matrix fits no scale.
bool rescale_levels(Stack<const cfloat> slots, Quantizer quantizer, double loading,
                    Stack<cfloat> levels);

} // namespace onebitce
