// Each antenna's DC and power along a stream. The compiler vectorizes these loops for each target.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "running_mean.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

#include <algorithm>
#include <cstring>

#include "front_end.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// On the bits, since a comparison of floats may trap and so would keep its branch.
HWY_INLINE double finite_or_zero(float value) {
    int32_t bits;
    std::memcpy(&bits, &value, sizeof(bits));
    bits &= -static_cast<int32_t>((bits & 0x7f800000) != 0x7f800000);
    std::memcpy(&value, &bits, sizeof(bits));
    return value;
}

// Several rows at once spare the sums most of their trips through memory.
template <bool kSquares, size_t kRows>
HWY_INLINE void add_rows(const float* HWY_RESTRICT parts, size_t count, double* HWY_RESTRICT sums) {
    for (size_t i = 0; i < count; ++i) {
        double sum = sums[i];
        for (size_t t = 0; t < kRows; ++t) {
            const double value = finite_or_zero(parts[t * count + i]);
            sum += kSquares ? value * value : value;
        }
        sums[i] = sum;
    }
}

template <bool kSquares>
void add_all(Stack<const cfloat> slots, Stack<double> sums) {
    for (size_t m = 0; m < slots.count; ++m) {
        size_t t = 0;
        for (; t + 4 <= slots.rows; t += 4)
            add_rows<kSquares, 4>(floats(slots.row(m, t)), sums.cols, sums.matrix(m));
        for (; t < slots.rows; ++t)
            add_rows<kSquares, 1>(floats(slots.row(m, t)), sums.cols, sums.matrix(m));
    }
}

void AddColumns(Stack<const cfloat> slots, bool squares, Stack<double> sums) {
    squares ? add_all<true>(slots, sums) : add_all<false>(slots, sums);
}

void SubtractMeans(Stack<const cfloat> slots, Stack<const double> means, Stack<cfloat> out) {
    // The means are repeated, so that a few antennas fill the lanes too.
    const size_t count = means.cols, total = slots.rows * count;
    std::vector<float> repeated(count * (1 + 255 / count));
    for (size_t m = 0; m < slots.count; ++m) {
        for (size_t i = 0; i < repeated.size(); i += count)
            std::copy_n(means.matrix(m), count, &repeated[i]);
        for (size_t first = 0; first < total; first += repeated.size()) {
            const float* from = floats(slots.matrix(m)) + first;
            float* to = floats(out.matrix(m)) + first;
            for (size_t i = 0, end = std::min(repeated.size(), total - first); i < end; ++i)
                to[i] = from[i] - repeated[i];
        }
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(AddColumns);
HWY_EXPORT(SubtractMeans);

void add_columns(Stack<const cfloat> slots, bool squares, Stack<double> sums) {
    HWY_DYNAMIC_DISPATCH(AddColumns)(slots, squares, sums);
}

void subtract_means(Stack<const cfloat> slots, Stack<const double> means, Stack<cfloat> out) {
    HWY_DYNAMIC_DISPATCH(SubtractMeans)(slots, means, out);
}

RunningMean::RunningMean(size_t num_parts, bool squares, double memory)
    : squares_(squares), memory_(std::max(memory, 1.0)), mean_(num_parts), sums_(num_parts) {}

void RunningMean::start_from(const double* mean) {
    std::copy_n(mean, num_parts(), mean_.begin());
    steps_ = memory_;
}

void RunningMean::follow(Stack<const cfloat> slots, bool ends, Stack<double> means) {
    for (size_t m = 0; m < slots.count; ++m) {
        add_columns({slots.matrix(m), 1, slots.rows, slots.cols, 0}, squares_,
                    {sums_.data(), 1, 1, num_parts(), 0});
        count_ += slots.rows;
        if (!is_known())
            move();
        std::copy(mean_.begin(), mean_.end(), means.matrix(m));
        if (ends)
            move();
    }
}

void RunningMean::move() {
    if (count_ == 0)
        return;
    const double weight = 1 / std::min(++steps_, memory_), share = weight / count_;
    for (size_t i = 0; i < num_parts(); ++i)
        mean_[i] = (1 - weight) * mean_[i] + share * sums_[i];
    std::fill(sums_.begin(), sums_.end(), 0.0);
    count_ = 0;
}

} // namespace onebitce
#endif
