// Reads a description that Python has worked out. Its arrays stay Python's, so keep their owner.
#pragma once

#include <pybind11/stl.h>

#include "numpy_stack.h"

namespace onebitce {

// The fields of a Python object, each converted to the type that is asked for.
class Fields {
public:
    explicit Fields(pybind11::handle object)
        : object_(pybind11::reinterpret_borrow<pybind11::object>(object)) {}

    Fields operator[](const char* name) const { return Fields(object_.attr(name)); }
    const pybind11::object& object() const { return object_; }
    bool is_given() const { return !object_.is_none(); }

    template <class T>
    T as() const {
        return object_.cast<T>();
    }

    template <class T>
    Span<T> span() const {
        if (!pybind11::array_t<T, pybind11::array::c_style>::check_(object_))
            throw std::invalid_argument("an array of a native description has the wrong type");
        const auto values = pybind11::reinterpret_borrow<pybind11::array>(object_);
        return {static_cast<const T*>(values.data()), static_cast<size_t>(values.size())};
    }

    // An empty one for None.
    template <class T>
    Stack<T> stack() const {
        return is_given() ? as<Stack<T>>() : Stack<T>{};
    }

    template <class Read>
    auto each(Read read) const {
        std::vector<decltype(read(*this))> found;
        for (const pybind11::handle item : object_)
            found.push_back(read(Fields(item)));
        return found;
    }

private:
    pybind11::object object_;
};

} // namespace onebitce
