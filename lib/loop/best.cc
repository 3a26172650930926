// A broken antenna, a large offset or an interferer has spoiled the linear pass too. So when the
// loop finds one, the frame starts again on samples that are rid of it. Each is looked for until it
// has been found, which bounds the attempts. A frame of one repeated slot starts again unrefined,
// and so does one that the loop can do nothing for from the linear estimate. If it can do nothing
// from its own, the frame gets the symbols of `paper`.
#include "loop/best.h"

#include "loop/loop.h"

namespace onebitce {
namespace {

// A first residual shows only a part of an interferer, since the estimate has taken the rest.
constexpr float kUnseenAmplitude = 3;
// What few users or a wrong estimate leave can look like an interferer. A true one, once it is
// allowed for, leaves less than this share of the scatter. But the scatter of lost symbols says
// nothing, so then it need only go on standing out.
constexpr float kProof = 0.9f;

class Attempts {
public:
    Attempts(const Plan& plan, const Sheets& sheets, const Choices& choices, Effort effort,
             const Given& given, const Results& results, const Findings& findings)
        : plan_(plan), sheets_(sheets), choices_(choices), effort_(effort), given_(given),
          findings_(findings), entries_(plan.bins.size * plan.users * plan.antennas),
          own_channel_(results.channel || given.channel ? 0 : entries_, kAnything),
          results_(results),
          packed_(given.packed ? plan.slots * packed_bytes(plan.antennas) + sizeof(uint32_t) : 0),
          none_(plan.antennas, plan.is_flat()), found_(plan.antennas, plan.is_flat()),
          wants_channel_(results.channel) {
        choices_.is_a_start = effort.refinements > 0;
        results_.bits = nullptr, results_.llrs = nullptr;
        if (!given.channel && !results.channel)
            results_.channel = own_channel_.data();
        if (given.packed)
            std::copy_n(given.packed, plan.slots * packed_bytes(plan.antennas), packed_.data());
        std::fill_n(findings.faults, plan.antennas, 0);
        std::fill_n(findings.offsets, plan.antennas, cfloat());
        std::fill_n(findings.interferer, plan.antennas, cfloat());
    }

    void run() {
        Results linear = results_;
        if (replaces_linear_pass()) {
            std::fill_n(std::exchange(linear.symbols, nullptr), plan_.order.size * plan_.users, 0);
            std::fill_n(std::exchange(linear.channel, nullptr), entries_, 0);
        }
        receive(plan_, choices_, given_, linear);
        scale_ = results_.figures[kScale], snr_db_ = results_.figures[kSnrDb];
        const bool looks = !(effort_.omitted >> static_cast<int>(Step::interferer) & 1);
        watch_ = {findings_.faults, true, looks ? &found_ : nullptr};
        while (all_finite(channel(), entries_) && needs_another_start())
            if (!replaces_linear_pass())
                start_again();
    }

private:
    // A flat link's loop starts from the pilots, and packed signs have no NaN to be marked.
    bool replaces_linear_pass() const {
        return plan_.is_flat() && plan_.order.size && given_.packed && effort_.fits_pilots &&
               effort_.detects && !choices_.tracks;
    }

    const cfloat* channel() const { return given_.channel ? given_.channel : results_.channel; }
    Interferer& interferer() { return is_interfered_ ? found_ : none_; }
    Model model() const { return {plan_.adc, std::pow(10.0, -snr_db_ / 10.0)}; }
    Samples samples(float scale) const {
        return {given_.packed ? packed_.data() : nullptr, given_.levels, plan_.antennas, scale};
    }

    bool needs_another_start() {
        const size_t place = results_.figures[kPlace];
        const Layout& layout = plan_.layouts[place];
        const Carrier carrier{results_.figures[kCommonOffset], plan_.timeline.origin,
                              layout.phases};
        const Start start{samples(scale_), carrier,          model(),           layout,
                          results_.lines,  findings_.faults, findings_.offsets, given_.priors,
                          effort_.omitted};
        const bool has_data = plan_.order.size && (effort_.detects || effort_.refinements);
        const int refinements = has_data ? effort_.refinements : 0;
        // On a band of subcarriers, refinement does as well from the linear estimate.
        const bool skips_pilots = refinements && !plan_.is_flat();
        if (effort_.fits_pilots && !skips_pilots) {
            Loop pilots(plan_, sheets_.pilots[place], choices_, start, interferer());
            pilots.fit_pilots(refinements > 0);
            pilots.give_channel(results_.channel, refinements > 0);
        }
        if (!has_data)
            return false;

        Loop loop(plan_, sheets_.frames[place], choices_, start, interferer());
        const Outcome outcome = loop.run(channel(), refinements, watch_, results_);
        if (is_interfered_ && !(outcome == Outcome::settled && proves_interferer(loop))) {
            is_interfered_ = false;
            return true;
        }
        if (outcome == Outcome::one_slot ||
            (outcome == Outcome::hopeless && effort_.fits_pilots && skips_pilots)) {
            effort_.refinements = 0;
            return true;
        }
        if (outcome == Outcome::hopeless && effort_.fits_pilots)
            fall_back_on_paper();
        if (outcome == Outcome::hopeless || outcome == Outcome::diverged)
            return false;
        std::copy_n(loop.offsets(), plan_.antennas, findings_.offsets);
        watch_.faults = nullptr, watch_.offsets &= outcome == Outcome::faults;
        if (outcome == Outcome::interferer) {
            watch_.interferer = nullptr, is_interfered_ = true, to_beat_ = kProof * loop.scatter();
            was_lost_ = loop.is_lost();
            found_.amplify(kUnseenAmplitude);
        }
        if (outcome == Outcome::settled && refinements && wants_channel_)
            loop.give_channel(results_.channel, false);
        if (outcome == Outcome::settled && loop.shows_interferer())
            report_interferer(loop.users_power());
        return outcome != Outcome::settled;
    }

    bool proves_interferer(const Loop& loop) const {
        return loop.scatter() < to_beat_ || (was_lost_ && loop.shows_interferer());
    }

    // Only the symbols are replaced, since the estimate from the pilots is still the better one.
    void fall_back_on_paper() {
        Choices papers = choices_;
        papers.denoiser = sure_denoiser(SureRule::sand, plan_.array);
        papers.combining = exact_combining(plan_);
        papers.is_a_start = false;
        Results symbols = results_;
        symbols.channel = nullptr;
        receive(plan_, papers, given_, symbols);
    }

    void start_again() {
        const size_t antennas = plan_.antennas;
        const List<int32_t> slots(plan_.slots);
        std::iota(slots.begin(), slots.end(), 0);
        const Matrix clean(plan_.slots, antennas, kAnything);
        read_slots(samples(1), {slots.data(), slots.size}, 0, antennas, clean.data());
        const float alpha = model().alpha();
        for (size_t t = 0; t < clean.rows; ++t)
            for (size_t b = 0; b < antennas; ++b)
                clean[t][b] =
                    findings_.faults[b] ? 0 : clean[t][b] - findings_.offsets[b] * (alpha / scale_);
        const List<float> noise(antennas, model().distortion() / (alpha * alpha));
        interferer().whitener(noise.data()).apply(clean.data(), clean.rows);
        receive(plan_, choices_,
                {nullptr, clean.data(), given_.channel, snr_db_, given_.to_unit_power}, results_);
    }

    // Only the strongest direction counts, since the ADCs' harmonics of it are among the others.
    void report_interferer(float users_power) const {
        const Matrix directions = found_.directions();
        for (size_t b = 0; b < plan_.antennas && directions.rows; ++b)
            findings_.interferer[b] = directions[0][b] / std::sqrt(users_power);
    }

    const Plan& plan_;
    const Sheets& sheets_;
    Choices choices_;
    Effort effort_;
    const Given& given_;
    const Findings& findings_;
    const size_t entries_;
    const Buffer<cfloat> own_channel_;
    Results results_;
    const Buffer<uint8_t> packed_; // with room after the last slot
    Interferer none_, found_;
    const bool wants_channel_;
    Watch watch_{};
    bool is_interfered_ = false, was_lost_ = false;
    float scale_ = 1, snr_db_ = 0, to_beat_ = 0;
};

} // namespace

void receive(const Plan& plan, const Sheets& sheets, const Choices& choices, Effort effort,
             const Given& given, const Results& results, const Findings& findings) {
    Attempts(plan, sheets, choices, effort, given, results, findings).run();
    demap(plan.order.size, plan.users, choices.labels, choices.least_gain, results);
}

} // namespace onebitce
