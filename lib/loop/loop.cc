#include "loop/loop.h"

namespace onebitce {
namespace {

// A sample with no noise at all could never be contradicted.
constexpr float kLeastNoise = 1e-3f;
// Few users make few distinct slots, whose quantization errors aren't independent. The loop
// overshoots without this noise over U^2, for signs. A crowded array has few signs for each symbol,
// and needs the second noise times (U / B)^2. Each further bit quarters both.
constexpr float kFewUsersNoise = 0.07f, kCrowdedNoise = 0.25f;
// Past this U / B, more noise would hide more than it steadies.
constexpr float kMostLoad = 0.25f;
// A first estimate's error is guessed from the power that it lacks, but as no less than this.
constexpr float kLeastError = 0.03f;
// How far the channel's amplitude may lie from 1, as the deviation of its logarithm. That is a lone
// user's after power control, or a frame's against the ADCs' step.
constexpr float kGainSpread = 0.3f;

// Refinement can start from one pass, but would then mix up two users who overlap.
constexpr int kPilotPasses = 3;
// The most turns for each refinement, and without any.
constexpr int kTurnsInARound = 6;
// With so many antennas for each user, the others' new priors hardly change what is heard of it.
constexpr size_t kManyAntennas = 16;
// The delay profiles change slowly, and their eigenvectors are dear.
constexpr int kRenewEvery = 3;
// The loop hasn't settled while a turn moves the noise by this share of the observations'.
constexpr float kSettledNoise = 0.02f;
// In deep noise the scatter can't show divergence, and the estimate fades to this share of its
// error instead.
constexpr float kNoChannel = 0.02f;
// Turns after a start: the fewest, and those by which what is left shows what the model lacks.
constexpr int kFewestTurns = 2, kTellingTurn = 4;

} // namespace

Loop::Loop(const Plan& plan, const Sheet& sheet, const Choices& choices, const Start& start,
           Interferer& interferer)
    : shape_(plan, sheet, start.omitted), seen_(shape_, start.samples, start.carrier, start.model,
                                                interferer.count() ? interferer.most() : 0),
      decisions_(shape_, start.layout, choices, start.priors), response_(std::in_place, shape_, 1),
      fit_(shape_), interferer_(interferer), doubts_(shape_.moments), heard_(shape_),
      trust_(shape_.elements), scale_(shape_.elements), leverage_(shape_.elements) {
    const size_t users = shape_.users;
    for (size_t u = 0; u < users; ++u)
        decisions_.senders[u] = {{start.layout.origins[u], 0, start.lines[users + u], 0},
                                 start.lines[2 * users + u],
                                 1,
                                 0};
    for (size_t b = 0; b < shape_.antennas; ++b) {
        seen_.is_sound[b] = !start.faults[b], seen_.offsets[b] = start.offsets[b];
        seen_.has_offsets |= start.offsets[b] != 0.0f;
    }
    const bool repeats =
        plan.is_flat() && sheet.detected && plan.adc.cells && shape_.takes(Step::few_users);
    const float load = std::min(static_cast<float>(users) / shape_.antennas, kMostLoad),
                for_signs = kFewUsersNoise / (users * users) + kCrowdedNoise * load * load;
    const float few = repeats ? for_signs * 4 / (plan.adc.cells * plan.adc.cells) : 0;
    seen_.least_noise = std::max(few, kLeastNoise);
    seen_.noise.fill(std::max<float>(start.model.noise, kLeastNoise) + few);
}

void Loop::fit_pilots(bool is_a_start) {
    observe_first();
    refit(true);
    const int passes = is_a_start && !do_users_overlap() ? 1 : kPilotPasses;
    for (int pass = 1; pass < passes; ++pass) {
        leave_out(seen_, *response_, decisions_.sent, trust_.data(), Correlations(shape_, 0),
                  scale_.data(), leverage_.data(), doubts_);
        observe_again({false, true, false, nullptr});
        refit(true);
    }
}

Outcome Loop::run(const cfloat* channel, int refinements, Watch watch, const Results& results) {
    response_->take(shape_, channel);
    decisions_.refines = refinements > 0;
    // Refinement will measure the error. Without it, the error is learnt as a part of the noise.
    const float lacking = std::max(1 - response_->power.mean(), kLeastError);
    for (float& each : refinements ? response_->seen_error : seen_.noise)
        each += lacking;
    start_detecting();
    if (guesses_a_biased_payload())
        return Outcome::hopeless;
    if (refinements && is_one_slot())
        return Outcome::one_slot;
    has_head_start_ = refinements && !interferer_.count() && gains_by_a_head_start();
    if (survey(shape_.takes(Step::survey) ? watch.faults : nullptr))
        return Outcome::faults;
    const Outcome outcome = take_turns(refinements, watch, results);
    if (outcome == Outcome::interferer && shape_.plan.is_flat() && shape_.users > 1 &&
        shape_.takes(Step::shared_paths))
        watch.interferer->take_shared_paths(shape_.plan, channel);
    if (outcome == Outcome::offsets)
        guess_offsets(seen_, decisions_.sent, seen_.offsets.data());
    if (outcome != Outcome::settled)
        return outcome;
    if (can_errors_hide_each_other())
        weigh_joint_moves(decisions_, response_->terms, *correlations_, scale_.data());
    if (shape_.plan.is_flat())
        finish_flat(channel);
    else if (shape_.takes(Step::roughness))
        widen_rough_moments(decisions_);
    write(results);
    return outcome;
}

Outcome Loop::take_turns(int refinements, Watch watch, const Results& results) {
    Progress progress(scatter());
    bool is_suspect = false, has_improved = false;
    if (has_head_start_)
        progress.add_head_start(detect(false)), seen_.are_spent = true;
    // The count starts again with each new term.
    for (int turn = 1; turn <= std::max(refinements, 1) * kTurnsInARound; ++turn) {
        const float last_scatter = scatter(), last_noise = shape_.over_antennas(seen_.noise.data());
        is_suspect |= observe_and_look(turn, refinements ? watch.interferer : nullptr);
        if (watch.offsets && turn >= kFewestTurns && has_large_offsets())
            return Outcome::offsets;
        // A suspect is tested after every turn, unless the payload may be its cause.
        const bool asks = is_suspect && is_like_random() && shape_.takes(Step::early_restart),
                   may_be_offsets = watch.offsets && seen_.has_offsets;
        if (asks && !may_be_offsets && outweighs_a_user(*watch.interferer))
            return Outcome::interferer;

        if (refinements)
            refit(turn == 1 || turn % kRenewEvery == 0 || !shape_.takes(Step::carrying));
        const float moved = detect(false);
        progress.add_turn(moved, last_scatter, scatter());
        if (progress.has_diverged(hidden_scatter()) || has_lost_the_channel())
            return has_improved ? Outcome::diverged : Outcome::hopeless;

        const bool has_settled = turn >= kFewestTurns && has_come_to_rest(progress, last_noise),
                   is_telling = has_settled || turn == kTellingTurn;
        // Motion looks like an interferer. But a tone looks like motion, and like a distortion.
        const Motion motion = refinements && (is_telling || asks) ? test_motion() : Motion::unclear;
        const bool needs_a_term = motion == Motion::shown && !(is_suspect && has_distortion());
        const bool has_no_other_cause = motion == Motion::absent && !may_be_offsets;
        if (is_suspect && !needs_a_term && (is_telling || has_no_other_cause))
            return Outcome::interferer;
        if (has_settled && !needs_a_term)
            break;
        if (progress.is_best())
            write(results), has_improved = true;
        if (needs_a_term)
            add_term(), turn = 0, is_suspect = false;
    }
    // Random amplitudes may have been falsely sure before.
    if (!progress.has_drifted(scatter()) || (is_like_random() && has_amplitudes()))
        return Outcome::settled;
    return has_improved       ? Outcome::diverged
           : is_like_random() ? Outcome::hopeless
                              : Outcome::settled;
}

// Returns whether this is the turn to look for a `suspect`, and one has been found.
bool Loop::observe_and_look(int turn, Interferer* suspect) {
    // An interferer shows best before a fit has taken it in. But motion would hide it then, and on
    // a flat link the first estimate's error would look like one.
    const bool looks_late = response_->terms > 1 || shape_.plan.is_flat();
    if (turn != (looks_late ? kTellingTurn - 1 - has_head_start_ : 1))
        suspect = nullptr;
    const float distortion = largest_distortion();
    if (shape_.antennas < kManyAntennas * shape_.users)
        separate(shape_, response_->terms, *correlations_, scale_.data(), decisions_.prior, heard_);
    // The levels' means, from which the offsets start, hold the mean of the data at DC too.
    const bool doubts_dc = seen_.has_offsets && shape_.run > 1 && turn <= kFewestTurns;
    observe_again({false, true, true, suspect, payload_mean(), doubts_dc});
    // A flat link's estimate takes in nearly all of an interferer, so the rest can't show its harm.
    const bool is_sifted = !shape_.plan.is_flat() && shape_.takes(Step::sifting);
    return suspect && suspect->stands_out(distortion) &&
           (!is_sifted || matters(*suspect, !looks_late));
}

// The scatter also pauses while an interferer is being learnt, or a weak user's motion.
bool Loop::has_come_to_rest(const Progress& progress, float last_noise) const {
    const float learnt = std::abs(shape_.over_antennas(seen_.noise.data()) - last_noise) /
                         shape_.over_antennas(seen_.at_antenna.data());
    return (progress.has_converged() || (progress.jitters() && is_air_still())) &&
           learnt < kSettledNoise && shape_.takes(Step::stopping);
}

bool Loop::has_lost_the_channel() const {
    return !std::isfinite(users_power()) ||
           response_->power.sum() < kNoChannel * response_->error.sum();
}

// The first decisions show what kind of payload this is.
void Loop::start_detecting() {
    observe_first();
    detect(true);
    decisions_.has_fill = shape_.takes(Step::fill) && find_fill(decisions_);
    if (decisions_.has_fill) {
        weigh_repeats(seen_, *response_, decisions_.sent);
        observe_first();
        detect(true);
    }
    variety_ = weigh_repeats(seen_, *response_, decisions_.sent);
    is_biased_ = bias_of(decisions_) > kBiased;
}

// One regression on the first decisions shows any `faults`, and gives a head start its channel.
bool Loop::survey(uint8_t* faults) {
    if (!faults && !has_head_start_)
        return false;
    weigh_elements(seen_, *response_, decisions_.sent, trust_.data());
    const float total = trust_.sum();
    for (size_t n = 0; n < shape_.elements; ++n)
        trust_[n] = seen_.weights[n / shape_.run] * shape_.sheet.is_sent[n];
    const float precision = total / (trust_.sum() + 1e-20f);
    for (float& each : trust_)
        each *= precision;
    const Regression regression(shape_, 1, shape_.antennas);
    regress(seen_, decisions_.sent, trust_.data(), nullptr, regression);
    if (faults && find_faults(seen_, regression, trust_.data(), precision, faults))
        return true;
    if (has_head_start_)
        fit(regression, false, true);
    return false;
}

// Bussgang's observations: nothing is known of the samples but their power, and any fill.
void Loop::observe_first() {
    start_deciding(decisions_);
    for (const List<float>* each :
         {&doubts_.by_symbols, &doubts_.by_channel, &doubts_.error, &doubts_.unknown})
        each->fill(0);
    const float share = shape_.plan.element_power() / shape_.plan.size;
    for (size_t u = 0; u < shape_.users; ++u) {
        const Heard sent = decisions_.sent.of(u), expected = heard_.of(u);
        for (size_t m = 0, n = 0; m < shape_.moments; ++m) {
            float unknown = 0;
            for (; n < (m + 1) * shape_.run; ++n) {
                const bool is_fill = decisions_.may_be_fill(u, n);
                expected.real[n] = is_fill * sent.real[n],
                expected.imag[n] = is_fill * sent.imag[n];
                unknown +=
                    sent.variance[n] + !is_fill * std::norm(cfloat(sent.real[n], sent.imag[n]));
            }
            doubts_.unknown[m] += share * unknown;
        }
    }
    if (decisions_.has_fill)
        predict(seen_, *response_, heard_);
    observe(seen_, doubts_, *response_, interferer_, {true, decisions_.has_fill, false, nullptr});
}

float Loop::detect(bool is_first) {
    correlations_.emplace(shape_, response_->rows);
    correlate(seen_, *response_, *correlations_);
    misfit_ = leave_out(seen_, *response_, decisions_.sent, trust_.data(), *correlations_,
                        scale_.data(), leverage_.data(), doubts_);
    separate(shape_, response_->terms, *correlations_, scale_.data(), decisions_.prior, heard_);
    decisions_.steady.take(heard_, shape_);
    if (!is_first && may_have_a_wrong_offset())
        search_offsets_again(decisions_, seen_, *response_);
    if (is_first && decisions_.refines && shape_.takes(Step::edges))
        doubt_what_pilots_miss(decisions_);
    if (!is_first && shape_.takes(Step::echo))
        allow_for_echo(decisions_, *response_, seen_.blindness);
    return decide(decisions_, seen_, is_first);
}

void Loop::observe_again(Lessons lessons) {
    combine(shape_, *response_, decisions_.prior, decisions_.sent, leverage_.data(), heard_,
            doubts_);
    predict(seen_, *response_, heard_);
    observe(seen_, doubts_, *response_, interferer_, lessons);
}

void Loop::refit(bool renews) {
    weigh_elements(seen_, *response_, decisions_.sent, trust_.data());
    const bool subtracts = shape_.sheet.detected && is_like_random() &&
                           fit_.can_subtract(response_->rows, data_moments());
    const Regression regression(shape_, response_->terms, shape_.antennas);
    regress(seen_, decisions_.sent, trust_.data(), subtracts ? &*response_ : nullptr, regression);
    fit(regression, subtracts, renews);
}

void Loop::fit(const Regression& regression, bool has_subtracted, bool renews) {
    const auto coordinates = fit_.fit(regression, has_subtracted, renews, *response_);
    hand_over(decisions_);
    // The channel has the power 1. The less the samples say of its scale, the nearer it is taken
    // there.
    const bool is_lone = shape_.users == 1 && !shape_.sheet.detected;
    const float spread = is_lone || shape_.plan.adc.cells != 2 ? kGainSpread : 0;
    const float found = users_power() + response_->error.sum() / shape_.users + 1e-12f;
    const float factor = std::pow(found, -0.5f / (1 + spread * spread * seen_.scale_information));
    fit_.write(coordinates, shape_.takes(Step::scale) ? factor : 1, *response_);
}

void Loop::add_term() {
    const size_t terms = response_->terms + 1, each = response_->rows * shape_.antennas;
    const Matrix values(shape_.subcarriers, each, response_->values.data());
    response_.emplace(shape_, terms);
    for (size_t k = 0; k < shape_.subcarriers; ++k)
        std::copy_n(values[k], each, &response_->values[k * response_->rows * shape_.antennas]);
    response_->measure(shape_);
    refit(true);
    detect(false);
}

void Loop::finish_flat(const cfloat* first_channel) const {
    if (is_air_still() && shape_.plan.adc.cells)
        settle_quarter_turns(decisions_, seen_, *response_, doubts_, first_channel);
    if (shape_.takes(Step::echo)) {
        undo_echo(decisions_, seen_.blindness);
        discount_echo(decisions_, *response_, seen_.blindness);
    }
    // Finer ADCs leave the loop little to miss.
    if (shape_.plan.adc.cells == 2 && is_air_still() && !decisions_.has_fill)
        search_slots(decisions_, seen_, *response_, doubts_);
}

void Loop::write(const Results& results) const {
    const Span<int32_t> order = shape_.plan.order;
    const size_t users = shape_.users, period = results.variance.rows;
    for (size_t u = 0; u < users; ++u) {
        const Heard steady = decisions_.steady.of(u), points = decisions_.points.of(u);
        const bool is_silent = response_->power[u] == 0;
        for (size_t t = 0; t < order.size; ++t) {
            const size_t n = order[t];
            const Heard& from = decisions_.may_be_fill(u, n) ? points : steady;
            // A NaN or Inf has spoiled its own symbols in the linear pass, and they stay so.
            if (cfloat& out = results.symbols[t * users + u]; is_finite(out))
                out = is_silent ? 0 : cfloat(from.real[n], from.imag[n]);
            if (t < period)
                results.variance.row(0, t)[u] = is_silent ? INFINITY : steady.variance[n];
        }
        results.lines[u] = decisions_.senders[u].line.phase;
        results.lines[users + u] = decisions_.senders[u].line.offset;
    }
}

// The beam step fills a broken antenna in from its neighbours, which is undone here. So is the
// whitening, which worked on the samples as they were measured.
void Loop::give_channel(cfloat* channel, bool is_a_start) const {
    const size_t antennas = shape_.antennas, users = shape_.users;
    const Stack<const cfloat> factors = shape_.plan.factors;
    const auto back = interferer_.whitener(seen_.at_antenna.data(), -1);
    const bool undoes_whitening = interferer_.count() && !is_a_start;
    response_->give(shape_, channel);
    for (size_t k = 0; k < shape_.subcarriers; ++k, channel += users * antennas) {
        const cfloat* calibration = factors.row(0, factors.rows > 1 ? k : 0);
        if (undoes_whitening) {
            for (size_t n = 0; n < users * antennas; ++n)
                channel[n] *= std::conj(calibration[n % antennas]);
            back.apply(channel, users);
        }
        for (size_t u = 0; u < users; ++u)
            for (size_t b = 0; b < antennas; ++b)
                channel[u * antennas + b] *=
                    undoes_whitening ? calibration[b] * seen_.is_sound[b] : seen_.is_sound[b];
    }
}

} // namespace onebitce
