// Where users' channels overlap, the errors of several can hide each other. The loop weighs one
// symbol at a time, so it is then sure of all of them. With the nearest points q and the residual
// r = y W^-1 H^H - q G, moving the points by d costs the log-likelihood
//
//   cost = d G d^H - 2 Re(r d^H).
//
// Each real part is moved to its runner-up in turn. The other users make up for that as a linear
// detector would, with C = (G + I)^-1, and then take their nearest points.
#include "loop/steps.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "loop/joint.cc"
#include <hwy/foreach_target.h>

#include "loop/users-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// A tie leaves a symbol these odds, since its variance must stay finite.
constexpr float kLeastOdds = 0.5f;

// One vector of elements at a time, all in the units of the `steady` symbols.
class JointMoves {
public:
    explicit JointMoves(const Decisions& decisions)
        : decisions_(decisions), shape_(decisions.shape), users_(shape_.users),
          levels_(1 << decisions.choices.labels.axis_bits),
          spacing_(2 * decisions.choices.labels.unit()),
          room_((2 * users_ + 8) * users_ * kPair, kAnything) {}

    void take(size_t n, Pairs gram, Pairs matched, Vec scale) const {
        for (size_t u = 0; u < users_; ++u) {
            const cfloat gain = decisions_.senders[u].turned_gain();
            const Complex point = nearest(element(decisions_.steady.of(u), n)),
                          turn = drift(decisions_, u, n);
            // What was `sent` has the neighbours' leakage in it.
            Complex sent = element(decisions_.sent.of(u), n);
            add_product(minus(point, element(decisions_.points.of(u), n)), turn, sent);
            store_pair(point, points_.at(0, u));
            store_pair(times(turn, gain), turns_.at(0, u));
            store_pair(times(sent, gain), move_.at(0, u));
        }
        for (size_t u = 0; u < users_; ++u) {
            const Complex back = times(turns_(0, u), scale);
            store_pair(times_conjugate(minus(matched(0, u), through(move_, gram, users_, u)), back),
                       residual_.at(0, u));
            for (size_t v = 0; v < users_; ++v)
                store_pair(times_conjugate(times(gram(v, u), turns_(0, v)), back), gram_.at(v, u));
        }
        invert();
    }

    void decide(size_t n) const {
        for (size_t u = 0; u < users_; ++u) {
            store_pair(through(residual_, inverse_, users_, u), linear_.at(0, u));
            store_pair(splat(cfloat(INFINITY, INFINITY)), costs_.at(0, u));
            store_pair(zeros(), rivals_.at(0, u)), store_pair(zeros(), best_.at(0, u));
        }
        Vec least = hn::Zero(df);
        for (size_t part = 0; part < 2 * users_; ++part) {
            const Vec cost = try_move(part);
            for (size_t p = 0; p < 2 * users_; ++p) {
                const Vec move = part_of(move_, p);
                const auto is_cheaper = hn::And(cost < part_of(costs_, p), move != hn::Zero(df));
                replace(is_cheaper, cost, costs_, p), replace(is_cheaper, move, rivals_, p);
                replace(cost < least, move, best_, p);
            }
            least = hn::IfThenElse(cost < least, cost, least);
        }
        for (size_t u = 0; u < users_; ++u) {
            float* const variance = decisions_.steady.variance(u) + n;
            const Vec needed = hn::Max(settle(2 * u, n, least), settle(2 * u + 1, n, least)),
                      own = hn::Load(df, variance);
            hn::Store(hn::IfThenElse(needed > own, needed, own), df, variance);
        }
    }

private:
    void invert() const {
        std::copy_n(gram_.values, users_ * users_ * kPair, inverse_.values);
        for (size_t u = 0; u < users_; ++u)
            hn::Store(gram_(u, u).real + splat(1.0f), df, inverse_.at(u, u));
        invert_root(inverse_, users_);
        for (size_t u = 0; u < users_; ++u) {
            for (size_t v = 0; v <= u; ++v) {
                Complex sum = zeros();
                for (size_t k = u; k < users_; ++k)
                    add_times_conjugate(inverse_(k, v), inverse_(k, u), sum);
                store_pair(conjugate(sum), inverse_.at(v, u)), store_pair(sum, inverse_.at(u, v));
            }
        }
    }

    // Returns the cost, which is endless where no other user follows: the loop knows those better.
    Vec try_move(size_t part) const {
        const size_t user = part / 2;
        const Vec level = part_of(points_, part), zero = hn::Zero(df),
                  step = hn::CopySignToAbs(splat(spacing_), part_of(linear_, part)),
                  inwards = hn::IfThenElse(hn::Abs(level + step) > splat(levels_ * spacing_ / 2),
                                           hn::Neg(step), step);
        const Complex own = part % 2 ? Complex{zero, inwards} : Complex{inwards, zero},
                      push = times(minus(own, linear_(0, user)),
                                   splat(1.0f) / inverse_(user, user).real);
        Vec others = zero, cost = zero;
        for (size_t u = 0; u < users_; ++u) {
            Complex wanted = plus(points_(0, u), linear_(0, u));
            add_product(push, inverse_(user, u), wanted);
            const Complex move = u == user ? own : step_to(wanted, points_(0, u));
            store_pair(move, move_.at(0, u));
            others += u == user ? zero : power_of(move);
        }
        for (size_t u = 0; u < users_; ++u) {
            const Complex twice = plus(residual_(0, u), residual_(0, u));
            cost +=
                times_conjugate(minus(through(move_, gram_, users_, u), twice), move_(0, u)).real;
        }
        return hn::IfThenElse(others > zero, cost, splat(INFINITY));
    }

    // A part takes the best move. Returns the variance with which it is no surer than the moves
    // allow.
    Vec settle(size_t part, size_t n, Vec least) const {
        float* const value = decisions_.steady.part(part) + n;
        const Vec level = part_of(points_, part), best = part_of(best_, part),
                  rival = part_of(rivals_, part), x = hn::Load(df, value);
        const auto stays = best == hn::Zero(df);
        hn::Store(hn::IfThenElse(stays, x, level + best), df, value);
        const Vec margin = hn::IfThenElse(stays, rival * (rival - splat(2.0f) * (x - level)),
                                          best * best),
                  odds = hn::IfThenElseZero(stays, part_of(costs_, part)) - least;
        return margin / (odds + splat(kLeastOdds));
    }

    Complex nearest(Complex x) const {
        const Vec middle = splat((levels_ - 1) / 2.0f);
        const auto level = [&](Vec part) HWY_ATTR {
            const Vec number = hn::Round(hn::MulAdd(part, splat(1 / spacing_), middle));
            return hn::Min(hn::Max(number, hn::Zero(df)), middle + middle) - middle;
        };
        return {level(x.real) * splat(spacing_), level(x.imag) * splat(spacing_)};
    }

    // In whole spacings, so that a part which stays has moved by exactly 0.
    Complex step_to(Complex x, Complex point) const {
        const Complex steps = times(minus(nearest(x), point), splat(1 / spacing_));
        return times({hn::Round(steps.real), hn::Round(steps.imag)}, splat(spacing_));
    }

    static Vec part_of(Pairs row, size_t part) { return hn::Load(df, row.values + part * kLanes); }
    static void replace(hn::Mask<Floats> lanes, Vec value, Pairs row, size_t part) {
        hn::Store(hn::IfThenElse(lanes, value, part_of(row, part)), df, row.values + part * kLanes);
    }
    Pairs rows_from(size_t row) const { return {room_.at(row * users_ * kPair), users_}; }

    const Decisions& decisions_;
    const Shape& shape_;
    const size_t users_;
    const int levels_;
    const float spacing_;
    const Scratch room_;
    const Pairs points_ = rows_from(0), turns_ = rows_from(1), residual_ = rows_from(2);
    const Pairs linear_ = rows_from(3); // r C, the move if there were no constellation
    const Pairs move_ = rows_from(4), best_ = rows_from(5);
    // For each part, the cheapest move that changes it, and that change.
    const Pairs costs_ = rows_from(6), rivals_ = rows_from(7);
    const Pairs gram_ = rows_from(8), inverse_ = rows_from(8 + users_);
};

void WeighJointMoves(const Decisions& decisions, size_t terms, const Correlations& correlations,
                     const float* scale) {
    const Shape& shape = decisions.shape;
    const JointMoves moves(decisions);
    const Scratch room(shape.users * shape.users * kPair, kAnything);
    for (size_t block = 0; block < shape.blocks; ++block) {
        for (size_t row = 0, n; (n = shape.first(row, block)) < shape.sheet.detected; ++row) {
            moves.take(n, gram_at(shape, terms, correlations, block, n, room.at()),
                       matched_at(shape, terms, correlations, block, row), hn::Load(df, scale + n));
            moves.decide(n);
        }
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(WeighJointMoves);

void weigh_joint_moves(const Decisions& decisions, size_t terms, const Correlations& correlations,
                       const float* scale) {
    HWY_DYNAMIC_DISPATCH(WeighJointMoves)(decisions, terms, correlations, scale);
}

} // namespace onebitce
#endif
