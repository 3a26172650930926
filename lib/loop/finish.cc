// The last corrections on a flat link, whose slots have too few symbols to look Gaussian.
#include "loop/steps.h"

namespace onebitce {
namespace {

// A part stays as it is where both its old LLR and the exact one are above this.
constexpr float kWorthAMove = 7;
// At most so many scales of a slot are weighed on the exact likelihood.
constexpr size_t kMostScales = 4;
// Halfway between two levels, rounding would choose the nearest, and differently on each processor.
constexpr float kPastATie = 0.01f;
// Under this ratio of the levels' squared spacing to the noise, no scale stands out.
constexpr float kBlurred = 2;
// Wrong decisions draw the symbols off their true line. So a rival may lie further from them, by
// this many times what the decisions themselves lie too far.
constexpr float kDrawn = 4;
// A refined channel that has less than this correlation with the first has not inherited its phase.
constexpr float kInherited = 0.5f;
// The signals of so many slots are one product, and stay in the cache.
constexpr size_t kSlotsAtOnce = 12;

// The exact likelihood of some slots' signs. Levels are counted in halves of their spacing, so they
// are the odd numbers up to `top`.
class Slots {
public:
    Slots(const Decisions& decisions, const Observations& seen, const Response& response,
          const Doubts& doubts)
        : decisions_(decisions), seen_(seen), doubts_(doubts), shape_(seen.shape),
          parts_(2 * shape_.users), top_((1 << decisions.choices.labels.axis_bits) - 1),
          unit_(decisions.choices.labels.unit()),
          channel_(shape_.users, shape_.antennas, response.values.data()) {
        noise_ = shape_.over_antennas(seen.noise.data());
        // The loop's least noise only steadies it, and would hide what the signs say of the scale.
        // A noise of twice that has been learnt from the signs, and stays.
        const float added = std::min(seen.least_noise, 4 * seen.least_noise - 2 * noise_);
        noise_ -= std::max(std::min<float>(noise_ - seen.model.noise, added), 0.0f);
        const float share = std::sqrt(shape_.plan.element_power());
        for (size_t u = 0; u < shape_.users; ++u) {
            for (size_t b = 0; b < shape_.antennas; ++b)
                channel_[u][b] *= std::conj(shape_.plan.factors.data[b]) * share;
        }
    }

    // search.cc gives the weakest parts of the doubtful slots their exact LLRs, and each is moved
    // to the value whose Gaussian LLR that is.
    void search() const {
        const Buffer<Weakest> weakest(shape_.sheet.detected, kAnything);
        find_weakest(decisions_, weakest.data());
        int32_t chosen[kSlotsAtOnce];
        for (const int32_t* n = shape_.plan.order.begin(); n < shape_.plan.order.end();) {
            size_t count = 0;
            for (; count < kSlotsAtOnce && n < shape_.plan.order.end(); ++n)
                if (weakest[*n][0].llr < INFINITY)
                    chosen[count++] = *n;
            const Matrix signals = signals_of({chosen, count}, 1);
            for (size_t i = 0; i < count; ++i)
                search(chosen[i], signals[i], weakest[chosen[i]]);
        }
    }

    // Signs show a slot's direction, and other points may lie along it. Only the noise tells those
    // apart.
    void weigh_scales(int32_t n) const {
        std::array<Rival, kMostScales> rivals = rivals_of(n);
        if (rivals[1].cost == INFINITY)
            return;
        const Matrix signs = signs_of(n);
        for (Rival& rival : rivals)
            if (rival.cost < INFINITY)
                rival.cost =
                    surprise(signs, signals_of({&n, 1}, rival.scale), noise_of(n, rival.scale)) +
                    rival.handicap;
        std::sort(rivals.begin(), rivals.end());
        for (size_t part = 0; part < parts_ && std::isfinite(rivals[1].cost); ++part) {
            const int level = nearest(part, n, rivals[0].scale);
            const Rival* other = std::find_if(rivals.begin(), rivals.end(), [&](Rival rival) {
                return rival.cost < INFINITY && nearest(part, n, rival.scale) != level;
            });
            if (other == rivals.end())
                continue;
            const float step = std::copysign(2 * unit_, nearest(part, n, other->scale) - level),
                        lead = other->cost - rivals[0].cost;
            if (level != nearest(part, n) ||
                lead < std::min(llr(part, n, level, step), kWorthAMove))
                move(part, n, level, step, lead);
        }
    }

    // The quarter turn of a user's channel under which the pilots' signs are likeliest.
    cfloat likeliest_turn(size_t user) const {
        const cfloat turns[] = {1, {0, 1}, -1, {0, -1}};
        float sums[4] = {};
        const Matrix pilots(1, shape_.users, kAnything);
        for (size_t n = shape_.sheet.detected; n < shape_.elements; ++n) {
            for (int turn = 0; turn < 4 && shape_.sheet.starts[n] >= 0; ++turn) {
                for (size_t u = 0; u < shape_.users; ++u)
                    pilots[0][u] = {decisions_.sent.of(u).real[n], decisions_.sent.of(u).imag[n]};
                pilots[0][user] *= turns[turn];
                sums[turn] -= surprise(signs_of(n), pilots * channel_, noise_of(n, 1));
            }
        }
        return turns[std::max_element(sums, sums + 4) - sums];
    }

private:
    // The points nearest to a slot's symbols times a `scale`. One that has nearly been left out
    // gets a `handicap`, so that a small change of the samples makes no jump in the symbols.
    struct Rival {
        float cost = INFINITY, scale = 1, handicap = 0;
        bool operator<(const Rival& other) const { return cost < other.cost; }
    };

    // The symbols' squared distance from the line through those points, over their variance. It is
    // endless once it is past the `most`.
    Rival rival_at(size_t n, float scale, float most) const {
        float power = 0, match = 0, energy = 0;
        for (size_t part = 0; part < parts_; ++part) {
            const float x = value(part, n), level = nearest(part, n, scale),
                        precision = 1 / variance(part, n);
            power += x * x * precision, match += x * level * precision;
            energy += level * level * precision;
            if (!((power - most) * energy < match * match))
                return {};
        }
        const float cost = power - match * match / energy;
        return {cost, scale, kWorthAMove * std::pow(cost / most, 4.0f)};
    }

    // The likeliest, with the decisions themselves among them.
    std::array<Rival, kMostScales> rivals_of(size_t n) const {
        std::array<Rival, kMostScales> found{Rival{-INFINITY, 1}};
        float largest = unit_, precision = 0;
        for (size_t part = 0; part < parts_; ++part)
            largest = std::max(largest, std::abs(value(part, n))),
            precision += 1 / variance(part, n);
        if (!(4 * unit_ * unit_ * precision > kBlurred * (parts_ - 1)))
            return found;
        const auto same = [&](float one, float other) {
            size_t part = 0;
            while (part < parts_ && nearest(part, n, one) == nearest(part, n, other))
                ++part;
            return part == parts_;
        };
        const float most =
            kSettledOdds + kDrawn * std::max(rival_at(n, 1, INFINITY).cost - shape_.users, 0.0f);
        // The largest part goes from the lowest level to past the highest, by halves of a spacing.
        for (int level = 1; level <= top_ + 1; ++level) {
            const float reached = (level + kPastATie) * unit_, scale = reached / largest;
            if (std::abs(reached - largest) < unit_)
                continue;
            const Rival rival = rival_at(n, scale, most);
            if (rival < found.back() &&
                std::none_of(
                    found.begin(), found.end(),
                    [&](Rival old) { return old.cost < INFINITY && same(old.scale, scale); }))
                found.back() = rival, std::sort(found.begin(), found.end());
        }
        return found;
    }

    void search(size_t n, const cfloat* signal, const Weakest& weakest) const {
        Move moves[kSearchedParts];
        size_t count = 0;
        for (; count < kSearchedParts && weakest[count].llr < INFINITY; ++count) {
            const size_t user = weakest[count].part / 2;
            const cfloat axis = weakest[count].part % 2 ? cfloat(0, 1) : 1;
            moves[count] = {channel_[user], arrival(user, n) * axis * weakest[count].step};
        }
        float exact[kSearchedParts];
        search_signs({signs_of(n).data(), signal, shape_.antennas, noise_of(n, 1)}, {moves, count},
                     exact);
        for (size_t k = 0; k < count; ++k) {
            const auto [part, step, before] = weakest[k];
            // The move fades out, so that a small change of the samples makes no jump.
            if (const float way = std::min(kWorthAMove - std::min(before, exact[k]), 1.0f); way > 0)
                move(part, n, nearest(part, n), step, before + way * (exact[k] - before));
        }
    }

    float& value(size_t part, size_t n) const { return decisions_.steady.part(part)[n]; }
    float variance(size_t part, size_t n) const { return decisions_.steady.variance(part / 2)[n]; }

    // The factor with which a user's point reaches the channel.
    cfloat arrival(size_t user, size_t n) const {
        const Sender& sender = decisions_.senders[user];
        if (!decisions_.tracks)
            return sender.gain;
        const double time =
            shape_.sheet.times[n] + shape_.plan.timeline.origin - sender.line.origin;
        return sender.gain *
               cfloat(phasor(time * sender.line.offset + sender.line.phase / (2 * kPi)));
    }

    int nearest(size_t part, size_t n, float scale = 1) const {
        // Counted from the lowest level, so that a cast rounds down. NaN takes that level.
        const float above =
            std::min(value(part, n) * scale * per_spacing_ + (top_ + 1) / 2, 1.0f * top_);
        return 2 * static_cast<int>(std::max(0.0f, above)) - top_;
    }

    // The odds for a level against the one a `step` away.
    float llr(size_t part, size_t n, int level, float step) const {
        return (level * unit_ + step / 2 - value(part, n)) * step * 2 / variance(part, n);
    }

    void move(size_t part, size_t n, int level, float step, float odds) const {
        // No move goes past the level, unless the value lies further out already.
        const float at_level = step * step / variance(part, n),
                    most = std::max(at_level, llr(part, n, level, step));
        value(part, n) =
            level * unit_ + step / 2 - std::clamp(odds, -at_level, most) / at_level * step / 2;
    }

    Matrix signs_of(size_t n) const {
        Matrix signs(1, shape_.antennas, kAnything);
        read_slots(seen_.samples, {&shape_.sheet.starts[n], 1}, 0, shape_.antennas, signs.data());
        if (has_faults_)
            signs.scale_columns(seen_.is_sound.data());
        return signs;
    }

    // Of the points nearest to the symbols times a `scale`, through the channel that the other
    // slots give.
    Matrix signals_of(Span<int32_t> slots, float scale) const {
        const auto pull = [&](size_t n) {
            return doubts_.by_channel[n] / (1 - doubts_.by_channel[n]);
        };
        const Matrix symbols(slots.size, shape_.users, kAnything),
            observed(1, shape_.antennas, kAnything);
        for (size_t i = 0; i < slots.size; ++i)
            for (size_t u = 0, n = slots[i]; u < shape_.users; ++u)
                symbols[i][u] =
                    cfloat(nearest(2 * u, n, scale), nearest(2 * u + 1, n, scale)) *
                        (unit_ / scale) * arrival(u, n) +
                    pull(n) * cfloat(decisions_.sent.of(u).real[n], decisions_.sent.of(u).imag[n]);
        Matrix signals = symbols * channel_;
        const float *own = floats(observed.data()), *offsets = floats(seen_.offsets.data());
        for (size_t i = 0; i < slots.size; ++i) {
            read_observation(seen_, slots[i], observed.data());
            float *const parts = floats(signals[i]), taken = pull(slots[i]);
            for (size_t k = 0; k < 2 * signals.cols; ++k)
                parts[k] = (parts[k] - taken * own[k]) * scale + offsets[k];
        }
        return signals;
    }

    float noise_of(size_t n, float scale) const {
        return noise_ + doubts_.error[n] * scale * scale;
    }

    static float surprise(const Matrix& signs, const Matrix& signal, float noise) {
        return surprise_of({signs.data(), signal.data(), signs.cols, noise});
    }

    const Decisions& decisions_;
    const Observations& seen_;
    const Doubts& doubts_;
    const Shape& shape_;
    const size_t parts_;
    const int top_;
    const float unit_, per_spacing_ = 0.5f / unit_;
    const Matrix channel_; // in time
    const bool has_faults_ = seen_.is_sound.sum() < shape_.antennas;
    float noise_;
};

} // namespace

// Square QAM looks the same after a quarter turn, so data can't tell a channel h from j h. A weak
// user's pilots can be buried under the others' intermodulation, and the loop then finds that user
// in any of four phases.
void settle_quarter_turns(const Decisions& decisions, const Observations& seen,
                          const Response& response, const Doubts& doubts, const cfloat* first) {
    const Shape& shape = seen.shape;
    const Matrix before(shape.users, shape.antennas, first),
        after(shape.users, shape.antennas, response.values.data());
    for (size_t u = 0; u < shape.users; ++u) {
        float match = 0;
        for (size_t b = 0; b < shape.antennas; ++b)
            match += (after[u][b] * std::conj(before[u][b])).real();
        if (!(match < kInherited * std::sqrt(before.row_energy(u) * after.row_energy(u))))
            continue;
        const cfloat turn = Slots(decisions, seen, response, doubts).likeliest_turn(u);
        for (size_t b = 0; b < shape.antennas; ++b)
            response.values[u * shape.antennas + b] *= turn;
        for (const Beliefs* all : {&decisions.steady, &decisions.points, &decisions.sent}) {
            const Heard user = all->of(u);
            for (const int32_t n : shape.plan.order) {
                const cfloat turned = cfloat(user.real[n], user.imag[n]) * std::conj(turn);
                user.real[n] = turned.real(), user.imag[n] = turned.imag();
            }
        }
    }
}

// At a high SNR the loop can be sure of a wrong decision.
void search_slots(const Decisions& decisions, const Observations& seen, const Response& response,
                  const Doubts& doubts) {
    const Slots slots(decisions, seen, response, doubts);
    if (seen.shape.takes(Step::search))
        slots.search();
    if (seen.shape.takes(Step::scales) && decisions.choices.labels.axis_bits > 1)
        for (const int32_t n : seen.shape.plan.order)
            slots.weigh_scales(n);
}

} // namespace onebitce
