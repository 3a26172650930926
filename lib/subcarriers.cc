// Between the time samples of OFDM symbols and their subcarriers, with one antenna in each lane.
#include "dft.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "subcarriers.cc"
#include <hwy/foreach_target.h>

#include "lane_dft-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

HWY_INLINE Complex factors_at(const SubcarrierMap& map, size_t k, size_t antenna) {
    const Stack<const cfloat>& all = map.factors;
    return load_antennas(all.row(0, all.rows == 1 ? 0 : k) + antenna, all.cols - antenna);
}

void ToSubcarriers(Stack<const cfloat> samples, const SubcarrierMap& map, Stack<cfloat> grid) {
    const LaneDft dft({static_cast<int>(samples.rows)});
    for (size_t m = 0; m < samples.count; ++m) {
        for (size_t b = 0; b < samples.cols; b += kLanes) {
            const size_t left = samples.cols - b;
            for (size_t t = 0; t < samples.rows; ++t) {
                const cfloat* from = samples.row(m, t) + b;
                prefetch_next_antennas(from);
                store_pair(times(load_antennas(from, left), map.turns.row(0, m)[t]), dft.at(t));
            }
            dft.forward();
            for (size_t k = 0; k < grid.count; ++k) {
                prefetch_next_antennas(grid.row(k, m) + b);
                store_antennas(times(load_pair(dft.bin(map.bins[k])), factors_at(map, k, b)),
                               grid.row(k, m) + b, left);
            }
        }
    }
}

void ToSamples(Stack<const cfloat> grid, const SubcarrierMap& map, Stack<cfloat> samples) {
    const LaneDft dft({static_cast<int>(samples.rows)});
    for (size_t m = 0; m < samples.count; ++m) {
        for (size_t b = 0; b < samples.cols; b += kLanes) {
            const size_t left = samples.cols - b;
            std::fill_n(dft.at(0), samples.rows * kPair, 0.0f);
            for (size_t k = 0; k < grid.count; ++k) {
                const cfloat* from = grid.row(k, m) + b;
                prefetch_next_antennas(from);
                store_pair(times(load_antennas(from, left), factors_at(map, k, b)),
                           dft.bin(map.bins[k]));
            }
            dft.inverse();
            for (size_t t = 0; t < samples.rows; ++t) {
                prefetch_next_antennas(samples.row(m, t) + b);
                store_antennas(times(load_pair(dft.at(t)), map.turns.row(0, m)[t]),
                               samples.row(m, t) + b, left);
            }
        }
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(ToSubcarriers);
HWY_EXPORT(ToSamples);

void to_subcarriers(Stack<const cfloat> samples, const SubcarrierMap& map, Stack<cfloat> grid) {
    HWY_DYNAMIC_DISPATCH(ToSubcarriers)(samples, map, grid);
}

void to_samples(Stack<const cfloat> grid, const SubcarrierMap& map, Stack<cfloat> samples) {
    HWY_DYNAMIC_DISPATCH(ToSamples)(grid, map, samples);
}

} // namespace onebitce
#endif
