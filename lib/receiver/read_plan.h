// Reads the tuples of dsp/engine/plan.py.
#pragma once

#include "fields.h"
#include "loop/best.h"

namespace onebitce {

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
            {in["phase_windows"].span<int32_t>(), in["phase_cycles"].span<double>()},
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
                return DelayBand{basis.size / fitted.size,         fitted,
                                 band["kept"].span<uint8_t>(),     basis,
                                 band["transposed"].span<float>(), band["paths"].span<cfloat>()};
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
