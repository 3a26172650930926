// Fits each user's line of phase to its symbols by Newton's steps. The ADCs take signs before any
// correction, so an offset can only be undone here. The points are summed out of the likelihood.
#include <array>

#include "receiver/steps.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/tracker.cc"
#include <hwy/foreach_target.h>

#include "fit-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// Priors, as deviations: the estimate's error of phase in radians, and the clock's relative error.
constexpr double kPhaseSpread = 0.15, kClockSpread = 2e-5;
// The steps end with one that turns the symbols by less than this many radians.
constexpr double kSettled = 0.04;
constexpr int kMostSteps = 3;
// On so few slots of a flat link other starts are tried too, and need so many nats more.
constexpr size_t kFewSymbols = 256;
constexpr double kWorthChanging = 4;
// A doubtful symbol counts this much at least, which keeps the steps short.
constexpr float kLeastWeight = 0.3f;

HWY_INLINE Complex element(Heard heard, size_t n) {
    return {hn::Load(df, heard.real + n), hn::Load(df, heard.imag + n)};
}

HWY_INLINE Vec times_from(const Timeline& timeline, const Line& line, size_t n) {
    return hn::LoadU(df, &timeline.times[n]) + splat(timeline.origin - line.origin);
}

HWY_INLINE Complex turns(const Timeline& timeline, const Line& line, size_t n) {
    const Vec rate =
        hn::MulAdd(hn::LoadU(df, &timeline.across[n]), splat(line.clock), splat(line.offset));
    return phasors(hn::MulAdd(times_from(timeline, line, n), rate, splat(line.phase / (2 * kPi))));
}

void turn_back(const Timeline& timeline, const Line& line, Heard heard) {
    for (size_t n = 0; n < heard.count; n += kLanes) {
        const Complex steady = times_conjugate(element(heard, n), turns(timeline, line, n));
        hn::Store(steady.real, df, heard.real + n);
        hn::Store(steady.imag, df, heard.imag + n);
    }
}

double AddFourthPowers(const Timeline& timeline, Heard heard, cfloat* lattice) {
    const size_t run = std::max(timeline.run, kLanes);
    Vec energy = hn::Zero(df);
    for (size_t first = 0; first < heard.count; first += run) {
        Complex sum = zeros();
        for (size_t n = first; n < first + run; n += kLanes) {
            const Complex given = element(heard, n), x = only(are_finite(given), given),
                          square = times(x, x);
            const Vec weight = hn::LoadU(df, &timeline.is_data[n]) / (splat(-1.0f) - power_of(x));
            const Complex fourth = times(times(square, weight), square);
            sum = plus(sum, fourth);
            energy += power_of(fourth);
        }
        HWY_ALIGN float each[kPair];
        store_pair(sum, each);
        for (size_t lane = 0; lane < kLanes; ++lane)
            lattice[timeline.places[timeline.run > 1 ? first / run : first + lane]] +=
                cfloat(each[lane], each[kLanes + lane]);
    }
    return sum_lanes(energy);
}

// Newton's equations for the line's three terms, 1, 2 pi t and 2 pi t n / N, each in units of its
// prior's deviation.
struct Newton {
    std::array<double, 3> spread, gradient{};
    std::array<double, 6> curvature{}; // the upper triangle

    void add(double time, double across, double slope, double bend) {
        const double terms[3] = {1, time, time * across};
        for (size_t i = 0, entry = 0; i < 3; ++i) {
            gradient[i] += slope * terms[i];
            for (size_t j = i; j < 3; ++j)
                curvature[entry++] += bend * terms[i] * terms[j];
        }
    }

    // Moves the line, and returns the root mean square of the angles by which it did.
    double step(Line& line) const {
        double* const values[3] = {&line.phase, &line.offset, &line.clock};
        const double scale[3] = {spread[0], 2 * kPi * spread[1], 2 * kPi * spread[2]};
        double system[3][4], moved = 0;
        for (size_t i = 0, entry = 0; i < 3; ++i) {
            system[i][3] = gradient[i] * scale[i] - *values[i] / spread[i];
            for (size_t j = i; j < 3; ++j)
                system[i][j] = system[j][i] = curvature[entry++] * scale[i] * scale[j] + (i == j);
        }
        const double right[3] = {system[0][3], system[1][3], system[2][3]};
        for (size_t p = 0; p < 3; ++p)
            for (size_t i = 0; i < 3; ++i)
                for (size_t j = 4; i != p && j-- > p;)
                    system[i][j] -= system[i][p] / system[p][p] * system[p][j];
        for (size_t i = 0; i < 3; ++i) {
            const double change = system[i][3] / system[i][i];
            *values[i] += change * spread[i];
            moved += change * right[i];
        }
        return std::sqrt(moved / (curvature[0] + 1e-30));
    }
};

template <class Axis>
void add_data(Axis axis, const Timeline& timeline, const WeighedSymbols& given, size_t count,
              GainFit fit, const Line& line, Newton& newton) {
    const Vec scale = splat(2 * std::norm(fit.gain) / fit.variance),
              inverse = splat(1 / fit.gain.real());
    const bool is_turned = line.phase != 0;
    Vec sums[9];
    std::fill_n(sums, 9, hn::Zero(df));
    for (size_t n = 0; n < count; n += kLanes) {
        Complex steady = times(given.at(n), inverse);
        if (is_turned)
            steady = times_conjugate(steady, turns(timeline, line, n));
        const Vec trust = scale * given.weight(n);
        const Moments real = axis.posterior(steady.real, trust),
                      imag = axis.posterior(steady.imag, trust);
        const Vec sureness =
            hn::NegMulAdd(real.variance + imag.variance, trust * splat(0.5f), splat(1.0f));
        const Vec slope = hn::MulSub(steady.imag, real.mean, steady.real * imag.mean) * trust;
        const Vec bend =
            power_of({real.mean, imag.mean}) * trust * hn::Max(sureness, splat(kLeastWeight));
        const Vec time = times_from(timeline, line, n),
                  skew = time * hn::LoadU(df, &timeline.across[n]);
        const Vec terms[9] = {slope,
                              slope * time,
                              slope * skew,
                              bend,
                              bend * time,
                              bend * skew,
                              bend * time * time,
                              bend * time * skew,
                              bend * skew * skew};
#pragma GCC unroll 9
        for (size_t i = 0; i < 9; ++i)
            sums[i] += terms[i];
    }
    for (size_t i = 0; i < 9; ++i)
        (i < 3 ? newton.gradient[i] : newton.curvature[i - 3]) += sum_lanes(sums[i]);
}

void add_known(const Timeline& timeline, Span<int32_t> known, const cfloat* values, Heard heard,
               const Line& line, Newton& newton) {
    for (size_t index = 0; index < known.size; ++index) {
        const size_t n = known[index];
        const double time = timeline.times[n] + timeline.origin - line.origin,
                     across = timeline.across[n];
        const float trust = 2 / heard.variance[n % heard.period];
        const float angle = line.phase + 2 * kPi * time * (line.offset + line.clock * across);
        const cfloat match = cfloat(heard.real[n], heard.imag[n]) *
                             std::conj(values[index] * std::polar(1.0f, angle)) * trust;
        if (is_finite(match))
            newton.add(time, across, match.imag(), std::norm(values[index]) * trust);
    }
}

WeighedSymbols data_of(const Timeline& timeline, Heard heard) {
    size_t lane = 0;
    return {heard.count, [&](size_t n) HWY_ATTR { return element(heard, n); },
            [&](size_t n) HWY_ATTR {
                const Vec variance = hn::Load(df, heard.variance + lane);
                lane = lane + kLanes < heard.period ? lane + kLanes : 0;
                return hn::IfThenElse(hn::LoadU(df, &timeline.is_data[n]) > splat(0.0f), variance,
                                      splat(INFINITY));
            }};
}

void OffsetLikelihoods(const Timeline& timeline, Heard heard, int axis_bits, double origin,
                       Span<double> offsets, double* likelihoods) {
    const WeighedSymbols given = data_of(timeline, heard);
    with_axis(axis_bits, [&](auto axis) HWY_ATTR {
        const GainFit fit = given.fit(axis, 0, true);
        const Vec scale = splat(2 * std::norm(fit.gain) / fit.variance),
                  inverse = splat(1 / fit.gain.real());
        for (const double offset : offsets) {
            Vec sum = hn::Zero(df);
            for (size_t n = 0; n < heard.count; n += kLanes) {
                const Complex x = times_conjugate(times(given.at(n), inverse),
                                                  turns(timeline, {origin, 0, offset, 0}, n));
                const Vec trust = scale * given.weight(n);
                sum += axis.evidence(x.real, trust) + axis.evidence(x.imag, trust);
            }
            *likelihoods++ = sum_lanes(sum);
        }
    });
}

// The fourth power of a few symbols may leave the offset beyond the reach of Newton's steps. This
// is the likeliest of some changes to it, of which one takes it to 0.
double better_start(const Timeline& timeline, Heard heard, int axis_bits, const Line& line) {
    const double last = std::abs(timeline.times[heard.count - 1] + timeline.origin - line.origin);
    const double unit = axis_bits == 2 ? Axis<2>::kUnit : Axis<3>::kUnit;
    const double step = unit / (2 * kPi * std::max(last, 1.0));
    const double changes[] = {0, -line.offset, -2 * step, -step, step, 2 * step};
    double found[std::size(changes)];
    OffsetLikelihoods(timeline, heard, axis_bits, line.origin, {changes, std::size(changes)},
                      found);
    found[0] += kWorthChanging;
    return changes[std::max_element(std::begin(found), std::end(found)) - found];
}

void Track(const Timeline& timeline, Span<int32_t> known, const cfloat* values, int axis_bits,
           Heard heard, Line& line) {
    if (line.offset != 0)
        turn_back(timeline, line, heard);
    if (timeline.run == 1 && heard.count <= kFewSymbols && axis_bits > 1) {
        const Line change{line.origin, 0, better_start(timeline, heard, axis_bits, line), 0};
        turn_back(timeline, change, heard);
        line.offset += change.offset;
    }
    const WeighedSymbols given = data_of(timeline, heard);
    Line rest{line.origin, 0, 0, 0};
    with_axis(axis_bits, [&](auto axis) HWY_ATTR {
        const GainFit fit = given.fit(axis, 0, true);
        for (int step = 0; step < kMostSteps; ++step) {
            Newton newton{{kPhaseSpread, timeline.usual, kClockSpread}};
            add_data(axis, timeline, given, heard.count, fit, rest, newton);
            add_known(timeline, known, values, heard, rest, newton);
            if (!(newton.step(rest) > kSettled))
                break;
        }
    });
    if (!std::isfinite(rest.phase + rest.offset + rest.clock))
        return;
    turn_back(timeline, rest, heard);
    line = {line.origin, rest.phase, line.offset + rest.offset, rest.clock};
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(AddFourthPowers);
HWY_EXPORT(OffsetLikelihoods);
HWY_EXPORT(Track);

double add_fourth_powers(const Timeline& timeline, Heard heard, cfloat* lattice) {
    return HWY_DYNAMIC_DISPATCH(AddFourthPowers)(timeline, heard, lattice);
}

void offset_likelihoods(const Timeline& timeline, Heard heard, int axis_bits, double origin,
                        Span<double> offsets, double* likelihoods) {
    HWY_DYNAMIC_DISPATCH(OffsetLikelihoods)(timeline, heard, axis_bits, origin, offsets,
                                            likelihoods);
}

void track(const Timeline& timeline, Span<int32_t> known, const cfloat* values, int axis_bits,
           Heard heard, Line& line) {
    HWY_DYNAMIC_DISPATCH(Track)(timeline, known, values, axis_bits, heard, line);
}

} // namespace onebitce
#endif
