// Small dense matrices, whose memory comes from the thread's workspace.
#pragma once

#include "kernels.h"
#include "scratch.h"

namespace onebitce {

class Matrix {
public:
    Matrix(size_t rows, size_t cols, Contents contents = kZeros)
        : rows(rows), cols(cols), values_(rows * cols, contents) {}
    Matrix(size_t rows, size_t cols, const cfloat* values) : Matrix(rows, cols, kAnything) {
        std::copy_n(values, size(), data());
    }

    size_t size() const { return rows * cols; }
    cfloat* data() const { return values_.data(); }
    cfloat* operator[](size_t row) const { return data() + row * cols; }

    Stack<const cfloat> stack() const { return {data(), 1, rows, cols, 0}; }
    Matrix copy() const { return {rows, cols, data()}; }
    Matrix adjoint() const;
    // This times the adjoint of a `few` rows.
    Matrix along(const Matrix& few) const;
    // This times its adjoint, with any `weights` on the columns. None may be under 0.
    Matrix gram(const float* weights = nullptr) const;
    float trace() const;
    float row_energy(size_t row) const { return energy_of((*this)[row], cols); }
    void scale_row(size_t row, float factor) const;
    void scale_columns(const float* factors) const;
    void add_to_diagonal(float value) const;

    const size_t rows, cols;

private:
    Buffer<cfloat> values_;
};

Matrix operator*(const Matrix& left, const Matrix& right);

// L, where L L^H is a positive semidefinite matrix plus `loading` I, and enough more for rounding.
Matrix cholesky(const Matrix& matrix, float loading);
Matrix inverse_of_lower(const Matrix& lower);
// (matrix + loading I)^-1
Matrix inverse_of_positive(const Matrix& matrix, float loading);
// The conjugates of a Hermitian matrix's eigenvectors as rows, with the `values` in rising order.
Matrix eigenvectors(const Matrix& matrix, float* values);

} // namespace onebitce
