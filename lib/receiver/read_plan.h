// Reads the tuples of dsp/engine/plan.py. The arrays stay Python's, so their owner must be kept.
#pragma once

#include <pybind11/stl.h>

#include "loop/best.h"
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
            throw std::invalid_argument("an array of the receiver's plan has the wrong type");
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

inline Timeline read_timeline(const Fields& in) {
    return {
        in["run"].as<size_t>(),        in["origin"].as<double>(),   in["times"].span<float>(),
        in["across"].span<float>(),    in["is_data"].span<float>(), in["places"].span<int32_t>(),
        in["first_time"].as<double>(), in["step"].as<double>(),     {in["spectrum"].as<int>()},
        in["most"].as<double>(),       in["usual"].as<double>(),    in["common"].as<double>()};
}

inline SubBand read_sub_band(const Fields& in) {
    const Span<int32_t> kept = in["kept"].span<int32_t>();
    return {in["delays"].as<size_t>(),
            in["first_row"].as<size_t>(),
            in["first_lane"].as<size_t>(),
            kept.size,
            in["kept_share"].as<float>(),
            in["fitted"].span<int32_t>(),
            kept,
            in["real_pulses"].span<float>(),
            in["middle"].span<cfloat>(),
            in["pulses"].span<cfloat>(),
            in["adjoint"].span<cfloat>(),
            in["prior"].span<cfloat>(),
            in["inverses"].each([](const Fields& inverse) { return inverse.span<cfloat>(); })};
}

inline Solver read_solver(const Fields& in) {
    return {in["bands"].each(read_sub_band), in["groups"].span<int32_t>(),
            in["users"].span<int32_t>(), in["noise"].span<float>(), in["floor"].span<float>()};
}

inline Layout read_layout(const Fields& in, const std::vector<Solver>& solvers) {
    const auto elements = [](const Fields& known) {
        return KnownElements{known["elements"].span<int32_t>(), known["values"].span<cfloat>()};
    };
    return {&solvers.at(in["solver"].as<size_t>()),
            in["windows"].span<int32_t>(),
            in["pilots"].span<cfloat>(),
            in["is_sent"].span<uint8_t>(),
            in["powers"].span<double>(),
            in["shares"].span<double>(),
            in["origins"].span<double>(),
            in["durations"].span<double>(),
            in["limits"].span<double>(),
            in["telling"].span<cfloat>(),
            elements(in["known"]),
            elements(in["tones"]),
            in["shortcuts"].each([](const Fields& each) {
                return Shortcut{each["subcarriers"].span<int32_t>(), each["covers"].span<cfloat>(),
                                each["is_sent"].span<uint8_t>(), each["matrix"].span<cfloat>(),
                                each["unmixing"].span<cfloat>()};
            })};
}

inline Sheet read_sheet(const Fields& in) {
    return {in["detected"].as<size_t>(),
            in["starts"].span<int32_t>(),
            in["known"].span<cfloat>(),
            in["is_sent"].span<float>(),
            in["times"].span<float>(),
            in["across"].span<float>(),
            in["terms"].span<float>(),
            in["centre"].span<cfloat>(),
            in["bands"].each([](const Fields& band) {
                const Span<int32_t> fitted = band["fitted"].span<int32_t>();
                const Span<float> basis = band["basis"].span<float>();
                return DelayBand{basis.size / fitted.size, fitted, band["kept"].span<uint8_t>(),
                                 basis, band["paths"].span<cfloat>()};
            })};
}

// All that depends on the grid alone.
inline Plan read_plan(const Fields& in) {
    Plan plan{};
    for (const auto& [name, number] : {std::pair{"users", &plan.users},
                                       {"size", &plan.size},
                                       {"slots", &plan.slots},
                                       {"rows", &plan.rows},
                                       {"width", &plan.width}})
        *number = in[name].as<size_t>();
    for (const auto& [name, places] : {std::pair{"bins", &plan.bins},
                                       {"neighbours", &plan.neighbours},
                                       {"lanes", &plan.lanes},
                                       {"windows", &plan.windows},
                                       {"telling", &plan.telling},
                                       {"order", &plan.order},
                                       {"prefixes", &plan.prefixes},
                                       {"data_prefixes", &plan.data_prefixes},
                                       {"prefix_ends", &plan.prefix_ends}})
        *places = in[name].span<int32_t>();
    plan.dft = {static_cast<int>(plan.size)};
    plan.timeline = read_timeline(in["timeline"]);
    plan.solvers = in["solvers"].each(read_solver);
    plan.layouts =
        in["layouts"].each([&](const Fields& each) { return read_layout(each, plan.solvers); });
    return plan;
}

} // namespace onebitce
