// The channel under the fixed delay prior. dsp/training/solve.py has the equations.
#include <utility>

#include <cblas.h>

#include "receiver/steps.h"

namespace onebitce {
namespace {

// Conjugate gradients end when they have left this share of the power.
constexpr double kLeft = 1e-4;
constexpr int kMostSteps = 12;

// One sub-band's equations, for pilots X. Its vectors are (U, D, B).
class Equations {
public:
    Equations(const Plan& plan, const Layout& layout, const SubBand& band, const cfloat* pilots)
        : plan_(plan), layout_(layout), solver_(*layout.solver), band_(band), pilots_(pilots),
          each_(band.delays * plan.antennas),
          response_(band.fitted.size * plan.antennas, kAnything) {}

    size_t size() const { return plan_.users * each_; }
    Stack<cfloat> symbols(const cfloat* values) const {
        const size_t subcarriers = plan_.bins.size;
        return {const_cast<cfloat*>(values), layout_.windows.size, subcarriers, plan_.antennas,
                static_cast<std::ptrdiff_t>(subcarriers * plan_.antennas)};
    }

    // m = L^H X^H Y
    void match(const cfloat* observed, cfloat* out) const {
        const auto [data, count, rows, cols, stride] = symbols(observed);
        for (size_t place = 0; place < plan_.users; ++place) {
            despread(pilots(place), is_sent(place), {data, count, rows, cols, stride}, band_.fitted,
                     response_.data());
            multiply(band_.adjoint.data, response_.data(), out + place * each_, band_.delays,
                     band_.fitted.size, plan_.antennas);
        }
    }

    // C m
    void solve(const cfloat* matched, cfloat* out) const {
        size_t first = 0;
        for (size_t group = 0; group < solver_.groups.size; ++group) {
            const size_t rows = solver_.groups[group] * band_.delays;
            multiply(band_.inverses[group].data, matched + first, out + first, rows, rows,
                     plan_.antennas);
            first += rows * plan_.antennas;
        }
    }

    // (Gamma + s R^-1) a
    void apply(const cfloat* rows, cfloat* out) const {
        const Buffer<cfloat> predicted(layout_.windows.size * plan_.bins.size * plan_.antennas);
        for (size_t place = 0; place < plan_.users; ++place) {
            multiply(band_.pulses.data, rows + place * each_, response_.data(), band_.fitted.size,
                     band_.delays, plan_.antennas);
            add_spread(pilots(place), is_sent(place), response_.data(), band_.fitted,
                       symbols(predicted.data()));
        }
        match(predicted.data(), out);
        for (size_t place = 0; place < plan_.users; ++place)
            multiply(band_.prior.data, rows + place * each_, out + place * each_, band_.delays,
                     band_.delays, plan_.antennas, true);
    }

private:
    const uint8_t* is_sent(size_t place) const {
        return &layout_.is_sent[solver_.users[place] * layout_.windows.size];
    }
    const cfloat* pilots(size_t place) const {
        return pilots_ + solver_.users[place] * layout_.windows.size * plan_.bins.size;
    }

    const Plan& plan_;
    const Layout& layout_;
    const Solver& solver_;
    const SubBand& band_;
    const cfloat* pilots_;
    const size_t each_;
    const Buffer<cfloat> response_;
};

// Conjugate gradients, with the inverse for the plain pilots as their preconditioner.
void iterate(const Equations& equations, double harmless, cfloat* residual, cfloat* rows) {
    const int count = 2 * equations.size();
    const Scratch step(count, kAnything), other(count, kAnything);
    std::fill_n(floats(rows), count, 0.0f);
    equations.solve(residual, step.complex_at());
    const float start = cblas_sdot(count, floats(residual), 1, step.at(), 1);
    // A NaN goes through one step, and so reaches the rows.
    for (auto [left, steps] = std::pair{start, 0}; start != 0 && steps < kMostSteps; ++steps) {
        equations.apply(step.complex_at(), other.complex_at());
        const float length = left / cblas_sdot(count, step.at(), 1, other.at(), 1);
        cblas_saxpy(count, length, step.at(), 1, floats(rows), 1);
        cblas_saxpy(count, -length, other.at(), 1, floats(residual), 1);
        equations.solve(residual, other.complex_at());
        const float before =
            std::exchange(left, cblas_sdot(count, floats(residual), 1, other.at(), 1));
        if (!(left > std::max(kLeft * start, harmless * equations.size())))
            break;
        cblas_sscal(count, left / before, step.at(), 1);
        cblas_saxpy(count, 1, other.at(), 1, step.at(), 1);
    }
}

void solve_by_shortcuts(const Plan& plan, const Layout& layout, const cfloat* observed,
                        cfloat* rows) {
    const size_t antennas = plan.antennas, used = plan.bins.size, each = layout.windows.size * used;
    const Stack<const cfloat> symbols{observed, layout.windows.size, used, antennas,
                                      static_cast<std::ptrdiff_t>(used * antennas)};
    for (const auto& [subcarriers, covers, is_sent, matrix, unmixing] : layout.shortcuts) {
        const size_t inner = covers.size / each * subcarriers.size;
        const Buffer<cfloat> sums(inner * antennas, kAnything);
        for (size_t way = 0; way < covers.size / each; ++way)
            despread(&covers[way * each], is_sent.data, symbols, subcarriers,
                     &sums[way * subcarriers.size * antennas]);
        multiply(matrix.data, sums.data(), rows, matrix.size / inner, inner, antennas);
        const size_t written = matrix.size / inner * antennas;
        rows += written;
        if (const size_t mixed = std::lround(std::sqrt(unmixing.size))) {
            const Buffer<cfloat> mixtures(mixed * written, kAnything);
            std::copy(rows - mixed * written, rows, mixtures.data());
            multiply(unmixing.data, mixtures.data(), rows - mixed * written, mixed, mixed, written);
        }
    }
}

// Calls visit(band, place among its fitted subcarriers) for the sub-band that keeps a subcarrier.
template <class Visit>
void in_its_band(const Plan& plan, const Solver& solver, int32_t subcarrier, Visit visit) {
    const size_t lane =
        std::find(plan.lanes.begin(), plan.lanes.end(), subcarrier) - plan.lanes.data;
    for (const SubBand& band : solver.bands)
        if (lane - band.first_lane < band.lanes)
            visit(band, band.kept[lane - band.first_lane]);
}

} // namespace

size_t rows_of(const Solver& solver) {
    return solver.noise.size;
}

size_t delays_of(const Solver& solver) {
    return solver.noise.size / solver.users.size;
}

void match_delays(const Solver& solver, const cfloat* pilots, Stack<const cfloat> symbol,
                  cfloat* out) {
    const Buffer<cfloat> response(symbol.rows * symbol.cols, kAnything);
    const uint8_t is_sent = 1;
    for (const SubBand& band : solver.bands) {
        despread(pilots, &is_sent, symbol, band.fitted, response.data());
        multiply(band.adjoint.data, response.data(), out, band.delays, band.fitted.size,
                 symbol.cols);
        out += band.delays * symbol.cols;
    }
}

// A symbol that is weaker than the data meets another Bussgang gain, and leaves another distortion.
double observe_training(const Plan& plan, const Layout& layout, const Samples& samples,
                        Carrier carrier, const Model& model, cfloat* observed) {
    const Buffer<double> gains(layout.windows.size, kAnything);
    double noise = 0;
    for (size_t s = 0; s < layout.windows.size; ++s) {
        const auto [gain, output] = model.at(layout.powers[s] + model.noise);
        gains[s] = 1 / gain;
        noise += layout.shares[s] * std::max(output / (gain * gain) - layout.powers[s], 1e-7);
    }
    to_elements(plan, samples, layout.windows, plan.antennas, carrier, gains.data(), observed);
    return noise / plan.element_power();
}

void solve_rows(const Plan& plan, const Layout& layout, const cfloat* observed, double harmless,
                const cfloat* turned, cfloat* rows) {
    if (!turned && !layout.shortcuts.empty())
        return solve_by_shortcuts(plan, layout, observed, rows);
    for (const SubBand& band : layout.solver->bands) {
        const Equations equations(plan, layout, band, turned ? turned : layout.pilots.data);
        const Buffer<cfloat> matched(equations.size(), kAnything);
        equations.match(observed, matched.data());
        if (turned)
            iterate(equations, harmless, matched.data(), rows + band.first_row * plan.antennas);
        else
            equations.solve(matched.data(), rows + band.first_row * plan.antennas);
    }
}

Denoiser sure_denoiser(SureRule rule, const ArrayShape& array) {
    return [rule, array](Stack<cfloat> rows, const Model& model) {
        const SureSettings settings{rule, static_cast<float>(model.distortion()),
                                    static_cast<float>(1 / model.alpha())};
        sure_denoise({rows.data, 1, rows.rows, rows.cols, 0}, rows, array, settings, nullptr);
    };
}

// Each row is scaled so that its noise has the power D0, which the estimators expect of a pilot.
void denoise_rows(const Plan& plan, const Solver& solver, double noise, const Model& model,
                  const Denoiser& denoiser, cfloat* rows) {
    const size_t count = rows_of(solver), antennas = plan.antennas;
    const float ratio = model.distortion() / noise, alpha = model.alpha();
    const auto scale_rows = [&](auto factor) {
        for (size_t row = 0; row < count; ++row) {
            const float each = factor(std::sqrt(ratio / solver.noise[row]));
            float* parts = floats(rows + row * antennas);
            std::transform(parts, parts + 2 * antennas, parts,
                           [each](float x) { return x * each; });
        }
    };
    scale_rows([](float scale) { return scale; });
    denoiser({rows, 1, count, antennas, 0}, model);
    scale_rows([alpha](float scale) { return alpha / scale; });
}

// The pulses are orthonormal, so the rows have the response's energy.
void channel_powers(const Plan& plan, const Channel& channel, float* antennas, double* users) {
    const Scratch sums(plan.antennas, kAnything);
    std::fill_n(antennas, plan.antennas, 0.0f);
    std::fill_n(users, plan.users, 0.0);
    const auto add = [&](Stack<const cfloat> values, size_t user, float share) {
        column_dot(values, values, sums.at());
        for (size_t b = 0; b < plan.antennas; ++b) {
            antennas[b] += *sums.at(b) * share / plan.users;
            users[user] += *sums.at(b) * share / plan.antennas;
        }
    };
    const std::ptrdiff_t stride = plan.users * plan.antennas;
    for (size_t u = 0; u < plan.users; ++u) {
        if (!channel.rows)
            add({channel.response + u * plan.antennas, plan.bins.size, 1, plan.antennas, stride}, u,
                1.0f / plan.bins.size);
        else
            for (const SubBand& band : channel.solver.bands)
                add({channel.rows + (band.first_row + u * band.delays) * plan.antennas, 1,
                     band.delays, plan.antennas, 0},
                    channel.solver.users[u], band.kept_share);
    }
}

void response_at(const Plan& plan, const Channel& channel, Span<int32_t> subcarriers,
                 size_t antennas, cfloat* out) {
    const size_t users = plan.users, count = subcarriers.size;
    if (!channel.rows) {
        for (size_t row = 0; row < count * users; ++row)
            std::copy_n(channel.response +
                            (subcarriers[row / users] * users + row % users) * plan.antennas,
                        antennas, out + row * antennas);
        return;
    }
    // Each subcarrier has the pulses of its own sub-band, and zeros for the others.
    const size_t delays = delays_of(channel.solver);
    const Buffer<cfloat> pulses(count * delays);
    for (size_t k = 0; k < count; ++k)
        in_its_band(plan, channel.solver, subcarriers[k], [&](const SubBand& band, size_t place) {
            std::copy_n(&band.pulses[place * band.delays], band.delays,
                        &pulses[k * delays + band.first_row / users]);
        });
    for (const SubBand& band : channel.solver.bands)
        for (size_t place = 0; place < users; ++place)
            multiply({&pulses[band.first_row / users], 1, count, band.delays, 0, delays},
                     {channel.rows + (band.first_row + place * band.delays) * plan.antennas, 1,
                      band.delays, antennas, 0, plan.antennas},
                     {out + channel.solver.users[place] * antennas, 1, count, antennas, 0,
                      users * antennas},
                     band.first_row > 0);
}

void whole_response(const Plan& plan, const Channel& channel, cfloat* out) {
    const size_t users = plan.users, antennas = plan.antennas;
    for (const SubBand& band : channel.solver.bands) {
        const Buffer<cfloat> response(band.fitted.size * antennas, kAnything);
        for (size_t place = 0; place < users; ++place) {
            multiply(band.pulses.data,
                     channel.rows + (band.first_row + place * band.delays) * antennas,
                     response.data(), band.fitted.size, band.delays, antennas);
            for (const int32_t k : band.kept)
                if (k >= 0)
                    std::copy_n(&response[k * antennas], antennas,
                                out + (band.fitted[k] * users + channel.solver.users[place]) *
                                          antennas);
        }
    }
}

} // namespace onebitce
