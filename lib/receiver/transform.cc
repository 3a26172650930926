// From the ADCs' samples to the subcarriers. The DFT runs with one antenna in each lane.
#include "dft.h"
#include "receiver/steps.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/transform.cc"
#include <hwy/foreach_target.h>

#include "lane_dft-inl.h"
#include "receiver/samples-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// More antennas than these add nothing to what the prefixes show.
constexpr size_t kMostPrefixAntennas = 64;

// A zero or a NaN has no sign.
HWY_INLINE Complex signs_of(Complex z) {
    const auto sign = [](Vec x) HWY_ATTR {
        return hn::IfThenElseZero(hn::Abs(x) > splat(0.0f), hn::CopySignToAbs(splat(1.0f), x));
    };
    return {sign(z.real), sign(z.imag)};
}

// The sums over the antennas of sign(late) sign(early)*. A sign's bit is 1 where it is negative.
HWY_INLINE cdouble sign_products(PackedReader read, size_t early, size_t late, size_t antennas) {
    int real = 2 * antennas, imag = 0;
    for (size_t b = 0; b < antennas; b += 16) {
        const uint32_t x = read.word(late, b), y = read.word(early, b);
        const uint32_t reals = 0x55555555 >> 2 * (16 - std::min<size_t>(antennas - b, 16));
        real -= 2 * __builtin_popcount((x ^ y) & 3 * reals);
        imag += 2 * (__builtin_popcount((x ^ y >> 1) & reals) -
                     __builtin_popcount((x >> 1 ^ y) & reals));
    }
    return cdouble(real, imag);
}

HWY_INLINE cdouble sign_products(LevelReader read, size_t early, size_t late, size_t antennas) {
    Complex sum = zeros();
    for (size_t b = 0; b < antennas; b += kLanes) {
        const Complex each = times_conjugate(signs_of(read(late, b)), signs_of(read(early, b)));
        sum = plus(sum, only(hn::FirstN(df, antennas - b), each));
    }
    return cdouble(sum_lanes(sum.real), sum_lanes(sum.imag));
}

Lagged LaggedProducts(const Samples& samples, Span<int32_t> slots, size_t lag) {
    const size_t antennas = std::min(samples.antennas, kMostPrefixAntennas);
    Lagged found{};
    with_reader(samples, [&](auto read) HWY_ATTR {
        for (const size_t slot : slots) {
            const cdouble mean = sign_products(read, slot, slot + lag, antennas);
            found.mean += mean;
            found.square += mean * mean;
            found.power += std::norm(mean);
        }
    });
    const double unit = 0.5 / antennas, share = 1.0 / slots.size;
    return {found.mean * unit * share, found.square * unit * unit * share,
            found.power * unit * unit * share};
}

void ReadSlots(const Samples& samples, Span<int32_t> slots, size_t lag, size_t antennas,
               cfloat* out) {
    with_reader(samples, [&](auto read) HWY_ATTR {
        for (size_t t = 0; t < slots.size; ++t)
            for (size_t b = 0; b < antennas; b += kLanes)
                store_antennas(times(read(slots[t] + lag, b), splat(samples.scale)),
                               out + t * antennas + b, antennas - b);
    });
}

// One symbol of kLanes antennas at a time, or two of half as many, with the carrier's turn undone.
class Transform {
public:
    Transform(const Plan& plan, const Samples& samples, size_t antennas, Carrier carrier)
        : at_once(lanes_for(antennas) < kLanes ? 2 : 1), plan_(plan), samples_(samples),
          carrier_(carrier), dft_(plan.dft), ramp_(plan.size, kAnything) {
        const cdouble step = phasor(-carrier.offset);
        cdouble turn = 1;
        for (size_t t = 0; carrier.offset != 0 && t < plan.size; ++t, turn *= step)
            ramp_[t] = cfloat(turn);
    }

    // Starts at symbol s and antenna `first`. Returns the factors that make elements of the bins.
    Complex run(Span<int32_t> windows, size_t s, size_t first) const {
        const size_t window = windows[s], other = windows[std::min(s + at_once, windows.size) - 1];
        with_reader(samples_, [&](auto read) HWY_ATTR {
            if (at_once == 1)
                fill([=](size_t t) HWY_ATTR { return read(window + t, first); });
            else
                fill([=](size_t t) HWY_ATTR { return read.side_by_side(window + t, other + t); });
        });
        dft_.forward();
        const Complex early = splat(factor(window));
        if (at_once == 1)
            return early;
        const auto is_early = hn::FirstN(df, kLanes / 2);
        return plus(only(is_early, early), only(hn::Not(is_early), splat(factor(other))));
    }

    double unit() const { return samples_.scale / std::sqrt(plan_.size * plan_.element_power()); }
    Complex bin(size_t place) const { return load_pair(dft_.bin(place)); }

    // Takes a value for each antenna to that antenna's lanes in each symbol. With `skip`, it takes
    // the lanes of the second symbol there instead.
    Complex spread(Complex z, size_t skip = 0) const {
        if (at_once == 1)
            return z;
        const auto lanes = hn::And(hn::Iota(di, 0), hn::Set(di, kLanes / at_once - 1));
        const auto from = hn::IndicesFromVec(df, lanes + hn::Set(di, skip * kLanes / 2));
        return {hn::TableLookupLanes(z.real, from), hn::TableLookupLanes(z.imag, from)};
    }

    const size_t at_once;

private:
    template <class Read>
    HWY_INLINE void fill(Read read) const {
        const size_t size = plan_.size;
        float* const values = dft_.at(0);
        if (carrier_.offset == 0)
            for (size_t t = 0; t < size; ++t)
                store_pair(read(t), values + t * kPair);
        else
            for (size_t t = 0; t < size; ++t)
                store_pair(times(read(t), ramp_[t]), values + t * kPair);
    }

    cfloat factor(size_t window) const { return cfloat(phasor(-carrier_.at(window)) * unit()); }

    const Plan& plan_;
    const Samples& samples_;
    const Carrier carrier_;
    const LaneDft dft_;
    const Buffer<cfloat> ramp_;
};

void AddBinPower(const Plan& plan, const Samples& samples, Span<int32_t> windows, size_t antennas,
                 Carrier carrier, float* power) {
    const Transform transform(plan, samples, antennas, carrier);
    const Scratch sums(plan.size * kLanes);
    for (size_t s = 0; s < windows.size; s += transform.at_once) {
        // The last symbol may have no second beside it.
        const auto is_new = hn::FirstN(df, kLanes * (windows.size - s) / transform.at_once);
        for (size_t b = 0; b < antennas; b += kLanes) {
            const Complex present = only(hn::FirstN(df, antennas - b), splat(cfloat(1)));
            const Vec unit = hn::Sqrt(power_of(transform.run(windows, s, b)));
            const auto is_sound = hn::And(hn::And(is_new, are_finite(transform.bin(0))),
                                          transform.spread(present).real > splat(0.0f));
            for (size_t n = 0; n < plan.size; ++n) {
                const Vec each =
                    hn::IfThenElseZero(is_sound, power_of(times(transform.bin(n), unit)));
                hn::Store(hn::Load(df, sums.at(n * kLanes)) + each, df, sums.at(n * kLanes));
            }
        }
    }
    for (size_t n = 0; n < plan.size; ++n)
        power[n] += sum_lanes(hn::Load(df, sums.at(n * kLanes)));
}

void ToElements(const Plan& plan, const Samples& samples, Span<int32_t> windows, size_t antennas,
                Carrier carrier, const double* gains, cfloat* out) {
    const Transform transform(plan, samples, antennas, carrier);
    for (size_t first = 0; first < windows.size; first += transform.at_once) {
        for (size_t b = 0; b < antennas; b += kLanes) {
            const Complex units = transform.run(windows, first, b);
            for (size_t s = first; s < std::min(first + transform.at_once, windows.size); ++s) {
                const Complex unit =
                    times(transform.spread(units, s - first), splat(gains ? gains[s] : 1.0f));
                Complex factor = times(calibration(plan, 0, b), unit);
                for (size_t k = 0; k < plan.bins.size; ++k) {
                    if (plan.factors.rows > 1)
                        factor = times(calibration(plan, k, b), unit);
                    const Complex bin = transform.spread(transform.bin(plan.bins[k]), s - first);
                    store_antennas(times(bin, factor),
                                   out + (s * plan.bins.size + k) * antennas + b, antennas - b);
                }
            }
        }
    }
}

// Pairs in the order (width / kLanes, rows, antennas). The last two are filled up for the tiles.
size_t DataFloats(const Plan& plan) {
    return 2 * plan.width * round_up(plan.rows, 2) * lanes_for(plan.antennas);
}

void ToLanes(const Plan& plan, const Samples& samples, Carrier carrier, const float* gains,
             float* out) {
    const Transform transform(plan, samples, plan.antennas, carrier);
    const size_t antennas = lanes_for(plan.antennas), rows = round_up(plan.rows, 2);
    for (size_t m = 0; m < rows; m += transform.at_once) {
        // A row that only fills a tile up repeats the last.
        const size_t row = std::min(m, plan.rows - 1);
        for (size_t b = 0; b < antennas; b += kLanes) {
            const Complex unit = plan.is_flat() ? splat(cfloat(transform.unit()))
                                                : transform.run(plan.windows, row, b);
            const Vec gain = load(gains + b, plan.antennas - b);
            const auto factor_at = [&](size_t subcarrier) HWY_ATTR {
                return times(transform.spread(times(calibration(plan, subcarrier, b), gain)), unit);
            };
            const Complex factor = factor_at(0);
            for (size_t first = 0; first < plan.width; first += kLanes) {
                float* to = out + ((first / kLanes * rows + m) * antennas + b) * kPair;
                const auto subcarrier = [&](size_t lane) {
                    return std::max(plan.lanes[first + lane], 0);
                };
                const auto bin = [&](size_t lane) HWY_ATTR {
                    return transform.bin(plan.bins[subcarrier(lane)]);
                };
                const auto slot = [&](size_t row, size_t lane) {
                    return plan
                        .windows[std::min(row * plan.width + first + lane, plan.windows.size - 1)];
                };
                if (plan.is_flat())
                    with_reader(samples, [&](auto read) HWY_ATTR {
                        store_transposed(
                            [&](size_t lane) HWY_ATTR {
                                return times(
                                    transform.at_once == 1
                                        ? read(slot(row, lane), b)
                                        : read.side_by_side(slot(row, lane), slot(row + 1, lane)),
                                    factor);
                            },
                            to);
                    });
                else if (plan.factors.rows > 1)
                    store_transposed(
                        [&](size_t lane)
                            HWY_ATTR { return times(bin(lane), factor_at(subcarrier(lane))); },
                        to);
                else
                    store_transposed([&](size_t lane) HWY_ATTR { return times(bin(lane), factor); },
                                     to);
            }
        }
    }
}

// to += factor from
HWY_INLINE void add_scaled(cfloat factor, const cfloat* from, size_t count, cfloat* to) {
    for (size_t b = 0; factor != 0.0f && b < count; b += kLanes) {
        Complex sum = load_antennas(to + b, count - b);
        add_product(load_antennas(from + b, count - b), splat(factor), sum);
        store_antennas(sum, to + b, count - b);
    }
}

void Despread(const cfloat* pilots, const uint8_t* is_sent, Stack<const cfloat> observed,
              Span<int32_t> subcarriers, cfloat* out) {
    const size_t count = observed.cols;
    std::fill_n(out, subcarriers.size * count, cfloat());
    for (size_t s = 0; s < observed.count; ++s)
        for (size_t k = 0; is_sent[s] && k < subcarriers.size; ++k)
            add_scaled(std::conj(pilots[s * observed.rows + subcarriers[k]]),
                       observed.row(s, subcarriers[k]), count, out + k * count);
}

void AddSpread(const cfloat* pilots, const uint8_t* is_sent, const cfloat* response,
               Span<int32_t> subcarriers, Stack<cfloat> observed) {
    const size_t count = observed.cols;
    for (size_t s = 0; s < observed.count; ++s)
        for (size_t k = 0; is_sent[s] && k < subcarriers.size; ++k)
            add_scaled(pilots[s * observed.rows + subcarriers[k]], response + k * count, count,
                       observed.row(s, subcarriers[k]));
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(LaggedProducts);
HWY_EXPORT(ReadSlots);
HWY_EXPORT(AddBinPower);
HWY_EXPORT(ToElements);
HWY_EXPORT(DataFloats);
HWY_EXPORT(ToLanes);
HWY_EXPORT(Despread);
HWY_EXPORT(AddSpread);

Lagged lagged_products(const Samples& samples, Span<int32_t> slots, size_t lag) {
    return HWY_DYNAMIC_DISPATCH(LaggedProducts)(samples, slots, lag);
}

void read_slots(const Samples& samples, Span<int32_t> slots, size_t lag, size_t antennas,
                cfloat* out) {
    HWY_DYNAMIC_DISPATCH(ReadSlots)(samples, slots, lag, antennas, out);
}

void add_bin_power(const Plan& plan, const Samples& samples, Span<int32_t> windows, size_t antennas,
                   Carrier carrier, float* power) {
    HWY_DYNAMIC_DISPATCH(AddBinPower)(plan, samples, windows, antennas, carrier, power);
}

void to_elements(const Plan& plan, const Samples& samples, Span<int32_t> windows, size_t antennas,
                 Carrier carrier, const double* gains, cfloat* out) {
    HWY_DYNAMIC_DISPATCH(ToElements)(plan, samples, windows, antennas, carrier, gains, out);
}

size_t data_floats(const Plan& plan) {
    return HWY_DYNAMIC_DISPATCH(DataFloats)(plan);
}

void to_lanes(const Plan& plan, const Samples& samples, Carrier carrier, const float* gains,
              float* out) {
    HWY_DYNAMIC_DISPATCH(ToLanes)(plan, samples, carrier, gains, out);
}

void despread(const cfloat* pilots, const uint8_t* is_sent, Stack<const cfloat> observed,
              Span<int32_t> subcarriers, cfloat* out) {
    HWY_DYNAMIC_DISPATCH(Despread)(pilots, is_sent, observed, subcarriers, out);
}

void add_spread(const cfloat* pilots, const uint8_t* is_sent, const cfloat* response,
                Span<int32_t> subcarriers, Stack<cfloat> observed) {
    HWY_DYNAMIC_DISPATCH(AddSpread)(pilots, is_sent, response, subcarriers, observed);
}

} // namespace onebitce
#endif
