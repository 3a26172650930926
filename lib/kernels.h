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

// mixture.cc: the posterior of each row, given Gaussian noise and a prior on its beams' variances
// that is a Markov chain from beam to beam.
constexpr size_t kLevels = 10;
struct BeamChain {
    std::array<float, kLevels> variances, initial;
    // The chances to go from a level to the one below, to itself and to the one above.
    std::array<float, kLevels> fall, stay, rise;
    std::array<float, kLevels> jump; // the further chance to reach a level from any
};
// `noise` has a variance for each row. `summary` gets two numbers for each: the posterior's mean
// variance, and the log of the evidence (leaving out B log pi).
void mixture_denoise(Stack<const cfloat> noisy, const float* noise, const ArrayShape& shape,
                     const BeamChain& chain, Stack<cfloat> mean, float* summary);

// probit.cc: the ADCs' step of expectation propagation, on (T, B) samples Q(z + n).
// Q has `cells` cells, `step` wide, and gives their midpoints. 2 cells give signs, and 0 no Q.
struct Quantizer {
    int cells;
    float step;
};
// z has the mean `fitted + memory * (fitted - pseudo)`. `given` holds (memory, variance of z + n)
// for each slot. `pseudo` becomes the Gaussian observation of z that stands in for the samples.
// `found` gets four means of the log-likelihood for each slot: its curvature in the mean, its slope
// and its information in the log of the deviation, and its information in the log of the mean.
// `pseudo` moves only `share` of the way. A sample of 0 is a missing one.
constexpr size_t kFindings = 4;
void probit_step(Stack<const cfloat> samples, Quantizer quantizer, Stack<const cfloat> fitted,
                 Stack<const float> given, float share, Stack<cfloat> pseudo, Stack<float> found);
// The same with `given` and `found` for each antenna, in place of each slot. A slot that is
// steeper than the antennas' means moves only part of the way from its last `pseudo`.
void probit_step_by_antenna(Stack<const cfloat> samples, Quantizer quantizer,
                            Stack<const cfloat> fitted, Stack<const float> given,
                            Stack<cfloat> pseudo, Stack<float> found);

// product.cc: out = left right, for each matrix of the stacks, or out += that if it `adds`.
void multiply(Strided<const cfloat> left, Strided<const cfloat> right, Strided<cfloat> out,
              bool adds);
// For each column, the sum over all rows of Re(first conj(second)).
void column_dot(Stack<const cfloat> first, Stack<const cfloat> second, float* sums);
// The same for each row, summed over the columns.
void row_dot(Stack<const cfloat> first, Stack<const cfloat> second, Stack<float> sums);
// H W H^H and Y W H^H, for (T, B) observations, a (U, B) channel and the B weights in W.
void correlate(Stack<const cfloat> observed, Stack<const cfloat> channel, const float* trust,
               Stack<cfloat> gram, Stack<cfloat> matched);

// inverse.cc: (matrix + diag(loading))^-1, where that is positive definite. `loading` is (1, U),
// for each matrix or for all.
void invert(Stack<const cfloat> matrices, Stack<const float> loading, Stack<cfloat> inverses);

// subcarriers.cc: n symbols of (N, B) samples, and their K subcarriers of (n, B). Each way, the
// unnormalised DFT lies between a factor on every sample and one on every subcarrier.
struct SubcarrierMap {
    const int32_t* bins;         // K places in the DFT
    Stack<const cfloat> turns;   // (n, N)
    Stack<const cfloat> factors; // (1 or K, B)
};
void to_subcarriers(Stack<const cfloat> samples, const SubcarrierMap& map, Stack<cfloat> grid);
void to_samples(Stack<const cfloat> grid, const SubcarrierMap& map, Stack<cfloat> samples);

// symbols.cc: one round between the observations y = s M + n and the constellation.
struct SymbolArrays {
    Stack<const cfloat> matched;       // (T, U): y M^H
    Stack<const float> noise;          // (T, 1): the variance of n
    Stack<const cfloat> prior;         // (T, U)
    Stack<const float> prior_variance; // (T, 1)
    Stack<const cfloat> gains;         // (1 or T, U): s is a point times this
    Stack<const cfloat> vectors;       // (U, U): the eigenvectors of M M^H, as columns
    Stack<const float> values; // (2, U): their eigenvalues, and each user's share of the power
    Stack<cfloat> heard;       // (T, U), as are the next four
    Stack<float> heard_variance;
    Stack<cfloat> decided;
    Stack<float> decided_variance;
    Stack<cfloat> next;
    Stack<float> next_variance;   // (T, 1)
    Stack<cfloat> signal;         // (T, U): the posterior mean of s under the next prior
    Stack<float> signal_variance; // (T, 1): that of s M, summed over the antennas
};
struct SymbolSettings {
    int axis_bits;
    float most_divided; // the cap on a posterior's variance over its message's
};
void symbol_step(const SymbolArrays& all, const SymbolSettings& settings);

// search.cc: (T, B) signs of `signal` plus noise, whose variance is (T, 1). Real part p of a slot's
// U symbols could move by `steps[p]`, which adds that much of its user's row of `mixing` (U, B).
// `llrs` (T, 2 U) hold the odds against each move. The weakest few are replaced by exact ones.
constexpr size_t kSearchedParts = 4;
void search_signs(Stack<const cfloat> signs, Stack<const cfloat> signal, Stack<const float> noise,
                  Stack<const cfloat> mixing, Stack<const float> steps, Stack<float> llrs);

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
};

// demap.cc
void hard_bits(Stack<const cfloat> symbols, Labels labels, Stack<uint8_t> bits);
// For each frame of (T, U) symbols x, (2, U): the mean of |x - the nearest point|^2, and
// -sum |x|^2 cos(4 arg x) / sum |x|^2.
void symbol_fit(Stack<const cfloat> symbols, int axis_bits, Stack<float> figures);
// For `count` real parts, each with the variance of its own Gaussian noise.
void axis_posterior(const float* observed, const float* noise, size_t count, int axis_bits,
                    float* mean, float* variance);

// llrs.cc: (T, U) symbols, on which the detector expects a noise whose (n, U) variances repeat
// along T. Each user's gain and variance are first fitted to each frame, from at least
// `least_gain`.
void calibrate(Stack<const cfloat> symbols, Stack<const float> expected, int axis_bits,
               float least_gain, Stack<cfloat> unbiased, Stack<float> variance);
void llrs(Stack<const cfloat> symbols, Stack<const float> expected, Labels labels, float least_gain,
          Stack<float> out);

// gaussian.cc: adds circular Gaussian noise, made from one random word a sample.
void add_noise(const uint64_t* random_words, size_t count, float power, cfloat* samples);

} // namespace onebitce
