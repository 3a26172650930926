// Products in which one size is only the number of users. BLAS spends a third of its time on such
// a product clearing the result and copying the factors, which this reads where they lie.
#include "linear_algebra.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "product.cc"
#include <hwy/foreach_target.h>

#include "simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

#if HWY_TARGET == HWY_AVX3
// A tile's sums fill half of the 32 registers.
constexpr size_t kTileRows = 4, kTileVectors = 2, kTileFloats = kTileVectors * kLanes;

// Rows of `left` are `inner` complex values long, and those of `right` and `out` `pitch` floats.
HWY_INLINE void multiply_tile(const float* left, const float* right, size_t inner, size_t pitch,
                              float* out) {
    // The sums over the left factor's real parts, and over its imaginary parts.
    Vec sums[kTileRows][2][kTileVectors] = {};
    for (size_t k = 0; k < inner; ++k) {
#pragma GCC unroll 8
        for (size_t i = 0; i < 2 * kTileRows; ++i) {
            const Vec factor = splat(left[2 * (i / 2 * inner + k) + i % 2]);
#pragma GCC unroll 2
            for (size_t v = 0; v < kTileVectors; ++v) {
                Vec& sum = sums[i / 2][i % 2][v];
                sum = hn::MulAdd(factor, hn::LoadU(df, right + k * pitch + v * kLanes), sum);
            }
        }
    }
    const Vec times_j = hn::OddEven(splat(1.0f), splat(-1.0f));
#pragma GCC unroll 8
    for (size_t i = 0; i < kTileRows * kTileVectors; ++i) {
        const size_t row = i / kTileVectors, v = i % kTileVectors;
        hn::StoreU(hn::MulAdd(hn::Reverse2(df, sums[row][1][v]), times_j, sums[row][0][v]), df,
                   out + row * pitch + v * kLanes);
    }
}

bool multiply_in_tiles(const float* left, const float* right, size_t rows, size_t inner,
                       size_t pitch, float* out) {
    if (rows < kTileRows || pitch < kTileFloats)
        return false;
    // The last tiles overlap those before them, where the sizes are no multiples.
    const auto tile = [&](size_t row, size_t column) HWY_ATTR {
        row = std::min(row, rows - kTileRows);
        column = std::min(column, pitch - kTileFloats);
        multiply_tile(left + 2 * row * inner, right + column, inner, pitch,
                      out + row * pitch + column);
    };
    // The large matrix is gone through once, and the small one again and again.
    const size_t row_tiles = (rows + kTileRows - 1) / kTileRows;
    const size_t column_tiles = (pitch + kTileFloats - 1) / kTileFloats;
    for (size_t i = 0; i < row_tiles * column_tiles; ++i) {
        if (rows < inner)
            tile(i % row_tiles * kTileRows, i / row_tiles * kTileFloats);
        else
            tile(i / column_tiles * kTileRows, i % column_tiles * kTileFloats);
    }
    return true;
}
#else
bool multiply_in_tiles(const float*, const float*, size_t, size_t, size_t, float*) {
    return false;
}
#endif

void Multiply(Stack<const cfloat> left, Stack<const cfloat> right, Stack<cfloat> out) {
    const cfloat one = 1.0f, zero = 0.0f;
    const size_t rows = left.rows, inner = left.cols, columns = right.cols;
    for (size_t m = 0; m < left.count; ++m)
        if (!multiply_in_tiles(floats(left.matrix(m)), floats(right.matrix(m)), rows, inner,
                               2 * columns, floats(out.matrix(m))))
            cblas_cgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, rows, columns, inner, &one,
                        left.matrix(m), inner, right.matrix(m), columns, &zero, out.matrix(m),
                        columns);
}

void Correlate(Stack<const cfloat> observed, Stack<const cfloat> channel, const float* trust,
               Stack<cfloat> gram, Stack<cfloat> matched) {
    const size_t users = channel.rows, antennas = channel.cols;
    const Scratch adjoint(2 * antennas * users);
    const Stack<const cfloat> right{adjoint.complex_at(), 1, antennas, users, 0};
    for (size_t m = 0; m < channel.count; ++m) {
        for (size_t b = 0; b < antennas; ++b)
            for (size_t u = 0; u < users; ++u)
                *adjoint.complex_at(2 * (b * users + u)) =
                    std::conj(channel.row(m, u)[b]) * trust[b];
        Multiply({channel.matrix(m), 1, users, antennas, 0}, right,
                 {gram.matrix(m), 1, users, users, 0});
        Multiply({observed.matrix(m), 1, observed.rows, antennas, 0}, right,
                 {matched.matrix(m), 1, observed.rows, users, 0});
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(Multiply);
HWY_EXPORT(Correlate);

void correlate(Stack<const cfloat> observed, Stack<const cfloat> channel, const float* trust,
               Stack<cfloat> gram, Stack<cfloat> matched) {
    HWY_DYNAMIC_DISPATCH(Correlate)(observed, channel, trust, gram, matched);
}

void multiply(Stack<const cfloat> left, Stack<const cfloat> right, Stack<cfloat> out) {
    HWY_DYNAMIC_DISPATCH(Multiply)(left, right, out);
}

} // namespace onebitce
#endif
