// The bindings of front_end.h.
#include <stdexcept>

#include <pybind11/pybind11.h>

#include "front_end.h"
#include "numpy_stack.h"

namespace py = pybind11;

namespace onebitce {
namespace {

using Slots = Stack<const cfloat>;

template <class T>
void expect_filled(Stack<T> stack, size_t count, size_t rows, size_t cols) {
    require(cols > 0);
    expect(stack, count, rows, cols);
}

size_t packed_size(size_t num_antennas, int bits) {
    if (bits < 2 || bits > 4)
        throw std::invalid_argument("these ADCs have 2 to 4 bits");
    return packed_bytes(num_antennas * bits);
}

void expect_factors(Stack<const float> factors, Slots slots) {
    expect_filled(factors, factors.count == 1 ? 1 : slots.count, 1, 2 * slots.cols);
}

} // namespace

void bind_front_end(py::module_& module) {
    const py::call_guard<py::gil_scoped_release> unlocked;
    const auto def = [&](const char* name, auto function) { module.def(name, function, unlocked); };
    module.def("interleave", [](const py::list& streams, bool swaps_iq, Stack<cfloat> slots) {
        expect_filled(slots, 1, slots.rows, streams.size());
        std::vector<const cfloat*> starts;
        for (const py::handle stream : streams) {
            using Stream = py::array_t<cfloat, py::array::c_style>;
            const auto samples = py::reinterpret_borrow<Stream>(stream);
            if (!Stream::check_(stream) || static_cast<size_t>(samples.size()) < slots.rows)
                throw std::invalid_argument("each stream needs a complex64 sample for each slot");
            starts.push_back(samples.data());
        }
        const py::gil_scoped_release released;
        interleave(starts.data(), swaps_iq, slots);
    });
    def("add_columns", [](Slots slots, bool squares, Stack<double> sums) {
        expect_filled(sums, slots.count, 1, 2 * slots.cols);
        add_columns(slots, squares, sums);
    });
    def("subtract_means", [](Slots slots, Stack<const double> means, Stack<cfloat> out) {
        expect_filled(means, slots.count, 1, 2 * slots.cols);
        expect_filled(out, slots.count, slots.rows, slots.cols);
        subtract_means(slots, means, out);
    });
    py::class_<RunningMean>(module, "RunningMean")
        .def(py::init<size_t, bool, double>())
        .def("is_known", &RunningMean::is_known)
        .def("start_from",
             [](RunningMean& self, Stack<const double> mean) {
                 expect_filled(mean, 1, 1, self.num_parts());
                 self.start_from(mean.data);
             })
        .def(
            "follow",
            [](RunningMean& self, Slots slots, bool ends, Stack<double> means) {
                expect_filled(means, slots.count, 1, 2 * slots.cols);
                expect_filled(means, slots.count, 1, self.num_parts());
                self.follow(slots, ends, means);
            },
            unlocked);
    def("quantize_levels",
        [](Slots slots, Stack<const float> factors, int bits, float step, Stack<cfloat> levels) {
            packed_size(slots.cols, bits);
            expect_factors(factors, slots);
            expect_filled(levels, slots.count, slots.rows, slots.cols);
            return quantize_levels(slots, factors, bits, step, levels);
        });
    def("pack_levels",
        [](Slots slots, Stack<const float> factors, int bits, Stack<uint8_t> packed) {
            expect_factors(factors, slots);
            expect_filled(packed, slots.count, slots.rows, packed_size(slots.cols, bits));
            return pack_levels(slots, factors, bits, packed);
        });
    def("unpack_levels",
        [](Stack<const uint8_t> packed, int bits, float step, Stack<cfloat> levels) {
            expect_filled(packed, levels.count, levels.rows, packed_size(levels.cols, bits));
            unpack_levels(packed, bits, step, levels);
        });
    def("rescale_levels",
        [](Slots slots, int cells, float step, double loading, Stack<cfloat> levels) {
            expect_filled(levels, slots.count, slots.rows, slots.cols);
            return rescale_levels(slots, {cells, step}, loading, levels);
        });
}

} // namespace onebitce
