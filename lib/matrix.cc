// LAPACK reads a row-major Hermitian matrix as its conjugate, and its upper triangle as our lower.
#include "matrix.h"

#include <cmath>

using onebitce::cfloat;

extern "C" {
void cheevd_(const char* job, const char* triangle, const int* size, cfloat* matrix,
             const int* stride, float* values, cfloat* work, const int* work_size, float* real_work,
             const int* real_size, int* whole_work, const int* whole_size, int* status, std::size_t,
             std::size_t);
}

namespace onebitce {
namespace {

// Of a matrix's trace. With this on its diagonal, rounding leaves it positive definite.
constexpr float kRounding = 5e-7f;

} // namespace

Matrix Matrix::adjoint() const {
    Matrix result(cols, rows, kAnything);
    for (size_t i = 0; i < rows; ++i)
        for (size_t j = 0; j < cols; ++j)
            result[j][i] = std::conj((*this)[i][j]);
    return result;
}

Matrix Matrix::along(const Matrix& few) const {
    Matrix result(rows, few.rows, kAnything);
    multiply_by_adjoint(data(), few.data(), result.data(), rows, cols, few.rows);
    return result;
}

Matrix Matrix::gram(const float* weights) const {
    Matrix result(rows, rows, kAnything);
    weighted_gram(data(), rows, cols, weights, result.data());
    return result;
}

float Matrix::trace() const {
    float sum = 0;
    for (size_t i = 0; i < rows; ++i)
        sum += (*this)[i][i].real();
    return sum;
}

void Matrix::scale_row(size_t row, float factor) const {
    float* parts = floats((*this)[row]);
    std::transform(parts, parts + 2 * cols, parts, [factor](float x) { return x * factor; });
}

void Matrix::scale_columns(const float* factors) const {
    for (size_t i = 0; i < rows; ++i)
        for (size_t j = 0; j < cols; ++j)
            (*this)[i][j] *= factors[j];
}

void Matrix::add_to_diagonal(float value) const {
    for (size_t i = 0; i < rows; ++i)
        (*this)[i][i] += value;
}

Matrix operator*(const Matrix& left, const Matrix& right) {
    Matrix result(left.rows, right.cols, left.cols ? kAnything : kZeros);
    if (result.size() * left.cols == 1)
        result[0][0] = left[0][0] * right[0][0];
    else if (result.size() * left.cols > 0)
        multiply(left.data(), right.data(), result.data(), left.rows, left.cols, right.cols);
    return result;
}

// L^H is made row by row, each from those above it.
Matrix cholesky(const Matrix& matrix, float loading) {
    const size_t size = matrix.rows;
    const float least = loading + kRounding * std::abs(matrix.trace()) + 1e-20f;
    const Matrix upper(size, size), taken(1, size);
    Matrix lower(size, size);
    for (size_t i = 0; i < size; ++i) {
        if (i > 0)
            multiply(lower[i], upper.data(), taken.data(), 1, i, size);
        const float root = std::sqrt(std::max((matrix[i][i] - taken[0][i]).real(), 0.0f) + least),
                    inverse = 1 / root;
        lower[i][i] = upper[i][i] = root;
        for (size_t k = i + 1; k < size; ++k)
            lower[k][i] = std::conj(upper[i][k] = (matrix[i][k] - taken[0][k]) * inverse);
    }
    return lower;
}

// Row by row too.
Matrix inverse_of_lower(const Matrix& lower) {
    Matrix result(lower.rows, lower.rows);
    for (size_t i = 0; i < lower.rows; ++i) {
        if (i > 0)
            multiply(lower[i], result.data(), result[i], 1, i, lower.rows);
        result[i][i] = -1;
        result.scale_row(i, -1 / lower[i][i].real());
    }
    return result;
}

// `invert` is faster, but does worse on the nearly singular matrices of payloads that repeat.
Matrix inverse_of_positive(const Matrix& matrix, float loading) {
    const Matrix root = inverse_of_lower(cholesky(matrix, loading));
    return root.adjoint() * root;
}

Matrix eigenvectors(const Matrix& matrix, float* values) {
    // OpenBLAS reads one step past the end of a column.
    const Matrix vectors(matrix.rows + 2, matrix.cols, kAnything);
    std::copy_n(matrix.data(), matrix.size(), vectors.data());
    const int size = matrix.rows, work_size = (size + 2) * (size + 2), real_size = 2 * work_size,
              whole_size = 5 * size + 3;
    const Buffer<cfloat> work(work_size + 2 * size, kAnything);
    const Buffer<float> real_work(real_size, kAnything);
    const Buffer<int> whole_work(whole_size, kAnything);
    std::fill_n(values, size, NAN);
    int status = 0;
    if (size && std::isfinite(matrix.trace()))
        cheevd_("V", "U", &size, vectors.data(), &size, values, work.data(), &work_size,
                real_work.data(), &real_size, whole_work.data(), &whole_size, &status, 1, 1);
    return {matrix.rows, matrix.cols, vectors.data()};
}

} // namespace onebitce
