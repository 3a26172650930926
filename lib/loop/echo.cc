// Signs hide a slot's amplitude, which is one of the 2 U real dimensions of its symbols. Along it
// the detector hears only the last decisions d. So a share e of each real part x is their echo:
//
//   x = sent + e (d - sent) + noise,   with e = blindness / (2 U) on average.
//
// Delays show the amplitude after all, since they bring each antenna another mix of slots.
#include "loop/steps.h"

namespace onebitce {
namespace {

constexpr float kMostEcho = 0.5f;
// On subcarriers, the divisions in the loop leave about this times e^2 of the echo.
constexpr float kEchoLeft = 0.5f;
// So many pairs of vectors show how much a channel changes across the band.
constexpr size_t kCompared = 32;
// A moment is rough if its scatter is so many deviations above the median, or above its variance.
constexpr float kRough = 2;
// Decisions draw their symbols towards them. The symbols' true error is about so many times the
// excess that the scatter shows.
constexpr float kUnseenError = 3;

// How alike a user's directions are on subcarriers half a band apart, from 0 to 1.
float coherence(const Shape& shape, const Response& response) {
    const size_t antennas = shape.antennas, half = shape.subcarriers / 2 * response.rows;
    float shared = 0, total = 1e-20f;
    for (size_t row = 0; row < half; row += half / kCompared | 1) {
        const Matrix one(1, antennas, &response.values[row * antennas]),
            other(1, antennas, &response.values[(half + row) * antennas]);
        shared += std::norm(one.along(other)[0][0]);
        total += one.row_energy(0) * other.row_energy(0);
    }
    return shared / total;
}

float mean_echo(const Shape& shape, const Response& response, float blindness) {
    return blindness * (shape.plan.is_flat() ? 1 : coherence(shape, response)) / (2 * shape.users);
}

// The mean square distance of a moment's data from their points, over their variance.
float scatter_of(const Decisions& decisions, size_t moment) {
    const Shape& shape = decisions.shape;
    const float* const is_data = &shape.plan.timeline.is_data[moment * shape.run];
    const List<float> sums(shape.run);
    for (size_t u = 0; u < shape.users; ++u) {
        const Heard x = decisions.steady.of(u), point = decisions.points.of(u);
        for (size_t k = 0, n = moment * shape.run; k < shape.run; ++k, ++n) {
            const cfloat distance(x.real[n] - point.real[n], x.imag[n] - point.imag[n]);
            sums[k] += (std::norm(distance) + point.variance[n]) / x.variance[n];
        }
    }
    const float mean = std::inner_product(sums.begin(), sums.end(), is_data, 0.0f) /
                       (std::reduce(is_data, is_data + shape.run) * shape.users);
    return std::isfinite(mean) ? mean : 0;
}

} // namespace

// The echo spreads the errors of a moment's decisions over all its symbols. If they have the mean
// variance u, that adds u e / (1 - e).
void allow_for_echo(const Decisions& decisions, const Response& response, float blindness) {
    const Shape& shape = decisions.shape;
    const Beliefs& heard = decisions.steady;
    const size_t count = shape.sheet.detected;
    const float echo = mean_echo(shape, response, blindness),
                share = echo / ((1 - echo) * shape.users);
    const List<float> doubts(count);
    for (size_t u = 0; u < shape.users; ++u)
        std::transform(doubts.begin(), doubts.end(), decisions.points.variance(u), doubts.begin(),
                       [share](float sum, float each) { return sum + share * each; });
    for (float* moment = doubts.begin(); shape.run > 1 && moment < doubts.end();
         moment += shape.run)
        std::fill_n(moment, shape.run, std::reduce(moment, moment + shape.run) / shape.subcarriers);
    // Of a fill's peaks the signs show almost nothing, and its decisions rest on their echo.
    if (shape.run > 1 && !decisions.has_fill) {
        const float stretch = 1 / (1 - kEchoLeft * echo * echo);
        for (size_t part = 0; part < 2 * shape.users; ++part)
            std::transform(heard.part(part), heard.part(part) + count, decisions.prior.part(part),
                           heard.part(part),
                           [stretch](float x, float mean) { return mean + (x - mean) * stretch; });
        discount_echo(decisions, response, blindness);
    }
    for (size_t u = 0; u < shape.users; ++u)
        std::transform(doubts.begin(), doubts.end(), heard.variance(u), heard.variance(u),
                       std::plus());
}

// That is d + (x - d) / (1 - e), where each part's echo goes by its share of the slot's energy.
void undo_echo(const Decisions& decisions, float blindness) {
    const size_t parts = 2 * decisions.shape.users, count = decisions.shape.sheet.detected;
    const List<float> energy(count, 1e-20f);
    for (size_t part = 0; part < parts; ++part) {
        const float *mean = decisions.points.part(part),
                    *doubt = decisions.points.variance(part / 2);
        for (size_t n = 0; n < count; ++n)
            energy[n] += mean[n] * mean[n] + doubt[n] / 2;
    }
    for (size_t part = 0; part < parts; ++part) {
        const float* mean = decisions.points.part(part);
        float* const x = decisions.steady.part(part);
        for (size_t n = 0; n < count; ++n) {
            const float echo = blindness * mean[n] * mean[n] / energy[n];
            x[n] = mean[n] + (x[n] - mean[n]) / (1 - std::min(echo, kMostEcho));
        }
    }
}

// Only the share 1 - e of a symbol's precision has come from the samples.
void discount_echo(const Decisions& decisions, const Response& response, float blindness) {
    const Shape& shape = decisions.shape;
    const float factor = 1 / (1 - mean_echo(shape, response, blindness));
    for (size_t u = 0; u < shape.users; ++u)
        for (size_t n = 0; n < shape.sheet.detected; ++n)
            decisions.steady.variance(u)[n] *= factor;
}

// Signs hide the height of a peak in time too, and its error spreads over all subcarriers.
// So do those of wrong decisions.
void widen_rough_moments(const Decisions& decisions) {
    const Shape& shape = decisions.shape;
    const size_t count = shape.sheet.detected / shape.run;
    const List<float> scatters(count), sorted(count);
    for (size_t m = 0; m < count; ++m)
        sorted[m] = scatters[m] = scatter_of(decisions, m);
    std::nth_element(sorted.begin(), &sorted[count / 2], sorted.end());
    const float usual = std::min(sorted[count / 2], 1.0f), values = shape.users * shape.subcarriers,
                most = usual * (1 + kRough / std::sqrt(values));
    for (size_t m = 0; m < count && usual > 0; ++m)
        for (size_t u = 0; u < shape.users && scatters[m] > most; ++u)
            for (size_t n = m * shape.run; n < (m + 1) * shape.run; ++n)
                decisions.steady.variance(u)[n] *= 1 + kUnseenError * (scatters[m] / usual - 1);
}

} // namespace onebitce
