// Where a frame lies in a stream's signs. dsp/finding/finder.py follows the stream, and asks a
// `Stretch` while it has no frame, and a `Lock` once it has one. Offsets count the stream's slots.
#pragma once

#include <numeric>
#include <optional>

#include "finding/signs.h"

namespace onebitce::finding {

// dsp/finding/matching.py: the first pilots as slots, for a grid without prefixes.
struct MatchedFilters {
    size_t antennas, length, templates; // the last in all pieces together
    Stack<const cfloat> spectra;        // (distinct pieces, T, block)
    Indices starts, which;              // each piece's first slot, and its spectra at each place
};

// dsp/finding/layout.py explains the fields.
struct Layout {
    int64_t size, period, max_delay, prefix, room, leeway, near, apart, rivals, around, margin;
    size_t antennas, users, cycle;
    bool has_gaps;
    double threshold;
    Indices windows, prefixes; // (S)
    Indices data_symbols, silent_symbols, shifts;
    Pilots pilots, tapered, head, first_piece;
    std::optional<MatchedFilters> filters;

    bool is_flat() const { return size == 1; }
    // With one delay more, pilots that are max_delay apart would count a path at the edge twice.
    int64_t width() const { return std::max<int64_t>(max_delay, 1); }
};

// In nats. Beyond this, a piece of pilots gains little by being stronger.
constexpr double kAmpleNats = 8;

// The pilots at a rough start, which lies among the paths.
struct Match {
    int64_t rough;
    double offset;             // of the carrier, in subcarriers
    size_t place;              // in the cycle
    std::vector<float> pieces; // the evidence of each
    double score;
};

// prefixes.cc: what the cyclic prefixes show. `each` has the correlation of each symbol's prefix.
// The part of each correlation that agrees with the whole frame's.
std::vector<double> in_phase(const std::vector<cdouble>& each);
bool lacks_end(const std::vector<cdouble>& each, const Indices& symbols, const Layout& layout,
               size_t antennas);

// directions.cc: what the antennas show where there are no prefixes. The indices are rows.
double alike(Signs signs, const Indices& slots);
bool carries_signal(Signs signs, const Indices& slots, const Indices& usual);
bool goes_on(Signs signs, const Indices& before, const Indices& slots);
bool channel_changed(Signs signs, const Indices& early, const Indices& late);

// matching.cc: for each of so many starts, the matched power above noise's, in its deviations.
std::vector<double> matched_strengths(Signs signs, const Layout& layout, int64_t first,
                                      size_t count);

// timing.cc: where to put the DFT's window, so that the paths lie within 0 to max_delay.
class Moves {
public:
    Moves(const Layout& layout, Delays paths, Delays moves);
    // For these powers of the paths. It is `due` if that is about as good as the best.
    int64_t best(const std::vector<double>& paths, int64_t due) const;

private:
    Delays moves_;
    std::vector<double> merits_;
};
// The start, counted from the rough one, as `due` is. `profile` has the pilots' power at the N
// delays from there. `prefix_shape` is the prefixes' correlation in each slot from -near to
// near + prefix, or empty.
int64_t placed(const std::vector<double>& profile, const std::vector<double>& prefix_shape,
               int64_t due, const Layout& layout);

// A stretch of the stream's signs from the offset `origin` on.
class Stretch {
public:
    Stretch(const Layout& layout, Stack<const uint8_t> bits, int64_t origin);

    // search.cc: the first frame in a range of starts. With `whole`, frames that plainly lack their
    // end are passed over.
    std::optional<Match> first_match(int64_t first, int64_t stop, bool whole) const;
    // Of a match and the later ones on the same pilots, and the nats that speak against it.
    std::pair<Match, double> best_rival(const Match& match) const;

    // stretch.cc: the start that puts the paths within 0 to max_delay, or `due` if that is as good.
    int64_t exact_start(const Match& match, int64_t due) const;
    // Whether the slots up to offset `stop` are this frame's, or nothing if no pilots tell.
    std::optional<bool> owns(const Match& match, int64_t stop) const;
    // Whether the slots from offset `since` up to this frame end as another frame would.
    bool follows_a_signal(const Match& match, int64_t start, int64_t since) const;
    // Whether the frame's last symbols are not where its first ones say.
    bool is_cut(const Match& match) const;
    // Without prefixes: whether the last data come from other directions than the first.
    bool changes_channel(int64_t start) const;

    // Of the runs of slots by which directions are compared, and of that at a frame's end.
    static constexpr int64_t kRun = 24, kEnd = 8;

private:
    // search.cc
    Indices rough_starts(int64_t first, int64_t stop, bool whole) const;
    std::optional<Match> match_at(int64_t rough) const;
    std::optional<Match> match_near(int64_t rough, double fraction) const;
    std::optional<Match> match_exactly(int64_t rough, double offset, double prior) const;
    std::vector<double> band_nats(int64_t rough, double fraction) const;

    // objections.cc
    std::vector<double> objections(const std::vector<Match>& matches) const;
    std::vector<std::vector<double>> held_by_prefix(const Indices& roughs) const;
    std::vector<std::vector<double>> held_by_direction(const Indices& starts) const;
    double ends_in_pilots(const Match& match, int64_t start) const;

    // prefixes.cc
    std::vector<cdouble> correlations(int64_t start) const;
    double fraction_at(int64_t start) const;
    std::vector<double> prefix_strengths(int64_t first, size_t count) const;

    // stretch.cc
    Profiles paths(const Match& match, const Pilots& pilots, int64_t since) const;
    std::pair<Indices, Indices> data_runs(int64_t start) const;

    // The DFT's window starts half a prefix before a rough start, so that all paths fit.
    int64_t lead() const { return layout_.prefix / 2; }
    int64_t row_of(int64_t rough) const { return rough - origin_ - lead(); }
    Delays near_delays() const { return {lead() - layout_.near, size_t(2 * layout_.near + 1)}; }

    const Layout& layout_;
    const Signs signs_;
    const int64_t origin_;
    const std::vector<cdouble> sums_; // `lag_sums`, where there are prefixes
};

// lock.cc: what a search has found out about a frame, against which the next ones are held.
// All its signs start `margin` slots before a frame.
class Lock {
public:
    Lock(const Layout& layout, Signs signs, const Match& match, int64_t start);

    // Whether its antennas are enough.
    bool is_sure() const;
    size_t antennas() const { return antennas_; }

    struct Verdict {
        size_t whole; // so many frames are whole, and each has the next one after it
        int64_t move; // the frame after those starts so much later than it was due
        bool is_lost; // that frame is in doubt, or the one after it is not there
    };
    // For `count` frames back to back, after which the next has a `lead`. With `is_checked`, a
    // search has seen the first frame's prefixes.
    Verdict confirm(Stack<const uint8_t> bits, size_t place, size_t count, int64_t lead,
                    bool is_checked) const;

private:
    bool has_pilots(const float* pieces) const;
    bool has_prefixes(Signs signs, int64_t start) const;
    int64_t best_move(const Profiles& found, size_t frame) const;

    const Layout& layout_;
    const size_t antennas_;
    const double offset_;
    const int64_t timing_; // where the prefixes fitted best, from the frame's start
    const Delays delays_;
    const Moves moves_;
    std::vector<float> pieces_;
    double usual_ = 0; // the whole frame's correlation
};

inline double sum_of(const float* values, size_t count) {
    return std::accumulate(values, values + count, 0.0);
}

template <class T>
T sum_of(const std::vector<T>& values) {
    return std::accumulate(values.begin(), values.end(), T());
}

inline Indices counting(int64_t first, int64_t stop) {
    Indices found(std::max<int64_t>(stop - first, 0));
    std::iota(found.begin(), found.end(), first);
    return found;
}

} // namespace onebitce::finding
