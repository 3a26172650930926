// U users fill U of the antennas' dimensions, and the others hold only noise and distortion.
#include <numeric>

#include "linear_algebra.h"
#include "matrix.h"

extern "C" void ssterf_(const int* size, float* diagonal, float* beside, int* status);

namespace onebitce {
namespace {

// Lanczos's method takes two steps for each eigenvalue that is wanted, and so many more.
constexpr size_t kSpareSteps = 8;

// Scales a row to the length 1, and returns the length that it had.
float normalize(const Matrix& row) {
    const float length = std::sqrt(row.row_energy(0));
    row.scale_row(0, 1 / length);
    return length;
}

// Lanczos's method finds the largest eigenvalues first, in a tenth of the time that LAPACK takes
// for all. They are those of the matrix in the basis v, v M, v M^2, ..., where it is tridiagonal.
float sum_of_largest_eigenvalues(const Matrix& matrix, size_t count) {
    const size_t size = matrix.rows, most = std::min(size, 2 * count + kSpareSteps);
    const Matrix basis(most, size), minus_adjoint(size, most), next(1, size);
    const Buffer<float> diagonal(most), beside(most);
    for (size_t b = 0; b < size; ++b) // No direction of an array is favoured by this start.
        next[0][b] = std::polar(1.0f, static_cast<float>(b * b));
    normalize(next);
    int steps = 0, status = 0;
    do {
        for (size_t b = 0; b < size; ++b)
            basis[steps][b] = next[0][b], minus_adjoint[b][steps] = -std::conj(next[0][b]);
        multiply(basis[steps], matrix.data(), next.data(), 1, size, size);
        // Rounding brings the earlier vectors back, unless they are taken out twice.
        for (int pass = 0; pass < 2; ++pass) {
            const Matrix parts = next * minus_adjoint;
            multiply(parts.data(), basis.data(), next.data(), 1, steps + 1, size, true);
            diagonal[steps] -= parts[0][steps].real();
        }
        beside[steps] = normalize(next);
    } while (beside[steps++] > 1e-6f * matrix.trace() && steps < static_cast<int>(most));
    ssterf_(&steps, diagonal.data(), beside.data(), &status);
    return std::accumulate(&diagonal[steps - std::min<size_t>(count, steps)], &diagonal[steps],
                           0.f);
}

} // namespace

float signal_share(Stack<cfloat> slots, size_t rank) {
    const size_t antennas = slots.cols;
    const bool is_sound = all_finite(slots.data, slots.rows * antennas);
    for (size_t t = 0; !is_sound && t < slots.rows; ++t)
        if (!all_finite(slots.row(0, t), antennas))
            std::fill_n(slots.row(0, t), antennas, cfloat());
    // Unquantized samples have any scale, and their squares could overflow.
    float* const parts = floats(slots.data);
    const int count = 2 * slots.rows * antennas;
    const float largest = std::abs(parts[cblas_isamax(count, parts, 1)]);
    if (!std::isnormal(largest))
        return 0;
    cblas_sscal(count, 1 / largest, parts, 1);

    const Matrix covariance(antennas, antennas, kAnything);
    gram(CblasNoTrans, slots.data, antennas, slots.rows, 1, covariance.data());
    for (size_t i = 0; i < antennas; ++i)
        for (size_t j = 0; j < i; ++j)
            covariance[i][j] = std::conj(covariance[j][i]);
    return sum_of_largest_eigenvalues(covariance, rank) / covariance.trace();
}

} // namespace onebitce
