// The inverse of a small positive definite matrix. LAPACK's set-up alone would cost more.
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

void Invert(const cfloat* matrix, size_t size, float loading, cfloat* inverse) {
    const size_t width = round_up(size, kDoubles);
    const Buffer<double> rows(2 * (size + 1) * width), scales(size);
    // With a unit diagonal, that 1 is of the size of what it is added to.
    for (size_t i = 0; i < size; ++i)
        scales[i] = 1.0 / std::sqrt(std::max<double>(matrix[i * size + i].real(), 0) + loading);
    for (size_t i = 0; i < size; ++i, matrix += size) {
        double *real = &rows[2 * i * width], *imag = real + width;
        for (size_t j = 0; j < size; ++j) {
            real[j] = matrix[j].real() * (scales[i] * scales[j]);
            imag[j] = matrix[j].imag() * (scales[i] * scales[j]);
        }
        real[i] = 1.0, imag[i] = 0.0;
    }
    eliminate(rows.data(), size, width);
    for (size_t i = 0; i < size; ++i, inverse += size) {
        const double *real = &rows[2 * i * width], *imag = real + width;
        for (size_t j = 0; j < size; ++j)
            inverse[j] = cfloat(cdouble(real[j], imag[j]) * (scales[i] * scales[j]));
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(Invert);

void invert(const cfloat* matrix, size_t size, float loading, cfloat* inverse) {
    HWY_DYNAMIC_DISPATCH(Invert)(matrix, size, loading, inverse);
}

} // namespace onebitce
#endif
