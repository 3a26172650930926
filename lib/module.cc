// gnuradio.onebitce._native: checks shapes, releases the GIL, and calls a kernel.
// Outputs are arguments, so that blocks can pass GNU Radio's own buffers.
#include <cstring>
#include <stdexcept>
#include <string>

#include <fftw3.h>
#include <hwy/targets.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "kernels.h"
#include "numpy_stack.h"

namespace py = pybind11;

namespace onebitce {

void bind_front_end(py::module_& module);

namespace {

using ComplexIn = Stack<const cfloat>;
using ComplexOut = Stack<cfloat>;
using RealIn = Stack<const float>;
using RealOut = Stack<float>;

template <class Like, class... T>
void expect_alike(Stack<Like> like, Stack<T>... stacks) {
    (expect(stacks, like.count, like.rows, like.cols), ...);
}

void expect_array_shape(const ArrayShape& shape, size_t num_antennas) {
    size_t product = 1;
    for (const int length : shape)
        product *= std::max(length, 0);
    require(!shape.empty() && product > 0 && product == num_antennas,
            "the array's shape does not match its antennas");
}

void expect_axis_bits(int axis_bits) {
    require(axis_bits >= 1 && axis_bits <= 3, "an axis carries 1 to 3 bits");
}

template <class Function>
void def(py::module_& module, const char* name, Function function) {
    module.def(name, function, py::call_guard<py::gil_scoped_release>());
}

void bind_adc(py::module_& module) {
    def(module, "quantize", [](ComplexIn slots, ComplexOut signs) {
        expect_alike(slots, signs);
        return quantize(slots, signs);
    });
    def(module, "pack", [](ComplexIn slots, Stack<uint8_t> packed) {
        expect(packed, slots.count, slots.rows, packed_bytes(slots.cols));
        return pack(slots, packed);
    });
    def(module, "unpack", [](Stack<const uint8_t> packed, ComplexOut signs) {
        expect(packed, signs.count, signs.rows, packed_bytes(signs.cols));
        unpack(packed, signs);
    });
    def(module, "finite_rows", [](ComplexIn rows, Stack<uint8_t> finite) {
        expect(finite, rows.count, rows.rows, 1);
        finite_rows(rows, finite);
    });
    def(module, "differs_from_signs", differs_from_signs);
    def(module, "add_noise", [](Stack<const uint64_t> words, float power, ComplexOut samples) {
        expect_alike(samples, words);
        for (size_t m = 0; m < samples.count; ++m)
            add_noise(words.matrix(m), samples.rows * samples.cols, power, samples.matrix(m));
    });
}

void bind_estimation(py::module_& module) {
    def(module, "nomp", [](ComplexIn noisy, float threshold, ComplexOut denoised) {
        expect_alike(noisy, denoised);
        require(noisy.cols > 0 && threshold > 0, "nomp needs antennas and a positive threshold");
        nomp(noisy, denoised, threshold);
    });
    for (const auto& [name, rule] :
         {std::pair{"beaches", SureRule::beaches}, std::pair{"sand", SureRule::sand}}) {
        def(module, name,
            [rule = rule](ComplexIn noisy, const ArrayShape& shape, float variance, float gain,
                          ComplexOut denoised, std::optional<RealOut> chosen) {
                expect_alike(noisy, denoised);
                expect_array_shape(shape, noisy.cols);
                if (chosen)
                    expect(*chosen, 1, noisy.total_rows(), 2);
                sure_denoise(noisy, denoised, shape, {rule, variance, gain},
                             chosen ? chosen->data : nullptr);
            });
    }
}

void bind_equalization(py::module_& module) {
    def(module, "linearize", [](ComplexIn channel, float noise_power, ComplexOut linear) {
        expect_alike(channel, linear);
        linearize(channel, noise_power, linear);
    });
    for (const auto& [name, kernel] :
         {std::pair{"bmmse", &bmmse}, std::pair{"bmmse_fast", &bmmse_fast}}) {
        def(module, name,
            [kernel = kernel](ComplexIn linear, ComplexOut weights, RealOut variance) {
                expect_alike(linear, weights);
                expect(variance, linear.count, 1, linear.rows);
                kernel(linear, weights, variance);
            });
    }
    def(module, "apply_weights", [](ComplexIn slots, ComplexIn weights, ComplexOut symbols) {
        expect(slots, weights.count, symbols.rows, weights.cols);
        expect(symbols, weights.count, slots.rows, weights.rows);
        apply_weights(slots, weights, symbols);
    });
    def(module, "apply_weights_packed",
        [](Stack<const uint8_t> packed, ComplexIn weights, ComplexOut symbols) {
            expect(packed, weights.count, symbols.rows, packed_bytes(weights.cols));
            expect(symbols, weights.count, packed.rows, weights.rows);
            apply_weights_packed(packed, weights, symbols);
        });
}

void bind_decisions(py::module_& module) {
    def(module, "hard_bits",
        [](ComplexIn symbols, int axis_bits, bool is_802_11, Stack<uint8_t> bits) {
            expect_axis_bits(axis_bits);
            expect(bits, symbols.count, symbols.rows, symbols.cols * 2 * axis_bits);
            hard_bits(symbols, {axis_bits, is_802_11}, bits);
        });
    def(module, "symbol_fit", [](ComplexIn symbols, int axis_bits, RealOut figures) {
        expect_axis_bits(axis_bits);
        expect(figures, symbols.count, 2, symbols.cols);
        symbol_fit(symbols, axis_bits, figures);
    });
    def(module, "llrs",
        [](ComplexIn symbols, RealIn expected, int axis_bits, bool is_802_11, float least_gain,
           RealOut out) {
            expect_axis_bits(axis_bits);
            expect(expected, symbols.count, std::max<size_t>(expected.rows, 1), symbols.cols);
            expect(out, symbols.count, symbols.rows, symbols.cols * 2 * axis_bits);
            llrs(symbols, expected, {axis_bits, is_802_11}, least_gain, out);
        });
}

// What makes a Python block's call cheap. `gr-onebitce bench runtime` shows the gain.
void bind_runtime(py::module_& module) {
    module.def(
        "memory",
        [](const py::capsule& address, py::ssize_t size) {
            return py::memoryview::from_memory(address.get_pointer(), size);
        },
        "The bytes at an address that GNU Radio's scheduler has handed to a block.");
    // GNU Radio's gateway makes a new thread state for every call, and from Python 3.11 that maps
    // and unmaps memory. One more reference to the state keeps it.
    static thread_local std::vector<PyGILState_STATE> held;
    module.def("hold_thread_state", [] { held.push_back(PyGILState_Ensure()); });
    module.def("release_thread_state", [] {
        if (!held.empty()) {
            PyGILState_Release(held.back());
            held.pop_back();
        }
    });
}

void bind_dispatch(py::module_& module) {
    static const std::vector<int64_t> targets = hwy::SupportedAndGeneratedTargets();
    module.def(
        "simd_targets",
        [] {
            std::vector<std::string> names;
            for (const int64_t target : targets)
                names.emplace_back(hwy::TargetName(target));
            return names;
        },
        "The instruction sets that this build and this processor share, best first.");
    module.def(
        "use_simd_target",
        [](const std::string& name) {
            const auto found = std::find_if(targets.begin(), targets.end(), [&](int64_t target) {
                return name == hwy::TargetName(target);
            });
            require(found != targets.end(), "no such instruction set here");
            hwy::SetSupportedTargetsForTest(*found);
        },
        "Make every kernel use one of simd_targets(). For tests and benchmarks.");
}

} // namespace

void bind_receiver(py::module_& module); // receiver/module.cc
void bind_finding(py::module_& module);  // finding_module.cc
void bind_coding(py::module_& module);   // coding/module.cc

} // namespace onebitce

PYBIND11_MODULE(_native, module) {
    // gr-fft plans on the same FFTW, under a lock of its own that we cannot take. It also
    // turns on FFTW's threads, and its stored wisdom loads only if that came before any plan.
    fftwf_init_threads();
    fftwf_make_planner_thread_safe();
    onebitce::bind_adc(module);
    onebitce::bind_front_end(module);
    onebitce::bind_estimation(module);
    onebitce::bind_equalization(module);
    onebitce::bind_decisions(module);
    onebitce::bind_receiver(module);
    onebitce::bind_finding(module);
    onebitce::bind_coding(module);
    onebitce::bind_runtime(module);
    onebitce::bind_dispatch(module);
}
