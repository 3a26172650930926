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

// The exact likelihood of some slots' signs. Levels are counted in halves of their spacing, so they
// are the odd numbers up to `top`.
class Slots {
public:
    Slots(const Decisions& decisions, const Observations& seen, const Response& response,
          const Doubts& doubts)
        : decisions_(decisions), seen_(seen), doubts_(doubts), shape_(seen.shape),
          parts_(2 * shape_.users), top_((1 << decisions.choices.labels.axis_bits) - 1),
          unit_(std::sqrt(1.5f / (top_ * (top_ + 2)))),
          channel_(shape_.users, shape_.antennas, response.values.data()), room_(3 * parts_),
          levels_(parts_), moves_(parts_) {
        noise_ = shape_.over_antennas(seen.noise.data());
        // The loop's least noise only steadies it, and would hide what the signs say of the scale.
        noise_ -= std::clamp<float>(noise_ - seen.model.noise, 0, seen.least_noise);
        const float share = std::sqrt(shape_.plan.element_power());
        for (size_t u = 0; u < shape_.users; ++u) {
            for (size_t b = 0; b < shape_.antennas; ++b)
                channel_[u][b] *= std::conj(shape_.plan.factors.data[b]) * share;
        }
    }

    // Each real part has a nearest level and a runner-up. search.cc gives the weakest parts their
    // exact LLRs, and each is moved to the value whose Gaussian LLR that is.
    void search(size_t n) const {
        float *const before = room_.data(), *const after = before + parts_,
                     *const steps = after + parts_;
        float precision = 0;
        for (size_t part = 0; part < parts_; ++part) {
            const int level = nearest(part, n);
            steps[part] = std::copysign(
                2 * unit_, std::abs(level) == top_ ? -level : value(part, n) - level * unit_);
            before[part] = after[part] = llr(part, n, level, steps[part]);
            precision += 1 / (variance(part, n) * parts_);
        }
        const size_t doubtful = std::count_if(before, after, [](float x) { return x < kDoubtful; });
        if (!(4 * unit_ * unit_ * precision > kClear &&
              *std::min_element(before, after) < kSettled) ||
            doubtful > kSearchedParts)
            return;
        const Matrix signs = signs_of(n), signal = signal_of(n, 1);
        for (size_t part = 0; part < parts_; ++part)
            moves_[part] = arrival(part / 2, n) * (part % 2 ? cfloat(0, 1) : 1) * steps[part];
        search_signs(signs.data(), signal.data(), noise_of(n, 1), channel_.stack(), moves_.data(),
                     after);
        for (size_t part = 0; part < parts_; ++part)
            if (after[part] != before[part] && std::min(before[part], after[part]) < kSettled)
                move(part, n, nearest(part, n), steps[part], after[part]);
    }

    // Where a slot's points times some factor are points too, only the noise tells the two apart.
    void weigh_scales(size_t n) const {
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
            const std::pair found{likelihood(signs, signal_of(n, scale), noise_of(n, scale)),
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
        const float level = 2 * std::floor(value(part, n) / (2 * unit_)) + 1;
        return std::fmin(std::fmax(level, -top_), top_);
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
    Matrix signal_of(size_t n, float scale) const {
        const float pull = doubts_.by_channel[n] / (1 - doubts_.by_channel[n]);
        const Matrix symbols(1, shape_.users, kAnything), observed(1, shape_.antennas, kAnything);
        for (size_t u = 0; u < shape_.users; ++u)
            symbols[0][u] =
                cfloat(nearest(2 * u, n), nearest(2 * u + 1, n)) * unit_ * arrival(u, n) +
                pull * cfloat(decisions_.sent.of(u).real[n], decisions_.sent.of(u).imag[n]);
        Matrix signal = symbols * channel_;
        read_observation(seen_, n, observed.data());
        float* const parts = floats(signal.data());
        const float *own = floats(observed.data()), *offsets = floats(seen_.offsets.data());
        for (size_t i = 0; i < 2 * signal.cols; ++i)
            parts[i] = (parts[i] - pull * own[i]) * scale + offsets[i];
        return signal;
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
    const float unit_;
    const Matrix channel_; // in time
    const List<float> room_;
    const List<int> levels_;
    const List<cfloat> moves_;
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
    for (const int32_t n : seen.shape.plan.order) {
        if (seen.shape.takes(Step::search))
            slots.search(n);
        if (seen.shape.takes(Step::scales))
            slots.weigh_scales(n);
    }
}

} // namespace onebitce
