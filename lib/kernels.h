// The kernels that work by themselves. receiver/steps.h has those of the linear receiver.
// None touches Python or keeps state, so any thread may call any of them.
// B antennas, U users, T slots. The bindings check the shapes given here.
#pragma once

#include <array>
#include <vector>

#include "stack.h"

namespace onebitce {

// The array's antennas along each dimension: {B}, or {rows, columns}.
using ArrayShape = std::vector<int>;

// quantize.cc: (T, B) slots and their (T, ceil(B / 4)) packed form.
// quantize and pack return how many slots hold a NaN or Inf.
size_t quantize(Stack<const cfloat> slots, Stack<cfloat> signs);
size_t pack(Stack<const cfloat> slots, Stack<uint8_t> packed);
void unpack(Stack<const uint8_t> packed, Stack<cfloat> signs);
// Packs one slot, and says whether every part of it was exactly +1 or -1.
bool pack_if_one_bit(const cfloat* slot, size_t num_antennas, uint8_t* packed);
// 1 for each row that is free of NaN and Inf, and 0 for the others.
void finite_rows(Stack<const cfloat> rows, Stack<uint8_t> finite);
inline bool all_finite(const cfloat* values, size_t count) {
    uint8_t found = 1;
    finite_rows({values, 1, 1, count, 0}, {&found, 1, 1, 1, 0});
    return found;
}
// Whether some slot starts with a finite, non-zero value other than +1 or -1.
bool differs_from_signs(Stack<const cfloat> slots);

// sure_denoise.cc: each row becomes gamma * IDFT(soft_threshold(DFT(row), tau)).
enum class SureRule { beaches, sand };
struct SureSettings {
    SureRule rule;
    float variance; // of the noise in each beam of the input
    float gain;     // applied on top of the rule's own factor
};
// `chosen`, unless null, gets (gamma, tau) for each row.
void sure_denoise(Stack<const cfloat> noisy, Stack<cfloat> denoised, const ArrayShape& shape,
                  SureSettings settings, float* chosen);

// nomp.cc: each row becomes a sum of sinusoids, found until no beam's power reaches `threshold`.
void nomp(Stack<const cfloat> noisy, Stack<cfloat> denoised, float threshold);

// signal_share.cc: the share of the power of (T, B) slots that lies in their `rank` strongest
// directions. Slots with a NaN or Inf are left out. It overwrites the slots.
float signal_share(Stack<cfloat> slots, size_t rank);

// product.cc: out = left right, for each matrix of the stacks, or out += that if it `adds`.
void multiply(Strided<const cfloat> left, Strided<const cfloat> right, Strided<cfloat> out,
              bool adds);
// The same for dense matrices of (rows, inner) and (inner, cols).
inline void multiply(const cfloat* left, const cfloat* right, cfloat* out, size_t rows,
                     size_t inner, size_t cols, bool adds = false) {
    multiply({left, 1, rows, inner, 0, inner}, {right, 1, inner, cols, 0, cols},
             {out, 1, rows, cols, 0, cols}, adds);
}
// The same with a real left factor.
void multiply(const float* left, const cfloat* right, cfloat* out, size_t rows, size_t inner,
              size_t cols);
// For each column, the sum over all rows of Re(first conj(second)).
void column_dot(Stack<const cfloat> first, Stack<const cfloat> second, float* sums);
// The same for each row, summed over the columns.
void row_dot(Stack<const cfloat> first, Stack<const cfloat> second, Stack<float> sums);
inline float energy_of(const cfloat* values, size_t count) {
    float energy;
    row_dot({values, 1, 1, count, 0}, {values, 1, 1, count, 0}, {&energy, 1, 1, 1, 0});
    return energy;
}
// left right^H, for (rows, inner) and (cols, inner). It suits long rows, and few on the right.
void multiply_by_adjoint(const cfloat* left, const cfloat* right, cfloat* out, size_t rows,
                         size_t inner, size_t cols);
// H W H^H, for a (U, B) matrix H and the B weights on the diagonal of W, none under 0.
// Null stands for ones.
void weighted_gram(const cfloat* matrix, size_t rows, size_t cols, const float* weights,
                   cfloat* out);

// inverse.cc: (matrix + loading I)^-1, where that is positive definite.
void invert(const cfloat* matrix, size_t size, float loading, cfloat* inverse);

// bussgang.cc: channels, their linearised form A and the weights are all (U, B).
// `variance` is (1, U): what is left on each unbiased output.
void linearize(Stack<const cfloat> channel, float noise_power, Stack<cfloat> linear);
void bmmse(Stack<const cfloat> linear, Stack<cfloat> weights, Stack<float> variance);
void bmmse_fast(Stack<const cfloat> linear, Stack<cfloat> weights, Stack<float> variance);

// apply_weights.cc: (T, B) slots, (U, B) weights, (T, U) symbols.
void apply_weights(Stack<const cfloat> slots, Stack<const cfloat> weights, Stack<cfloat> symbols);
void apply_weights_packed(Stack<const uint8_t> packed, Stack<const cfloat> weights,
                          Stack<cfloat> symbols);

// Square QAM with `axis_bits` bits on each real axis. 802.11 has all of I's bits before Q's, where
// 3GPP alternates, and each of its bits is the opposite.
struct Labels {
    int axis_bits;
    bool is_802_11;

    constexpr int place(int axis, int bit) const {
        return is_802_11 ? axis * axis_bits + bit : 2 * bit + axis;
    }
    // Of neighbouring levels, for points of the mean power 1. A unit is half of the spacing.
    float squared_spacing() const { return 6.0f / ((1 << 2 * axis_bits) - 1); }
    float unit() const { return std::sqrt(squared_spacing()) / 2; }
    // The point whose bits are all 0, with which a transmitter fills a frame up.
    cfloat fill() const {
        // 3GPP's ladder halves its way from the middle, and 802.11's starts at the lower end.
        const float level = unit() * (is_802_11 ? 1 - (1 << axis_bits) : axis_bits == 3 ? 3 : 1);
        return {level, level};
    }
};

// demap.cc
void hard_bits(Stack<const cfloat> symbols, Labels labels, Stack<uint8_t> bits);
// For each frame of (T, U) symbols x, (2, U): the mean of |x - the nearest point|^2, and
// -sum |x|^2 cos(4 arg x) / sum |x|^2.
void symbol_fit(Stack<const cfloat> symbols, int axis_bits, Stack<float> figures);

// llrs.cc: (T, U) symbols, on which the detector expects a noise whose (n, U) variances repeat
// along T. Each user's gain and variance are first fitted to each frame, from at least
// `least_gain`.
void llrs(Stack<const cfloat> symbols, Stack<const float> expected, Labels labels, float least_gain,
          Stack<float> out);

// gaussian.cc: adds circular Gaussian noise, made from one random word a sample.
void add_noise(const uint64_t* random_words, size_t count, float power, cfloat* samples);

} // namespace onebitce
