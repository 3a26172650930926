// Inverses of many small positive definite matrices. LAPACK's set-up costs more than one of them.
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "inverse.cc"
#include <hwy/foreach_target.h>

#include "simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// In double precision, because the noise may be a millionth of the largest eigenvalue.
constexpr hn::ScalableTag<double> dd;
constexpr size_t kDoubles = hn::MaxLanes(dd);

// Gauss-Jordan elimination in place. A positive definite matrix needs no exchange of rows.
// Each row has `width` real parts and then its imaginary ones, and a spare row follows the last.
void eliminate(double* rows, size_t size, size_t width) {
    double* const pivot = rows + 2 * size * width;
    for (size_t p = 0; p < size; ++p) {
        double* const own = rows + 2 * p * width;
        const double scale = 1.0 / own[p];
        own[p] = 1.0, own[width + p] = 0.0;
        for (size_t j = 0; j < 2 * width; ++j)
            pivot[j] = own[j] *= scale;
        // The 1 clears the column that the subtraction then fills, with no store in between.
        pivot[p] += 1.0;
        for (double* row = rows; row < pivot; row += 2 * width) {
            const auto real = hn::Set(dd, row[p]), imag = hn::Set(dd, row[width + p]);
            for (size_t j = 0; row != own && j < width; j += kDoubles) {
                const auto a = hn::Load(dd, pivot + j), b = hn::Load(dd, pivot + width + j);
                const auto x = hn::Load(dd, row + j), y = hn::Load(dd, row + width + j);
                hn::Store(hn::MulAdd(imag, b, hn::NegMulAdd(real, a, x)), dd, row + j);
                hn::Store(hn::NegMulAdd(imag, a, hn::NegMulAdd(real, b, y)), dd, row + width + j);
            }
        }
    }
}

void Invert(Stack<const cfloat> matrices, Stack<const float> loading, Stack<cfloat> inverses) {
    const size_t size = matrices.rows, width = round_up(size, kDoubles);
    const Buffer<double> rows(2 * (size + 1) * width), scales(size);
    for (size_t m = 0; m < matrices.count; ++m) {
        // With a unit diagonal, that 1 is of the size of what it is added to.
        const float* added = loading.matrix(loading.count == 1 ? 0 : m);
        for (size_t i = 0; i < size; ++i)
            scales[i] = 1.0 / std::sqrt(double{matrices.row(m, i)[i].real()} + added[i]);
        for (size_t i = 0; i < size; ++i) {
            double *real = &rows[2 * i * width], *imag = real + width;
            for (size_t j = 0; j < size; ++j) {
                real[j] = matrices.row(m, i)[j].real() * (scales[i] * scales[j]);
                imag[j] = matrices.row(m, i)[j].imag() * (scales[i] * scales[j]);
            }
            real[i] = 1.0, imag[i] = 0.0;
        }
        eliminate(rows.data(), size, width);
        for (size_t i = 0; i < size; ++i) {
            const double *real = &rows[2 * i * width], *imag = real + width;
            for (size_t j = 0; j < size; ++j)
                inverses.row(m, i)[j] =
                    cfloat(real[j] * (scales[i] * scales[j]), imag[j] * (scales[i] * scales[j]));
        }
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(Invert);

void invert(Stack<const cfloat> matrices, Stack<const float> loading, Stack<cfloat> inverses) {
    HWY_DYNAMIC_DISPATCH(Invert)(matrices, loading, inverses);
}

} // namespace onebitce
#endif
