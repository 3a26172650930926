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

// Refinement can start from one pass, but would then mix up two users who are this correlated.
constexpr int kPilotPasses = 3;
constexpr float kOverlap = 0.7f;
// The most turns for each refinement, and without any.
constexpr int kTurnsInARound = 6;
// So many users make the distortion of the first observations white, and with so many slots for
// each, those give a flat channel nearly as well as a whole turn would, at half the cost.
constexpr size_t kManyUsers = 8, kManySlots = 4;
// With so many antennas for each user, the others' new priors hardly change what is heard of it.
// With under the second number, some users overlap on many elements.
constexpr size_t kManyAntennas = 16, kFewAntennas = 4;
// The delay profiles change slowly, and their eigenvectors are dear.
constexpr int kRenewEvery = 3;
// The loop has settled once all further turns would move the points by less than this share of
// their variance, and the last has moved the noise by less than this share of the observations'.
constexpr float kSettled = 0.05f, kSettledNoise = 0.02f;
// A move counts as at most this share of the last, or points that jitter would never settle.
constexpr float kSlowest = 0.75f;
// Moves under the first share are jitter too, if the scatter has changed by under the second. But
// the scatter also pauses while an interferer is being learnt.
constexpr float kJitter = 0.2f, kStalled = 0.01f;
// It has diverged once the points' scatter is so many times its least, and a little more. In deep
// noise the scatter is always at its bound, and the estimate fades to this share of its error
// instead.
constexpr float kDiverged = 3, kHarmless = 0.02f, kNoChannel = 0.02f;
// The loop can also go astray slowly, to this many times its least scatter. That tells, unless
// random amplitudes may have been falsely sure.
constexpr float kDrifted = 1.3f;
// Where signs hide amplitudes, false certainty may give way to this much honest doubt, over U^2.
constexpr float kHiddenScatter = 0.3f;
// Turns after a start: the fewest, and those by which what is left shows what the model lacks.
constexpr int kFewestTurns = 2, kTellingTurn = 4;

// Users are subtracted from each other only where this share of the frame is like random data,
// and has no mean. Their regressors would else be much alike.
constexpr float kLeastVariety = 0.8f;
// Under this share, the data are one slot over and over.
constexpr float kOneSlot = 0.15f;
// Decisions are mostly right under the first doubt. Over the second they are guesses, which harm a
// biased payload.
constexpr float kMostlyRight = 0.25f, kGuessing = 0.5f;
// A payload's mean is as steady as an offset, and a rough channel leaves up to this share of it.
constexpr float kUnexplainedMean = 0.5f;
// The power of offsets that spoil the pilots.
constexpr float kLargeOffsets = 0.01f;
// The share of a lone user's distortion that its cubic term has.
constexpr float kCubicShare = 0.5f;
// The users' first errors leave up to the first share of their power in a direction. An interferer
// is worth another start if it raises the noise by the second.
constexpr float kOwnErrors = 0.05f, kLeastHarm = 0.04f;
// A further term must raise the power at the delays by this share of the noise's, and by so many
// deviations. Under the third figure, motion explains no suspect. So many antennas show that.
constexpr float kWorthATerm = 0.15f, kSignificant = 5, kHardlyMoving = 0.05f;
constexpr size_t kTellingAntennas = 32;

// The square of all moves to come, if they go on shrinking as these two mean squares did.
float further_moves(float before, float moved) {
    const float rate = std::min(std::sqrt(moved / (before + 1e-9f)), kSlowest);
    return moved * std::pow(rate / (1 - rate), 2.0f);
}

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
    if (is_biased_ && shape_.takes(Step::bias) && doubt() > kGuessing)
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
    // A flat link's estimate takes in nearly all of an interferer, so the rest can't show its harm.
    const bool is_sifted = !shape_.plan.is_flat() && shape_.takes(Step::sifting);
    bool is_suspect = false, has_improved = false;
    float least_scatter = scatter(), moved = 0;
    if (has_head_start_)
        moved = detect(false), seen_.are_spent = true;
    // The count starts again with each new term.
    for (int turn = 1; turn <= std::max(refinements, 1) * kTurnsInARound; ++turn) {
        // An interferer shows best before a fit has taken it in. But motion would hide it then, and
        // on a flat link the first estimate's error would look like one.
        const bool looks_late = response_->terms > 1 || shape_.plan.is_flat();
        const bool looks = watch.interferer && refinements &&
                           turn == (looks_late ? kTellingTurn - 1 - has_head_start_ : 1);
        const float distortion = largest_distortion(),
                    noise = shape_.over_antennas(seen_.noise.data());
        if (shape_.antennas < kManyAntennas * shape_.users)
            separate(shape_, response_->terms, *correlations_, scale_.data(), decisions_.prior,
                     heard_);
        // The levels' means, from which the offsets start, hold the mean of the data at DC too.
        const bool doubts_dc = seen_.has_offsets && shape_.run > 1 && turn <= kFewestTurns;
        observe_again(
            {false, true, true, looks ? watch.interferer : nullptr, payload_mean(), doubts_dc});
        is_suspect |= looks && watch.interferer->stands_out(distortion) &&
                      (!is_sifted || matters(*watch.interferer, !looks_late));
        if (watch.offsets && turn >= kFewestTurns && has_large_offsets())
            return Outcome::offsets;
        // A suspect is tested after every turn, unless the payload may be its cause.
        const bool asks = is_suspect && is_like_random() && shape_.takes(Step::early_restart),
                   may_be_offsets = watch.offsets && seen_.has_offsets;
        if (asks && !may_be_offsets && outweighs_a_user(*watch.interferer))
            return Outcome::interferer;
        if (refinements)
            refit(turn == 1 || turn % kRenewEvery == 0 || !shape_.takes(Step::carrying));
        const float last_scatter = scatter(), moved_before = std::exchange(moved, detect(false));

        const bool is_best = scatter() < least_scatter;
        least_scatter = std::min(least_scatter, scatter());
        if (!std::isfinite(moved + users_power()) ||
            response_->power.sum() < kNoChannel * response_->error.sum() ||
            scatter() > kDiverged * least_scatter + kHarmless + hidden_scatter())
            return has_improved ? Outcome::diverged : Outcome::hopeless;
        const float learnt = std::abs(shape_.over_antennas(seen_.noise.data()) - noise) /
                             shape_.over_antennas(seen_.at_antenna.data());
        const bool jitters = moved < kJitter && !interferer_.count() &&
                             std::abs(scatter() - last_scatter) < kStalled * last_scatter;
        const bool has_settled = (further_moves(moved_before, moved) < kSettled || jitters) &&
                                 learnt < kSettledNoise && turn >= kFewestTurns &&
                                 shape_.takes(Step::stopping);
        const bool is_telling = has_settled || turn == kTellingTurn;
        // Motion looks like an interferer. But a tone looks like motion, and like a distortion.
        const Motion motion = refinements && (is_telling || asks) ? test_motion() : Motion::unclear;
        const bool needs_a_term = motion == Motion::shown && !(is_suspect && has_distortion());
        const bool has_no_other_cause = motion == Motion::absent && !may_be_offsets;
        if (is_suspect && !needs_a_term && (is_telling || has_no_other_cause))
            return Outcome::interferer;
        if (has_settled && !needs_a_term)
            break;
        if (is_best)
            write(results), has_improved = true;
        if (needs_a_term)
            add_term(), turn = 0, is_suspect = false;
    }
    if (!(scatter() > kDrifted * least_scatter) || (is_like_random() && has_amplitudes()))
        return Outcome::settled;
    return has_improved       ? Outcome::diverged
           : is_like_random() ? Outcome::hopeless
                              : Outcome::settled;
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

float Loop::scatter() const {
    float sum = 0;
    for (const Sender& sender : decisions_.senders)
        sum += sender.scatter;
    return sum / shape_.users;
}

bool Loop::is_like_random() const {
    return variety_ > kLeastVariety && !is_biased_;
}

bool Loop::is_lost() const {
    return is_like_random() && scatter() > even_scatter();
}

// Under a wrong offset, a user's symbols turn through all places between the points. The search
// takes the channel to be still, and the prefixes to be free of an interferer.
bool Loop::may_have_a_wrong_offset() const {
    const auto is_spread = [&](const Sender& user) { return user.scatter > even_scatter(); };
    return decisions_.tracks && response_->terms == 1 && !interferer_.count() &&
           shape_.takes(Step::second_search) &&
           std::any_of(decisions_.senders.begin(), decisions_.senders.end(), is_spread);
}

// A biased payload can't afford the doubt, since its errors all go one way.
float Loop::hidden_scatter() const {
    return shape_.plan.is_flat() && has_amplitudes() && !is_biased_
               ? kHiddenScatter * seen_.blindness / (shape_.users * shape_.users)
               : 0;
}

bool Loop::gains_by_a_head_start() const {
    return shape_.plan.is_flat() && shape_.users >= kManyUsers &&
           data_moments() >= kManySlots * shape_.users && !is_biased_ && doubt() < kMostlyRight &&
           shape_.takes(Step::head_start);
}

// The joint moves know of nothing but even points in Gaussian noise.
bool Loop::can_errors_hide_each_other() const {
    return shape_.antennas < kFewAntennas * shape_.users && shape_.users > 1 && !has_distortion() &&
           !decisions_.has_fill && !decisions_.bit_priors.size && shape_.takes(Step::joint_moves);
}

bool Loop::do_users_overlap() const {
    const Matrix channel(shape_.users, shape_.antennas, response_->values.data()),
        gram = channel.gram();
    for (size_t u = 0; u < shape_.users; ++u)
        for (size_t v = 0; v < u; ++v)
            if (std::norm(gram[u][v]) > kOverlap * kOverlap * std::abs(gram[u][u] * gram[v][v]))
                return true;
    return false;
}

// The points' mean variance, as a share of the levels' squared spacing.
float Loop::doubt() const {
    float sum = 0;
    for (size_t u = 0; u < shape_.users; ++u)
        for (const int32_t n : shape_.plan.order)
            sum += decisions_.points.variance(u)[n];
    return sum / (squared_spacing() * shape_.users * shape_.plan.order.size);
}

// A slot that is sent over and over can teach the channel nothing but its own decisions.
bool Loop::is_one_slot() const {
    return shape_.plan.is_flat() && !decisions_.has_fill && variety_ < kOneSlot;
}

// What the channel's error leaves of it. A constant pilot takes in U times the offsets' power, and
// its user then looks biased. So the more users there are, the less the most biased counts. Noise
// can hide the mean of a fill from the detector, so that counts in full.
float Loop::payload_mean() const {
    const float lacking = std::max(1 - users_power(), 0.0f);
    float power = 0, most = 0;
    for (size_t u = 0; u < shape_.users && shape_.plan.is_flat(); ++u) {
        const Heard user = decisions_.steady.of(u);
        cfloat sum = 0;
        for (const int32_t n : shape_.plan.order)
            sum += cfloat(user.real[n], user.imag[n]);
        const float own = std::norm(sum / static_cast<float>(shape_.plan.order.size)) *
                          (kUnexplainedMean * response_->power[u] + lacking);
        power += own, most = std::max(most, own);
    }
    const float left_out = std::max(1 - 4.0f / (shape_.users * shape_.users), 0.0f);
    return (power - left_out * most) / (shape_.users - left_out) +
           kUnexplainedMean * decisions_.has_fill;
}

bool Loop::has_distortion() const {
    return std::any_of(decisions_.senders.begin(), decisions_.senders.end(),
                       [](const Sender& sender) { return sender.distortion > 0; });
}

bool Loop::has_large_offsets() const {
    float power = 0;
    for (const cfloat offset : seen_.offsets)
        power += std::norm(offset);
    return power > kLargeOffsets * shape_.antennas;
}

// The ADCs' distortion of a few users is no white noise. This is its eigenvalue, over the noise.
float Loop::largest_distortion() const {
    const List<float>& power = response_->power;
    const float strongest = *std::max_element(power.begin(), power.end()) / power.sum();
    const float share =
        1 - seen_.model.noise / (seen_.element_noise() * shape_.plan.element_power());
    return kCubicShare * shape_.antennas * std::max(share, 0.0f) * std::pow(strongest, 3.0f);
}

// Whether its strongest direction does harm. It adds to the noise of the ADCs' input, and reaches
// the symbols as far as users lie along it. A look that `is_early` may find the users' errors. What
// stays along them later is their transmitters' distortion, which is worth allowing for.
bool Loop::matters(const Interferer& suspect, bool is_early) const {
    const size_t antennas = shape_.antennas, rows = shape_.subcarriers * response_->rows;
    const Matrix path(1, antennas, suspect.directions().data()), along(rows, 1, kAnything);
    multiply_by_adjoint(response_->values.data(), path.data(), along.data(), rows, antennas, 1);
    const float power = path.row_energy(0),
                users = energy_of(along.data(), rows) / (power * shape_.subcarriers * shape_.users),
                noise = shape_.over_antennas(seen_.at_antenna.data());
    return power > is_early * kOwnErrors * users &&
           power * (1 + users) > kLeastHarm * noise * antennas;
}

// No motion or wrong carrier offset leaves that much of a user unexplained.
bool Loop::outweighs_a_user(const Interferer& suspect) const {
    return suspect.directions().row_energy(0) * shape_.users > users_power() * shape_.antennas;
}

float Loop::data_moments() const {
    return std::accumulate(seen_.weights.begin(),
                           &seen_.weights[shape_.sheet.detected / shape_.run], 0.0f);
}

// Of the user who sends in the fewest. Too few would fit any motion.
float Loop::fewest_moments() const {
    float fewest = INFINITY;
    for (size_t u = 0; u < shape_.users; ++u) {
        const cfloat* known = &shape_.sheet.known[u * shape_.elements];
        float count = 0;
        for (size_t m = 0; m < shape_.moments; ++m, known += shape_.run)
            if (std::any_of(known, known + shape_.run, [](cfloat x) { return x != 0.0f; }))
                count += seen_.weights[m];
        fewest = std::min(fewest, count);
    }
    return fewest;
}

// Whether the residual, matched to the next term's regressors, looks like a channel.
Loop::Motion Loop::test_motion() const {
    const size_t terms = response_->terms + 1,
                 moments_for_a_term = shape_.plan.is_flat() ? 8 * shape_.users : 2;
    if (terms > kMostTerms || fewest_moments() < terms * moments_for_a_term ||
        !shape_.takes(Step::motion) ||
        !(fit_.can_subtract(terms * shape_.users, data_moments()) ||
          fit_.can_solve(terms * shape_.users)))
        return Motion::unclear;
    const Regression regression(shape_, terms, std::min(shape_.antennas, kTellingAntennas));
    regress(seen_, decisions_.sent, trust_.data(), &*response_, regression);
    const auto [power, count] = fit_.last_term(regression);
    const float excess = power / std::max(misfit_, 1.0f) - 1;
    if (excess < kHardlyMoving)
        return Motion::absent;
    return excess > kWorthATerm + kSignificant / std::sqrt(count) ? Motion::shown : Motion::unclear;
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
    const bool is_plain = response_->terms == 1 && !interferer_.count();
    if (is_plain && shape_.plan.adc.cells)
        settle_quarter_turns(decisions_, seen_, *response_, doubts_, first_channel);
    if (shape_.takes(Step::echo)) {
        undo_echo(decisions_, seen_.blindness);
        discount_echo(decisions_, *response_, seen_.blindness);
    }
    // Finer ADCs leave the loop little to miss.
    if (shape_.plan.adc.cells == 2 && is_plain && !decisions_.has_fill)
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
