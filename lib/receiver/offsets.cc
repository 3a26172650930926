// What the pilots and the prefixes show of each user's own carrier offset, and what it does to
// them.
#include <array>

#include "dft.h"
#include "receiver/steps.h"

extern "C" void dgesv_(const int* size, const int* num_right, double* matrix,
                       const int* matrix_stride, int* pivots, double* right,
                       const int* right_stride, int* status);

namespace onebitce {
namespace {

// Where the common offset is already undone, a user's own must gather this many times the pilots'
// energy that none does.
constexpr double kWorth = 1.1;
// Offsets are tried so many times in the width of a peak.
constexpr double kOversampling = 8;
// A user's first pilots are enough to show its offset.
constexpr size_t kPilotAntennas = 16, kMostPilots = 1024, kMostSymbolsApart = 4096;

constexpr size_t kProbes = 4, kPrefixAntennas = 64;
// C is only as right as the channel estimate: each correlation is taken to be off by the first
// share. The other users' part in it is off by the second, since all estimates share any
// interferer.
constexpr double kModelError = 0.1, kOverlapError = 0.3;

// Within a symbol an offset turns the samples too, which leaks each subcarrier into its
// neighbours. The channel has shifted the symbol by its mean delay before that.
class Leakage {
public:
    Leakage(const Plan& plan, double offset, double delay)
        : size_(plan.size), dft_(plan.dft), ramp_(size_, kAnything), bins_(size_, kAnything),
          samples_(size_, kAnything) {
        const size_t shift = std::lround(delay + size_) % size_;
        const cdouble step = phasor(offset);
        cdouble turn = phasor(-offset * (size_ - 1) / 2) / static_cast<double>(size_);
        for (size_t t = 0; t < size_; ++t, turn *= step)
            ramp_[t < shift ? t + size_ - shift : t - shift] = cfloat(turn);
    }

    static bool matters(const Plan& plan, double offset) {
        return 2 * kPi * std::abs(offset) * std::sqrt((plan.size * plan.size - 1) / 12.0) >
               kNegligibleTurn;
    }

    // The N bins of the next symbol, all 0 so far.
    cfloat* bins() const {
        std::fill_n(bins_.data(), size_, cfloat());
        return bins_.data();
    }

    void run() const {
        dft_.to_antennas(bins_.data(), samples_.data());
        for (size_t t = 0; t < size_; ++t)
            samples_[t] *= ramp_[t];
        dft_.to_beams(samples_.data(), bins_.data());
    }

private:
    const size_t size_;
    const Dft dft_;
    const Buffer<cfloat> ramp_, bins_, samples_;
};

double time_of(const Plan& plan, const Layout& layout, size_t symbol, size_t user) {
    return layout.windows[symbol] + (plan.size - 1) / 2.0 - layout.origins[user];
}

// Ten pilot symbols in a row cancel each other at an offset of a tenth of a subcarrier. So the
// first estimate is made at the offset under which the user's pilots add up best.
double offset_of_user(const Plan& plan, const Layout& layout, Stack<const cfloat> observed,
                      size_t user) {
    const size_t symbols = layout.windows.size, each = delays_of(*layout.solver) * observed.cols;
    const Buffer<cfloat> matches(std::min(symbols, kMostPilots) * each, kAnything);
    const Buffer<double> times(kMostPilots, kAnything);
    size_t count = 0;
    for (size_t s = 0; s < symbols && count < kMostPilots; ++s) {
        times[count] = time_of(plan, layout, s, user);
        if (layout.is_sent[user * symbols + s] &&
            times[count] - times[0] < kMostSymbolsApart * plan.size)
            match_delays(*layout.solver, &layout.pilots[(user * symbols + s) * observed.rows],
                         {observed.matrix(s), 1, observed.rows, observed.cols, 0},
                         &matches[each * count++]);
    }
    const double limit = layout.limits[user];
    const int steps =
        std::ceil(kOversampling * std::max((times[count - 1] - times[0]) * limit, 1.0));
    const Buffer<cfloat> turns(count, kAnything), sums(each, kAnything);
    const auto energy_at = [&](double offset) {
        for (size_t s = 0; s < count; ++s)
            turns[s] = cfloat(phasor(-offset * times[s]));
        multiply(turns.data(), matches.data(), sums.data(), 1, count, each);
        // Of offsets that the pilots can't tell apart, the smallest wins.
        return energy_of(sums.data(), each) * (1 - 0.01 * std::abs(offset) / limit);
    };
    const double spacing = limit / steps;
    std::pair best{plan.is_flat() ? 0 : kWorth * energy_at(0), 0.0};
    for (int step = -steps; step <= steps; ++step)
        best = std::max(best, {energy_at(spacing * step), spacing * step});
    const auto [peak, offset] = best;
    if (!plan.is_flat() && offset == 0)
        return 0;
    // The top of the parabola through the peak and its neighbours.
    const double below = energy_at(offset - spacing), above = energy_at(offset + spacing),
                 shift = (above - below) / (2 * (2 * peak - above - below));
    return offset + (std::abs(shift) < 1 ? shift * spacing : 0);
}

} // namespace

void offsets_from_pilots(const Plan& plan, const Layout& layout, const cfloat* observed,
                         double* offsets) {
    std::fill_n(offsets, plan.users, NAN);
    if (*std::max_element(layout.limits.begin(), layout.limits.end()) == 0)
        return;
    const size_t antennas = std::min(kPilotAntennas, plan.antennas), used = plan.bins.size;
    const Buffer<cfloat> some(layout.windows.size * used * antennas, kAnything);
    for (size_t row = 0; row < layout.windows.size * used; ++row)
        std::copy_n(observed + row * plan.antennas, antennas, &some[row * antennas]);
    const Stack<const cfloat> symbols{some.data(), layout.windows.size, used, antennas,
                                      static_cast<std::ptrdiff_t>(used * antennas)};
    for (size_t u = 0; u < plan.users; ++u)
        if (layout.limits[u] > 0)
            offsets[u] = offset_of_user(plan, layout, symbols, u);
}

// A prefix comes again N slots later, turned by 2 pi N f_u in the part that user u sent. Seen
// through user v's channel on a few subcarriers, the two correlate by sum_u z_u C[u, v]. C follows
// from the channels, and the angle of z_u is that turn. It needs no decisions.
void hints_from_prefixes(const Plan& plan, const Samples& samples, Carrier carrier,
                         const Channel& channel, cdouble* hints, double* delays) {
    const size_t users = plan.users, antennas = std::min(kPrefixAntennas, plan.antennas);
    const size_t pairs = plan.neighbours.size / 2, each = users * antennas;
    const Buffer<cfloat> responses(2 * pairs * each, kAnything);
    response_at(plan, channel, plan.neighbours, antennas, responses.data());
    for (size_t u = 0; u < users; ++u) {
        cfloat turn = 0;
        for (size_t k = 0; k < pairs; ++k)
            for (size_t b = u * antennas; b < (u + 1) * antennas; ++b)
                turn += responses[k * each + b] * std::conj(responses[(pairs + k) * each + b]);
        delays[u] = is_finite(turn) ? std::round(std::arg(turn) * plan.size / (2 * kPi)) : 0;
    }
    const size_t slots = plan.data_prefixes.size, columns = kProbes * users;
    if (slots < 2)
        return;

    // The slots are as measured, and the responses as calibrated.
    const Buffer<cfloat> probes(antennas * columns, kAnything),
        calibrated(antennas * columns, kAnything);
    for (size_t column = 0; column < columns; ++column) {
        const size_t k = pairs + (2 * (column / users) + 1) * pairs / (2 * kProbes);
        const cfloat* factors = plan.factors.row(0, plan.factors.rows > 1 ? plan.neighbours[k] : 0);
        for (size_t b = 0; b < antennas; ++b) {
            const cfloat probe = std::conj(responses[k * each + column % users * antennas + b]);
            calibrated[b * columns + column] = probe,
                                     probes[b * columns + column] = probe * factors[b];
        }
    }
    const Buffer<cfloat> overlaps(pairs * users * columns, kAnything);
    multiply(responses.data(), calibrated.data(), overlaps.data(), pairs * users, antennas,
             columns);
    const Buffer<double> coupling(users * users), unmix(users * users);
    for (size_t row = 0; row < pairs * users; ++row)
        for (size_t first = 0; first < columns; first += users)
            for (size_t v = 0; v < users; ++v)
                coupling[row % users * users + v] += std::norm(overlaps[row * columns + first + v]);
    const double largest = *std::max_element(coupling.data(), &coupling[users * users]);
    if (!(largest > 0 && std::isfinite(largest)))
        return;
    const Buffer<double> own(users, kAnything);
    for (size_t u = 0; u < users; ++u) {
        coupling[u * users + u] += 1e-9 * largest; // A silent user would make it singular.
        own[u] = coupling[u * users + u] / largest, unmix[u * users + u] = largest;
    }
    const Buffer<int> pivots(users);
    const int size = users;
    int status = 0;
    dgesv_(&size, &size, coupling.data(), &size, pivots.data(), unmix.data(), &size, &status);

    const Buffer<cfloat> read(2 * slots * antennas, kAnything),
        probed(2 * slots * columns, kAnything);
    read_slots(samples, plan.data_prefixes, 0, antennas, read.data());
    read_slots(samples, plan.data_prefixes, plan.size, antennas, &read[slots * antennas]);
    multiply(read.data(), probes.data(), probed.data(), 2 * slots, antennas, columns);
    // From here on the slots lie along the rows, which keeps the loops long for few users.
    const Buffer<cfloat> seen(users * slots, kAnything), unmixed(users * slots, kAnything),
        matrix(users * users, kAnything);
    const Buffer<cdouble> mean_seen(users);
    for (size_t v = 0; v < users; ++v) {
        cfloat total = 0;
        for (size_t t = 0; t < slots; ++t) {
            const cfloat *early = &probed[t * columns + v], *late = early + slots * columns;
            cfloat sum = 0;
            for (size_t probe = 0; probe < kProbes; ++probe)
                sum += late[probe * users] * std::conj(early[probe * users]);
            total += seen[v * slots + t] = sum;
        }
        mean_seen[v] = total;
        for (size_t u = 0; u < users; ++u)
            matrix[u * users + v] = unmix[v * users + u];
    }
    multiply(matrix.data(), seen.data(), unmixed.data(), users, users, slots);
    const Buffer<float> square(users, kAnything);
    const Stack<const cfloat> rows{unmixed.data(), 1, users, slots, 0};
    row_dot(rows, rows, {square.data(), 1, users, 1, 0});
    for (size_t u = 0; u < users; ++u)
        for (size_t v = 0; v < users; ++v)
            hints[u] += mean_seen[v] * unmix[v * users + u];
    // Neighbouring slots are alike where the band is not full.
    const double count = slots, independent = count * plan.bins.size / plan.size;
    const Buffer<double> misfits(users, kAnything);
    for (size_t v = 0; v < users; ++v) {
        const cdouble others = mean_seen[v] - hints[v] * own[v];
        misfits[v] = std::norm(kModelError * mean_seen[v]) + std::norm(kOverlapError * others);
    }
    for (size_t u = 0; u < users; ++u) {
        const cdouble turn = hints[u] / count * phasor(-carrier.offset * plan.size);
        double doubt = (square[u] / count - std::norm(turn)) / independent;
        for (size_t v = 0; v < users; ++v)
            doubt += misfits[v] * std::pow(unmix[v * users + u] / count, 2);
        hints[u] = status == 0 && doubt > 0 ? 2 * std::abs(turn) * turn / doubt : 0;
    }
}

// A user's phase at its origin belongs to its channel.
void turn_pilots(const Plan& plan, const Layout& layout, const double* offsets,
                 const double* delays, cfloat* turned) {
    const size_t symbols = layout.windows.size, used = plan.bins.size;
    for (size_t u = 0; u < plan.users; ++u) {
        const Leakage leakage(plan, offsets[u], delays[u]);
        for (size_t s = 0; s < symbols; ++s) {
            const cfloat turn(phasor(offsets[u] * time_of(plan, layout, s, u)));
            const cfloat* pilots = &layout.pilots[(u * symbols + s) * used];
            cfloat* to = turned + (u * symbols + s) * used;
            for (size_t k = 0; k < used; ++k)
                to[k] = pilots[k] * turn;
            if (!layout.is_sent[u * symbols + s] || !Leakage::matters(plan, offsets[u]))
                continue;
            cfloat* bins = leakage.bins();
            for (size_t k = 0; k < used; ++k)
                bins[plan.bins[k]] = to[k];
            leakage.run();
            for (size_t k = 0; k < used; ++k)
                to[k] = bins[plan.bins[k]];
        }
    }
}

void undo_leakage(const Plan& plan, double offset, double delay, Heard heard) {
    if (!Leakage::matters(plan, offset))
        return;
    const Leakage leakage(plan, -offset, delay);
    for (size_t first = 0; first < heard.count; first += plan.width) {
        cfloat* bins = leakage.bins();
        for (size_t lane = 0; lane < plan.width; ++lane)
            if (plan.lanes[lane] >= 0)
                bins[plan.bins[plan.lanes[lane]]] = {heard.real[first + lane],
                                                     heard.imag[first + lane]};
        leakage.run();
        for (size_t lane = 0; lane < plan.width; ++lane) {
            const cfloat value = bins[plan.bins[std::max(plan.lanes[lane], 0)]];
            heard.real[first + lane] = value.real(), heard.imag[first + lane] = value.imag();
        }
    }
}

} // namespace onebitce
