// slots -> carrier -> channel -> symbols -> each user's drift -> bits
#include "receiver/receiver.h"

#include <numeric>

namespace onebitce {
namespace {

// The channel is estimated at most so often, while the users' offsets settle.
constexpr int kPasses = 3;
// Of the signal's power. With less, float32 loses the noise beside the signal.
constexpr double kLeastNoise = 1e-4;
// A start for refinement may be off by this share of its noise. A result may not, because no
// denoiser removes that error.
constexpr double kRoughStart = 0.03;
// Nor is a start estimated again for offsets that turn its pilots by under so many radians.
constexpr double kRoughTurn = 0.2;

class Frame {
public:
    Frame(const Plan& plan, const Choices& choices, const Given& given, Samples samples,
          float snr_db)
        : plan_(plan), choices_(choices), model_{plan.adc, std::pow(10.0, -snr_db / 10.0)},
          samples_(in_model_units(samples, given)),
          place_(find_carrier(plan, samples_, !choices.tracks)),
          layout_(plan.layouts[place_.layout]),
          rows_(given.channel ? 0 : rows_of(*layout_.solver) * plan.antennas, kAnything),
          channel_{*layout_.solver, given.channel ? nullptr : rows_.data(), given.channel},
          heard_(plan.users, plan.elements(), plan.width), lines_(plan.users),
          from_pilots_(plan.users), assumed_(plan.users), delays_(plan.users), powers_(plan.users) {
        for (size_t u = 0; u < plan.users; ++u)
            lines_[u].origin = layout_.origins[u], from_pilots_[u] = NAN;
    }

    // The channel and each user's rough offset, each of which needs the other.
    void acquire() {
        const Buffer<cfloat> observed(
            channel_.rows ? layout_.pilots.size / plan_.users * plan_.antennas : 0, kAnything);
        double noise = 0;
        if (channel_.rows) {
            noise =
                observe_training(plan_, layout_, samples_, place_.carrier, model_, observed.data());
            if (choices_.tracks)
                offsets_from_pilots(plan_, layout_, observed.data(), from_pilots_.data());
            for (size_t u = 0; u < plan_.users; ++u)
                lines_[u].offset = std::isnan(from_pilots_[u]) ? 0 : from_pilots_[u];
        }
        for (int pass = 0; pass < kPasses; ++pass) {
            if (channel_.rows)
                estimate(observed.data(), noise);
            separate_users();
            if (!choices_.tracks || !plan_.rows)
                break;
            find_offsets(plan_, layout_, samples_, place_.carrier, channel_, heard_,
                         from_pilots_.data(), choices_.labels.axis_bits, lines_.data(),
                         delays_.data());
            if (!channel_.rows ||
                !offsets_turn_pilots(choices_.is_a_start && pass == 0 ? kRoughTurn
                                                                      : kNegligibleTurn))
                break;
        }
    }

    void undo_drift() const {
        const Scratch wander(plan_.rows, kAnything);
        for (size_t u = 0; u < plan_.users && plan_.rows; ++u) {
            float* variance = heard_.variance(u);
            for (size_t lane = 0; channel_.rows && lane < plan_.width; ++lane)
                variance[lane] += layout_.solver->floor[u * plan_.width + lane];
            if (!choices_.tracks)
                continue;
            undo_leakage(plan_, lines_[u].offset, delays_[u], heard_.of(u));
            const auto [known, values] = layout_.known;
            track(plan_.timeline, known, values.data + u * known.size, choices_.labels.axis_bits,
                  heard_.of(u), lines_[u], wander.at());
        }
    }

    void report(const Results& results, float snr_db, bool is_measured) const {
        const size_t users = plan_.users;
        bool is_spoiled = false;
        for (size_t u = 0; u < users; ++u) {
            is_spoiled |= results.symbols && !write_symbols(u, results);
            results.lines[u] = lines_[u].phase;
            results.lines[users + u] = lines_[u].offset;
            results.lines[2 * users + u] = delays_[u];
        }
        if (results.channel)
            whole_response(plan_, channel_, results.channel);
        if (is_measured)
            snr_db = snr_db_despite_offsets(plan_, snr_db, results.lines + users, powers_.data());
        const double figures[kFigures] = {snr_db, static_cast<double>(place_.layout),
                                          place_.carrier.offset, samples_.scale,
                                          static_cast<double>(is_spoiled)};
        std::copy_n(figures, kFigures, results.figures);
    }

private:
    Samples in_model_units(Samples samples, const Given& given) const {
        const Span<double> powers = plan_.layouts[0].powers;
        const double training = std::accumulate(powers.begin(), powers.end(), 0.0) / powers.size;
        if (plan_.adc.cells > 2)
            samples.scale = std::sqrt(1 + model_.noise);
        else if (given.to_unit_power > 0)
            samples.scale = given.to_unit_power * std::sqrt(training + model_.noise);
        return samples;
    }

    // Whether the offsets differ from those assumed by more than a phase on each user's pilots.
    bool offsets_turn_pilots(double angle = kNegligibleTurn) const {
        for (size_t u = 0; u < plan_.users; ++u)
            if (2 * kPi * std::abs(lines_[u].offset - assumed_[u]) * layout_.durations[u] > angle)
                return true;
        return false;
    }

    void estimate(const cfloat* observed, double noise) const {
        std::fill_n(assumed_.data(), plan_.users, 0.0);
        const bool is_turned = offsets_turn_pilots();
        const Buffer<cfloat> turned(is_turned ? layout_.pilots.size : 0, kAnything);
        if (is_turned) {
            for (size_t u = 0; u < plan_.users; ++u)
                assumed_[u] = lines_[u].offset;
            turn_pilots(plan_, layout_, assumed_.data(), delays_.data(), turned.data());
        }
        solve_rows(plan_, layout_, observed, choices_.is_a_start * kRoughStart * noise,
                   is_turned ? turned.data() : nullptr, rows_.data());
        denoise_rows(plan_, *layout_.solver, noise, model_, choices_.denoiser, rows_.data());
    }

    // Antenna b gives r = g_b z + d, and d is taken to be white. Both sides are whitened by it.
    void separate_users() const {
        const size_t antennas = plan_.antennas;
        const Scratch signal(antennas, kAnything), weights(antennas, kAnything),
            gains(antennas, kAnything);
        channel_powers(plan_, channel_, signal.at(), powers_.data());
        if (!plan_.rows)
            return;
        if (choices_.combining == Combining::arcsine)
            return equalize_by_arcsine(plan_, channel_, samples_, model_.noise, heard_);
        const double mean = std::accumulate(signal.at(), signal.at(antennas), 0.0) / antennas;
        const double noise = std::max(kLeastNoise * (mean + 1e-12), model_.noise);
        for (size_t b = 0; b < antennas; ++b) {
            const auto [gain, output] = model_.at(*signal.at(b) + noise);
            *weights.at(b) =
                std::sqrt(plan_.element_power() / (output / (gain * gain) - *signal.at(b)));
            *gains.at(b) = *weights.at(b) / gain;
        }
        const Scratch data(data_floats(plan_), kAnything);
        to_lanes(plan_, samples_, place_.carrier, gains.at(), data.at());
        equalize(plan_, channel_, weights.at(), data.at(), choices_.combining, heard_);
    }

    // A user with no channel gets 0, with an endless variance. False if any value is not finite.
    bool write_symbols(size_t user, const Results& results) const {
        const Heard heard = heard_.of(user);
        const size_t users = plan_.users;
        const bool is_silent = powers_[user] == 0;
        cfloat* to = results.symbols + user;
        for (const int32_t n : plan_.order)
            *to = {heard.real[n], heard.imag[n]}, to += users;
        // The elements come in rising rows, which spares a division for each.
        for (size_t t = 0, first = 0; t < results.variance.rows; ++t) {
            const bool is_heard = !is_silent && t < plan_.order.size;
            while (is_heard && plan_.order[t] - first >= heard.period)
                first += heard.period;
            results.variance.row(0, t)[user] =
                is_heard ? heard.variance[plan_.order[t] - first] : INFINITY;
        }
        return std::isfinite(powers_[user]) &&
               all_finite(reinterpret_cast<cfloat*>(heard.real), heard.count);
    }

    const Plan& plan_;
    const Choices& choices_;
    const Model model_;
    const Samples samples_;
    const Place place_;
    const Layout& layout_;
    const Buffer<cfloat> rows_;
    const Channel channel_;
    const Elements heard_;
    const Buffer<Line> lines_;
    const Buffer<double> from_pilots_, assumed_, delays_, powers_;
};

} // namespace

void demap(size_t count, size_t users, Labels labels, float least_gain, const Results& results) {
    const Stack<const cfloat> symbols{results.symbols, 1, count, users, 0};
    const size_t width = users * 2 * labels.axis_bits;
    if (results.bits)
        hard_bits(symbols, labels, {results.bits, 1, count, width, 0});
    if (results.llrs)
        llrs(symbols, {results.variance.data, 1, results.variance.rows, users, 0}, labels,
             least_gain, {results.llrs, 1, count, width, 0});
}

void receive(const Plan& plan, const Choices& choices, const Given& given, const Results& results) {
    // Packed slots are read a word at a time, so the last one needs room after it.
    const size_t bytes = given.packed ? plan.slots * packed_bytes(plan.antennas) : 0;
    const Buffer<uint8_t> packed(bytes + sizeof(uint32_t), kAnything);
    std::fill_n(std::copy_n(given.packed, bytes, packed.data()), sizeof(uint32_t), 0);
    const Samples samples{given.packed ? packed.data() : nullptr, given.levels, plan.antennas, 1};

    const bool is_measured = std::isnan(given.snr_db);
    const float snr_db = is_measured ? snr_db_of_prefixes(plan, samples) : given.snr_db;
    Frame frame(plan, choices, given, samples, snr_db);
    if (results.symbols) {
        frame.acquire();
        frame.undo_drift();
    }
    frame.report(results, snr_db, is_measured);
    demap(plan.order.size, plan.users, choices.labels, choices.least_gain, results);
}

} // namespace onebitce
