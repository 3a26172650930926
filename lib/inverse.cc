// Inverses of many small positive definite matrices. LAPACK's set-up costs more than one of them.
#include <cmath>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "inverse.cc"
#include <hwy/foreach_target.h>

#include "simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// In double precision, because the noise may be a millionth of the largest eigenvalue.
constexpr size_t kRun = 8;
struct alignas(64) Run {
    double real[kRun], imag[kRun];
};

// row -= factor * pivot
HWY_INLINE void subtract(Run* HWY_RESTRICT row, const Run* HWY_RESTRICT pivot, size_t runs,
                         double real, double imag) {
    for (size_t r = 0; r < runs; ++r) {
        const Run from = pivot[r];
#pragma GCC unroll 1
        for (size_t i = 0; i < kRun; ++i) {
            row[r].real[i] -= real * from.real[i] - imag * from.imag[i];
            row[r].imag[i] -= real * from.imag[i] + imag * from.real[i];
        }
    }
}

// Gauss-Jordan elimination in place. A positive definite matrix needs no exchange of rows.
void eliminate(Run* rows, size_t size, size_t runs, Run* pivot) {
    for (size_t p = 0; p < size; ++p) {
        Run* const own = rows + p * runs;
        const size_t run = p / kRun, at = p % kRun;
        const double scale = 1.0 / own[run].real[at];
        own[run].real[at] = 1.0;
        own[run].imag[at] = 0.0;
        for (size_t r = 0; r < runs; ++r) {
            for (size_t i = 0; i < kRun; ++i) {
                own[r].real[i] *= scale;
                own[r].imag[i] *= scale;
            }
            pivot[r] = own[r];
        }
        // The 1 clears the column that the subtraction then fills, with no store in between.
        pivot[run].real[at] += 1.0;
        for (Run* row = rows; row < rows + size * runs; row += runs)
            if (row != own)
                subtract(row, pivot, runs, row[run].real[at], row[run].imag[at]);
    }
}

void Invert(Stack<const cfloat> matrices, Stack<const float> loading, Stack<cfloat> inverses) {
    const size_t size = matrices.rows, runs = round_up(size, kRun) / kRun;
    std::vector<Run> rows((size + 1) * runs);
    std::vector<double> scales(size);
    for (size_t m = 0; m < matrices.count; ++m) {
        // With a unit diagonal, that 1 is of the size of what it is added to.
        const float* added = loading.matrix(loading.count == 1 ? 0 : m);
        for (size_t i = 0; i < size; ++i)
            scales[i] = 1.0 / std::sqrt(double{matrices.row(m, i)[i].real()} + added[i]);
        for (size_t i = 0; i < size; ++i) {
            for (size_t j = 0; j < size; ++j) {
                const cfloat value = matrices.row(m, i)[j];
                Run& run = rows[i * runs + j / kRun];
                run.real[j % kRun] = i == j ? 1.0 : value.real() * (scales[i] * scales[j]);
                run.imag[j % kRun] = i == j ? 0.0 : value.imag() * (scales[i] * scales[j]);
            }
        }
        eliminate(rows.data(), size, runs, &rows[size * runs]);
        for (size_t i = 0; i < size; ++i) {
            for (size_t j = 0; j < size; ++j) {
                const Run& run = rows[i * runs + j / kRun];
                inverses.row(m, i)[j] = cfloat(run.real[j % kRun] * (scales[i] * scales[j]),
                                               run.imag[j % kRun] * (scales[i] * scales[j]));
            }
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
