// The users on a vector of elements, with an element in each lane: how their symbols arrive, their
// Gram matrix G and its inverse.
#if defined(ONEBITCE_USERS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ONEBITCE_USERS_INL_H
#undef ONEBITCE_USERS_INL_H
#else
#define ONEBITCE_USERS_INL_H
#endif

#include "loop/steps.h"
#include "receiver/samples-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// The factor on a user's elements from n on, without the gain and the phase.
HWY_INLINE Complex drift(const Decisions& decisions, size_t user, size_t n) {
    const Shape& shape = decisions.shape;
    const Line& line = decisions.senders[user].line;
    if (!decisions.tracks)
        return splat(cfloat(1));
    const bool wanders = shape.run > 1 && n < shape.sheet.detected;
    const float wander = wanders ? decisions.wander[user * shape.plan.rows + n / shape.run] : 0;
    const Vec time =
        hn::LoadU(df, &shape.sheet.times[n]) + splat(shape.plan.timeline.origin - line.origin);
    const Vec rate =
        hn::MulAdd(hn::LoadU(df, &shape.sheet.across[n]), splat(line.clock), splat(line.offset));
    return phasors(hn::MulAdd(time, rate, splat(wander / (2 * kPi))));
}

HWY_INLINE Vec polynomial(const Shape& shape, size_t term, size_t n) {
    return hn::LoadU(df, &shape.sheet.terms[term * shape.elements + n]);
}

// G for the elements from n on. That of a still channel is the block's.
inline Pairs gram_at(const Shape& shape, size_t terms, const Correlations& correlations,
                     size_t block, size_t n, float* room) {
    const size_t users = shape.users, count = terms * users;
    const Pairs all{correlations.gram.at(block * count * count * kPair), count}, own{room, users};
    if (terms == 1)
        return all;
    std::fill_n(room, users * users * kPair, 0.0f);
    for (size_t p = 0; p < terms; ++p) {
        for (size_t q = 0; q < terms; ++q) {
            const Vec both = polynomial(shape, p, n) * polynomial(shape, q, n);
            for (size_t u = 0; u < users; ++u)
                for (size_t v = 0; v < users; ++v)
                    store_pair(plus(own(u, v), times(all(p * users + u, q * users + v), both)),
                               own.at(u, v));
        }
    }
    return own;
}

inline Pairs matched_at(const Shape& shape, size_t terms, const Correlations& correlations,
                        size_t block, size_t row) {
    const size_t count = terms * shape.users + 1;
    return {correlations.matched.at((block * shape.rows + row) * count * kPair), count};
}

// Entry u of x G.
HWY_INLINE Complex through(Pairs x, Pairs gram, size_t users, size_t u) {
    Complex sums[2] = {zeros(), zeros()};
    for (size_t v = 0; v + 1 < users; v += 2) {
        add_product(x(0, v), gram(v, u), sums[0]);
        add_product(x(0, v + 1), gram(v + 1, u), sums[1]);
    }
    if (users % 2)
        add_product(x(0, users - 1), gram(users - 1, u), sums[0]);
    return plus(sums[0], sums[1]);
}

// So many entries are summed side by side, since each sum has to wait for its last term.
constexpr size_t kSums = 4;

// A(i, j) -= sum over k < j of L(i, k) L(j, k)*, for kCount rows from i on.
template <size_t kCount>
HWY_INLINE void eliminate(Pairs matrix, size_t i, size_t j) {
    Complex sums[kCount];
    std::fill_n(sums, kCount, zeros());
    for (size_t k = 0; k < j; ++k)
#pragma GCC unroll 4
        for (size_t n = 0; n < kCount; ++n)
            add_times_conjugate(matrix(i + n, k), matrix(j, k), sums[n]);
#pragma GCC unroll 4
    for (size_t n = 0; n < kCount; ++n)
        store_pair(minus(matrix(i + n, j), sums[n]), matrix.at(i + n, j));
}

// K(i, j) = -K(i, i) sum over j <= k < i of L(i, k) K(k, j), for kCount columns from j on.
template <size_t kCount>
HWY_INLINE void substitute(Pairs matrix, size_t i, size_t j) {
    Complex sums[kCount];
    std::fill_n(sums, kCount, zeros());
#pragma GCC unroll 4
    for (size_t k = 0; k < kCount; ++k)
#pragma GCC unroll 4
        for (size_t n = 0; n <= k; ++n)
            add_product(matrix(i, j + k), matrix(j + k, j + n), sums[n]);
    for (size_t k = j + kCount; k < i; ++k)
#pragma GCC unroll 4
        for (size_t n = 0; n < kCount; ++n)
            add_product(matrix(i, k), matrix(k, j + n), sums[n]);
#pragma GCC unroll 4
    for (size_t n = 0; n < kCount; ++n)
        store_pair(times(sums[n], hn::Neg(matrix(i, i).real)), matrix.at(i, j + n));
}

// The lower triangle of A = L L^H becomes that of K = L^-1, so that C = K^H K.
inline void invert_root(Pairs matrix, size_t size) {
    for (size_t j = 0, i = 0; j < size; i = ++j) {
        const Vec least = matrix(j, j).real * splat(1e-6f);
        for (; i + kSums <= size; i += kSums)
            eliminate<kSums>(matrix, i, j);
        for (; i < size; ++i)
            eliminate<1>(matrix, i, j);
        const Vec inverse = inverse_sqrt(hn::Max(matrix(j, j).real, least));
        store_pair({inverse, hn::Zero(df)}, matrix.at(j, j));
        for (i = j + 1; i < size; ++i)
            store_pair(times(matrix(i, j), inverse), matrix.at(i, j));
    }
    for (size_t i = 1, j = 0; i < size; ++i, j = 0) {
        for (; j + kSums <= i; j += kSums)
            substitute<kSums>(matrix, i, j);
        for (; j < i; ++j)
            substitute<1>(matrix, i, j);
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#endif
