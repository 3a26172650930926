// A complex value in every lane, as a vector of real parts and one of imaginary parts.
#if defined(ONEBITCE_COMPLEX_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ONEBITCE_COMPLEX_INL_H
#undef ONEBITCE_COMPLEX_INL_H
#else
#define ONEBITCE_COMPLEX_INL_H
#endif

#include "simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// The floats of one complex value in every lane: the real parts, then the imaginary parts.
constexpr size_t kPair = 2 * kLanes;

struct Complex {
    Vec real, imag;
};

HWY_INLINE Complex load_pair(const float* from) {
    return {hn::Load(df, from), hn::Load(df, from + kLanes)};
}

HWY_INLINE void store_pair(Complex z, float* to) {
    hn::Store(z.real, df, to);
    hn::Store(z.imag, df, to + kLanes);
}

HWY_INLINE Complex plus(Complex a, Complex b) {
    return {a.real + b.real, a.imag + b.imag};
}

HWY_INLINE Complex minus(Complex a, Complex b) {
    return {a.real - b.real, a.imag - b.imag};
}

HWY_INLINE Complex times(Complex a, Complex b) {
    return {hn::MulSub(a.real, b.real, a.imag * b.imag),
            hn::MulAdd(a.real, b.imag, a.imag * b.real)};
}

HWY_INLINE Complex times(Complex a, cfloat b) {
    return times(a, Complex{splat(b.real()), splat(b.imag())});
}

HWY_INLINE Complex times(Complex a, Vec b) {
    return {a.real * b, a.imag * b};
}

HWY_INLINE Vec power_of(Complex z) {
    return hn::MulAdd(z.real, z.real, z.imag * z.imag);
}

HWY_INLINE cfloat sum_lanes(Complex z) {
    return {sum_lanes(z.real), sum_lanes(z.imag)};
}
HWY_INLINE Complex swapped(Complex z) {
    return {z.imag, z.real};
}

HWY_INLINE Complex zeros() {
    return {hn::Zero(df), hn::Zero(df)};
}

// a conj(b)
HWY_INLINE Complex times_conjugate(Complex a, Complex b) {
    return {hn::MulAdd(a.real, b.real, a.imag * b.imag),
            hn::MulSub(a.imag, b.real, a.real * b.imag)};
}

HWY_INLINE void add_product(Complex a, Complex b, Complex& sum) {
    sum.real = hn::NegMulAdd(a.imag, b.imag, hn::MulAdd(a.real, b.real, sum.real));
    sum.imag = hn::MulAdd(a.imag, b.real, hn::MulAdd(a.real, b.imag, sum.imag));
}

HWY_INLINE void add_times_conjugate(Complex a, Complex b, Complex& sum) {
    sum.real = hn::MulAdd(a.imag, b.imag, hn::MulAdd(a.real, b.real, sum.real));
    sum.imag = hn::NegMulAdd(a.real, b.imag, hn::MulAdd(a.imag, b.real, sum.imag));
}

HWY_INLINE hn::Mask<Floats> are_finite(Complex z) {
    return hn::And(hn::IsFinite(z.real), hn::IsFinite(z.imag));
}

// 0 in the other lanes.
HWY_INLINE Complex only(hn::Mask<Floats> lanes, Complex z) {
    return {hn::IfThenElseZero(lanes, z.real), hn::IfThenElseZero(lanes, z.imag)};
}

// exp(2 pi j cycles), from the Taylor series of half that angle. Its error is under 1e-5.
HWY_INLINE Complex phasors(Vec cycles) {
    const Vec half = (cycles - hn::Round(cycles)) * splat(kPi), square = half * half;
    Vec sine = splat(1.0f / 362880), cosine = splat(-1.0f / 3628800);
    for (const float term : {-1.0f / 5040, 1.0f / 120, -1.0f / 6, 1.0f})
        sine = hn::MulAdd(sine, square, splat(term));
    for (const float term : {1.0f / 40320, -1.0f / 720, 1.0f / 24, -0.5f, 1.0f})
        cosine = hn::MulAdd(cosine, square, splat(term));
    sine *= half;
    return {hn::MulSub(cosine, cosine, sine * sine), (sine + sine) * cosine};
}

// The values +-1 +-j of the first kLanes antennas in a word of packed signs.
HWY_INLINE Complex signs_in(uint32_t word) {
    const hn::RebindToUnsigned<Floats> du;
    // This moves each lane's second bit to where a float has its sign.
    const auto imag = hn::Set(du, word) << (hn::Set(du, 30) - hn::ShiftLeft<1>(hn::Iota(du, 0)));
    return {hn::CopySignToAbs(splat(1.0f), hn::BitCast(df, hn::ShiftLeft<1>(imag))),
            hn::CopySignToAbs(splat(1.0f), hn::BitCast(df, imag))};
}

// kLanes antennas, or the `left` that remain.
HWY_INLINE Complex load_antennas(const cfloat* from, size_t left) {
    Complex z;
    load_unzipped(floats(from), left, z.real, z.imag);
    return z;
}

HWY_INLINE void store_antennas(Complex z, cfloat* to, size_t left) {
    store_zipped(z.real, z.imag, floats(to), left);
}

// Transposes the square whose row i is `value(i)`, and calls `store(i, row)` for each new row.
template <class Value, class Store>
HWY_INLINE void transposed(Value value, Store store) {
    Vec real[kLanes], imag[kLanes];
#pragma GCC unroll 16
    for (size_t i = 0; i < kLanes; ++i) {
        const Complex z = value(i);
        real[i] = z.real, imag[i] = z.imag;
    }
    transpose(real);
    transpose(imag);
#pragma GCC unroll 16
    for (size_t i = 0; i < kLanes; ++i)
        store(i, Complex{real[i], imag[i]});
}

// The same into kLanes pairs in a row.
template <class Value>
HWY_INLINE void store_transposed(Value value, float* to) {
    transposed(value, [to](size_t i, Complex z) HWY_ATTR { store_pair(z, to + i * kPair); });
}

HWY_INLINE Complex conjugate(Complex z) {
    return {z.real, hn::Neg(z.imag)};
}

HWY_INLINE Complex splat(cfloat value) {
    return {splat(value.real()), splat(value.imag())};
}

// A matrix of pairs.
struct Pairs {
    float* values;
    size_t columns;

    float* at(size_t row, size_t column) const { return values + (row * columns + column) * kPair; }
    Complex operator()(size_t row, size_t column) const { return load_pair(at(row, column)); }
};

// The processor doesn't see a walk down the columns coming, so the next ones are asked for.
HWY_INLINE void prefetch_next_antennas(const cfloat* now) {
    prefetch(now + kLanes);
    prefetch(now + kLanes + kLanes / 2);
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#endif
