// The steps of the linear receiver, in the order in which receiver.cc takes them.
// All is in units where the channel has the power 1. plan.h has the shapes.
#pragma once

#include <functional>

#include "receiver/plan.h"
#include "scratch.h"

namespace onebitce {

inline bool is_finite(cfloat value) {
    return std::isfinite(value.real()) && std::isfinite(value.imag());
}

// One frame's slots: packed signs, of which 4 bytes past the end may be read, or else levels.
struct Samples {
    const uint8_t* packed;
    const cfloat* levels;
    size_t antennas;
    float scale; // takes them to the model's units
};

// The carrier turns slot t by `offset` (t - origin) cycles, and each symbol by any phase that the
// grid gives it.
struct Carrier {
    double offset, origin;
    SymbolPhases phases = {};

    bool turns() const { return offset != 0 || phases.cycles.size; }
    // In cycles, for the first slot after a symbol's prefix.
    double at(int32_t window) const {
        const int32_t* found =
            std::lower_bound(phases.windows.begin(), phases.windows.end(), window);
        return offset * (window - origin) +
               (phases.cycles.size ? phases.cycles[found - phases.windows.begin()] : 0);
    }
};

// model.cc: r = gain z + d, for an ADC whose step is set for the power 1 + noise.
struct Model {
    Adc adc;
    double noise;

    struct Bussgang {
        double gain, output_power;
    };
    Bussgang at(double power) const;
    double alpha() const { return at(1 + noise).gain; }
    double distortion() const; // D0
};

// transform.cc: from the samples to the subcarriers.
// The means over some prefix slots and the antennas of sign(late) sign(early)* / 2, and the mean
// squares of each slot's mean.
struct Lagged {
    cdouble mean, square;
    double power;
};
Lagged lagged_products(const Samples& samples, Span<int32_t> slots, size_t lag);
// The first `antennas` of some slots, each `lag` later: (slots, antennas).
void read_slots(const Samples& samples, Span<int32_t> slots, size_t lag, size_t antennas,
                cfloat* out);
// Adds each bin's power over some symbols and the first `antennas`.
void add_bin_power(const Plan& plan, const Samples& samples, Span<int32_t> windows, size_t antennas,
                   Carrier carrier, float* power);
// Elements X H + n of some symbols, with a factor `gains` on each: (symbols, K, antennas).
void to_elements(const Plan& plan, const Samples& samples, Span<int32_t> windows, size_t antennas,
                 Carrier carrier, const double* gains, cfloat* out);
// The data symbols with a factor on each antenna, in the layout that `equalize` reads.
size_t data_floats(const Plan& plan);
void to_lanes(const Plan& plan, const Samples& samples, Carrier carrier, const float* gains,
              float* out);

// carrier.cc: what the prefixes, the band's edges and the pilots show before any estimate.
float snr_db_of_prefixes(const Plan& plan, const Samples& samples);
float snr_db_despite_offsets(const Plan& plan, float snr_db, const double* offsets,
                             const double* powers);
struct Place {
    size_t layout;
    Carrier carrier;
};
Place find_carrier(const Plan& plan, const Samples& samples, bool is_steady);

// estimate.cc: the channel.
// Turns rows (n, B) whose noise has the power D0 into estimates, in place.
using Denoiser = std::function<void(Stack<cfloat> rows, const Model& model)>;
Denoiser sure_denoiser(SureRule rule, const ArrayShape& array);
// A channel as the solver's rows, or else as (K, U, B).
struct Channel {
    const Solver& solver;
    const cfloat *rows, *response;
};
size_t rows_of(const Solver& solver);
// conj(x) y, summed over the symbols that `is_sent`: (symbols, K) and (symbols, K, antennas) give
// (subcarriers, antennas). The reverse adds x h to y.
void despread(const cfloat* pilots, const uint8_t* is_sent, Stack<const cfloat> observed,
              Span<int32_t> subcarriers, cfloat* out);
void add_spread(const cfloat* pilots, const uint8_t* is_sent, const cfloat* response,
                Span<int32_t> subcarriers, Stack<cfloat> observed);
// One symbol's conj(x) y at each delay of all sub-bands, (delays, antennas).
size_t delays_of(const Solver& solver);
void match_delays(const Solver& solver, const cfloat* pilots, Stack<const cfloat> symbol,
                  cfloat* out);
// Writes the training symbols (P, K, B) as X H + n, and returns the variance of n.
double observe_training(const Plan& plan, const Layout& layout, const Samples& samples,
                        Carrier carrier, const Model& model, cfloat* observed);
// `turned` are the pilots as they arrive, or null where no offset has changed them. An error with
// the `harmless` power, in the units of the elements' noise, may be left in the rows.
void solve_rows(const Plan& plan, const Layout& layout, const cfloat* observed, double harmless,
                const cfloat* turned, cfloat* rows);
void denoise_rows(const Plan& plan, const Solver& solver, double noise, const Model& model,
                  const Denoiser& denoiser, cfloat* rows);
// The mean power of an entry, for each antenna and for each user.
void channel_powers(const Plan& plan, const Channel& channel, float* antennas, double* users);
// The first `antennas` on some subcarriers, or on all: (subcarriers, U, antennas).
void response_at(const Plan& plan, const Channel& channel, Span<int32_t> subcarriers,
                 size_t antennas, cfloat* out);
void whole_response(const Plan& plan, const Channel& channel, cfloat* out);

// One user's elements, whose imaginary parts follow the real ones, and the variance of each
// `period` of them in turn.
struct Heard {
    float *real, *imag;
    const float* variance;
    size_t count, period;
};
// Those of all users.
class Elements {
public:
    Elements(size_t users, size_t count, size_t period)
        : count_(count), period_(period), parts_(2 * users * count, kAnything),
          variance_(users * period, kAnything) {}

    Heard of(size_t user) const {
        return {parts_.at(2 * user * count_), parts_.at((2 * user + 1) * count_), variance(user),
                count_, period_};
    }
    float* variance(size_t user) const { return variance_.at(user * period_); }

private:
    const size_t count_, period_;
    const Scratch parts_, variance_;
};

// equalize.cc: unbiased symbols on each subcarrier. `weights` (B) have whitened the data.
enum class Combining { mmse, zero_forcing, maximum_ratio, arcsine };
// The arcsine law holds for signs alone, and between subcarriers it would tie all to all.
inline Combining exact_combining(const Plan& plan) {
    return plan.is_flat() && plan.adc.cells == 2 ? Combining::arcsine : Combining::mmse;
}
void equalize(const Plan& plan, const Channel& channel, const float* weights, const float* data,
              Combining combining, const Elements& out);
// paper_frame.cc: the paper's detector in its place, for the signs of a flat link.
void equalize_by_arcsine(const Plan& plan, const Channel& channel, const Samples& samples,
                         double noise, const Elements& out);

// offsets.cc: each user's own carrier offset, in cycles a slot.
// A turn of less than this many radians, as a root mean square, is left in the pilots or a symbol.
constexpr double kNegligibleTurn = 0.03;
// From the pilots alone, or NaN where they lie too close together to need that.
void offsets_from_pilots(const Plan& plan, const Layout& layout, const cfloat* observed,
                         double* offsets);
// From the prefixes: h, where Re(h exp(-2 pi j N f)) is the evidence for f. Also each user's mean
// delay in slots.
void hints_from_prefixes(const Plan& plan, const Samples& samples, Carrier carrier,
                         const Channel& channel, cdouble* hints, double* delays);
// The pilots (U, P, K) as they arrive.
void turn_pilots(const Plan& plan, const Layout& layout, const double* offsets,
                 const double* delays, cfloat* turned);
void undo_leakage(const Plan& plan, double offset, double delay, Heard heard);

// offset_search.cc and tracker.cc: a user's element is turned by phase + 2 pi t (offset + clock n /
// N), where t counts from the `origin` of its pilots.
struct Line {
    double origin, phase, offset, clock;
};
struct Search {
    const double* from_pilots; // (U), or null
    const Layout* layout;      // of those pilots
    const cdouble* hints;      // (U), or null
    size_t size;               // N
    KnownElements tones;
    int axis_bits;
};
void search_offsets(const Timeline& timeline, const Elements& elements, size_t users,
                    const Search& search, Line* lines);
// The same on a grid, with the hints of its prefixes, which also give the users' `delays`.
void find_offsets(const Plan& plan, const Layout& layout, const Samples& samples, Carrier carrier,
                  const Channel& channel, const Elements& heard, const double* from_pilots,
                  int axis_bits, Line* lines, double* delays);
// Adds each run's -x^4 / (|x|^2 + 1) to its place on the lattice, and returns their energy.
double add_fourth_powers(const Timeline& timeline, Heard heard, cfloat* lattice);
// The data's log-likelihood at each offset, with the points summed out, up to a constant.
void offset_likelihoods(const Timeline& timeline, Heard heard, int axis_bits, double origin,
                        Span<double> offsets, double* likelihoods);
// Fits the line, and turns the elements back by it. OFDM symbols that stray from it are turned back
// too, by the radians that are then written to `wander` (M). Where all users send one point over
// and over, its error repeats too, and would pass for a turn. So the elements that are `repeated`,
// by a chance for each, may share a phase of their own.
void track(const Timeline& timeline, Span<int32_t> known, const cfloat* values, int axis_bits,
           Heard heard, Line& line, float* wander, float least_gain = 0,
           const float* repeated = nullptr);

} // namespace onebitce
