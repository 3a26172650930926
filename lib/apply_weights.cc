// symbols = slots W^T. With 1-bit slots there is nothing to multiply: a few antennas have few
// states, so their share of the sum is read from a table. Every slot's sum runs in the same order,
// which makes the result independent of how a stream was cut.
#include <cfloat>

#include "linear_algebra.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "apply_weights.cc"
#include <hwy/foreach_target.h>

#include "simd-inl.h"

namespace onebitce::HWY_NAMESPACE {
constexpr size_t kTileSlots = 256;
}

// Each has an apply_tile().
#if HWY_TARGET == HWY_AVX3
#include "register_tables-inl.h"
#else
#include "memory_tables-inl.h"
#endif

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

void ApplyWeightsPacked(Stack<const uint8_t> packed, Stack<const cfloat> weights,
                        Stack<cfloat> symbols) {
    for (size_t m = 0; m < packed.count; ++m)
        for (size_t t = 0; t < packed.rows; t += kTileSlots)
            apply_tile(packed.row(m, t), std::min(kTileSlots, packed.rows - t), weights.matrix(m),
                       weights.rows, weights.cols, symbols.row(m, t));
}

void ApplyWeights(Stack<const cfloat> slots, Stack<const cfloat> weights, Stack<cfloat> symbols) {
    const size_t users = weights.rows, antennas = weights.cols, slot_bytes = packed_bytes(antennas);
    const Buffer<uint8_t> packed(kTileSlots * slot_bytes);
    const cfloat one = 1.0f, zero = 0.0f;
    for (size_t m = 0; m < slots.count; ++m) {
        for (size_t first = 0; first < slots.rows; first += kTileSlots) {
            const size_t count = std::min(kTileSlots, slots.rows - first);
            bool one_bit[kTileSlots];
            for (size_t t = 0; t < count; ++t)
                one_bit[t] =
                    pack_if_one_bit(slots.row(m, first + t), antennas, &packed[t * slot_bytes]);
            bool* const end = one_bit + count;
            if (std::find(one_bit, end, true) != end)
                apply_tile(packed.data(), count, weights.matrix(m), users, antennas,
                           symbols.row(m, first));
            // Runs of other slots are multiplied out.
            for (bool* run = std::find(one_bit, end, false); run != end;) {
                bool* const stop = std::find(run, end, true);
                const size_t t = first + (run - one_bit);
                cblas_cgemm(CblasRowMajor, CblasNoTrans, CblasTrans, stop - run, users, antennas,
                            &one, slots.row(m, t), antennas, weights.matrix(m), antennas, &zero,
                            symbols.row(m, t), users);
                run = std::find(stop, end, false);
            }
        }
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(ApplyWeights);
HWY_EXPORT(ApplyWeightsPacked);

void apply_weights(Stack<const cfloat> slots, Stack<const cfloat> weights, Stack<cfloat> symbols) {
    HWY_DYNAMIC_DISPATCH(ApplyWeights)(slots, weights, symbols);
}

void apply_weights_packed(Stack<const uint8_t> packed, Stack<const cfloat> weights,
                          Stack<cfloat> symbols) {
    HWY_DYNAMIC_DISPATCH(ApplyWeightsPacked)(packed, weights, symbols);
}

} // namespace onebitce
#endif
