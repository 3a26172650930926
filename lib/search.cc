// A short search on the exact likelihood of a slot's signs, around a detector's decisions.
#include <cmath>
#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "search.cc"
#include <hwy/foreach_target.h>

#include "simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

constexpr size_t kChoices = 1 << kSearchedParts;
// A slot is left alone if its weakest decision is surer than the first of these LLRs, or if one
// that the search would hold fixed is less sure than the second.
constexpr float kSure = 30.0f, kDoubtful = 3.0f;

// -log Phi(x): a least-squares fit from -4.5 to 3.6, good to 0.012, and a parabola below that.
HWY_INLINE Vec surprise(Vec x) {
    const Vec inside = hn::Max(x, splat(-4.5f)), below = inside - x;
    const Vec u = hn::Max(splat(3.6f) - inside, hn::Zero(df));
    Vec sum = splat(6.6512942e-05f);
    for (const float term : {-0.0018439502f, 0.017192325f, -0.032962895f, 0.024396385f})
        sum = hn::MulAdd(sum, u, splat(term));
    return hn::MulAdd(sum, u * u, below * hn::MulAdd(below, splat(0.49f), splat(4.7f)));
}

// What each user's real part and imaginary part add to a slot: the rows m and j m.
void fill_directions(const cfloat* mixing, size_t users, size_t antennas, size_t pitch,
                     const Scratch& directions) {
    for (size_t u = 0; u < users; ++u)
        for (size_t b = 0; b < antennas; ++b) {
            const cfloat entry = mixing[u * antennas + b];
            directions.complex_at(2 * u * pitch)[b] = entry;
            directions.complex_at((2 * u + 1) * pitch)[b] = {-entry.imag(), entry.real()};
        }
}

// Bit k of a choice says whether `moves[k]`, times `steps[k]`, is added to `signal`.
void cost_choices(const float* signs, const float* signal, size_t count, float precision,
                  const float* const* moves, const float* steps, float* costs) {
    Vec sums[kChoices];
    std::fill_n(sums, kChoices, hn::Zero(df));
    for (size_t i = 0; i < count; i += kLanes) {
        const Vec scale = load(signs + i, count - i) * splat(precision);
        Vec margins[kChoices] = {load(signal + i, count - i) * scale};
#pragma GCC unroll 4
        for (size_t k = 0; k < kSearchedParts; ++k) {
            const Vec move = hn::Load(df, moves[k] + i) * splat(steps[k]) * scale;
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

void SearchSigns(Stack<const cfloat> signs, Stack<const cfloat> signal, Stack<const float> noise,
                 Stack<const cfloat> mixing, Stack<const float> steps, Stack<float> llrs) {
    const size_t parts = llrs.cols, searched = std::min(parts, kSearchedParts);
    const size_t count = 2 * signs.cols, pitch = round_up(count, kLanes);
    const Scratch directions(parts * pitch);
    std::vector<size_t> order(parts);
    for (size_t m = 0; m < signs.count; ++m) {
        fill_directions(mixing.matrix(m), mixing.rows, mixing.cols, pitch, directions);
        for (size_t t = 0; t < signs.rows; ++t) {
            float* const sureness = llrs.row(m, t);
            if (!(*std::min_element(sureness, sureness + parts) < kSure))
                continue;
            std::iota(order.begin(), order.end(), 0);
            std::partial_sort(order.begin(), order.begin() + std::min(parts, searched + 1),
                              order.end(),
                              [&](size_t a, size_t b) { return sureness[a] < sureness[b]; });
            if (parts > searched && sureness[order[searched]] < kDoubtful)
                continue;
            const float* moves[kSearchedParts];
            float sizes[kSearchedParts], costs[kChoices], found[kSearchedParts];
            for (size_t k = 0; k < kSearchedParts; ++k) {
                moves[k] = directions.at(order[k % searched] * pitch);
                sizes[k] = k < searched ? steps.row(m, t)[order[k]] : 0.0f;
            }
            cost_choices(floats(signs.row(m, t)), floats(signal.row(m, t)), count,
                         std::sqrt(2.0f / *noise.row(m, t)), moves, sizes, costs);
            marginal_llrs(costs, found);
            for (size_t k = 0; k < searched; ++k)
                sureness[order[k]] = found[k];
        }
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(SearchSigns);

void search_signs(Stack<const cfloat> signs, Stack<const cfloat> signal, Stack<const float> noise,
                  Stack<const cfloat> mixing, Stack<const float> steps, Stack<float> llrs) {
    HWY_DYNAMIC_DISPATCH(SearchSigns)(signs, signal, noise, mixing, steps, llrs);
}

} // namespace onebitce
#endif
