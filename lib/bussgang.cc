// Bussgang LMMSE weights. The ADCs are modelled as r = A s + d, with A = (2 / sqrt(pi)) D^-1/2 G.
// Every antenna puts out power 2, so A alone fixes the covariance of r.
#include <cmath>

#include "linear_algebra.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "bussgang.cc"
#include <hwy/foreach_target.h>

#include "simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// Without noise the covariance can be singular, so the SNR is taken as 50 dB at most.
constexpr float kLeastNoise = 1e-5f;

// Each antenna's power summed over users, once for its real part and once for its imaginary.
void antenna_power(const cfloat* matrix, size_t users, size_t antennas, float* power) {
    const size_t count = 2 * antennas;
    for (size_t i = 0; i < count; i += kLanes) {
        Vec sum = hn::Zero(df);
        for (size_t u = 0; u < users; ++u) {
            const Vec parts = load(floats(matrix + u * antennas) + i, count - i);
            sum = hn::MulAdd(parts, parts, sum);
        }
        store(sum, power + i, count - i);
    }
    for (size_t i = 0; i < count; i += 2)
        power[i] = power[i + 1] = power[i] + power[i + 1];
}

void scale_antennas(const cfloat* matrix, size_t users, size_t antennas, const float* factors,
                    cfloat* scaled) {
    for (size_t u = 0; u < users; ++u) {
        const float* from = floats(matrix + u * antennas);
        float* to = floats(scaled + u * antennas);
        for (size_t i = 0; i < 2 * antennas; ++i)
            to[i] = from[i] * factors[i];
    }
}

void Linearize(Stack<const cfloat> channel, float noise_power, Stack<cfloat> linear) {
    const size_t users = channel.rows, antennas = channel.cols;
    const Scratch scratch(2 * antennas);
    float* factors = scratch.at();
    for (size_t m = 0; m < channel.count; ++m) {
        antenna_power(channel.matrix(m), users, antennas, factors);
        float total = 0.0f;
        for (size_t b = 0; b < antennas; ++b)
            total += factors[2 * b];
        // A NaN total spreads to the whole frame, because std::max keeps its first argument.
        const float noise = std::max(kLeastNoise * total / antennas + 1e-36f, noise_power * users);
        for (size_t i = 0; i < 2 * antennas; ++i)
            factors[i] = static_cast<float>(2.0 / std::sqrt(kPi)) / std::sqrt(factors[i] + noise);
        scale_antennas(channel.matrix(m), users, antennas, factors, linear.matrix(m));
    }
}

// Each row of `weights` becomes its conjugate over its gain on the same row of `linear`. A user
// with no channel gets zeros.
void remove_bias(const cfloat* linear, size_t users, size_t antennas, cfloat* weights,
                 float* variance) {
    for (size_t u = 0; u < users; ++u) {
        float* row = floats(weights + u * antennas);
        const float gain = inner(weights + u * antennas, linear + u * antennas, antennas).real();
        const bool silent = gain <= 1e-20f;
        const float factor = silent ? 0.0f : 1.0f / gain;
        variance[u] = silent ? INFINITY : std::max(factor - 1.0f, 1e-6f);
        for (size_t b = 0; b < antennas; ++b) {
            row[2 * b] *= factor;
            row[2 * b + 1] *= -factor;
        }
    }
}

// The arcsine law, on the lower triangle only.
void output_covariance(const cfloat* linear, size_t users, size_t antennas, float loading,
                       cfloat* covariance) {
    gram(CblasNoTrans, linear, antennas, users, kPi / 4, covariance);
    for (size_t b = 0; b < antennas; ++b) {
        cfloat* diagonal = covariance + b * antennas + b;
        float* below = floats(diagonal + 1);
        const size_t count = 2 * (antennas - 1 - b);
        for (size_t i = 0; i < count; i += kLanes) {
            const Vec inside = hn::Min(hn::Max(load(below + i, count - i), splat(-1)), splat(1));
            store(hn::Asin(df, inside) * splat(4 / kPi), below + i, count - i);
        }
        *diagonal = 2.0f + loading;
    }
}

void Bmmse(Stack<const cfloat> linear, Stack<cfloat> weights, Stack<float> variance) {
    const size_t users = linear.rows, antennas = linear.cols;
    const Scratch covariance(2 * antennas * antennas);
    for (size_t m = 0; m < linear.count; ++m) {
        // Rounding can leave a large noiseless covariance indefinite: load it until it solves.
        for (const float loading : {0.0f, 1e-3f, 1e-2f, 1e-1f, 1.0f}) {
            output_covariance(linear.matrix(m), users, antennas, loading, covariance.complex_at());
            std::copy_n(linear.matrix(m), users * antennas, weights.matrix(m));
            if (solve_positive(covariance.complex_at(), antennas, weights.matrix(m), users))
                break;
        }
        remove_bias(linear.matrix(m), users, antennas, weights.matrix(m), variance.matrix(m));
    }
}

// Writes the diagonal of L^-1, and the conjugate of L^-1 A.
void match(const cfloat* linear, size_t users, size_t antennas, float* trust, cfloat* matched) {
    antenna_power(linear, users, antennas, floats(matched));
    for (size_t b = 0; b < antennas; ++b)
        trust[b] = 1.0f / (2.0f - matched[b].real());
    for (size_t u = 0; u < users; ++u) {
        for (size_t b = 0; b < antennas; ++b) {
            const float* own = floats(linear + u * antennas + b);
            matched[u * antennas + b] = {own[0] * trust[b], -own[1] * trust[b]};
        }
    }
}

// With C = A A^H + L and L diagonal, C^-1 A = L^-1 A (I + G)^-1 for G = A^H L^-1 A. The users'
// gains are the diagonal of G (I + G)^-1.
void BmmseFast(Stack<const cfloat> linear, Stack<cfloat> weights, Stack<float> variance) {
    const size_t users = linear.rows, antennas = linear.cols;
    const Scratch trust(antennas, kAnything);
    const Buffer<cfloat> matched(users * antennas, kAnything), gram(users * users, kAnything),
        inverse(users * users, kAnything);
    for (size_t m = 0; m < linear.count; ++m) {
        match(linear.matrix(m), users, antennas, trust.at(), matched.data());
        weighted_gram(linear.matrix(m), users, antennas, trust.at(), gram.data());
        invert(gram.data(), users, 1, inverse.data());
        remove_bias(gram.data(), users, users, inverse.data(), variance.matrix(m));
        multiply(inverse.data(), matched.data(), weights.matrix(m), users, users, antennas);
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(Linearize);
HWY_EXPORT(Bmmse);
HWY_EXPORT(BmmseFast);

void linearize(Stack<const cfloat> channel, float noise_power, Stack<cfloat> linear) {
    HWY_DYNAMIC_DISPATCH(Linearize)(channel, noise_power, linear);
}

void bmmse(Stack<const cfloat> linear, Stack<cfloat> weights, Stack<float> variance) {
    HWY_DYNAMIC_DISPATCH(Bmmse)(linear, weights, variance);
}

void bmmse_fast(Stack<const cfloat> linear, Stack<cfloat> weights, Stack<float> variance) {
    HWY_DYNAMIC_DISPATCH(BmmseFast)(linear, weights, variance);
}

} // namespace onebitce
#endif
