// The carrier offset that all users share, and with it the frame's place in a cycle of pilots.
//
// A prefix comes again N slots later, and its turn gives the offset's fraction of a subcarrier. The
// band's edges give the whole subcarriers. The pilots settle what those two leave open.
#include <array>
#include <numeric>

#include "band_edges.h"
#include "receiver/steps.h"

namespace onebitce {
namespace {

// An offset counts once it stands this many deviations from 0. The tracker finds what is left.
constexpr double kSignificant = 4;
// In nats: what an offset of a subcarrier or more has to make up for, and how far behind the
// likeliest one the pilots are still asked.
constexpr double kUnusual = 10, kOpen = 12;
// The pilots overrule the band if they match this many times better at another subcarrier.
constexpr double kBetterShift = 1.5;
// The pilots alone show an offset to about this many subcarriers.
constexpr double kLeastFraction = 0.04;
// The signs of two symbols with random data correlate by less than this.
constexpr double kAlike = 0.15;
constexpr size_t kPilotAntennas = 16;
// In nats: how far a place in the cycle has to stand out before the others are given up.
constexpr double kCertain = 12;
// The SNR is reported from -15 to 30 dB. These are the signal's shares of the power there.
constexpr double kLeastShare = 0.030653, kMostShare = 0.999001;

// The correlation before the ADCs, from that of the signs, by the arcsine law.
cdouble correlation(const Lagged& lagged) {
    return {std::sin(kPi / 2 * lagged.mean.real()), std::sin(kPi / 2 * lagged.mean.imag())};
}

float as_snr_db(double share) {
    share = std::clamp(share, kLeastShare, kMostShare);
    return 10 * std::log10(share / (1 - share));
}

// In subcarriers, from -1/2 to 1/2.
double fraction_of_prefixes(const Plan& plan, const Samples& samples) {
    const Lagged lagged = lagged_products(samples, plan.prefixes, plan.size);
    const cdouble found = correlation(lagged), back = std::polar(1.0, -std::arg(found));
    const double mean = (lagged.mean * back).imag();
    const double variance = (lagged.power - (lagged.square * back * back).real()) / 2 - mean * mean;
    // Neighbouring slots are alike where the band is not full.
    const double independent = static_cast<double>(plan.prefixes.size) * plan.bins.size / plan.size;
    const double scatter = kPi / 2 * std::sqrt(std::max(variance, 0.0) / independent);
    const double distance = found.real() > 0 ? std::abs(found.imag()) : std::abs(found);
    return distance > kSignificant * scatter ? std::arg(found) / (2 * kPi) : 0;
}

// Offsets in subcarriers that are still open, with the likeliest first.
struct Candidates {
    std::array<double, 2 * kMostShift + 1> offsets;
    size_t count;
};

Candidates by_band_edges(const Plan& plan, float* power, double looks, double fraction) {
    const BandEvidence band = band_evidence(plan.bins, plan.size, power, looks);
    std::array<std::pair<double, double>, 2 * kMostShift + 1> scores; // with their offsets
    auto end = scores.begin();
    for (int shift = -band.most; shift <= band.most; ++shift) {
        const double offset = shift + fraction;
        *end++ = {band.at(shift) - kUnusual * std::min(std::abs(offset), 1.0), offset};
    }
    std::sort(scores.begin(), end, std::greater());
    Candidates found{};
    for (auto score = scores.begin(); score != end && score->first > scores[0].first - kOpen;
         ++score)
        found.offsets[found.count++] = score->second;
    return found;
}

// Whether two of the first symbols are alike, as those of a fill are.
bool repeats(const Plan& plan, const Samples& samples) {
    if (plan.telling.size < 3)
        return false;
    const auto [early, late] = std::minmax(plan.telling[1], plan.telling[2]);
    const Buffer<int32_t> slots(plan.size, kAnything);
    std::iota(slots.data(), &slots[plan.size], early);
    return std::abs(lagged_products(samples, {slots.data(), plan.size}, late - early).mean) >
           kAlike;
}

// A few symbols and antennas mostly leave no doubt.
Candidates among_symbols(const Plan& plan, const Samples& samples, Span<int32_t> all,
                         double fraction) {
    Candidates found{};
    for (const auto& [symbols, most] : {std::pair<size_t, size_t>{3, 8}, {plan.telling.size, 64}}) {
        const Span<int32_t> windows = all.first(symbols);
        const size_t antennas = std::min(most, plan.antennas);
        const Scratch power(plan.size);
        add_bin_power(plan, samples, windows, antennas, {fraction / plan.size, 0}, power.at());
        found = by_band_edges(plan, power.at(), windows.size * antennas, fraction);
        if (found.count <= 1 || plan.bins.size == plan.size)
            break;
    }
    return found.count ? found : Candidates{{fraction}, 1};
}

// The ADCs spread the peaks of a fill beyond the band, whose edges then show only in the pilots.
Candidates whole_offsets(const Plan& plan, const Samples& samples, double fraction) {
    const Candidates found = among_symbols(plan, samples, plan.telling, fraction);
    return (found.count > 1 || std::abs(found.offsets[0]) > 0.5) && repeats(plan, samples)
               ? among_symbols(plan, samples, plan.layouts[0].windows, fraction)
               : found;
}

// The energy that a user's pilots gather at its delays, from the telling symbols (n, K, antennas).
// It counts each symbol by itself, which no offset spoils, and then their sum, which shows their
// signs.
double gathered(const Plan& plan, const Layout& layout, size_t user, const cfloat* observed,
                size_t antennas) {
    const size_t used = plan.bins.size, symbols = plan.telling.size,
                 count = delays_of(*layout.solver) * antennas;
    const Buffer<cfloat> matches(count, kAnything), sum(count);
    double sent = 0, each = 0;
    for (size_t s = 0; s < symbols; ++s, observed += used * antennas) {
        const cfloat* pilots = &layout.telling[(user * symbols + s) * used];
        const double own = energy_of(pilots, used);
        if (own == 0 || !is_finite(*observed))
            continue;
        match_delays(*layout.solver, pilots, {observed, 1, used, antennas, 0}, matches.data());
        std::transform(sum.data(), &sum[count], matches.data(), sum.data(), std::plus());
        sent += own, each += energy_of(matches.data(), count);
    }
    return sent ? (each + energy_of(sum.data(), count)) / sent : 0;
}

// The energy under which a place needs no further look, or 0 while no place stands out. Each wrong
// one has a sum of so many exponential `looks` at least. The right one has nothing if the users so
// far are silent, so it doesn't count among the others.
double hopeless_energy(const double* energies, size_t count, size_t looks) {
    const double best = *std::max_element(energies, energies + count), others = count - 2.0,
                 usual = (std::accumulate(energies, energies + count, 0.0) - best) / others;
    const double ratio = best / usual,
                 nats = looks * ((others + 1) * std::log((ratio + others) / (others + 1)) -
                                 std::log(ratio));
    return others > 0 && ratio > 1 && nats > kCertain ? (best + usual) / 2 : 0;
}

// For each place in the cycle, the energy of all users. One or two mostly rule out all but one.
void pilot_evidence(const Plan& plan, const Samples& samples, double offset, double* energies) {
    const size_t antennas = std::min(kPilotAntennas, plan.antennas), count = plan.layouts.size();
    const Buffer<cfloat> observed(plan.telling.size * plan.bins.size * antennas, kAnything);
    to_elements(plan, samples, plan.telling, antennas, {offset / plan.size, 0}, nullptr,
                observed.data());
    std::fill_n(energies, count, 0.0);
    double least = 0;
    for (size_t u = 0; u < plan.users; ++u) {
        for (size_t place = 0; place < count; ++place)
            if (energies[place] >= least)
                energies[place] +=
                    gathered(plan, plan.layouts[place], u, observed.data(), antennas);
        if (least == 0)
            least = hopeless_energy(energies, count, (u + 1) * delays_of(plan.solvers[0]));
    }
}

// The best place for an offset in subcarriers.
struct Match {
    double energy, offset;
    size_t layout;
};

Match match_at(const Plan& plan, const Samples& samples, double offset) {
    const size_t count = plan.layouts.size();
    const Buffer<double> energies(count, kAnything);
    pilot_evidence(plan, samples, offset, energies.data());
    const double* best = std::max_element(energies.data(), &energies[count]);
    return {*best, offset, static_cast<size_t>(best - energies.data())};
}

Match among_whole_offsets(const Plan& plan, const Samples& samples, const Candidates& open) {
    if (open.count * plan.layouts.size() == 1)
        return {0, open.offsets[0], 0};
    Match best = match_at(plan, samples, open.offsets[0]);
    best.energy *= kBetterShift;
    for (size_t index = 1; index < open.count; ++index)
        if (const Match other = match_at(plan, samples, open.offsets[index]);
            other.energy > best.energy)
            best = other;
    return best;
}

// Without prefixes the fraction lies at the peak of the pilots' match, a subcarrier wide.
Match from_pilots_alone(const Plan& plan, const Samples& samples, const Candidates& open) {
    Match best{0, open.offsets[0], 0};
    for (size_t index = 0; index < open.count; ++index) {
        std::array<Match, 7> tried;
        for (size_t quarter = 0; quarter < tried.size(); ++quarter)
            tried[quarter] = match_at(plan, samples, open.offsets[index] + (quarter - 3.0) / 4);
        for (size_t quarter = 1; quarter + 1 < tried.size(); ++quarter) {
            if (tried[quarter].energy <= best.energy)
                continue;
            const double low = tried[quarter - 1].energy, high = tried[quarter + 1].energy;
            best = tried[quarter];
            best.offset +=
                std::clamp((high - low) / (2 * best.energy - low - high + 1e-30), -1.0, 1.0) / 8;
        }
    }
    best.offset *= std::abs(best.offset) > kLeastFraction;
    return best;
}

} // namespace

// A prefix's end and the slots that it repeats correlate by SNR / (1 + SNR).
float snr_db_of_prefixes(const Plan& plan, const Samples& samples) {
    return as_snr_db(std::abs(correlation(lagged_products(samples, plan.prefix_ends, plan.size))));
}

// Users with different offsets turn their prefixes differently, which looks like noise.
float snr_db_despite_offsets(const Plan& plan, float snr_db, const double* offsets,
                             const double* powers) {
    cdouble turned = 0;
    for (size_t u = 0; u < plan.users; ++u)
        turned += powers[u] * phasor(plan.size * offsets[u]);
    const double coherence = std::abs(turned) / std::accumulate(powers, powers + plan.users, 0.0);
    return coherence > 0 ? as_snr_db(1 / (1 + std::pow(10, -snr_db / 10)) / coherence) : snr_db;
}

Place find_carrier(const Plan& plan, const Samples& samples, bool is_steady) {
    Match found;
    if (plan.is_flat() || is_steady)
        found = among_whole_offsets(plan, samples, {{0}, 1});
    else if (plan.prefixes.size)
        found = among_whole_offsets(
            plan, samples, whole_offsets(plan, samples, fraction_of_prefixes(plan, samples)));
    else
        found = from_pilots_alone(plan, samples, whole_offsets(plan, samples, 0));
    return {found.layout,
            {found.offset / plan.size, plan.timeline.origin, plan.layouts[found.layout].phases}};
}

} // namespace onebitce
