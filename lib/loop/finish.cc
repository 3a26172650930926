// The last corrections on a flat link, whose slots have too few symbols to look Gaussian.
#include "loop/steps.h"

namespace onebitce {
namespace {

// In LLRs. A slot is searched if one of its parts is not settled, and no more are doubtful than the
// search can take. Where both the old LLR and the new are settled, the part stays as it is.
constexpr float kDoubtful = 3, kSettled = 12;
// Under this ratio of the levels' squared spacing to the noise, the Gaussians are good enough.
constexpr float kClear = 15;
// A refined channel that has less than this correlation with the first has not inherited its phase.
constexpr float kInherited = 0.5f;
// The signals of so many slots are one product, and stay in the cache.
constexpr size_t kSlotsAtOnce = 12;

// A real part has a nearest level, and these odds against the runner-up a `step` away.
struct Doubt {
    size_t part;
    float step = 0, llr = INFINITY;
};
using Weakest = std::array<Doubt, kSearchedParts>;

// The exact likelihood of some slots' signs. Levels are counted in halves of their spacing, so they
// are the odd numbers up to `top`.
class Slots {
public:
    Slots(const Decisions& decisions, const Observations& seen, const Response& response,
          const Doubts& doubts)
        : decisions_(decisions), seen_(seen), doubts_(doubts), shape_(seen.shape),
          parts_(2 * shape_.users), top_((1 << decisions.choices.labels.axis_bits) - 1),
          unit_(std::sqrt(1.5f / (top_ * (top_ + 2)))),
          channel_(shape_.users, shape_.antennas, response.values.data()), levels_(parts_) {
        noise_ = shape_.over_antennas(seen.noise.data());
        // The loop's least noise only steadies it, and would hide what the signs say of the scale.
        noise_ -= std::clamp<float>(noise_ - seen.model.noise, 0, seen.least_noise);
        const float share = std::sqrt(shape_.plan.element_power());
        for (size_t u = 0; u < shape_.users; ++u) {
            for (size_t b = 0; b < shape_.antennas; ++b)
                channel_[u][b] *= std::conj(shape_.plan.factors.data[b]) * share;
        }
    }

    // search.cc gives the weakest parts of the doubtful slots their exact LLRs, and each is moved
    // to the value whose Gaussian LLR that is.
    void search() const {
        int32_t chosen[kSlotsAtOnce];
        Weakest weakest[kSlotsAtOnce];
        for (const int32_t* n = shape_.plan.order.begin(); n < shape_.plan.order.end();) {
            size_t count = 0;
            for (; count < kSlotsAtOnce && n < shape_.plan.order.end(); ++n)
                if (is_worth_a_search(*n, weakest[count]))
                    chosen[count++] = *n;
            const Matrix signals = signals_of({chosen, count}, 1);
            for (size_t i = 0; i < count; ++i)
                search(chosen[i], signals[i], weakest[i]);
        }
    }

    // Where a slot's points times some factor are points too, only the noise tells the two apart.
    void weigh_scales(int32_t n) const {
        const List<int>& levels = levels_;
        int common = 0, largest = 0;
        for (size_t part = 0; part < parts_ && (!part || 3 * largest <= top_ * common); ++part) {
            levels[part] = nearest(part, n);
            common = std::gcd(common, levels[part]),
            largest = std::max(largest, std::abs(levels[part]));
        }
        if (3 * largest / common > top_)
            return;
        const Matrix signs = signs_of(n);
        std::pair<float, int> best{-INFINITY, 0}, second = best;
        for (int factor = 1; factor * largest / common <= top_; factor += 2) {
            const float scale = static_cast<float>(factor) / common;
            const std::pair found{likelihood(signs, signals_of({&n, 1}, scale), noise_of(n, scale)),
                                  factor};
            second = std::max(second, std::min(best, found)), best = std::max(best, found);
        }
        const float lead = best.first - second.first;
        for (size_t part = 0; part < parts_ && std::isfinite(lead); ++part) {
            const int level = levels[part] / common * best.second;
            const float step = std::copysign(2 * unit_, level * (second.second - best.second));
            if (level != levels[part] || lead < llr(part, n, level, step))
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
                sums[turn] += likelihood(signs_of(n), pilots * channel_, noise_of(n, 1));
            }
        }
        return turns[std::max_element(sums, sums + 4) - sums];
    }

private:
    bool is_worth_a_search(size_t n, Weakest& weakest) const {
        weakest.fill({0});
        float precision = 0;
        size_t doubtful = 0;
        for (size_t part = 0; part < parts_; ++part) {
            const int level = nearest(part, n);
            const float step = std::copysign(
                2 * unit_, std::abs(level) == top_ ? -level : value(part, n) - level * unit_);
            Doubt doubt{part, step, llr(part, n, level, step)};
            precision += 1 / variance(part, n), doubtful += doubt.llr < kDoubtful;
            for (size_t k = 0; k < kSearchedParts && doubt.llr < weakest.back().llr; ++k)
                if (doubt.llr < weakest[k].llr)
                    std::swap(doubt, weakest[k]);
        }
        return 4 * unit_ * unit_ * precision > kClear * parts_ && weakest[0].llr < kSettled &&
               doubtful <= kSearchedParts;
    }

    void search(size_t n, const cfloat* signal, const Weakest& weakest) const {
        Moves moves;
        std::transform(weakest.begin(), weakest.end(), moves.begin(), [&](const Doubt& doubt) {
            const cfloat axis = doubt.part % 2 ? cfloat(0, 1) : 1;
            return Move{channel_[doubt.part / 2], arrival(doubt.part / 2, n) * axis * doubt.step};
        });
        float exact[kSearchedParts];
        search_signs({signs_of(n).data(), signal, shape_.antennas, noise_of(n, 1)}, moves, exact);
        for (size_t k = 0; k < kSearchedParts; ++k)
            if (const auto [part, step, before] = weakest[k];
                step != 0 && std::min(before, exact[k]) < kSettled)
                move(part, n, nearest(part, n), step, exact[k]);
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

    int nearest(size_t part, size_t n) const {
        // Counted from the lowest level, so that a cast rounds down. NaN takes that level.
        const float above = std::min(value(part, n) * per_spacing_ + (top_ + 1) / 2, 1.0f * top_);
        return 2 * static_cast<int>(std::max(0.0f, above)) - top_;
    }

    // The odds for a level against the one a `step` away.
    float llr(size_t part, size_t n, int level, float step) const {
        return (level * unit_ + step / 2 - value(part, n)) * step * 2 / variance(part, n);
    }

    void move(size_t part, size_t n, int level, float step, float odds) const {
        const float most = step * step / variance(part, n);
        value(part, n) = level * unit_ + step / 2 - std::clamp(odds, -most, most) / most * step / 2;
    }

    Matrix signs_of(size_t n) const {
        Matrix signs(1, shape_.antennas, kAnything);
        read_slots(seen_.samples, {&shape_.sheet.starts[n], 1}, 0, shape_.antennas, signs.data());
        if (has_faults_)
            signs.scale_columns(seen_.is_sound.data());
        return signs;
    }

    // Of the nearest points times a `scale`, through the channel that the other slots give.
    Matrix signals_of(Span<int32_t> slots, float scale) const {
        const auto pull = [&](size_t n) {
            return doubts_.by_channel[n] / (1 - doubts_.by_channel[n]);
        };
        const Matrix symbols(slots.size, shape_.users, kAnything),
            observed(1, shape_.antennas, kAnything);
        for (size_t i = 0; i < slots.size; ++i)
            for (size_t u = 0, n = slots[i]; u < shape_.users; ++u)
                symbols[i][u] =
                    cfloat(nearest(2 * u, n), nearest(2 * u + 1, n)) * unit_ * arrival(u, n) +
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

    static float likelihood(const Matrix& signs, const Matrix& signal, float noise) {
        const float precision = 1 / std::sqrt(noise);
        float sum = 0;
        for (size_t i = 0; i < 2 * signs.cols; ++i)
            sum += std::log(
                std::erfc(-floats(signs.data())[i] * floats(signal.data())[i] * precision) +
                1e-30f);
        return sum;
    }

    const Decisions& decisions_;
    const Observations& seen_;
    const Doubts& doubts_;
    const Shape& shape_;
    const size_t parts_;
    const int top_;
    const float unit_, per_spacing_ = 0.5f / unit_;
    const Matrix channel_; // in time
    const List<int> levels_;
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
    for (const int32_t n : seen.shape.plan.order)
        if (seen.shape.takes(Step::scales))
            slots.weigh_scales(n);
}

} // namespace onebitce
