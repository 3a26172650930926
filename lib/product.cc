// Products in which one size is only the number of users. BLAS spends a third of its time on such
// a product clearing the result and copying the factors, which this reads where they lie.
#include <optional>

#include "linear_algebra.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "product.cc"
#include <hwy/foreach_target.h>

#include "complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

#if HWY_TARGET == HWY_AVX3 || HWY_TARGET == HWY_AVX2
// With two vectors in a row, a tile's sums fill 16 of AVX-512's 32 registers, or 12 of AVX2's 16.
constexpr size_t kTileRows = HWY_TARGET == HWY_AVX3 ? 4 : 3;
// Longer columns don't stay in the L1 cache where they lie.
constexpr size_t kShortColumns = 32;
// A panel of copied columns has about so many floats, but whole cache lines of each row in a run.
constexpr size_t kPanelFloats = 4096, kFewestTiles = 4, kRowsAhead = 4;

// A matrix as floats, with rows `pitch` floats apart.
template <class T>
struct Rows {
    T* data;
    size_t pitch;

    Rows from(size_t row, size_t column) const { return {data + row * pitch + column, pitch}; }
};

// A left factor of the type T has so many parts. A tile takes twice the rows of a real one.
template <class T>
constexpr size_t kParts = sizeof(T) / sizeof(float);

template <class T, size_t kRows, size_t kVectors>
HWY_INLINE void multiply_tile(Rows<const float> left, Rows<const float> right, size_t inner,
                              Rows<float> out, bool adds) {
    // The sums over the left factor's real parts, and over its imaginary parts.
    Vec sums[kRows][kParts<T>][kVectors] = {};
#pragma GCC unroll 16
    for (size_t i = 0; i < kRows * kVectors; ++i)
        prefetch(out.from(kRows + i / kVectors, i % kVectors * kLanes).data);
    for (size_t k = 0; k < inner; ++k) {
        Vec columns[kVectors];
        for (size_t v = 0; v < kVectors; ++v)
            columns[v] = hn::LoadU(df, right.from(k, v * kLanes).data);
        prefetch(left.from(kRows, kParts<T> * kRows * k).data);
#pragma GCC unroll 16
        for (size_t i = 0; i < kParts<T> * kRows; ++i) {
            const size_t row = i / kParts<T>, part = i % kParts<T>;
            const Vec factor = splat(*left.from(row, kParts<T> * k + part).data);
#pragma GCC unroll 2
            for (size_t v = 0; v < kVectors; ++v)
                sums[row][part][v] = hn::MulAdd(factor, columns[v], sums[row][part][v]);
        }
    }
    const Vec times_j = hn::OddEven(splat(1.0f), splat(-1.0f));
#pragma GCC unroll 16
    for (size_t i = 0; i < kRows * kVectors; ++i) {
        const size_t row = i / kVectors, v = i % kVectors;
        float* to = out.from(row, v * kLanes).data;
        Vec sum = sums[row][0][v];
        if constexpr (kParts<T> == 2)
            sum = hn::MulAdd(hn::Reverse2(df, sums[row][1][v]), times_j, sum);
        hn::StoreU(adds ? sum + hn::LoadU(df, to) : sum, df, to);
    }
}

// With a `panel`, the columns of so many `tiles` are copied there first, each tile's together.
template <class T, size_t kRows, size_t kVectors>
void multiply_in_tiles(Rows<const float> left, Rows<const float> right, size_t rows, size_t inner,
                       size_t width, float* panel, size_t tiles, Rows<float> out, bool adds) {
    constexpr size_t kTileFloats = kVectors * kLanes;
    for (size_t first = 0; first < width; first += tiles * kTileFloats) {
        const size_t end = std::min(first + tiles * kTileFloats, width);
        // The last tiles overlap those before them, where the sizes are no multiples.
        const auto column = [&](size_t next) { return std::min(next, width - kTileFloats); };
        for (size_t k = 0; panel && k < inner; ++k) {
            for (size_t next = first; next < end; next += kTileFloats) {
                float* const to = panel + (next - first) * inner + k * kTileFloats;
                prefetch(right.from(k + kRowsAhead, next).data);
                for (size_t v = 0; v < kTileFloats; v += kLanes)
                    hn::Store(hn::LoadU(df, right.from(k, column(next) + v).data), df, to + v);
            }
        }
        for (size_t below = 0; below < rows; below += kRows) {
            const size_t row = std::min(below, rows - kRows);
            for (size_t next = first; next < end; next += kTileFloats)
                multiply_tile<T, kRows, kVectors>(
                    left.from(row, 0),
                    panel ? Rows<const float>{panel + (next - first) * inner, kTileFloats}
                          : right.from(0, column(next)),
                    inner, out.from(row, column(next)), adds);
        }
    }
}

template <size_t kRows, size_t kVectors, class T>
bool try_tiles_of(Strided<const T> left, Strided<const cfloat> right, Strided<cfloat> out,
                  bool adds) {
    constexpr size_t kTileFloats = kVectors * kLanes;
    // Tiles that overlap would add twice.
    if (left.rows < kRows || 2 * right.cols < kTileFloats ||
        (adds && (left.rows % kRows || 2 * right.cols % kTileFloats)))
        return false;
    // Long columns would crowd into a few cache sets, so each tile's are copied together first.
    const bool copies = kRows > 1 && 2 * right.pitch > kTileFloats &&
                        (left.cols > std::min(left.rows, kShortColumns) ||
                         2 * right.pitch * left.cols > 2 * kPanelFloats);
    const size_t tiles =
        copies ? std::max<size_t>(kPanelFloats / kTileFloats / left.cols, kFewestTiles)
               : right.cols;
    std::optional<Scratch> panel;
    if (copies)
        panel.emplace(tiles * left.cols * kTileFloats, kAnything);
    for (size_t m = 0; m < left.count; ++m)
        multiply_in_tiles<T, kRows, kVectors>(
            {reinterpret_cast<const float*>(left.matrix(m)), kParts<T> * left.pitch},
            {floats(right.matrix(m)), 2 * right.pitch}, left.rows, left.cols, 2 * right.cols,
            panel ? panel->at() : nullptr, tiles, {floats(out.matrix(m)), 2 * out.pitch}, adds);
    return true;
}

bool try_tiles(Strided<const cfloat> left, Strided<const cfloat> right, Strided<cfloat> out,
               bool adds) {
    // A last tile that overlaps would do much of a few rows twice.
    if (left.rows < 2 * kTileRows && left.rows % 2 == 0 && left.rows != kTileRows &&
        try_tiles_of<2, 2>(left, right, out, adds))
        return true;
    if (left.rows < kTileRows)
        return try_tiles_of<1, 2>(left, right, out, adds) ||
               try_tiles_of<1, 1>(left, right, out, adds);
    return try_tiles_of<kTileRows, 2>(left, right, out, adds) ||
           try_tiles_of<kTileRows, 1>(left, right, out, adds);
}

bool try_tiles(Strided<const float> left, Strided<const cfloat> right, Strided<cfloat> out, bool) {
    return try_tiles_of<2 * kTileRows, 2>(left, right, out, false);
}
#else
template <class T>
bool try_tiles(Strided<const T>, Strided<const cfloat>, Strided<cfloat>, bool) {
    return false;
}
#endif

void MultiplyReal(const float* left, const cfloat* right, cfloat* out, size_t rows, size_t inner,
                  size_t cols) {
    if (!try_tiles(Strided<const float>{left, 1, rows, inner, 0, inner},
                   {right, 1, inner, cols, 0, cols}, {out, 1, rows, cols, 0, cols}, false))
        cblas_sgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, rows, 2 * cols, inner, 1, left,
                    inner, floats(right), 2 * cols, 0, floats(out), 2 * cols);
}

// So few take less time than a call to BLAS.
constexpr size_t kFewProducts = 64;

void multiply_plainly(Strided<const cfloat> left, Strided<const cfloat> right, Strided<cfloat> out,
                      bool adds) {
    for (size_t m = 0; m < left.count; ++m) {
        for (size_t n = 0; n < left.rows * right.cols; ++n) {
            const size_t i = n / right.cols, j = n % right.cols;
            cfloat& to = out.matrix(m)[i * out.pitch + j];
            cfloat sum = adds ? to : 0;
            for (size_t k = 0; k < left.cols; ++k)
                sum += left.matrix(m)[i * left.pitch + k] * right.matrix(m)[k * right.pitch + j];
            to = sum;
        }
    }
}

void Multiply(Strided<const cfloat> left, Strided<const cfloat> right, Strided<cfloat> out,
              bool adds) {
    if (left.rows == 0 || try_tiles(left, right, out, adds))
        return;
    if (left.rows * left.cols * right.cols <= kFewProducts)
        return multiply_plainly(left, right, out, adds);
    const cfloat one = 1.0f, kept = adds;
    for (size_t m = 0; m < left.count; ++m)
        cblas_cgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, left.rows, right.cols, left.cols,
                    &one, left.matrix(m), left.pitch, right.matrix(m), right.pitch, &kept,
                    out.matrix(m), out.pitch);
}

// Only the lower half is summed, two rows and two columns at a time.
void WeightedGram(const cfloat* matrix, size_t rows, size_t cols, const float* weights,
                  cfloat* out) {
    const size_t pairs = round_up(cols, kLanes) / kLanes;
    const Scratch room(rows * (pairs + 1) * kPair, kAnything);
    const Pairs root{room.at(), pairs + 1}; // One more keeps the rows in different cache sets.
    for (size_t b = 0; b < cols; b += kLanes) {
        const Vec factor = weights ? hn::Sqrt(load(weights + b, cols - b)) : splat(1.0f);
        for (size_t u = 0; u < rows; ++u)
            store_pair(times(load_antennas(matrix + u * cols + b, cols - b), factor),
                       root.at(u, b / kLanes));
    }
    for (size_t u = 0; u < rows; u += 2) {
        for (size_t v = 0; v <= u; v += 2) {
            const size_t left[] = {u, std::min(u + 1, rows - 1)},
                         right[] = {v, std::min(v + 1, rows - 1)};
            Complex sums[4] = {zeros(), zeros(), zeros(), zeros()};
            for (size_t b = 0; b < pairs; ++b)
#pragma GCC unroll 4
                for (size_t i = 0; i < 4; ++i)
                    add_times_conjugate(root(left[i / 2], b), root(right[i % 2], b), sums[i]);
#pragma GCC unroll 4
            for (size_t i = 0; i < 4; ++i) {
                const cfloat sum = sum_lanes(sums[i]);
                out[right[i % 2] * rows + left[i / 2]] = std::conj(sum);
                out[left[i / 2] * rows + right[i % 2]] = sum;
            }
        }
    }
}

// kCount entries of one row of the result, from as many rows on the `right`.
template <size_t kCount = 4>
void dot_rows(const cfloat* left, size_t inner, Pairs right, size_t count, cfloat* out) {
    if constexpr (kCount > 1)
        if (count < kCount)
            return dot_rows<kCount - 1>(left, inner, right, count, out);
    Complex sums[kCount];
    std::fill_n(sums, kCount, zeros());
    for (size_t b = 0; b < inner; b += kLanes) {
        const Complex z = load_antennas(left + b, inner - b);
#pragma GCC unroll 4
        for (size_t j = 0; j < kCount; ++j)
            add_times_conjugate(z, right(j, b / kLanes), sums[j]);
    }
#pragma GCC unroll 4
    for (size_t j = 0; j < kCount; ++j)
        out[j] = sum_lanes(sums[j]);
}

void MultiplyByAdjoint(const cfloat* left, const cfloat* right, cfloat* out, size_t rows,
                       size_t inner, size_t cols) {
    const size_t pairs = round_up(inner, kLanes) / kLanes;
    const Scratch room(cols * pairs * kPair, kAnything);
    const Pairs parted{room.at(), pairs};
    for (size_t j = 0; j < cols; ++j)
        for (size_t b = 0; b < inner; b += kLanes)
            store_pair(load_antennas(right + j * inner + b, inner - b), parted.at(j, b / kLanes));
    for (size_t i = 0; i < rows; ++i)
        for (size_t j = 0; j < cols; j += 4)
            dot_rows(left + i * inner, inner, {parted.at(j, 0), pairs}, cols - j,
                     out + i * cols + j);
}

void ColumnDot(Stack<const cfloat> first, Stack<const cfloat> second, float* sums) {
    const size_t count = 2 * first.cols;
    const Scratch parts(round_up(count, kLanes));
    for (size_t m = 0; m < first.count; ++m) {
        for (size_t row = 0; row < first.rows; ++row) {
            const float *a = floats(first.row(m, row)), *b = floats(second.row(m, row));
            for (size_t i = 0; i < count; i += kLanes) {
                const Vec sum = hn::Load(df, parts.at(i));
                hn::Store(hn::MulAdd(load(a + i, count - i), load(b + i, count - i), sum), df,
                          parts.at(i));
            }
        }
    }
    for (size_t column = 0; column < first.cols; ++column)
        sums[column] = *parts.at(2 * column) + *parts.at(2 * column + 1);
}

void RowDot(Stack<const cfloat> first, Stack<const cfloat> second, Stack<float> sums) {
    const size_t count = 2 * first.cols;
    for (size_t m = 0; m < first.count; ++m) {
        for (size_t row = 0; row < first.rows; ++row) {
            const float *a = floats(first.row(m, row)), *b = floats(second.row(m, row));
            Vec sum = hn::Zero(df);
            for (size_t i = 0; i < count; i += kLanes)
                sum = hn::MulAdd(load(a + i, count - i), load(b + i, count - i), sum);
            *sums.row(m, row) = sum_lanes(sum);
        }
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(Multiply);
HWY_EXPORT(MultiplyReal);
HWY_EXPORT(WeightedGram);
HWY_EXPORT(MultiplyByAdjoint);
HWY_EXPORT(ColumnDot);
HWY_EXPORT(RowDot);

void weighted_gram(const cfloat* matrix, size_t rows, size_t cols, const float* weights,
                   cfloat* out) {
    HWY_DYNAMIC_DISPATCH(WeightedGram)(matrix, rows, cols, weights, out);
}

void multiply_by_adjoint(const cfloat* left, const cfloat* right, cfloat* out, size_t rows,
                         size_t inner, size_t cols) {
    HWY_DYNAMIC_DISPATCH(MultiplyByAdjoint)(left, right, out, rows, inner, cols);
}

void column_dot(Stack<const cfloat> first, Stack<const cfloat> second, float* sums) {
    HWY_DYNAMIC_DISPATCH(ColumnDot)(first, second, sums);
}

void row_dot(Stack<const cfloat> first, Stack<const cfloat> second, Stack<float> sums) {
    HWY_DYNAMIC_DISPATCH(RowDot)(first, second, sums);
}

void multiply(const float* left, const cfloat* right, cfloat* out, size_t rows, size_t inner,
              size_t cols) {
    HWY_DYNAMIC_DISPATCH(MultiplyReal)(left, right, out, rows, inner, cols);
}

void multiply(Strided<const cfloat> left, Strided<const cfloat> right, Strided<cfloat> out,
              bool adds) {
    HWY_DYNAMIC_DISPATCH(Multiply)(left, right, out, adds);
}

} // namespace onebitce
#endif
