// Fits each user's line of phase to its symbols by Newton's steps. The ADCs take signs before any
// correction, so an offset can only be undone here. The points are summed out of the likelihood.
// Where the OFDM symbols stray from the line, as under phase noise, each then gets its own phase.
#include <array>

#include "receiver/steps.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/tracker.cc"
#include <hwy/foreach_target.h>

#include "fit-inl.h"
#include "receiver/samples-inl.h"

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
// Symbols get phases of their own once those stand this many deviations from the noise.
constexpr double kSignificant = 5;
// A doubtful symbol counts this much at least, which keeps the steps short.
constexpr float kLeastWeight = 0.3f;

HWY_INLINE Vec times_from(const Timeline& timeline, const Line& line, size_t n) {
    return hn::LoadU(df, &timeline.times[n]) + splat(timeline.origin - line.origin);
}

HWY_INLINE Complex turns(const Timeline& timeline, const Line& line, size_t n) {
    const Vec rate =
        hn::MulAdd(hn::LoadU(df, &timeline.across[n]), splat(line.clock), splat(line.offset));
    return phasors(hn::MulAdd(times_from(timeline, line, n), rate, splat(line.phase / (2 * kPi))));
}

void turn_back(const Timeline& timeline, const Line& line, Heard heard) {
    for (size_t n = 0; n < heard.count; n += kLanes)
        store_element(times_conjugate(element(heard, n), turns(timeline, line, n)), heard, n);
}

double AddFourthPowers(const Timeline& timeline, Heard heard, cfloat* lattice) {
    const size_t run = std::max(timeline.run, kLanes);
    Vec energy = hn::Zero(df);
    for (size_t first = 0, lane = 0; first < heard.count; first += run) {
        Complex sum = zeros();
        for (size_t n = first; n < first + run; n += kLanes) {
            const Complex given = element(heard, n), x = only(are_finite(given), given),
                          square = times(x, x);
            // Noise weakens the mean and widens the scatter, each by about (1 + variance)^2.
            const Vec spread = splat(1.0f) + hn::Load(df, heard.variance + lane),
                      doubt = spread * spread * spread * spread * (splat(1.0f) + power_of(x));
            const Vec weight = hn::IfThenElseZero(
                doubt > splat(0.0f), hn::Neg(hn::LoadU(df, &timeline.is_data[n])) / doubt);
            lane = lane + kLanes < heard.period ? lane + kLanes : 0;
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

    // Gives a `part` of the elements a further phase with this `variance`, and sums it out.
    void loosen(const Newton& part, double variance) {
        const double precision = part.curvature[0] + 1 / variance;
        for (size_t i = 0, entry = 0; i < 3; ++i) {
            gradient[i] -= part.curvature[i] * part.gradient[0] / precision;
            for (size_t j = i; j < 3; ++j)
                curvature[entry++] -= part.curvature[i] * part.curvature[j] / precision;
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

// The slope and the curvature of a log-likelihood in the phase.
template <class T>
struct Pull {
    T slope, bend;
};

template <class Axis>
HWY_INLINE Pull<Vec> pull_of(Axis axis, Complex steady, Vec trust) {
    const Moments real = axis.posterior(steady.real, trust),
                  imag = axis.posterior(steady.imag, trust);
    const Vec sureness =
        hn::NegMulAdd(real.variance + imag.variance, trust * splat(0.5f), splat(1.0f));
    return {hn::MulSub(steady.imag, real.mean, steady.real * imag.mean) * trust,
            power_of({real.mean, imag.mean}) * trust * hn::Max(sureness, splat(kLeastWeight))};
}

// Each element counts by its share, or in full without `shares`. Any `by_symbol` gets the running
// totals at the end of each OFDM symbol.
template <class Axis>
void add_data(Axis axis, const Timeline& timeline, const WeighedSymbols& given, size_t count,
              GainFit fit, const Line& line, const float* shares, Newton& newton,
              Pull<float>* by_symbol) {
    const Vec scale = splat(2 * std::norm(fit.gain) / fit.variance),
              inverse = splat(1 / fit.gain.real());
    const bool is_turned = line.phase != 0;
    Vec sums[9];
    std::fill_n(sums, 9, hn::Zero(df));
    const size_t run = std::max(timeline.run, kLanes);
    for (size_t first = 0; first < count; first += run) {
        // Each lane keeps its time through a run, so only the powers of n / N are summed there.
        Vec slopes[2] = {}, bends[3] = {};
        for (size_t n = first; n < first + run; n += kLanes) {
            Complex steady = times(given.at(n), inverse);
            if (is_turned)
                steady = times_conjugate(steady, turns(timeline, line, n));
            const Vec trust = shares ? scale * hn::Load(df, shares + n) : scale;
            const auto [slope, bend] = pull_of(axis, steady, trust * given.weight(n));
            const Vec across = hn::LoadU(df, &timeline.across[n]), skewed = bend * across;
            slopes[0] += slope, slopes[1] = hn::MulAdd(slope, across, slopes[1]);
            bends[0] += bend, bends[1] += skewed, bends[2] = hn::MulAdd(skewed, across, bends[2]);
        }
        const Vec time = times_from(timeline, line, first), square = time * time;
        const Vec terms[9] = {slopes[0],         slopes[0] * time,  slopes[1] * time,
                              bends[0],          bends[0] * time,   bends[1] * time,
                              bends[0] * square, bends[1] * square, bends[2] * square};
#pragma GCC unroll 9
        for (size_t i = 0; i < 9; ++i)
            sums[i] += terms[i];
        if (timeline.run > 1 && by_symbol)
            *by_symbol++ = {sum_lanes(sums[0]), sum_lanes(sums[3])};
    }
    for (size_t i = 0; i < 9; ++i)
        (i < 3 ? newton.gradient[i] : newton.curvature[i - 3]) += sum_lanes(sums[i]);
}

void add_known(const Timeline& timeline, Span<int32_t> known, const cfloat* values, Heard heard,
               float excess, const Line& line, Newton& newton) {
    for (size_t index = 0; index < known.size; ++index) {
        const size_t n = known[index];
        const double time = timeline.times[n] + timeline.origin - line.origin,
                     across = timeline.across[n];
        const float trust = 2 / (heard.variance[n % heard.period] + excess);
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

// The mean square of the symbols' own phases, or 0 where noise explains them. The line has moved by
// `step` since their `totals` were taken.
double wander_power(const Timeline& timeline, const Pull<float>* totals, size_t symbols,
                    Line step) {
    double excess = -static_cast<double>(symbols);
    Pull<float> before{0, 0};
    for (size_t m = 0; m < symbols; before = totals[m++]) {
        const double time = timeline.times[m * timeline.run] + timeline.origin - step.origin;
        const double bend = totals[m].bend - before.bend,
                     slope = totals[m].slope - before.slope -
                             bend * (step.phase + 2 * kPi * time * step.offset);
        excess += bend > 0 ? slope * slope / bend : 0;
    }
    return excess > kSignificant * (1 + std::sqrt(2.0 * symbols)) ? excess / before.bend : 0;
}

// Goes from the pilots outwards. An oscillator's phase may drift on from the last symbol's, or be
// pulled back by its loop, so both starts are tried until it has come too far for the second.
template <class Axis>
void follow_wander(Axis axis, const Timeline& timeline, Heard heard, double origin, double power,
                   float least_gain, float* wander) {
    const WeighedSymbols given = data_of(timeline, heard);
    const GainFit fit = given.fit(axis, least_gain, true);
    const Vec scale = splat(2 * std::norm(fit.gain) / fit.variance);
    const auto likeliest = [&](size_t m, double start) HWY_ATTR {
        double phase = start;
        Vec evidence = hn::Zero(df);
        for (int step = 0; step <= kMostSteps; ++step) {
            const cfloat back = std::polar<float>(1, -phase) / fit.gain.real();
            Pull<Vec> sums{hn::Zero(df), hn::Zero(df)};
            for (size_t n = m * timeline.run; n < (m + 1) * timeline.run; n += kLanes) {
                const Complex x = times(given.at(n), back);
                const Vec trust = scale * given.weight(n);
                if (step == kMostSteps) {
                    evidence += axis.evidence(x.real, trust) + axis.evidence(x.imag, trust);
                } else {
                    const auto [slope, bend] = pull_of(axis, x, trust);
                    sums.slope += slope, sums.bend += bend;
                }
            }
            if (step < kMostSteps)
                phase += (sum_lanes(sums.slope) - (phase - start) / power) /
                         (sum_lanes(sums.bend) + 1 / power);
        }
        return std::pair{sum_lanes(evidence) - std::pow(phase - start, 2) / (2 * power), phase};
    };
    const auto follow = [&](size_t m, double last) HWY_ATTR {
        auto best = likeliest(m, last);
        if (last != 0 && std::abs(last) < kPi / 8)
            best = std::max(best, likeliest(m, 0));
        wander[m] = std::isfinite(best.second) ? best.second : last;
        const cfloat back = std::polar(1.0f, -wander[m]);
        for (size_t n = m * timeline.run; n < (m + 1) * timeline.run; n += kLanes)
            store_element(times(element(heard, n), back), heard, n);
        return wander[m];
    };
    const size_t symbols = heard.count / timeline.run;
    size_t next = 0;
    while (next < symbols && timeline.times[next * timeline.run] + timeline.origin < origin)
        ++next;
    for (auto [m, last] = std::pair{next, 0.0f}; m < symbols; ++m)
        last = follow(m, last);
    for (auto [m, last] = std::pair{next, 0.0f}; m > 0; --m)
        last = follow(m - 1, last);
}

void Track(const Timeline& timeline, Span<int32_t> known, const cfloat* values, int axis_bits,
           Heard heard, Line& line, float* wander, float least_gain, const float* repeated) {
    if (line.offset != 0)
        turn_back(timeline, line, heard);
    if (timeline.run == 1 && heard.count <= kFewSymbols && axis_bits > 1) {
        const Line change{line.origin, 0, better_start(timeline, heard, axis_bits, line), 0};
        turn_back(timeline, change, heard);
        line.offset += change.offset;
    }
    const WeighedSymbols given = data_of(timeline, heard);
    const size_t symbols = timeline.run > 1 ? heard.count / timeline.run : 0;
    const Buffer<Pull<float>> totals(symbols, kAnything);
    Line rest{line.origin, 0, 0, 0}, before = rest;
    with_axis(axis_bits, [&](auto axis) HWY_ATTR {
        const GainFit fit = given.fit(axis, least_gain, true);
        for (int step = 0; step < kMostSteps; ++step) {
            Newton newton{{kPhaseSpread, timeline.usual, kClockSpread}};
            add_data(axis, timeline, given, heard.count, fit, rest, nullptr, newton, totals.data());
            if (repeated) {
                Newton part{};
                add_data(axis, timeline, given, heard.count, fit, rest, repeated, part, nullptr);
                newton.loosen(part, fit.variance);
            }
            before = rest;
            add_known(timeline, known, values, heard, given.excess(fit), rest, newton);
            if (!(newton.step(rest) > kSettled))
                break;
        }
    });
    if (!std::isfinite(rest.phase + rest.offset + rest.clock))
        return;
    turn_back(timeline, rest, heard);
    line = {line.origin, rest.phase, line.offset + rest.offset, rest.clock};
    const Line step{line.origin, rest.phase - before.phase, rest.offset - before.offset, 0};
    if (const double power = wander_power(timeline, totals.data(), symbols, step); power > 0)
        with_axis(axis_bits, [&](auto axis) HWY_ATTR {
            follow_wander(axis, timeline, heard, line.origin, power, least_gain, wander);
        });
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
           Heard heard, Line& line, float* wander, float least_gain, const float* repeated) {
    HWY_DYNAMIC_DISPATCH(Track)(timeline, known, values, axis_bits, heard, line, wander, least_gain,
                                repeated);
}

} // namespace onebitce
#endif
