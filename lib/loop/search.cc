// A short search on the exact likelihood of a slot's signs, around a detector's decisions.
#include <cmath>

#include "loop/steps.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "loop/search.cc"
#include <hwy/foreach_target.h>

#include "qam-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// In LLRs. A slot is searched unless more of its parts are doubtful than the search can take.
constexpr float kDoubtful = 3;
// Under this ratio of the levels' squared spacing to the noise, the Gaussians are good enough. One
// part's worth of the precision goes to the slot's amplitude, and doesn't count.
constexpr float kClear = 15;
// A sign whose margin x is above this is no surprise.
constexpr float kSafeMargin = 2.05f;

HWY_INLINE void swap_where(hn::Mask<Floats> lanes, Vec& one, Vec& other) {
    const Vec old = one;
    one = hn::IfThenElse(lanes, other, old), other = hn::IfThenElse(lanes, old, other);
}

template <class Axis>
void find_weakest_of(const Decisions& decisions, size_t n, Weakest* slots) {
    const size_t parts = 2 * decisions.shape.users;
    const Vec unit = splat(Axis::kUnit), top = splat(Axis::level(0)), never = splat(INFINITY);
    // Each part's number from 1 on, with the sign of its step.
    Vec llrs[kSearchedParts], names[kSearchedParts];
    Vec precisions = hn::Zero(df), doubtful = precisions;
    std::fill_n(llrs, kSearchedParts, never), std::fill_n(names, kSearchedParts, splat(1.0f));
    for (size_t part = 0; part < parts; ++part) {
        const Vec x = hn::Load(df, decisions.steady.part(part) + n),
                  precision = splat(1.0f) / hn::Load(df, decisions.steady.variance(part / 2) + n);
        const Vec boundary = hn::Clamp(hn::Round(x * splat(0.5f / Axis::kUnit)) * (unit + unit),
                                       unit - top, top - unit);
        Vec llr = hn::Abs(boundary - x) * precision * splat(4 * Axis::kUnit),
            name = hn::CopySignToAbs(splat(part + 1.0f), boundary - x);
        precisions += precision;
        doubtful += hn::IfThenElseZero(llr < splat(kDoubtful), splat(1.0f));
#pragma GCC unroll 4
        for (size_t k = 0; k < kSearchedParts; ++k) {
            const auto is_weaker = llr < llrs[k];
            swap_where(is_weaker, llr, llrs[k]), swap_where(is_weaker, name, names[k]);
        }
    }
    const auto is_clear = precisions * unit * unit > splat(kClear * (parts - 1) / 4);
    const auto is_open = hn::And(llrs[0] < splat(kSettledOdds), doubtful <= splat(kSearchedParts));
    for (size_t k = 0; k < kSearchedParts; ++k) {
        HWY_ALIGN float each[kPair];
        store_pair({hn::IfThenElse(hn::And(is_clear, is_open), llrs[k], never), names[k]}, each);
        for (size_t lane = 0; lane < kLanes; ++lane) {
            const float name = each[kLanes + lane];
            slots[lane][k] = {static_cast<size_t>(std::abs(name)) - 1,
                              std::copysign(2 * Axis::kUnit, name), each[lane]};
        }
    }
}

void FindWeakest(const Decisions& decisions, Weakest* slots) {
    with_axis(decisions.choices.labels.axis_bits, [&](auto axis) HWY_ATTR {
        for (size_t n = 0; n < decisions.shape.sheet.detected; n += kLanes)
            find_weakest_of<decltype(axis)>(decisions, n, slots + n);
    });
}

// Adds -log Phi(x) = u^2 (a + b u), for the shortfall u of the margin. The fit is good to 0.03 plus
// 1 %, and its factor is held below x = -6.
HWY_INLINE Vec add_surprise(Vec shortfall, Vec sum) {
    const Vec u = hn::Max(shortfall, hn::Zero(df)), inside = hn::Min(u, splat(kSafeMargin + 6));
    return hn::MulAdd(hn::MulAdd(inside, splat(0.027608855f), splat(0.11623141f)), u * u, sum);
}

// The parts from i on of a row times a factor.
HWY_INLINE Vec load_times(const cfloat* row, size_t i, size_t count, cfloat factor) {
#if HWY_TARGET == HWY_SCALAR
    static_cast<void>(count);
    const cfloat product = row[i / 2] * factor;
    return splat(i % 2 ? product.imag() : product.real());
#else
    const Vec z = load(floats(row) + i, count - i);
    return hn::MulAdd(hn::Reverse2(df, z), hn::OddEven(splat(factor.imag()), splat(-factor.imag())),
                      z * splat(factor.real()));
#endif
}

// Each sign's shortfall, and what each move adds to it: (vectors, 1 + moves). The real and the
// imaginary parts take turns in the lanes.
void write_shortfalls(const Slot& slot, Span<Move> moves, float* out) {
    const size_t count = 2 * slot.antennas, pitch = 1 + moves.size;
    const Vec precision = splat(-std::sqrt(2 / slot.noise));
    const auto scale = [&](size_t i)
                           HWY_ATTR { return load(floats(slot.signs) + i, count - i) * precision; };
    for (size_t i = 0; i < count; i += kLanes)
        hn::Store(
            hn::MulAdd(load(floats(slot.signal) + i, count - i), scale(i), splat(kSafeMargin)), df,
            out + i * pitch);
    for (const auto [row, step] : moves) {
        out += kLanes;
        for (size_t i = 0; i < count; i += kLanes)
            hn::Store(load_times(row, i, count, step) * scale(i), df, out + i * pitch);
    }
}

// Bit k of a choice says whether move k is made. The sums of a few choices stay in registers.
template <size_t kMoves = kSearchedParts>
void cost_choices(const float* shortfalls, size_t vectors, size_t moves, float* costs) {
    if constexpr (kMoves > 0)
        if (moves < kMoves)
            return cost_choices<kMoves - 1>(shortfalls, vectors, moves, costs);
    constexpr size_t kAtOnce = 1 << std::min<size_t>(kMoves, 2);
    for (size_t first = 0; first < 1 << kMoves; first += kAtOnce) {
        Vec sums[kAtOnce] = {};
        for (size_t i = 0; i < vectors; ++i) {
            const float* const entries = shortfalls + i * (1 + kMoves) * kLanes;
            Vec choices[kAtOnce] = {hn::Load(df, entries)};
            for (size_t k = 2; k < kMoves; ++k)
                choices[0] = hn::MulAdd(hn::Load(df, entries + (1 + k) * kLanes),
                                        splat(first >> k & 1), choices[0]);
#pragma GCC unroll 4
            for (size_t c = 0; c < kAtOnce; ++c) {
                if (c > 0)
                    choices[c] = choices[c == 3] + hn::Load(df, entries + (1 + c / 2) * kLanes);
                sums[c] = add_surprise(choices[c], sums[c]);
            }
        }
        for (size_t c = 0; c < kAtOnce; ++c)
            costs[first + c] = sum_lanes(sums[c]);
    }
}

void CostChoices(const Slot& slot, Span<Move> moves, float* costs) {
    const size_t vectors = round_up(2 * slot.antennas, kLanes) / kLanes;
    const Scratch shortfalls(vectors * (1 + moves.size) * kLanes, kAnything);
    write_shortfalls(slot, moves, shortfalls.at());
    cost_choices(shortfalls.at(), vectors, moves.size, costs);
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(FindWeakest);
HWY_EXPORT(CostChoices);

void find_weakest(const Decisions& decisions, Weakest* slots) {
    HWY_DYNAMIC_DISPATCH(FindWeakest)(decisions, slots);
}

float surprise_of(const Slot& slot) {
    float cost;
    HWY_DYNAMIC_DISPATCH(CostChoices)(slot, {}, &cost);
    return cost;
}

// log P(part k stays) / P(it moves), for each k.
void search_signs(const Slot& slot, Span<Move> moves, float* llrs) {
    float costs[1 << kSearchedParts], chances[kSearchedParts][2] = {};
    HWY_DYNAMIC_DISPATCH(CostChoices)(slot, moves, costs);
    const size_t choices = 1 << moves.size;
    const float least = *std::min_element(costs, costs + choices);
    for (size_t choice = 0; choice < choices; ++choice) {
        const float chance = std::exp(std::max(least - costs[choice], -60.0f));
        for (size_t k = 0; k < moves.size; ++k)
            chances[k][choice >> k & 1] += chance;
    }
    for (size_t k = 0; k < moves.size; ++k)
        llrs[k] = std::log(chances[k][0] / chances[k][1]);
}

} // namespace onebitce
#endif
