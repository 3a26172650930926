// Lets a bound function take a Stack: a 3-D NumPy array of the exact type, never copied.
#pragma once

#include <stdexcept>
#include <type_traits>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>

#include "stack.h"

namespace onebitce {

inline void require(bool condition,
                    const char* message = "the arrays given to a native kernel disagree in shape") {
    if (!condition)
        throw std::invalid_argument(message);
}

template <class AnyStack>
void expect(AnyStack stack, size_t count, size_t rows, size_t cols) {
    require(stack.count == count && stack.rows == rows && stack.cols == cols);
}

} // namespace onebitce

namespace pybind11::detail {

template <class T>
struct type_caster<onebitce::Strided<T>> {
    PYBIND11_TYPE_CASTER(onebitce::Strided<T>, _("numpy.ndarray"));

    bool load(handle source, bool) {
        if (!array_t<std::remove_const_t<T>>::check_(source))
            return false;
        const auto values = reinterpret_borrow<array>(source);
        if (values.ndim() != 3 || !(std::is_const_v<T> || values.writeable()))
            return false;
        const ssize_t item = sizeof(T), rows = values.shape(1), cols = values.shape(2);
        const ssize_t pitch = rows == 1 || values.size() == 0 ? cols * item : values.strides(1);
        const bool fits = (cols == 1 || values.strides(2) == item) && pitch >= cols * item &&
                          pitch % item == 0 &&
                          (values.shape(0) == 1 || values.strides(0) % item == 0) &&
                          reinterpret_cast<std::uintptr_t>(values.data()) % alignof(T) == 0;
        value = {static_cast<T*>(const_cast<void*>(values.data())),
                 static_cast<size_t>(values.shape(0)),
                 static_cast<size_t>(rows),
                 static_cast<size_t>(cols),
                 values.strides(0) / item,
                 static_cast<size_t>(pitch / item)};
        return fits || values.size() == 0;
    }
};

template <class T>
struct type_caster<onebitce::Stack<T>> {
    PYBIND11_TYPE_CASTER(onebitce::Stack<T>, _("numpy.ndarray"));

    bool load(handle source, bool convert) {
        type_caster<onebitce::Strided<T>> general;
        if (!general.load(source, convert))
            return false;
        const onebitce::Strided<T>& all = general;
        value = {all.data, all.count, all.rows, all.cols, all.stride};
        return all.pitch == all.cols;
    }
};

} // namespace pybind11::detail
