// Hard and soft decisions on single symbols.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "demap.cc"
#include <hwy/foreach_target.h>

#include "qam-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

constexpr float kTiny = 1e-20f;

// Plain loops, which the compiler spreads over the lanes.
template <class Axis, bool kIs80211>
void slice(const float* HWY_RESTRICT parts, size_t num_symbols, uint8_t* HWY_RESTRICT bits) {
    constexpr Labels labels{Axis::kBits, kIs80211};
    using Word = hwy::UnsignedFromSize<size_t{1} << Axis::kBits>;
    for (size_t s = 0; s < num_symbols; ++s) {
        Word word = 0;
        for (int axis = 0; axis < 2; ++axis) {
            float offset = parts[2 * s + axis];
            word |= Word{(offset < 0.0f) != kIs80211} << 8 * labels.place(axis, 0);
            for (int bit = 1; bit < Axis::kBits; ++bit) {
                offset = std::abs(offset) - (1 << (Axis::kBits - bit)) * Axis::kUnit;
                word |= Word{(offset > 0.0f) != kIs80211} << 8 * labels.place(axis, bit);
            }
        }
        std::memcpy(bits + 2 * Axis::kBits * s, &word, 2 * Axis::kBits);
    }
}

void HardBits(Stack<const cfloat> symbols, Labels labels, Stack<uint8_t> bits) {
    with_axis(labels.axis_bits, [&](auto axis) HWY_ATTR {
        const auto decide =
            labels.is_802_11 ? slice<decltype(axis), true> : slice<decltype(axis), false>;
        for (size_t m = 0; m < symbols.count; ++m)
            decide(floats(symbols.matrix(m)), symbols.rows * symbols.cols, bits.matrix(m));
    });
}

// kLanes rows fill U vectors, after which each lane meets the same user again.
template <class Axis>
void fit_frame(const cfloat* symbols, size_t rows, size_t users, float* errors, float* coherence) {
    const size_t count = rows * users, period = users * kLanes;
    const Scratch sums(3 * period);
    const auto distance = [](Vec part) HWY_ATTR {
        Vec margins[Axis::kBits];
        Axis::margins(part, margins);
        return hn::Abs(margins[Axis::kBits - 1]) - splat(Axis::kUnit);
    };
    for (size_t n = 0, place = 0; n < count; n += kLanes) {
        const Complex x = load_antennas(symbols + n, count - n);
        const Vec size = power_of(x), cross = x.real * x.imag;
        const Vec terms[3] = {hn::IfThenElseZero(hn::FirstN(df, count - n),
                                                 power_of({distance(x.real), distance(x.imag)})),
                              hn::MulSub(splat(8.0f) * cross, cross / (size + splat(kTiny)), size),
                              size};
        for (size_t i = 0; i < 3; ++i) {
            float* sum = sums.at(i * period + place);
            hn::Store(hn::Load(df, sum) + terms[i], df, sum);
        }
        place = place + kLanes < period ? place + kLanes : 0;
    }
    for (size_t u = 0; u < users; ++u) {
        float totals[3] = {};
        for (size_t i = 0; i < 3 * kLanes; ++i)
            totals[i / kLanes] += *sums.at(i * users + u);
        errors[u] = totals[0] / rows, coherence[u] = totals[1] / (totals[2] + kTiny);
    }
}

void SymbolFit(Stack<const cfloat> symbols, int axis_bits, Stack<float> figures) {
    with_axis(axis_bits, [&](auto axis) HWY_ATTR {
        for (size_t m = 0; m < symbols.count; ++m)
            fit_frame<decltype(axis)>(symbols.matrix(m), symbols.rows, symbols.cols,
                                      figures.row(m, 0), figures.row(m, 1));
    });
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(HardBits);
HWY_EXPORT(SymbolFit);

void hard_bits(Stack<const cfloat> symbols, Labels labels, Stack<uint8_t> bits) {
    HWY_DYNAMIC_DISPATCH(HardBits)(symbols, labels, bits);
}

void symbol_fit(Stack<const cfloat> symbols, int axis_bits, Stack<float> figures) {
    HWY_DYNAMIC_DISPATCH(SymbolFit)(symbols, axis_bits, figures);
}

} // namespace onebitce
#endif
