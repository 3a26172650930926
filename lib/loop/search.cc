// A short search on the exact likelihood of a slot's signs, around a detector's decisions.
#include <cmath>

#include "loop/steps.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "loop/search.cc"
#include <hwy/foreach_target.h>

#include "complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

constexpr size_t kChoices = 1 << kSearchedParts;
static_assert(kSearchedParts == 4);
// A sign whose margin x is above this is no surprise.
constexpr float kSafeMargin = 3.6f;

// Adds -log Phi(x) = u^2 P(u), for the shortfall u of the margin. P is a least-squares fit down to
// x = -4.5, good to 0.012, and is held from there on.
HWY_INLINE Vec add_surprise(Vec shortfall, Vec sum) {
    const Vec u = hn::Max(shortfall, hn::Zero(df)), inside = hn::Min(u, splat(kSafeMargin + 4.5f));
    Vec factor = splat(6.6512942e-05f);
    for (const float term : {-0.0018439502f, 0.017192325f, -0.032962895f, 0.024396385f})
        factor = hn::MulAdd(factor, inside, splat(term));
    return hn::MulAdd(factor, u * u, sum);
}

// Each sign's shortfall, and what each move adds to it: (vectors, 1 + kSearchedParts).
void write_shortfalls(const Slot& slot, const Moves& moves, float* out) {
    const Vec precision = splat(-std::sqrt(2 / slot.noise));
    for (size_t b = 0; b < slot.antennas; b += kLanes, out += 2 * (1 + kSearchedParts) * kLanes) {
        const size_t left = slot.antennas - b;
        const Complex scale = times(load_antennas(slot.signs + b, left), precision);
        const auto write = [&](size_t k, Complex z, Vec start) HWY_ATTR {
            hn::Store(hn::MulAdd(z.real, scale.real, start), df, out + k * kLanes);
            hn::Store(hn::MulAdd(z.imag, scale.imag, start), df,
                      out + (1 + kSearchedParts + k) * kLanes);
        };
        write(0, load_antennas(slot.signal + b, left), splat(kSafeMargin));
        for (size_t k = 0; k < kSearchedParts; ++k)
            write(1 + k, times(load_antennas(moves[k].row + b, left), moves[k].step), hn::Zero(df));
    }
}

// Bit k of a choice says whether move k is made. The sums of a few choices stay in registers.
void cost_choices(const float* shortfalls, size_t vectors, float* costs) {
    for (size_t first = 0; first < kChoices; first += 4) {
        const Vec third = splat(first >> 2 & 1), fourth = splat(first >> 3);
        Vec sums[4] = {hn::Zero(df), hn::Zero(df), hn::Zero(df), hn::Zero(df)};
        for (size_t i = 0; i < vectors; ++i) {
            const auto entry = [&](size_t k) HWY_ATTR {
                return hn::Load(df, shortfalls + (i * (1 + kSearchedParts) + k) * kLanes);
            };
            const Vec neither = hn::MulAdd(entry(4), fourth, hn::MulAdd(entry(3), third, entry(0))),
                      one = neither + entry(1);
            sums[0] = add_surprise(neither, sums[0]), sums[1] = add_surprise(one, sums[1]);
            sums[2] = add_surprise(neither + entry(2), sums[2]);
            sums[3] = add_surprise(one + entry(2), sums[3]);
        }
        for (size_t choice = 0; choice < 4; ++choice)
            costs[first + choice] = sum_lanes(sums[choice]);
    }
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

void SearchSigns(const Slot& slot, const Moves& moves, float* llrs) {
    const size_t vectors = 2 * round_up(slot.antennas, kLanes) / kLanes;
    const Scratch shortfalls(vectors * (1 + kSearchedParts) * kLanes, kAnything);
    float costs[kChoices];
    write_shortfalls(slot, moves, shortfalls.at());
    cost_choices(shortfalls.at(), vectors, costs);
    marginal_llrs(costs, llrs);
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(SearchSigns);

void search_signs(const Slot& slot, const Moves& moves, float* llrs) {
    HWY_DYNAMIC_DISPATCH(SearchSigns)(slot, moves, llrs);
}

} // namespace onebitce
#endif
