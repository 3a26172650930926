// Picks a few antennas' signs from a stream, and correlates them by XOR and population counts.
#include "finding/signs.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "finding/signs.cc"
#include <hwy/foreach_target.h>

#include "simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

using Bits = Stack<const uint8_t>;

constexpr int64_t kRun = 256;

// Whether so many antennas from `first` on are neighbours with one delay.
HWY_INLINE bool are_in_step(const Indices& antennas, const Indices& delays, size_t first,
                            size_t count) {
    bool all = first + count <= antennas.size();
    for (size_t j = 1; all && j < count; ++j)
        all = antennas[first + j] == antennas[first + j - 1] + 1 &&
              delays[first + j] == delays[first];
    return all;
}

// `four(row, antenna)` is the byte of four neighbours, and `one(row, antenna)` two bits.
template <class T, class Four, class One>
HWY_INLINE void pick(Stack<const T> slots, const Indices& antennas, const Indices& delays,
                     Stack<uint8_t> bits, Four four, One one) {
    const int64_t width = bits.cols, pitch = slots.cols;
    // Short runs of rows stay in the cache from one antenna to the next.
    for (int64_t first = 0; first < static_cast<int64_t>(bits.rows); first += kRun) {
        const auto each_row = [&](size_t index, auto signs_of) HWY_ATTR {
            const int64_t delay = delays[index], low = std::max(-delay, first);
            const int64_t high = std::min({static_cast<int64_t>(bits.rows), first + kRun,
                                           static_cast<int64_t>(slots.rows) - delay});
            const T* const from = slots.data;
            uint8_t* const to = bits.data + index / 4;
            const int64_t step = width, length = pitch; // Stores of bytes could alias the others.
#pragma GCC unroll 4
            for (int64_t t = low; t < high; ++t)
                to[t * step] |= signs_of(from + (t + delay) * length);
        };
        for (size_t i = 0; i < antennas.size();) {
            const int64_t antenna = antennas[i], shift = 2 * (i % 4);
            const bool is_byte = antenna % 4 == 0 && !shift && are_in_step(antennas, delays, i, 4);
            if (is_byte)
                each_row(i, [=](const T* row) HWY_ATTR { return four(row, antenna); });
            else
                each_row(i, [=](const T* row) HWY_ATTR { return one(row, antenna) << shift; });
            i += is_byte ? 4 : 1;
        }
    }
}

void PickComplex(Stack<const cfloat> slots, const Indices& antennas, const Indices& delays,
                 Stack<uint8_t> bits) {
    const auto four = [](const cfloat* row, int64_t antenna) HWY_ATTR {
        const hn::CappedTag<float, 8> d;
        unsigned signs = 0;
        for (size_t i = 0; i < 8; i += hn::Lanes(d)) {
            uint8_t mask[8];
            hn::StoreMaskBits(d, hn::LoadU(d, floats(row + antenna) + i) < hn::Zero(d), mask);
            signs |= mask[0] << i;
        }
        return signs;
    };
    const auto one = [](const cfloat* row, int64_t antenna) HWY_ATTR {
        return (row[antenna].real() < 0) | (row[antenna].imag() < 0) << 1;
    };
    pick(slots, antennas, delays, bits, four, one);
}

void PickPacked(Bits slots, int adc_bits, const Indices& antennas, const Indices& delays,
                Stack<uint8_t> bits) {
    // Cells count down from the highest, so a cell's top bit is its sign.
    const auto one = [adc_bits](const uint8_t* row, int64_t antenna) HWY_ATTR {
        const size_t real = (2 * antenna + 1) * adc_bits - 1, imag = real + adc_bits;
        return (row[real / 8] >> real % 8 & 1) | (row[imag / 8] >> imag % 8 & 1) << 1;
    };
    const auto four = [adc_bits](const uint8_t* row, size_t antenna) HWY_ATTR {
        uint32_t cells = 0, signs = 0;
        for (int i = 0; i < adc_bits; ++i)
            cells |= uint32_t{row[antenna / 4 * adc_bits + i]} << 8 * i;
        for (int i = 0; i < 8; ++i)
            signs |= (cells >> ((i + 1) * adc_bits - 1) & 1) << i;
        return signs;
    };
    const auto byte = [](const uint8_t* row, size_t antenna) HWY_ATTR { return row[antenna / 4]; };
    if (adc_bits > 1)
        return pick(slots, antennas, delays, bits, four, one);
    if (antennas.size() != 4 * slots.cols || !are_in_step(antennas, delays, 0, antennas.size()))
        return pick(slots, antennas, delays, bits, byte, one);
    const int64_t delay = delays[0], low = std::max<int64_t>(-delay, 0);
    const int64_t high = std::min<int64_t>(bits.rows, slots.rows - delay);
    if (low < high)
        std::memcpy(bits.row(0, low), slots.row(0, low + delay), (high - low) * bits.cols);
}

// Up to 8 bytes of each row as one word.
class Words {
public:
    Words(Bits bits, size_t first)
        : data_(bits.data + first), width_(bits.cols), left_(bits.rows * bits.cols - first),
          mask_(~uint64_t{0} >> 8 * (8 - std::min<size_t>(bits.cols - first, 8))) {}

    HWY_INLINE uint64_t operator[](size_t row) const {
        uint64_t word = 0;
        if (HWY_LIKELY(row * width_ + 8 <= left_))
            std::memcpy(&word, data_ + row * width_, 8);
        else
            std::memcpy(&word, data_ + row * width_, left_ - row * width_);
        return word & mask_;
    }

private:
    const uint8_t* data_;
    size_t width_, left_;
    uint64_t mask_;
};

// Calls add(real, imag) with p[t] for the rows from `first` to `stop`. A row has kWords words.
template <size_t kWords, class Add>
HWY_INLINE void products(Bits bits, int antennas, size_t lag, size_t first, size_t stop, Add add) {
    constexpr uint64_t kReal = 0x5555555555555555;
    const Words words[2] = {{bits, 0}, {bits, 8 * (kWords - 1)}};
    for (size_t t = first; t < stop; ++t) {
        int real = antennas, imag = 0;
        bool is_steady = t + 2 < bits.rows;
        for (size_t w = 0; w < kWords; ++w) {
            const uint64_t now = words[w][t], later = words[w][t + lag];
            const uint64_t crossed = now ^ ((later & kReal) << 1 | (later >> 1 & kReal));
            real -= __builtin_popcountll(now ^ later);
            imag += __builtin_popcountll(crossed & ~kReal) - __builtin_popcountll(crossed & kReal);
            is_steady = is_steady && now == words[w][t + 1] && now == words[w][t + 2];
        }
        add(is_steady ? 0 : real, is_steady ? 0 : imag);
    }
}

template <class Add>
HWY_INLINE void each_product(Bits bits, int antennas, size_t lag, size_t first, size_t stop,
                             Add add) {
    if (bits.cols > 8)
        products<2>(bits, antennas, lag, first, stop, add);
    else
        products<1>(bits, antennas, lag, first, stop, add);
}

std::vector<cdouble> LagSums(Signs signs, size_t lag) {
    signs.rows(0, lag);
    std::vector<cdouble> sums(signs.bits.rows - lag + 1);
    int64_t real = 0, imag = 0;
    cdouble* to = sums.data();
    each_product(signs.bits, signs.antennas, lag, 0, sums.size() - 1,
                 [&](int x, int y) HWY_ATTR { *++to = cdouble(real += x, imag += y); });
    return sums;
}

// Rows of 1, 2 or 4 bytes are taken a word at a time. Returns the first row that it has left.
size_t add_short_rows(Bits bits, int antennas, size_t lag, size_t first, size_t stop, int& real,
                      int& imag) {
    constexpr uint64_t kReal = 0x5555555555555555;
    if (bits.cols > 4 || bits.cols == 3)
        return first;
    const size_t rows = 8 / bits.cols, width = 8 * bits.cols;
    const uint64_t ones = ~uint64_t{0} >> (64 - width), tops = ~uint64_t{0} / ones << (width - 1);
    const auto word = [&](size_t row) {
        uint64_t found;
        std::memcpy(&found, bits.data + row * bits.cols, 8);
        return found;
    };
    for (; first + rows <= stop && first + rows + 2 <= bits.rows; first += rows) {
        const uint64_t now = word(first), later = word(first + lag);
        const uint64_t changes = (now ^ word(first + 1)) | (now ^ word(first + 2));
        const uint64_t changing = (((changes & ~tops) + ~tops) | changes) & tops;
        const uint64_t kept = (changing >> (width - 1)) * ones;
        const uint64_t crossed = (now ^ ((later & kReal) << 1 | (later >> 1 & kReal))) & kept;
        real +=
            antennas * __builtin_popcountll(changing) - __builtin_popcountll((now ^ later) & kept);
        imag += __builtin_popcountll(crossed & ~kReal) - __builtin_popcountll(crossed & kReal);
    }
    return first;
}

void SpanSums(Signs signs, size_t lag, int64_t start, const Indices& ends, const Indices& lengths,
              cdouble* sums) {
    signs.rows(start, ends.back() + lag);
    for (size_t s = 0; s < ends.size(); ++s) {
        int real = 0, imag = 0;
        const size_t stop = start + ends[s];
        const size_t rest =
            add_short_rows(signs.bits, signs.antennas, lag, stop - lengths[s], stop, real, imag);
        each_product(signs.bits, signs.antennas, lag, rest, stop,
                     [&](int x, int y) HWY_ATTR { real += x, imag += y; });
        sums[s] = cdouble(real, imag);
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(PickComplex);
HWY_EXPORT(PickPacked);
HWY_EXPORT(LagSums);
HWY_EXPORT(SpanSums);

void pick_signs(Stack<const cfloat> slots, const Indices& antennas, const Indices& delays,
                Stack<uint8_t> bits) {
    HWY_DYNAMIC_DISPATCH(PickComplex)(slots, antennas, delays, bits);
}

void pick_signs(Stack<const uint8_t> slots, int adc_bits, const Indices& antennas,
                const Indices& delays, Stack<uint8_t> bits) {
    HWY_DYNAMIC_DISPATCH(PickPacked)(slots, adc_bits, antennas, delays, bits);
}

std::vector<cdouble> lag_sums(Signs signs, size_t lag) {
    return HWY_DYNAMIC_DISPATCH(LagSums)(signs, lag);
}

void span_sums(Signs signs, size_t lag, int64_t start, const Indices& ends, const Indices& lengths,
               cdouble* sums) {
    HWY_DYNAMIC_DISPATCH(SpanSums)(signs, lag, start, ends, lengths, sums);
}

} // namespace onebitce
#endif
