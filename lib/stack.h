// The array types that cross from Python into the kernels.
#pragma once

#include <algorithm>
#include <complex>
#include <cstddef>
#include <cstdint>

namespace onebitce {

using cfloat = std::complex<float>;
using cdouble = std::complex<double>;
using std::size_t;

// `count` dense row-major matrices, `stride` elements apart. The stride lets a kernel work in
// place on part of every frame, such as the pilot slots in a GNU Radio buffer.
template <class T>
struct Stack {
    T* data;
    size_t count, rows, cols;
    std::ptrdiff_t stride;

    size_t total_rows() const { return count * rows; }
    T* matrix(size_t index) const { return data + static_cast<std::ptrdiff_t>(index) * stride; }
    T* row(size_t index, size_t row_index) const { return matrix(index) + row_index * cols; }
    // Rows numbered through the whole stack.
    T* row(size_t flat_index) const { return row(flat_index / rows, flat_index % rows); }
};

// A stack whose rows are `pitch` elements apart, such as one with its first two axes swapped.
template <class T>
struct Strided {
    T* data = nullptr;
    size_t count = 0, rows = 0, cols = 0;
    std::ptrdiff_t stride = 0;
    size_t pitch = 0;

    T* matrix(size_t index) const { return data + static_cast<std::ptrdiff_t>(index) * stride; }
};

template <class T>
struct Span {
    const T* data = nullptr;
    size_t size = 0;

    const T& operator[](size_t index) const { return data[index]; }
    const T* begin() const { return data; }
    const T* end() const { return data + size; }
    Span first(size_t count) const { return {data, std::min(count, size)}; }
};

inline float* floats(cfloat* values) {
    return reinterpret_cast<float*>(values);
}
inline const float* floats(const cfloat* values) {
    return reinterpret_cast<const float*>(values);
}

constexpr size_t round_up(size_t value, size_t multiple) {
    return (value + multiple - 1) / multiple * multiple;
}

constexpr size_t packed_bytes(size_t num_antennas) {
    return (num_antennas + 3) / 4;
}

constexpr double kPi = 3.14159265358979323846;

// exp(2 pi j cycles)
inline cdouble phasor(double cycles) {
    return std::polar(1.0, 2 * kPi * cycles);
}

} // namespace onebitce
