// The frame finder's bindings. They release the GIL.
#include "band_edges.h"
#include "fields.h"
#include "finding/finder.h"

namespace py = pybind11;

namespace onebitce {
namespace {

using namespace finding;
using Bits = Stack<const uint8_t>;
using Released = py::call_guard<py::gil_scoped_release>;

Indices flat(const Fields& array) {
    return array["ravel"].object()().attr("tolist")().cast<Indices>();
}

Pilots read_pilots(const Fields& in) {
    const auto shape = in["templates"]["shape"].as<std::array<size_t, 5>>();
    return {in["grid"]["fft_size"].as<size_t>(),
            shape[1],
            shape[3],
            shape[2],
            flat(in["bins"]),
            flat(in["symbols"]),
            flat(in["windows"]),
            in["is_used"].span<bool>(),
            in["templates"].span<cfloat>(),
            in["density"].span<float>()};
}

Layout read_layout(const Fields& in) {
    const Fields grid = in["grid"], filters = in["filters"];
    Layout layout{};
    for (const auto& [name, slots] : {std::pair{"period", &layout.period},
                                      {"prefix", &layout.prefix},
                                      {"room", &layout.room},
                                      {"leeway", &layout.leeway},
                                      {"near", &layout.near},
                                      {"apart", &layout.apart},
                                      {"rivals", &layout.rivals},
                                      {"around", &layout.around},
                                      {"margin", &layout.margin}})
        *slots = in[name].as<int64_t>();
    layout.size = grid["fft_size"].as<int64_t>(),
    layout.max_delay = grid["max_delay"].as<int64_t>();
    layout.antennas = in["antennas"].as<size_t>(), layout.users = grid["num_users"].as<size_t>();
    layout.cycle = py::len(grid["cycle"].object());
    layout.has_gaps = in["has_gaps"].as<bool>(), layout.threshold = in["threshold"].as<double>();
    layout.windows = flat(grid["window_starts"]), layout.prefixes = flat(grid["symbol_prefixes"]);
    layout.data_symbols = flat(in["data_symbols"]), layout.shifts = flat(in["shifts"]);
    layout.silent_symbols = flat(in["silent_symbols"]);
    layout.pilots = read_pilots(in["pilots"]), layout.tapered = read_pilots(in["tapered"]);
    layout.head = read_pilots(in["head"]), layout.first_piece = read_pilots(in["first_piece"]);
    if (filters.is_given())
        layout.filters = {
            filters["antennas"].as<size_t>(),  filters["length"].as<size_t>(),
            filters["templates"].as<size_t>(), filters["spectra"].stack<const cfloat>(),
            flat(filters["starts"]),           flat(filters["which"])};
    return layout;
}

Signs checked(Bits bits, size_t antennas) {
    require(antennas >= 1 && antennas <= 64);
    expect(bits, 1, bits.rows, packed_bytes(antennas));
    return {bits, antennas};
}

void expect_picks(size_t present, const Indices& antennas, const Indices& delays,
                  Stack<uint8_t> bits) {
    require(antennas.size() == delays.size());
    expect(bits, 1, bits.rows, packed_bytes(antennas.size()));
    for (size_t i = 0; i < antennas.size(); ++i)
        require(size_t(antennas[i]) < present && std::abs(delays[i]) < INT64_MAX / 4);
}

// For the tests, which hold these against their twins.
void bind_measurements(py::class_<Layout>& layout) {
    layout.def("lag_sums", [](const Layout& self, Bits bits, size_t antennas) {
        return lag_sums(checked(bits, antennas), self.size);
    });
    layout.def("span_sums", [](const Layout& self, Bits bits, size_t antennas, int64_t start) {
        std::vector<cdouble> sums(self.windows.size());
        span_sums(checked(bits, antennas), self.size, start, self.windows, self.prefixes,
                  sums.data());
        return sums;
    });
    layout.def("profiles", [](const Layout& self, Bits bits, size_t antennas, int64_t start,
                              size_t place, double offset, int64_t since, int64_t first_delay) {
        const Profiles found = pilot_profiles(checked(bits, antennas), self.pilots,
                                              {{start, place % self.cycle, offset}},
                                              {first_delay, size_t(self.width() + 5)}, since);
        return std::tuple{found.peaks, found.level, found.elements, found.likeness,
                          pilot_evidence(found, self.pilots, antennas, self.width())};
    });
    layout.def("lacks_end", [](const Layout& self, const std::vector<cdouble>& each) {
        require(each.size() == self.windows.size());
        return lacks_end(each, self.data_symbols, self, self.antennas);
    });
}

} // namespace

void bind_finding(py::module_& module) {
    module.def(
        "pick_signs",
        [](Stack<const cfloat> slots, const Indices& antennas, const Indices& delays,
           Stack<uint8_t> bits) {
            require(slots.count == 1);
            expect_picks(slots.cols, antennas, delays, bits);
            pick_signs(slots, antennas, delays, bits);
        },
        Released());
    module.def(
        "pick_packed_signs",
        [](Bits slots, int adc_bits, const Indices& antennas, const Indices& delays,
           Stack<uint8_t> bits) {
            require(slots.count == 1 && adc_bits >= 1 && adc_bits <= 4);
            expect_picks(slots.cols * 4 / adc_bits, antennas, delays, bits);
            pick_signs(slots, adc_bits, antennas, delays, bits);
        },
        Released());

    module.attr("MOST_SHIFT") = kMostShift;
    py::class_<Layout> layout(module, "FrameLayout");
    layout.def(py::init([](py::handle fields) { return read_layout(Fields(fields)); }),
               py::keep_alive<1, 2>());
    bind_measurements(layout);
    py::class_<Match>(module, "Match")
        .def_readonly("rough", &Match::rough)
        .def_readonly("place", &Match::place);
    py::class_<Stretch>(module, "Stretch")
        .def(py::init([](const Layout& layout, Bits bits, int64_t origin) {
                 return new Stretch(layout, checked(bits, layout.antennas).bits, origin);
             }),
             py::keep_alive<1, 2>(), py::keep_alive<1, 3>())
        .def_readonly_static("RUN", &Stretch::kRun)
        .def("first_match", &Stretch::first_match, Released())
        .def("best_rival", &Stretch::best_rival, Released())
        .def("exact_start", &Stretch::exact_start, Released())
        .def("owns", &Stretch::owns, Released())
        .def("follows_a_signal", &Stretch::follows_a_signal, Released())
        .def("is_cut", &Stretch::is_cut, Released())
        .def("changes_channel", &Stretch::changes_channel, Released());
    py::class_<Lock>(module, "Lock")
        .def(py::init(
                 [](const Layout& layout, Bits bits, size_t antennas, const Match& match,
                    int64_t start) { return Lock(layout, checked(bits, antennas), match, start); }),
             py::keep_alive<1, 2>())
        .def_property_readonly("is_sure", &Lock::is_sure)
        .def_property_readonly("antennas", &Lock::antennas)
        .def(
            "confirm",
            [](const Lock& lock, Bits bits, size_t place, size_t count, int64_t lead,
               bool is_checked) {
                checked(bits, lock.antennas());
                const auto [whole, move, is_lost] =
                    lock.confirm(bits, place, count, lead, is_checked);
                return std::tuple{whole, move, is_lost};
            },
            Released());
}

} // namespace onebitce
