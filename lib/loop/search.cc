// A short search on the exact likelihood of a slot's signs, around a detector's decisions.
#include <cmath>
#include <numeric>

#include "loop/steps.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "loop/search.cc"
#include <hwy/foreach_target.h>

#include "simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

constexpr size_t kChoices = 1 << kSearchedParts;

// -log Phi(x): a least-squares fit from -4.5 to 3.6, good to 0.012, and a parabola below that.
HWY_INLINE Vec surprise(Vec x) {
    const Vec inside = hn::Max(x, splat(-4.5f)), below = inside - x;
    const Vec u = hn::Max(splat(3.6f) - inside, hn::Zero(df));
    Vec sum = splat(6.6512942e-05f);
    for (const float term : {-0.0018439502f, 0.017192325f, -0.032962895f, 0.024396385f})
        sum = hn::MulAdd(sum, u, splat(term));
    return hn::MulAdd(sum, u * u, below * hn::MulAdd(below, splat(0.49f), splat(4.7f)));
}

// Bit k of a choice says whether `moves[k]` is added to `signal`.
void cost_choices(const float* signs, const float* signal, size_t count, float precision,
                  const float* const* moves, float* costs) {
    Vec sums[kChoices];
    std::fill_n(sums, kChoices, hn::Zero(df));
    for (size_t i = 0; i < count; i += kLanes) {
        const Vec scale = load(signs + i, count - i) * splat(precision);
        Vec margins[kChoices] = {load(signal + i, count - i) * scale};
#pragma GCC unroll 4
        for (size_t k = 0; k < kSearchedParts; ++k) {
            const Vec move = hn::Load(df, moves[k] + i) * scale;
#pragma GCC unroll 8
            for (size_t choice = 0; choice < 1u << k; ++choice)
                margins[choice + (1 << k)] = margins[choice] + move;
        }
#pragma GCC unroll 16
        for (size_t choice = 0; choice < kChoices; ++choice)
            sums[choice] += surprise(margins[choice]);
    }
    for (size_t choice = 0; choice < kChoices; ++choice)
        costs[choice] = sum_lanes(sums[choice]);
}

// log P(part k stays) / P(it moves), for each k.
void marginal_llrs(const float* costs, float* llrs) {
    const float least = *std::min_element(costs, costs + kChoices);
    float chances[kSearchedParts][2] = {};
    for (size_t choice = 0; choice < kChoices; ++choice) {
        const float chance = std::exp(std::max(least - costs[choice], -60.0f));
        for (size_t k = 0; k < kSearchedParts; ++k)
            chances[k][choice >> k & 1] += chance;
    }
    for (size_t k = 0; k < kSearchedParts; ++k)
        llrs[k] = std::log(chances[k][0] / chances[k][1]);
}

void SearchSigns(const cfloat* signs, const cfloat* signal, float noise, Stack<const cfloat> mixing,
                 const cfloat* steps, float* llrs) {
    const size_t parts = 2 * mixing.rows, searched = std::min(parts, kSearchedParts);
    const size_t count = 2 * mixing.cols, pitch = round_up(count, kLanes);
    const Buffer<size_t> order(parts, kAnything);
    std::iota(order.data(), &order[parts], 0);
    std::partial_sort(order.data(), &order[searched], &order[parts],
                      [&](size_t a, size_t b) { return llrs[a] < llrs[b]; });
    const Scratch directions(kSearchedParts * pitch);
    const float* moves[kSearchedParts];
    float costs[kChoices], found[kSearchedParts];
    for (size_t k = 0; k < kSearchedParts; ++k) {
        moves[k] = directions.at(k * pitch);
        if (k >= searched)
            continue;
        const cfloat *row = mixing.row(0, order[k] / 2), step = steps[order[k]];
        std::transform(row, row + mixing.cols, directions.complex_at(k * pitch),
                       [step](cfloat x) { return x * step; });
    }
    cost_choices(floats(signs), floats(signal), count, std::sqrt(2 / noise), moves, costs);
    marginal_llrs(costs, found);
    for (size_t k = 0; k < searched; ++k)
        llrs[order[k]] = found[k];
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(SearchSigns);

void search_signs(const cfloat* signs, const cfloat* signal, float noise,
                  Stack<const cfloat> mixing, const cfloat* steps, float* llrs) {
    HWY_DYNAMIC_DISPATCH(SearchSigns)(signs, signal, noise, mixing, steps, llrs);
}

} // namespace onebitce
#endif
