// A layered min-sum decoder in 16 bits, with one check of a row in each lane.
//
// A check hears v = posterior - its own last message from each of its bits. Plain min-sum answers
// with the least |v| of the others, which is too sure. So the three least are joined by
//
//   a # b = min(a, b) - f(|a - b|) + f(a + b),   with f(x) = max(5/8 - x/4, 0) for log(1 + e^-x).
//
// The weakest bit gets that of the second and third, and all other bits get that of all three.
#include "coding/code.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "coding/ldpc_decoder.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
constexpr hn::ScalableTag<int16_t> ds;
constexpr hn::ScalableTag<uint16_t> du;
using Soft = hn::Vec<decltype(ds)>;
constexpr size_t kChecks = hn::MaxLanes(ds);

// More would gain under 0.05 dB, and a block that fails takes them all.
constexpr int kMostIterations = 25;
constexpr size_t kMostEdges = 19;
// The checks can still overrule a bit that is this sure. With the messages of a column's 30 checks
// it also stays within 16 bits.
constexpr float kSurestHeard = 0.6f * kSurestSoftBit;

HWY_INLINE Soft less_or_zero(Soft a, Soft b) {
    return hn::BitCast(ds, hn::SaturatedSub(hn::BitCast(du, a), hn::BitCast(du, b)));
}

HWY_INLINE Soft joined(Soft a, Soft b) {
    const Soft low = hn::Min(a, b), high = hn::Max(a, b), start = hn::Set(ds, kSoftUnit * 5 / 8);
    return less_or_zero(low + less_or_zero(start, hn::ShiftRight<2>(high + low)),
                        less_or_zero(start, hn::ShiftRight<2>(high - low)));
}

// Each column is held twice in a row, in the rotation of the last edge that wrote it. So any
// rotation can be read in one piece.
class Decoder {
public:
    Decoder(const Graph& graph, const int16_t* soft)
        : graph_(graph), size_(graph.lifting), padded_(round_up(size_, kChecks)),
          columns_(graph.num_columns() * 2 * padded_), rotations_(graph.num_columns()),
          messages_(graph.columns.size * padded_), heard_((kMostEdges + 4) * padded_, kAnything) {
        for (size_t column = 0; column < graph.num_columns(); ++column)
            std::copy_n(soft + column * size_, size_,
                        std::copy_n(soft + column * size_, size_, start_of(column)));
    }

    void update(size_t row) const {
        const size_t first = graph_.first_edge(row), count = graph_.ends[row] - first;
        const size_t size = size_, padded = padded_;
        int16_t *const heard = heard_.data(), *const messages = &messages_[first * padded];
        int16_t* const summary = heard + kMostEdges * padded;
        const int16_t* from[kMostEdges];
        int16_t* to[kMostEdges];
        for (size_t e = 0; e < count; ++e) {
            const int32_t column = graph_.columns[first + e], shift = graph_.shifts[first + e];
            from[e] = rotated(column, shift), to[e] = start_of(column), rotations_[column] = shift;
        }

        const Soft surest = hn::Set(ds, kSurestSoftBit);
        for (size_t i = 0, at = 0; i < padded; i += kChecks) {
            Soft least = surest, second = surest, third = surest + surest, signs = hn::Zero(ds);
            for (size_t e = 0; e < count; ++e, at += kChecks) {
                const Soft v = hn::LoadU(ds, from[e] + i) - hn::Load(ds, messages + at);
                hn::Store(v, ds, heard + at);
                const Soft magnitude = hn::Abs(v), larger = hn::Max(least, magnitude);
                third = hn::Min(third, hn::Max(second, larger));
                second = hn::Min(second, larger), least = hn::Min(least, magnitude);
                signs = hn::Xor(signs, v);
            }
            const Soft others = joined(second, third),
                       all[] = {least, others, joined(others, least), signs};
            for (size_t n = 0; n < 4; ++n)
                hn::Store(all[n], ds, summary + 4 * i + n * kChecks);
        }
        // Downwards, so that each column's second copy overwrites the lanes beyond its first.
        for (size_t i = padded; i > 0;) {
            i -= kChecks;
            const auto part = [&](size_t n)
                                  HWY_ATTR { return hn::Load(ds, summary + 4 * i + n * kChecks); };
            const Soft least = part(0), others = part(1), all = part(2), signs = part(3);
            for (size_t e = 0, at = i * count; e < count; ++e, at += kChecks) {
                const Soft v = hn::Load(ds, heard + at);
                const Soft magnitude = hn::IfThenElse(hn::Abs(v) == least, others, all);
                const Soft flips = hn::ShiftRight<15>(hn::Xor(signs, v));
                const Soft message = hn::Xor(magnitude, flips) - flips;
                int16_t* const column = to[e] + i;
                hn::Store(message, ds, messages + at);
                hn::Store(v + message, ds, column);
                hn::StoreU(v + message, ds, column + size);
            }
        }
    }

    // A bit of which nothing is known fails its checks, or silence would decode as zeros.
    bool core_holds() const {
        const Soft zero = hn::Zero(ds);
        for (size_t row = 0; row < kCoreRows; ++row) {
            for (size_t i = 0; i < size_; i += kChecks) {
                Soft signs = zero;
                auto is_blank = hn::FirstN(ds, 0);
                for (int32_t e = graph_.first_edge(row); e < graph_.ends[row]; ++e) {
                    const Soft v = hn::LoadU(ds, rotated(graph_.columns[e], graph_.shifts[e]) + i);
                    signs = hn::Xor(signs, v), is_blank = hn::Or(is_blank, v == zero);
                }
                const auto fails = hn::Or(signs < zero, is_blank);
                if (!hn::AllFalse(ds, hn::And(fails, hn::FirstN(ds, size_ - i))))
                    return false;
            }
        }
        return true;
    }

    void give(size_t columns, int16_t* soft) const {
        for (size_t column = 0; column < columns; ++column)
            std::copy_n(rotated(column, 0), size_, soft + column * size_);
    }

private:
    int16_t* start_of(size_t column) const { return &columns_[column * 2 * padded_]; }

    const int16_t* rotated(size_t column, int32_t shift) const {
        const int32_t further = shift - rotations_[column];
        return start_of(column) + (further < 0 ? further + size_ : further);
    }

    const Graph& graph_;
    const size_t size_, padded_;
    const Buffer<int16_t> columns_;
    const Buffer<int32_t> rotations_;
    const Buffer<int16_t> messages_, heard_;
};

void pack_signs(const int16_t* soft, size_t bytes, uint8_t* out) {
    for (size_t n = 0; n < bytes; ++n, soft += 8) {
        unsigned byte = 0;
        for (size_t bit = 0; bit < 8; ++bit)
            byte = byte << 1 | (soft[bit] < 0);
        out[n] = byte;
    }
}

} // namespace

// A NaN says nothing.
void ToSoftBits(const float* llrs, const uint8_t* masks, size_t count, int16_t* out) {
    const auto convert = [&](auto df, size_t n) HWY_ATTR {
        const hn::Rebind<int32_t, decltype(df)> di;
        const auto mask =
            hn::PromoteTo(di, hn::LoadU(hn::Rebind<uint8_t, decltype(df)>(), masks + n));
        const auto given = hn::LoadU(df, llrs + n), most = hn::Set(df, kSurestHeard);
        const auto scaled = hn::IfThenElseZero(given == given, given) * hn::Set(df, -kSoftUnit),
                   bounded = hn::Min(hn::Max(scaled, hn::Neg(most)), most);
        const auto soft =
            hn::NearestInt(hn::Xor(bounded, hn::BitCast(df, hn::ShiftLeft<31>(mask))));
        const hn::Rebind<int16_t, decltype(df)> narrow;
        hn::StoreU(hn::DemoteTo(narrow, soft), narrow, out + n);
    };
    const hn::ScalableTag<float> whole;
    size_t n = 0;
    for (; n + hn::Lanes(whole) <= count; n += hn::Lanes(whole))
        convert(whole, n);
    for (; n < count; ++n)
        convert(hn::CappedTag<float, 1>(), n);
}

bool DecodeCodeword(const Graph& graph, int16_t* soft, Acceptance accepts, uint8_t* message,
                    size_t message_bytes) {
    const Decoder decoder(graph, soft);
    for (int iteration = 0; iteration < kMostIterations; ++iteration) {
        for (const int32_t row : graph.schedule)
            decoder.update(row);
        if (!decoder.core_holds())
            continue;
        decoder.give(graph.message_columns, soft);
        pack_signs(soft, message_bytes, message);
        if (check_crc(accepts.kind, message, accepts.bytes) != kFailed)
            return true;
    }
    decoder.give(graph.num_columns(), soft);
    pack_signs(soft, message_bytes, message);
    return false;
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(ToSoftBits);
HWY_EXPORT(DecodeCodeword);

void to_soft_bits(const float* llrs, const uint8_t* masks, size_t count, int16_t* out) {
    HWY_DYNAMIC_DISPATCH(ToSoftBits)(llrs, masks, count, out);
}

bool decode_codeword(const Graph& graph, int16_t* soft, Acceptance accepts, uint8_t* message,
                     size_t message_bytes) {
    return HWY_DYNAMIC_DISPATCH(DecodeCodeword)(graph, soft, accepts, message, message_bytes);
}

} // namespace onebitce
#endif
