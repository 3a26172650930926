// ADCs of a few bits. A packed slot holds each real part's cell number, counted down from the
// highest cell, from the least significant bit of its first byte on.
#include <cmath>
#include <limits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "levels.cc"
#include <hwy/foreach_target.h>

#include "front_end.h"
#include "simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "cells are packed in 64-bit words");
constexpr hn::Rebind<uint8_t, Floats> du8;
constexpr float kInfinity = std::numeric_limits<float>::infinity();
// How far a stored level may lie from its place, in half steps. Integer files round them.
constexpr float kTolerance = 0.2f;

constexpr uint64_t kLowHalves[] = {0x00ff00ff00ff00ff, 0x0000ffff0000ffff, 0x00000000ffffffff};

// Eight cells, a byte each, become the low `kBits` bytes. Neighbours join in three rounds.
template <int kBits>
HWY_INLINE uint64_t squeeze(uint64_t word) {
    for (int round = 0; round < 3; ++round)
        word = (word & kLowHalves[round]) | (word & ~kLowHalves[round]) >> ((8 - kBits) << round);
    return word;
}

// The reverse.
template <int kBits>
HWY_INLINE uint64_t spread(uint64_t word) {
    for (int round = 2; round >= 0; --round) {
        const uint64_t ones = kLowHalves[round] & ~(kLowHalves[round] << 1);
        const uint64_t kept = ones * ((1 << (kBits << round)) - 1);
        word = (word & kept) | (word & ~kept) << ((8 - kBits) << round);
    }
    return word;
}

// Calls visit(cells, index) over a slot's real parts, where a NaN stays. False on a NaN or Inf.
template <class Visit>
HWY_INLINE bool visit_cells(const float* parts, const float* factors, size_t count, int bits,
                            Visit visit) {
    const Vec half = splat(static_cast<float>(1 << (bits - 1))), highest = half - splat(1.0f);
    auto is_finite = hn::FirstN(df, kLanes);
    for (size_t i = 0; i < count; i += kLanes) {
        const Vec values = load(parts + i, count - i);
        const Vec scaled = values * load(factors + i, count - i);
        is_finite = hn::And(is_finite, hn::Abs(values) < splat(kInfinity));
        const Vec cells = hn::Floor(hn::Min(hn::Max(scaled, hn::Neg(half)), highest));
        visit(hn::IfThenElse(scaled == scaled, cells, scaled), i);
    }
    return hn::AllTrue(df, is_finite);
}

HWY_INLINE const float* factors_of(Stack<const float> factors, size_t matrix) {
    return factors.matrix(factors.count == 1 ? 0 : matrix);
}

size_t QuantizeLevels(Stack<const cfloat> slots, Stack<const float> factors, int bits, float step,
                      Stack<cfloat> levels) {
    const size_t count = factors.cols;
    size_t bad_slots = 0;
    for (size_t m = 0; m < slots.count; ++m) {
        for (size_t t = 0; t < slots.rows; ++t) {
            const auto put = [=, out = floats(levels.row(m, t))](Vec cells, size_t i) HWY_ATTR {
                store((cells + splat(0.5f)) * splat(step), out + i, count - i);
            };
            bad_slots +=
                !visit_cells(floats(slots.row(m, t)), factors_of(factors, m), count, bits, put);
        }
    }
    return bad_slots;
}

template <int kBits>
size_t pack_all(Stack<const cfloat> slots, Stack<const float> factors, Stack<uint8_t> packed) {
    const size_t count = factors.cols, groups = (count + 7) / 8;
    std::vector<uint8_t> numbers(8 * groups + kLanes);
    const auto put = [=, to = numbers.data()](Vec cells, size_t i) HWY_ATTR {
        const Vec number =
            splat((1 << (kBits - 1)) - 1) - hn::IfThenElseZero(cells == cells, cells);
        const Vec padded = hn::IfThenElseZero(hn::FirstN(df, std::min(count - i, kLanes)), number);
        hn::StoreU(hn::DemoteTo(du8, hn::ConvertTo(di, padded)), du8, to + i);
    };
    size_t bad_slots = 0;
    for (size_t m = 0; m < slots.count; ++m) {
        for (size_t t = 0; t < slots.rows; ++t) {
            bad_slots +=
                !visit_cells(floats(slots.row(m, t)), factors_of(factors, m), count, kBits, put);
            uint8_t* out = packed.row(m, t);
            for (size_t group = 0, first = 0; group < groups; ++group, first += kBits) {
                uint64_t word;
                std::memcpy(&word, &numbers[8 * group], 8);
                word = squeeze<kBits>(word);
                if (HWY_LIKELY(first + kBits <= packed.cols))
                    std::memcpy(out + first, &word, kBits);
                else
                    std::memcpy(out + first, &word, packed.cols - first);
            }
        }
    }
    return bad_slots;
}

size_t PackLevels(Stack<const cfloat> slots, Stack<const float> factors, int bits,
                  Stack<uint8_t> packed) {
    return (bits == 2   ? pack_all<2>
            : bits == 3 ? pack_all<3>
                        : pack_all<4>)(slots, factors, packed);
}

template <int kBits>
void unpack_all(Stack<const uint8_t> packed, float step, Stack<cfloat> levels) {
    const size_t count = 2 * levels.cols, groups = (count + 7) / 8;
    std::vector<uint8_t> numbers(8 * groups + kLanes);
    for (size_t m = 0; m < packed.count; ++m) {
        for (size_t t = 0; t < packed.rows; ++t) {
            const uint8_t* in = packed.row(m, t);
            for (size_t group = 0, first = 0; group < groups; ++group, first += kBits) {
                uint64_t word = 0;
                for (size_t byte = 0; byte < kBits && first + byte < packed.cols; ++byte)
                    word |= uint64_t{in[first + byte]} << 8 * byte;
                word = spread<kBits>(word);
                std::memcpy(&numbers[8 * group], &word, 8);
            }
            float* out = floats(levels.row(m, t));
            for (size_t i = 0; i < count; i += kLanes) {
                const Vec number =
                    hn::ConvertTo(df, hn::PromoteTo(di, hn::LoadU(du8, &numbers[i])));
                store((splat(((1 << kBits) - 1) / 2.0f) - number) * splat(step), out + i,
                      count - i);
            }
        }
    }
}

void UnpackLevels(Stack<const uint8_t> packed, int bits, float step, Stack<cfloat> levels) {
    (bits == 2 ? unpack_all<2> : bits == 3 ? unpack_all<3> : unpack_all<4>)(packed, step, levels);
}

// A zero stands for a missing sample.
HWY_INLINE hn::Mask<Floats> is_present(Vec values) {
    return hn::And(hn::Abs(values) > hn::Zero(df), hn::Abs(values) < splat(kInfinity));
}

// Of the values that are present, as a share of the `largest`.
double relative_rms(const float* values, size_t count, float largest) {
    constexpr size_t kSummedAtOnce = 4096; // Floats would lose the later terms of a longer sum.
    double squares = 0, present = 0;
    for (size_t first = 0; first < count; first += kSummedAtOnce) {
        Vec sum = hn::Zero(df);
        for (size_t i = first; i < std::min(count, first + kSummedAtOnce); i += kLanes) {
            const Vec some = load(values + i, count - i);
            const Vec share = hn::IfThenElseZero(is_present(some), some) / splat(largest);
            sum = hn::MulAdd(share, share, sum);
            present += hn::CountTrue(df, is_present(some));
        }
        squares += sum_lanes(sum);
    }
    return std::sqrt(squares / present);
}

// Whether the values are odd multiples of `unit`. If so, `out` has those of `half_step`.
bool fits_unit(const float* values, size_t count, float unit, float half_step, float* out) {
    Vec worst = hn::Zero(df);
    for (size_t i = 0; i < count; i += kLanes) {
        const Vec some = load(values + i, count - i), scaled = some / splat(unit);
        const Vec odd = hn::MulAdd(hn::Floor(scaled * splat(0.5f)), splat(2.0f), splat(1.0f));
        worst = hn::Max(worst, hn::IfThenElseZero(is_present(some), hn::Abs(scaled - odd)));
        store(hn::IfThenElse(is_present(some), odd, some) * splat(half_step), out + i, count - i);
    }
    return hn::AllTrue(df, worst <= splat(kTolerance));
}

bool rescale(const float* values, size_t count, Quantizer quantizer, double loading, float* out) {
    Vec most = hn::Zero(df), least = splat(kInfinity);
    for (size_t i = 0; i < count; i += kLanes) {
        const Vec some = load(values + i, count - i);
        most = hn::Max(most, hn::IfThenElseZero(is_present(some), hn::Abs(some)));
        least = hn::Min(least, hn::IfThenElse(is_present(some), hn::Abs(some), least));
    }
    const double largest = hn::GetLane(hn::MaxOfLanes(df, most));
    if (largest == 0)
        return std::copy_n(values, count, out), true;
    const double span = largest / hn::GetLane(hn::MinOfLanes(df, least));
    std::vector<int> tops;
    for (int top = 1; top < quantizer.cells; top += 2)
        if (span <= top * (1 + 2.0 * kTolerance))
            tops.push_back(top);
    // The outermost cells may be empty. Of the scales that fit, Max's loading is the likeliest.
    const double usual = tops.size() > 1 ? loading / relative_rms(values, count, largest) : 0;
    while (!tops.empty()) {
        const auto top = std::min_element(tops.begin(), tops.end(), [usual](int a, int b) {
            return std::abs(a - usual) < std::abs(b - usual);
        });
        if (fits_unit(values, count, largest / *top, quantizer.step / 2, out))
            return true;
        tops.erase(top);
    }
    return false;
}

bool RescaleLevels(Stack<const cfloat> slots, Quantizer quantizer, double loading,
                   Stack<cfloat> levels) {
    for (size_t m = 0; m < slots.count; ++m)
        if (!rescale(floats(slots.matrix(m)), 2 * slots.rows * slots.cols, quantizer, loading,
                     floats(levels.matrix(m))))
            return false;
    return true;
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(QuantizeLevels);
HWY_EXPORT(PackLevels);
HWY_EXPORT(UnpackLevels);
HWY_EXPORT(RescaleLevels);

size_t quantize_levels(Stack<const cfloat> slots, Stack<const float> factors, int bits, float step,
                       Stack<cfloat> levels) {
    return HWY_DYNAMIC_DISPATCH(QuantizeLevels)(slots, factors, bits, step, levels);
}

size_t pack_levels(Stack<const cfloat> slots, Stack<const float> factors, int bits,
                   Stack<uint8_t> packed) {
    return HWY_DYNAMIC_DISPATCH(PackLevels)(slots, factors, bits, packed);
}

void unpack_levels(Stack<const uint8_t> packed, int bits, float step, Stack<cfloat> levels) {
    HWY_DYNAMIC_DISPATCH(UnpackLevels)(packed, bits, step, levels);
}

bool rescale_levels(Stack<const cfloat> slots, Quantizer quantizer, double loading,
                    Stack<cfloat> levels) {
    return HWY_DYNAMIC_DISPATCH(RescaleLevels)(slots, quantizer, loading, levels);
}

} // namespace onebitce
#endif
