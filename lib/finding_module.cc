// The bindings of finding.h. They check every shape and every index, and release the GIL.
#include <algorithm>
#include <stdexcept>

#include <pybind11/pybind11.h>

#include "dft.h"
#include "finding.h"
#include "numpy_stack.h"

namespace py = pybind11;

namespace onebitce {
namespace {

using Sums = Stack<std::complex<double>>;

// One matrix, with all of its values from `low` to `high`.
void expect_within(Indices values, int64_t low, int64_t high) {
    require(values.count == 1);
    require(std::all_of(values.data, values.data + values.rows * values.cols,
                        [=](int64_t value) { return value >= low && value <= high; }));
}

void expect_bits(Bits bits, size_t antennas) {
    require(antennas >= 1 && antennas <= 64);
    expect(bits, 1, bits.rows, packed_bytes(antennas));
}

void expect_picks(size_t present, Indices antennas, Indices delays, Stack<uint8_t> bits) {
    expect(antennas, 1, 1, antennas.cols);
    expect(delays, 1, 1, antennas.cols);
    expect(bits, 1, bits.rows, packed_bytes(antennas.cols));
    expect_within(antennas, 0, static_cast<int64_t>(present) - 1);
    expect_within(delays, INT64_MIN / 4, INT64_MAX / 4);
}

// Every start may be followed by `length` rows from each of the `firsts` on.
void expect_room(Bits bits, Indices starts, Indices firsts, int64_t length) {
    const int64_t rows = bits.rows;
    expect_within(firsts, 0, rows);
    require(starts.rows == 1 && firsts.rows * firsts.cols > 0);
    const int64_t last = *std::max_element(firsts.data, firsts.data + firsts.rows * firsts.cols);
    expect_within(starts, 0, rows - last - length);
}

} // namespace

void bind_finding(py::module_& module) {
    const auto def = [&](const char* name, auto function) {
        module.def(name, function, py::call_guard<py::gil_scoped_release>());
    };
    def("pick_signs",
        [](Stack<const cfloat> slots, Indices antennas, Indices delays, Stack<uint8_t> bits) {
            require(slots.count == 1);
            expect_picks(slots.cols, antennas, delays, bits);
            pick_signs(slots, antennas, delays, bits);
        });
    def("pick_packed_signs",
        [](Bits slots, int adc_bits, Indices antennas, Indices delays, Stack<uint8_t> bits) {
            require(slots.count == 1 && adc_bits >= 1 && adc_bits <= 4);
            expect_picks(slots.cols * 4 / adc_bits, antennas, delays, bits);
            pick_signs(slots, adc_bits, antennas, delays, bits);
        });
    def("transform_rows", [](Stack<cfloat> rows, bool is_inverse) {
        require(rows.count == 1 && rows.cols > 0);
        const Dft dft({static_cast<int>(rows.cols)});
        const Buffer<cfloat> bins(rows.cols, kAnything);
        for (size_t n = 0; n < rows.rows; ++n) {
            if (is_inverse) {
                std::copy_n(rows.row(0, n), rows.cols, bins.data());
                dft.to_antennas(bins.data(), rows.row(0, n));
            } else {
                dft.to_beams(rows.row(0, n), bins.data());
                std::copy_n(bins.data(), rows.cols, rows.row(0, n));
            }
        }
    });
    def("lag_sums", [](Bits bits, size_t antennas, size_t lag, Sums sums) {
        expect_bits(bits, antennas);
        require(lag <= bits.rows);
        expect(sums, 1, 1, bits.rows - lag + 1);
        lag_sums(bits, antennas, lag, sums);
    });
    def("span_sums", [](Bits bits, size_t antennas, size_t lag, Indices starts, Indices ends,
                        Indices lengths, Sums sums) {
        expect_bits(bits, antennas);
        require(lag <= bits.rows && ends.rows == 1);
        expect_room(bits, starts, ends, lag);
        expect(lengths, 1, 1, ends.cols);
        for (size_t s = 0; s < ends.cols; ++s)
            require(lengths.data[s] >= 0 && lengths.data[s] <= ends.data[s]);
        expect(sums, 1, starts.cols, ends.cols);
        span_sums(bits, antennas, lag, starts, ends, lengths, sums);
    });
    def("pilot_profiles", [](Bits bits, size_t antennas, int size, Indices bins, Indices windows,
                             Bits is_used, Stack<const cfloat> templates, Indices starts,
                             Indices places, Stack<const double> offsets, int64_t since,
                             int64_t first_delay, Stack<float> peaks, Stack<float> level,
                             Stack<float> elements, Stack<float> likeness) {
        const size_t tries = starts.cols, pieces = is_used.count, count = peaks.rows;
        expect_bits(bits, antennas);
        require(size >= 1 && pieces * count > 0);
        expect(bins, 1, 1, is_used.cols);
        expect_within(bins, 0, size - 1);
        expect(windows, 1, pieces, is_used.rows);
        expect_room(bits, starts, windows, size);
        expect(templates, templates.count, is_used.rows, is_used.cols);
        expect(places, 1, 1, tries);
        expect_within(places, 0, static_cast<int64_t>(templates.count / (pieces * count)) - 1);
        expect(offsets, 1, 1, tries);
        expect(peaks, tries * pieces, count, peaks.cols);
        expect(level, tries, pieces, count);
        expect(elements, tries, pieces, count);
        expect(likeness, 1, tries, pieces);
        pilot_profiles(
            bits, antennas, {static_cast<size_t>(size), bins, windows, is_used, templates, count},
            {starts, places, offsets, since}, {first_delay, peaks, level, elements, likeness});
    });
    def("pilot_evidence", [](Stack<float> peaks, Stack<float> level, Stack<float> elements,
                             Stack<float> likeness, Stack<const float> density, size_t antennas,
                             size_t width, Stack<float> evidence) {
        const size_t tries = evidence.rows, pieces = density.rows;
        require(antennas >= 1 && width >= 1 && width <= peaks.cols && density.count == 1);
        expect(peaks, tries * pieces, density.cols, peaks.cols);
        expect(elements, tries, pieces, density.cols);
        expect(likeness, 1, tries, pieces);
        expect(evidence, 1, tries, pieces);
        pilot_evidence({0, peaks, level, elements, likeness}, density, antennas, width, evidence);
    });
    def("lacks_end", [](Stack<const std::complex<double>> sums, Indices prefixes, Indices symbols,
                        size_t antennas, Stack<uint8_t> is_lacking) {
        require(sums.count == 1 && symbols.rows == 1);
        expect(prefixes, 1, 1, sums.cols);
        expect_within(symbols, 0, static_cast<int64_t>(sums.cols) - 1);
        expect(is_lacking, 1, 1, sums.rows);
        lacks_end(sums, prefixes, symbols, antennas, is_lacking);
    });
}

} // namespace onebitce
