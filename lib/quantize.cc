// The 1-bit ADC and its packed form: bit 2b of a slot is set when Re z_b < 0 and bit 2b + 1 when
// Im z_b < 0, counting from each byte's least significant bit.
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "quantize.cc"
#include <hwy/foreach_target.h>

#include "simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// Calls visit(values, index) over a slot's real parts, padded with +1. False on a NaN or Inf.
template <class Visit>
HWY_INLINE bool visit_parts(const float* parts, size_t count, Visit visit) {
    auto highest = hn::Zero(di);
    const auto exponent = hn::Set(di, 0x7f800000);
    for (size_t i = 0; i < count; i += kLanes) {
        const Vec values = load(parts + i, count - i, 1.0f);
        highest = hn::Max(highest, hn::And(hn::BitCast(di, values), exponent));
        visit(values, i);
    }
    return hn::AllFalse(di, highest == exponent);
}

size_t Quantize(Stack<const cfloat> slots, Stack<cfloat> signs) {
    const size_t count = 2 * slots.cols;
    size_t bad_slots = 0;
    for (size_t m = 0; m < slots.count; ++m) {
        for (size_t t = 0; t < slots.rows; ++t) {
            float* out = floats(signs.row(m, t));
            const auto take_sign = [out, count](Vec values, size_t i) HWY_ATTR {
                // A NaN fails both comparisons, and so stays visible downstream.
                const Vec upper = hn::IfThenElse(values >= splat(0.0f), splat(1.0f), values);
                store(hn::IfThenElse(values < splat(0.0f), splat(-1.0f), upper), out + i,
                      count - i);
            };
            bad_slots += !visit_parts(floats(slots.row(m, t)), count, take_sign);
        }
    }
    return bad_slots;
}

void FiniteRows(Stack<const cfloat> rows, Stack<uint8_t> finite) {
    for (size_t m = 0; m < rows.count; ++m)
        for (size_t t = 0; t < rows.rows; ++t)
            *finite.row(m, t) =
                visit_parts(floats(rows.row(m, t)), 2 * rows.cols, [](Vec, size_t) HWY_ATTR {});
}

// Writes the sign bits of the vector that starts at real part `index`.
HWY_INLINE void put_signs(Vec values, size_t index, size_t num_bytes, uint8_t* packed) {
    uint8_t bits[8] = {};
    hn::StoreMaskBits(df, values < splat(0.0f), bits);
    uint8_t* to = packed + index / 8;
    if constexpr (kLanes < 8)
        *to = static_cast<uint8_t>((index % 8 ? *to : 0) | bits[0] << index % 8);
    else if (HWY_LIKELY(index / 8 + kLanes / 8 <= num_bytes))
        std::memcpy(to, bits, kLanes / 8);
    else
        *to = bits[0];
}

size_t Pack(Stack<const cfloat> slots, Stack<uint8_t> packed) {
    size_t bad_slots = 0;
    for (size_t m = 0; m < slots.count; ++m) {
        for (size_t t = 0; t < slots.rows; ++t) {
            const auto put = [out = packed.row(m, t), size = packed.cols](Vec values, size_t i)
                                 HWY_ATTR { put_signs(values, i, size, out); };
            bad_slots += !visit_parts(floats(slots.row(m, t)), 2 * slots.cols, put);
        }
    }
    return bad_slots;
}

bool PackIfOneBit(const cfloat* slot, size_t num_antennas, uint8_t* packed) {
    const size_t count = 2 * num_antennas;
    Vec differences = hn::Zero(df);
    for (size_t i = 0; i < count; i += kLanes) {
        const Vec values = load(floats(slot) + i, count - i, 1.0f);
        differences = hn::Or(differences, hn::Xor(hn::Abs(values), splat(1.0f)));
        put_signs(values, i, packed_bytes(num_antennas), packed);
    }
    return hn::AllTrue(di, hn::BitCast(di, differences) == hn::Zero(di));
}

void Unpack(Stack<const uint8_t> packed, Stack<cfloat> signs) {
    const size_t count = 2 * signs.cols;
    const hn::RebindToUnsigned<Floats> du;
    const auto to_sign = hn::Set(du, 31) - hn::Iota(du, 0);
    for (size_t m = 0; m < packed.count; ++m) {
        for (size_t t = 0; t < packed.rows; ++t) {
            const uint8_t* in = packed.row(m, t);
            float* out = floats(signs.row(m, t));
            for (size_t i = 0; i < count; i += kLanes) {
                const uint32_t second = kLanes > 8 && i + 8 < count ? in[i / 8 + 1] : 0;
                const auto bits = hn::Shl(hn::Set(du, in[i / 8] >> i % 8 | second << 8), to_sign);
                store(hn::CopySignToAbs(splat(1.0f), hn::BitCast(df, bits)), out + i, count - i);
            }
        }
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(Quantize);
HWY_EXPORT(Pack);
HWY_EXPORT(PackIfOneBit);
HWY_EXPORT(Unpack);
HWY_EXPORT(FiniteRows);

void finite_rows(Stack<const cfloat> rows, Stack<uint8_t> finite) {
    HWY_DYNAMIC_DISPATCH(FiniteRows)(rows, finite);
}

size_t quantize(Stack<const cfloat> slots, Stack<cfloat> signs) {
    return HWY_DYNAMIC_DISPATCH(Quantize)(slots, signs);
}

size_t pack(Stack<const cfloat> slots, Stack<uint8_t> packed) {
    return HWY_DYNAMIC_DISPATCH(Pack)(slots, packed);
}

bool pack_if_one_bit(const cfloat* slot, size_t num_antennas, uint8_t* packed) {
    return HWY_DYNAMIC_DISPATCH(PackIfOneBit)(slot, num_antennas, packed);
}

void unpack(Stack<const uint8_t> packed, Stack<cfloat> signs) {
    HWY_DYNAMIC_DISPATCH(Unpack)(packed, signs);
}

bool differs_from_signs(Stack<const cfloat> slots) {
    // A missing quantizer shows at once, and reading whole slots would cost a pass over memory.
    const size_t probed = std::min<size_t>(2 * slots.cols, 4);
    for (size_t m = 0; m < slots.count; ++m) {
        for (size_t t = 0; t < slots.rows; ++t) {
            const float* parts = floats(slots.row(m, t));
            for (size_t i = 0; i < probed; ++i)
                if (std::abs(parts[i]) != 1.0f && parts[i] != 0.0f && std::isfinite(parts[i]))
                    return true;
        }
    }
    return false;
}

} // namespace onebitce
#endif
