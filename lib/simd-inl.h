// Small helpers over Highway, compiled once per instruction set.
#if defined(ONEBITCE_SIMD_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ONEBITCE_SIMD_INL_H
#undef ONEBITCE_SIMD_INL_H
#else
#define ONEBITCE_SIMD_INL_H
#endif

#include <algorithm>
#include <cstring>

#include <hwy/highway.h>
#include <hwy/contrib/math/math-inl.h>

#include "kernels.h"
#include "scratch.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::ScalableTag<float>;
using Ints = hn::RebindToSigned<Floats>;
using Vec = hn::Vec<Floats>;
constexpr Floats df;
constexpr Ints di;
// A constant, because the build enables fixed-width instruction sets only.
constexpr size_t kLanes = hn::MaxLanes(Floats());

HWY_INLINE Vec splat(float value) {
    return hn::Set(df, value);
}

// Reads one vector, or the `left` values that remain followed by `fill`.
HWY_INLINE Vec load(const float* from, size_t left, float fill = 0.0f) {
    if (HWY_LIKELY(left >= kLanes))
        return hn::LoadU(df, from);
#if HWY_TARGET == HWY_AVX3
    // Masks can't fault here. A call, even one that is never made, would spill the registers.
    const auto present = hn::FirstN(df, left);
    return hn::IfThenElse(present, hn::MaskedLoad(present, df, from), splat(fill));
#else
    HWY_ALIGN float padded[kLanes];
    std::fill_n(padded, kLanes, fill);
    std::memcpy(padded, from, left * sizeof(float));
    return hn::Load(df, padded);
#endif
}

HWY_INLINE void store(Vec values, float* to, size_t left) {
    if (HWY_LIKELY(left >= kLanes))
        return hn::StoreU(values, df, to);
#if HWY_TARGET == HWY_AVX3
    hn::BlendedStore(values, hn::FirstN(df, left), df, to);
#else
    HWY_ALIGN float padded[kLanes];
    hn::Store(values, df, padded);
    std::memcpy(to, padded, left * sizeof(float));
#endif
}

// Asks for the cache line of an address, which need not be a valid one.
HWY_INLINE void prefetch(const void* address) {
    constexpr int kForReading = 0, kIntoLevel2 = 2;
    __builtin_prefetch(address, kForReading, kIntoLevel2);
}

HWY_INLINE float sum_lanes(Vec values) {
    return hn::GetLane(hn::SumOfLanes(df, values));
}

// 1 / sqrt(x) to within a few units in the last place, at half the cost of Sqrt and Div.
HWY_INLINE Vec inverse_sqrt(Vec x) {
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_SSE4
    const Vec guess = hn::ApproximateReciprocalSqrt(x);
    const Vec shortfall = hn::NegMulAdd(x * guess, guess, splat(1.0f));
    return hn::MulAdd(guess * splat(0.5f), shortfall, guess);
#else
    return splat(1.0f) / hn::Sqrt(x);
#endif
}

// exp(x) for x <= 0, stopping short of the slow subnormal numbers. It is 2^n 2^f for a whole n,
// with a fit of 2^f whose relative error is under 3e-7, in half the steps of Highway's Exp.
HWY_INLINE Vec decay(Vec x) {
    const Vec exponent = hn::Max(x, splat(-60.0f)) * splat(1.44269504f);
    // Adding 1.5 * 2^23 rounds to a whole number, and leaves that in the lowest bits.
    const Vec rounder = splat(12582912.0f), shifted = exponent + rounder;
    const Vec fraction = exponent - (shifted - rounder);
    Vec sum = splat(0.00132186725f);
    for (const float term : {0.00967169794f, 0.0555089295f, 0.24022238f, 0.693146856f, 1.0f})
        sum = hn::MulAdd(sum, fraction, splat(term));
    return hn::BitCast(df, hn::BitCast(di, sum) + hn::ShiftLeft<23>(hn::BitCast(di, shifted)));
}

// Splits the 2 * kLanes values in (low, high) into those at even and at odd places.
HWY_INLINE void unzip(Vec low, Vec high, Vec& even, Vec& odd) {
#if HWY_TARGET == HWY_SCALAR
    even = low;
    odd = high;
#else
    even = hn::ConcatEven(df, high, low);
    odd = hn::ConcatOdd(df, high, low);
#endif
}

// Each lane twice over, to scale kLanes complex values that are stored as pairs.
HWY_INLINE void double_up(Vec values, Vec& low, Vec& high) {
#if HWY_TARGET == HWY_SCALAR
    low = high = values;
#else
    const auto halves = hn::ShiftRight<1>(hn::Iota(di, 0));
    low = hn::TableLookupLanes(values, hn::IndicesFromVec(df, halves));
    high = hn::TableLookupLanes(values, hn::IndicesFromVec(df, halves + hn::Set(di, kLanes / 2)));
#endif
}

// Stores the lanes of the two in turn, or the `left` pairs that remain.
HWY_INLINE void store_zipped(Vec even, Vec odd, float* to, size_t left) {
    Vec low = even, high = odd;
#if HWY_TARGET != HWY_SCALAR
    Vec even_low, even_high;
    double_up(even, even_low, even_high);
    double_up(odd, low, high);
    low = hn::OddEven(low, even_low);
    high = hn::OddEven(high, even_high);
#endif
    store(low, to, 2 * left);
    if (2 * left > kLanes)
        store(high, to + kLanes, 2 * left - kLanes);
}

// The reverse, with zeros after the `left` pairs that remain.
HWY_INLINE void load_unzipped(const float* from, size_t left, Vec& even, Vec& odd) {
    const Vec high = 2 * left > kLanes ? load(from + kLanes, 2 * left - kLanes) : hn::Zero(df);
    unzip(load(from, 2 * left), high, even, odd);
}

// Unzipping log2(kLanes) times transposes a square of vectors.
HWY_INLINE void transpose(Vec (&square)[kLanes]) {
#if HWY_TARGET == HWY_AVX2
    // Moves between its two halves are dear, so each half is transposed by itself first.
    Vec pairs[kLanes], quads[kLanes];
    const hn::Repartition<double, Floats> dd;
#pragma GCC unroll 4
    for (size_t i = 0; i < kLanes; i += 2) {
        pairs[i] = hn::InterleaveLower(df, square[i], square[i + 1]);
        pairs[i + 1] = hn::InterleaveUpper(df, square[i], square[i + 1]);
    }
#pragma GCC unroll 4
    for (size_t i = 0; i < kLanes; i += 2) {
        const size_t first = i / 4 * 4 + i % 4 / 2;
        const auto a = hn::BitCast(dd, pairs[first]), b = hn::BitCast(dd, pairs[first + 2]);
        quads[i] = hn::BitCast(df, hn::InterleaveLower(dd, a, b));
        quads[i + 1] = hn::BitCast(df, hn::InterleaveUpper(dd, a, b));
    }
#pragma GCC unroll 4
    for (size_t i = 0; i < 4; ++i) {
        square[i] = hn::ConcatLowerLower(df, quads[i + 4], quads[i]);
        square[i + 4] = hn::ConcatUpperUpper(df, quads[i + 4], quads[i]);
    }
#else
#pragma GCC unroll 4
    for (size_t round = 1; round < kLanes; round *= 2) {
        Vec next[kLanes];
#pragma GCC unroll 16
        for (size_t i = 0; i < kLanes / 2; ++i)
            unzip(square[2 * i], square[2 * i + 1], next[i], next[i + kLanes / 2]);
#pragma GCC unroll 16
        for (size_t i = 0; i < kLanes; ++i)
            square[i] = next[i];
    }
#endif
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#endif
