// What the loop's state shows of the payload, the air and its own decisions. loop.cc acts on these
// clues, and none of them changes anything.
#include "loop/loop.h"

namespace onebitce {
namespace {

// Where signs hide amplitudes, false certainty may give way to this much honest doubt, over U^2.
constexpr float kHiddenScatter = 0.3f;
// So many users make the distortion of the first observations white, and with so many slots for
// each, those give a flat channel nearly as well as a whole turn would, at half the cost.
constexpr size_t kManyUsers = 8, kManySlots = 4;
// With fewer antennas for each user, some users overlap on many elements.
constexpr size_t kFewAntennas = 4;
// Two users overlap if their channels are this correlated.
constexpr float kOverlap = 0.7f;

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

} // namespace

float Loop::scatter() const {
    float sum = 0;
    for (const Sender& sender : decisions_.senders)
        sum += sender.scatter;
    return sum / shape_.users;
}

// Its errors would all go one way.
bool Loop::guesses_a_biased_payload() const {
    return is_biased_ && shape_.takes(Step::bias) && doubt() > kGuessing;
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
    return decisions_.tracks && is_air_still() && shape_.takes(Step::second_search) &&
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

} // namespace onebitce
