// The steps of `best`, in the order in which loop.cc takes them. docs/best.md has the model.
//
//   samples = Q(z + o + n),   z = the inverse DFT of X H,   X = each user's points, turned.
//
// All is in units where the channel has the power 1. A *moment* is one OFDM symbol, or one slot of
// a flat link. There are V = Q U rows of channel, for the Q terms of a moving one.
#pragma once

#include <numeric>

#include "matrix.h"
#include "receiver/receiver.h"

namespace onebitce {

constexpr size_t kMostTerms = 3;
// The priors move this share of the way in each turn, and so do observations that no DFT mixes.
// More would overshoot.
constexpr float kDamping = 0.75f;

// A payload whose mean stands so many deviations from 0 isn't evenly spread.
constexpr float kBiased = 6;

// The steps that the loop can do without. The tests leave each out, to show what it is worth.
// clang-format off
#define ONEBITCE_STEPS(X)                                                                   \
    X(few_users) X(antenna_noise) X(noise) X(damping) X(offsets) X(survey) X(interferer)    \
    X(doubt) X(subtraction) X(profile) X(beams) X(second_grid) X(flat_prior) X(scale)       \
    X(motion) X(leave_out) X(drift) X(gain) X(distortion) X(fill) X(repeats) X(peaks)       \
    X(bias) X(echo) X(search) X(scales) X(stopping) X(carrying) X(joining) X(roughness)     \
    X(head_start) X(shared_paths) X(early_restart) X(sifting) X(edges) X(joint_moves)       \
    X(second_search) X(fill_phase)
// clang-format on
#define ONEBITCE_NAME(name) name,
enum class Step { ONEBITCE_STEPS(ONEBITCE_NAME) };
#undef ONEBITCE_NAME

// A part of the band, in which a response is `centre` times the real `basis` times D coordinates.
struct DelayBand {
    size_t delays;                 // D
    Span<int32_t> fitted;          // its k subcarriers
    Span<uint8_t> kept;            // (k): whether each lies outside the overlap with a neighbour
    Span<float> basis, transposed; // (k, D), orthonormal, and (D, k)
    Span<cfloat> paths;            // (D, J): a path at each of J delays

    bool is_in_order() const {
        return static_cast<size_t>(fitted[fitted.size - 1] - fitted[0]) == fitted.size - 1;
    }
};

// The elements that a loop works on, for one place in the cycle. dsp/engine/sheet.py makes it.
// They lie in rows as in plan.h. The first `detected` are the plan's own, and pilots follow.
struct Sheet {
    size_t detected;
    Span<int32_t> starts;      // each moment's first slot, or -1 where it only fills a row up
    Span<cfloat> known;        // (U, elements), with NaN for data and 0 for the filling
    Span<float> is_sent;       // (elements): 0 for the filling, and else 1
    Span<float> times, across; // (elements), as in the plan's timeline
    Span<float> terms;         // (kMostTerms, elements): orthonormal polynomials in time
    Span<cfloat> centre;       // (K): the response at half of the latest delay
    std::vector<DelayBand> bands;
};

// The sizes of one frame's arrays. SIMD steps work on blocks of `lanes` neighbouring elements, and
// on the same block of all `rows` at once. A flat link has one block.
struct Shape {
    Shape(const Plan& plan, const Sheet& sheet, uint64_t omitted);

    const Plan& plan;
    const Sheet& sheet;
    const uint64_t omitted; // a bit for each Step
    const size_t antennas, users, subcarriers, elements, moments;
    const size_t run; // the elements of a moment
    const size_t lanes, blocks, rows;
    const size_t span;  // the samples of a row
    const size_t pitch; // the antennas, filled up to whole vectors of observe.cc

    bool takes(Step step) const { return !(omitted >> static_cast<int>(step) & 1); }
    // The mean of a figure for each antenna, without what fills the last vector up.
    float over_antennas(const float* values) const {
        return std::accumulate(values, values + antennas, 0.0f) / antennas;
    }
    size_t first(size_t row, size_t block) const { return (row * blocks + block) * lanes; }
    // Y is (blocks, rows, antennas) pairs. Two more keep its rows in different cache sets.
    size_t at(size_t block, size_t row) const {
        return (block * rows + row) * (pitch + 2) * 2 * lanes;
    }
};

// One value for each of some things, all `start` at first.
template <class T>
class List : public Buffer<T> {
public:
    explicit List(size_t count, T start = T()) : Buffer<T>(count, kAnything), size(count) {
        fill(start);
    }

    T* begin() const { return this->data(); }
    T* end() const { return this->data() + size; }
    void fill(T value) const { std::fill(begin(), end(), value); }
    T sum() const { return std::accumulate(begin(), end(), T()); }
    T mean() const { return sum() / static_cast<float>(size); }

    const size_t size;
};

// A Gaussian belief about every element of every user.
struct Beliefs : Elements {
    explicit Beliefs(const Shape& shape) : Elements(shape.users, shape.elements, shape.elements) {}

    // Part 2 u has user u's real parts, and the next its imaginary ones.
    float* part(size_t index) const { return index % 2 ? of(index / 2).imag : of(index / 2).real; }
    // Copies the detected elements.
    void take(const Beliefs& other, const Shape& shape) const;
};

// The estimate, (K, V, B) and without its `centre`. An entry of row v has the mean power `power`
// and the error variance `error`, of which `seen_error` reaches the samples that it was fitted to.
struct Response {
    Response(const Shape& shape, size_t terms);
    // From and to (K, U, B). A moving channel is given in the middle of each user's pilots.
    void take(const Shape& shape, const cfloat* channel) const;
    void give(const Shape& shape, cfloat* channel) const;
    void measure(const Shape& shape) const;
    // Adds a `share` of the energy in (n, V, B) values to the powers.
    void add_energy(const Shape& shape, const cfloat* from, size_t count, float share) const;

    const size_t terms, rows;
    const List<cfloat> values;
    const List<float> power, error, seen_error;
    const List<float> unevenness;  // (V, K): the error over its mean, in the order of the lanes
    const List<float> at_antennas; // what each receives of the data
};

// What a prediction of the samples is worth, for each moment.
struct Doubts {
    explicit Doubts(size_t moments)
        : by_symbols(moments), by_channel(moments), error(moments), unknown(moments) {}

    // The shares of its own observation that the symbols and the channel have taken in.
    const List<float> by_symbols, by_channel;
    // Variances in time: from the channel's error, and from symbols that no detector has seen.
    const List<float> error, unknown;
};

// interferer.cc: a Gaussian signal s A of the power 1, from a few directions A across the antennas.
class Interferer {
public:
    Interferer(size_t antennas, bool is_flat);

    // y T, where T = I - left^H right.
    struct Whitener {
        Matrix left, right; // (r, B)
        void apply(cfloat* rows, size_t count) const;
    };

    // Follows the strongest eigenvectors of (n, B) samples times `back`, with the `noise` (B).
    void learn(const Matrix& residual, const Whitener& back, const float* noise);
    // Whether the strongest is more than noise and a distortion with this eigenvalue would give.
    bool stands_out(float distortion) const;
    void amplify(float factor) const;
    // Starts anew from the plane waves that the rows of a flat (U, B) `channel` have in common.
    void take_shared_paths(const Plan& plan, const cfloat* channel);
    // y T has the `noise` alone where y has that and s A. This is a `power` of T.
    Whitener whitener(const float* noise, int power = 1) const;

    // Each antenna's share of its own observation that the interferer takes in, or without the
    // `noise` its power there.
    void at_antennas(const float* noise, float* out) const;

    size_t count() const { return count_; }
    size_t most() const { return rows_.rows; }
    Matrix directions() const; // A, (r, B)

private:
    Matrix basis_, rows_;
    const size_t first_size_;
    size_t count_ = 0;
    float strongest_ = 0, edge_ = 1; // eigenvalues, of which noise alone reaches the second
};

// observe.cc: Gaussian observations Y that stand in for the ADCs' samples. Their noise in time is
// `at_antenna` times `at_moment`.
struct Observations {
    Observations(const Shape& shape, const Samples& samples, Carrier carrier, const Model& model,
                 size_t directions);

    const Shape& shape;
    const Samples samples;
    const Carrier carrier;
    const Model model;
    const Adc adc;             // with its step in the model's units
    const Scratch elements;    // Y, which a prediction X H overwrites
    const Scratch pseudo;      // y in time
    const Matrix interference; // for each row, a RowWhitener's memory
    const Scratch factors;     // (antennas / lanes, K) pairs, from bins to elements
    const List<float> at_antenna, at_moment;
    const List<float> weights;  // of the moments: less than 1 where they repeat each other
    const List<float> is_sound; // 0 for an antenna that is left out
    const List<float> noise;    // that of n, at each antenna
    const List<cfloat> offsets; // o
    float least_noise;
    bool has_offsets = false;
    bool are_spent = false;      // so the next ones take their place, with no damping
    float scale_information = 0; // how sharply the samples fix the logarithm of z's scale
    float blindness = 0;         // to a moment's own scale, from 0 to 1

    float element_noise() const; // one figure for all antennas
};
struct Lessons {
    bool is_first, has_prediction, learns;
    Interferer* suspect;    // where to look for an interferer, or null
    float payload_mean = 0; // the power of the data's mean that may be left at an antenna
    bool doubts_dc = false; // the data at DC may have taken in a part of the offsets
};
// The prediction in `elements` and its `doubts` give the next observations.
void observe(Observations& seen, const Doubts& doubts, const Response& response,
             Interferer& interferer, Lessons lessons);
size_t observed_lanes(size_t antennas);
// One slot's observations on a flat link, (B).
void read_observation(const Observations& seen, size_t slot, cfloat* out);

// products.cc: the three products with the channel, for each block.
// G = H W^-1 H^H, (blocks, V, V) pairs. Y W^-1 H^H and |Y|^2 / W, (blocks, rows, V + 1) pairs.
struct Correlations {
    Correlations(const Shape& shape, size_t channel_rows);
    const Scratch gram, matched;
};
void correlate(const Observations& seen, const Response& response, const Correlations& out);
// Writes X H over the observations' elements.
void predict(const Observations& seen, const Response& response, const Beliefs& sent);
// E[X^H X] and E[X]^H Y with each element's `trust`, (K, V, V) and (K, V, B), for the first
// `antennas`. The users of a `last` estimate are taken out of each other's rows.
struct Regression {
    Regression(const Shape& shape, size_t terms, size_t antennas);
    const size_t terms, rows, antennas;
    const Buffer<cfloat> gram, matched;
};
void regress(const Observations& seen, const Beliefs& sent, const float* trust,
             const Response* last, const Regression& out);
// The mean of |Y|^2 at each antenna, weighted by the `trust`.
void element_powers(const Observations& seen, const float* trust, float* out);
size_t simd_lanes();

// detect.cc: the users on each element.
// Each element's weight in a regression, where the users `sent` something uncertain.
void weigh_elements(const Observations& seen, const Response& response, const Beliefs& sent,
                    float* trust);
// Takes each element's own part out of a channel that was fitted with this `trust`, and sets the
// channel's share of the doubts. `scale` gets the factor on each element's correlations.
// Returns the residual's power over that of the noise.
float leave_out(const Observations& seen, const Response& response, const Beliefs& sent,
                const float* trust, const Correlations& correlations, float* scale, float* leverage,
                const Doubts& doubts);
// What the antennas say of each symbol, with its own `prior` left out.
void separate(const Shape& shape, size_t terms, const Correlations& correlations,
              const float* scale, const Beliefs& prior, const Beliefs& heard);
// The symbols that predict the samples, and their share of the doubts. They overwrite `heard`.
void combine(const Shape& shape, const Response& response, const Beliefs& prior,
             const Beliefs& sent, const float* leverage, const Beliefs& heard,
             const Doubts& doubts);

// decide.cc: a user's element arrives as gain * turn * (point + distortion).
struct Sender {
    Line line;
    double delay;
    cfloat gain;
    float distortion;
    float scatter = 1; // the mean square distance of its symbols from their points

    cfloat turned_gain() const { return gain * std::polar<float>(1, line.phase); }
};
struct Decisions {
    Decisions(const Shape& shape, const Layout& layout, const Choices& choices,
              const float* priors);

    const Shape& shape;
    const Layout& layout;
    const Choices& choices;
    const bool tracks;
    const List<Sender> senders;
    const List<float> wander;      // (U, M)
    const List<float> fill_chance; // of each element, before it is heard
    const List<float> sends_fill;  // 1 for each user to whom that applies
    bool has_fill = false, refines = false;
    // A decoder's log P(1) / P(0), as (U, bits of a point, detected elements), or empty.
    const List<float> bit_priors;
    const Beliefs steady; // what was heard, with gain and turn undone
    const Beliefs points; // the posterior of the points
    const Beliefs prior;  // what the constellation adds, as it arrives
    const Beliefs sent;   // the points as they reach a channel that has taken in the gains

    bool may_be_fill(size_t user, size_t n) const { return fill_chance[n] * sends_fill[user] > 0; }
};
// Forgets all that was heard.
void start_deciding(const Decisions& decisions);
// Pilots can't tell all responses apart, least of all at a band's edges. This adds the error that
// a channel from them has without any noise to the `steady` variances.
void doubt_what_pilots_miss(const Decisions& decisions);
// The linear pass may have missed a weak user's offset, which shows once the others are subtracted.
void search_offsets_again(const Decisions& decisions, const Observations& seen,
                          const Response& response);
// From what was heard, which is in `steady`. Returns the mean square by which the points have
// moved, over their variance.
float decide(const Decisions& decisions, const Observations& seen, bool is_first);
// A new channel has taken in each user's gain and phase.
void hand_over(const Decisions& decisions);

// echo.cc: what the samples can't show of a moment comes back from its own decisions.
// Corrects the `steady` symbols before they are decided.
void allow_for_echo(const Decisions& decisions, const Response& response, float blindness);
// These take each decision's own echo out of its `steady` symbol, and out of the variances. On a
// flat link they would only slow the decisions, and so wait until the last turn is over.
void undo_echo(const Decisions& decisions, float blindness);
void discount_echo(const Decisions& decisions, const Response& response, float blindness);
// Raises the variances of an OFDM symbol whose elements scatter more than they should.
void widen_rough_moments(const Decisions& decisions);

// joint.cc: the `steady` symbols take a likelier set of points, where several users must move to
// reach it, and are no surer than the next such set allows.
void weigh_joint_moves(const Decisions& decisions, size_t terms, const Correlations& correlations,
                       const float* scale);

// payload.cc: bits that are not random.
// Sets each element's chance to be the transmitter's fill, and returns whether the frame has
// more of it than chance would give.
bool find_fill(const Decisions& decisions);
// By how many deviations the symbols' means stand out from those of random data.
float bias_of(const Decisions& decisions);
// Sets the moments' weights, and returns the share of the frame that is like random data.
float weigh_repeats(const Observations& seen, const Response& response, const Beliefs& sent);

// antennas.cc: what each antenna's receive chain adds, from the slope and the information of the
// log-likelihood in it. `moved` gets the change.
void learn_offsets(Observations& seen, const Response& response, float payload_mean,
                   const cfloat* slopes, const float* information, cfloat* moved);
// For another start, once the offsets have been found too large for the first.
void guess_offsets(const Observations& seen, const Beliefs& sent, cfloat* offsets);
// An interferer has so many `directions`.
void learn_noise(const Observations& seen, const float* slopes, const float* information,
                 size_t directions);
// From the first observations and their regression, whose `trust` is the moments' weights times
// one `precision`. A fault is 0 for none, 1 for a stuck antenna and 2 for a dead one.
bool find_faults(const Observations& seen, const Regression& regression, const float* trust,
                 float precision, uint8_t* faults);

// mixture.cc: the posterior of each row, given Gaussian noise and a prior on its beams' variances
// that is a Markov chain from beam to beam.
constexpr size_t kLevels = 10;
struct BeamChain {
    std::array<float, kLevels> variances, initial;
    // The chances to go from a level to the one below, to itself and to the one above.
    std::array<float, kLevels> fall, stay, rise;
    std::array<float, kLevels> jump; // the further chance to reach a level from any
};
// `noise` has a variance for each row. `summary` gets two numbers for each: the posterior's mean
// variance, and the log of the evidence (leaving out B log pi).
void mixture_denoise(Stack<const cfloat> noisy, const float* noise, const ArrayShape& shape,
                     const BeamChain& chain, Stack<cfloat> mean, float* summary);

// beams.cc: the prior of a vector over the antennas.
class Beams {
public:
    explicit Beams(const Shape& shape);

    // Rows of the power 1 in Gaussian `noise` become their posterior means, and the noise becomes
    // their variance.
    void denoise(const Matrix& rows, float* noise) const;

private:
    const Shape& shape_;
    const ArrayShape arrays_[2];
    const BeamChain chain_;
    const Matrix phases_;
};

// response.cc: the channel step. It keeps each row's delay profile from one fit to the next.
class ResponseFit {
public:
    explicit ResponseFit(const Shape& shape);

    // Whether so many rows can be found by subtracting each other, on so many moments of data.
    bool can_subtract(size_t rows, float moments) const;
    bool can_solve(size_t rows) const;
    // The channel's (D, V B) coordinates in each band, and in `out` all but its values. Unless it
    // `renews` them, the profiles and their eigenvectors stay those of the last fit.
    using Coordinates = std::vector<Matrix>;
    Coordinates fit(const Regression& regression, bool has_subtracted, bool renews,
                    const Response& out) const;
    // The values follow, with a `factor` on the whole response.
    void write(const Coordinates& coordinates, float factor, const Response& out) const;
    // The power of the last term's rows at the channel's delays over that of their noise, and the
    // count of the values.
    std::pair<float, size_t> last_term(const Regression& regression) const;

private:
    Matrix fit_band(size_t index, const Regression& regression, bool has_subtracted, bool renews,
                    const Response& out) const;
    float* profile_of(size_t band, size_t row) const;
    cfloat* axes_of(size_t band, size_t row) const;

    const Shape& shape_;
    const Beams beams_;
    const size_t most_paths_, most_delays_;
    const List<float> profiles_; // (bands, V, J)
    const Buffer<cfloat> axes_;  // (bands, V, D, D)
};

// search.cc: a slot's (B) `signs` are those of its `signal` plus noise. A move of a symbol's real
// part adds `step` times its user's `row` of the channel. `llrs` get the odds against each move.
struct Slot {
    const cfloat *signs, *signal;
    size_t antennas;
    float noise;
};
struct Move {
    const cfloat* row;
    cfloat step;
};
constexpr size_t kSearchedParts = 4;
constexpr float kSettledOdds = 12; // an LLR that leaves no doubt
void search_signs(const Slot& slot, Span<Move> moves, float* llrs);
// -log P(signs).
float surprise_of(const Slot& slot);
// A real part has a nearest level, and these odds against the runner-up a `step` away.
struct Doubt {
    size_t part;
    float step, llr;
};
// For each slot, the `steady` parts with the shortest odds, in that order. They have endless odds
// where there are no more, or the slot is not worth a search.
using Weakest = std::array<Doubt, kSearchedParts>;
void find_weakest(const Decisions& decisions, Weakest* slots);

// finish.cc: the last corrections to the `steady` symbols of a flat link.
// The `first` channel, (U, B), is that of the pilots alone.
void settle_quarter_turns(const Decisions& decisions, const Observations& seen,
                          const Response& response, const Doubts& doubts, const cfloat* first);
void search_slots(const Decisions& decisions, const Observations& seen, const Response& response,
                  const Doubts& doubts);

} // namespace onebitce
