// One attempt at a frame: observe -> fit the channel -> separate the users -> decide -> predict.
#pragma once

#include <optional>

#include "loop/progress.h"
#include "loop/steps.h"

namespace onebitce {

// What the linear pass and earlier attempts have found.
struct Start {
    Samples samples;
    Carrier carrier;
    Model model;
    const Layout& layout;
    const double* lines; // as in Results
    const uint8_t* faults;
    const cfloat* offsets;
    const float* priors; // as in Given
    uint64_t omitted;
};

// What an attempt looks out for, since each calls for another start.
struct Watch {
    uint8_t* faults;        // where to write any, or null
    bool offsets;           // those that are large enough to spoil the pilots
    Interferer* interferer; // where to learn one, or null
};
// A `hopeless` attempt has had no turn that improved on its start.
enum class Outcome { settled, hopeless, diverged, one_slot, faults, offsets, interferer };

class Loop {
public:
    // An `interferer` that has directions is allowed for, and learnt further.
    Loop(const Plan& plan, const Sheet& sheet, const Choices& choices, const Start& start,
         Interferer& interferer);

    // `bayes`, on a sheet of pilots. An estimate that `is_a_start` for refinement may be rough.
    void fit_pilots(bool is_a_start);
    // `ep` from a (K, U, B) channel, which it refines unless there are 0 `refinements`. A frame
    // that diverges keeps the symbols of the turn in which they scattered least.
    Outcome run(const cfloat* channel, int refinements, Watch watch, const Results& results);

    // One that `is_a_start` for another loop stays whitened, as that will observe it.
    void give_channel(cfloat* channel, bool is_a_start) const;
    const cfloat* offsets() const { return seen_.offsets.data(); }
    float users_power() const { return response_->power.sum() / shape_.users; }
    // The users' mean square distance of a symbol from its point.
    float scatter() const;
    // Whether random symbols lie further from their points than evenly spread ones would.
    bool is_lost() const;
    bool shows_interferer() const { return interferer_.stands_out(largest_distortion()); }

private:
    enum class Motion { absent, unclear, shown };

    Outcome take_turns(int refinements, Watch watch, const Results& results);
    bool observe_and_look(int turn, Interferer* suspect);
    bool has_come_to_rest(const Progress& progress, float last_noise) const;
    bool has_lost_the_channel() const;
    void start_detecting();
    bool survey(uint8_t* faults);
    void observe_first();
    float detect(bool is_first);
    void observe_again(Lessons lessons);
    void refit(bool renews);
    void fit(const Regression& regression, bool has_subtracted, bool renews);
    void add_term();

    // clues.cc
    float squared_spacing() const { return decisions_.choices.labels.squared_spacing(); }
    float even_scatter() const { return squared_spacing() / 6; } // of evenly spread symbols
    float doubt() const;
    float hidden_scatter() const;
    bool gains_by_a_head_start() const;
    bool can_errors_hide_each_other() const;
    bool do_users_overlap() const;
    bool guesses_a_biased_payload() const;
    bool is_like_random() const;
    bool may_have_a_wrong_offset() const;
    bool has_amplitudes() const { return decisions_.choices.labels.axis_bits > 1; }
    bool is_air_still() const { return response_->terms == 1 && !interferer_.count(); }
    bool is_one_slot() const;
    bool has_distortion() const;
    bool has_large_offsets() const;
    float payload_mean() const;
    float largest_distortion() const;
    bool matters(const Interferer& suspect, bool is_early) const;
    bool outweighs_a_user(const Interferer& suspect) const;
    float data_moments() const;
    float fewest_moments() const;
    Motion test_motion() const;

    void finish_flat(const cfloat* first_channel) const;
    void write(const Results& results) const;

    const Shape shape_;
    Observations seen_;
    Decisions decisions_;
    std::optional<Response> response_;
    std::optional<Correlations> correlations_;
    const ResponseFit fit_;
    Interferer& interferer_;
    const Doubts doubts_;
    const Beliefs heard_;
    const List<float> trust_, scale_, leverage_; // of each element
    float misfit_ = 1;                           // the residual's power over the noise's
    float variety_ = 1;                          // the share of the frame that is like random data
    bool is_biased_ = false;                     // whether the users' data have means
    bool has_head_start_ = false;
};

} // namespace onebitce
