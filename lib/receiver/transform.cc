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

// One symbol of kLanes antennas at a time, with the carrier's turn undone.
class Transform {
public:
    Transform(const Plan& plan, const Samples& samples, Carrier carrier)
        : plan_(plan), samples_(samples), carrier_(carrier), dft_(plan.dft),
          ramp_(plan.size, kAnything) {
        const cdouble step = phasor(-carrier.offset);
        cdouble turn = 1;
        for (size_t t = 0; carrier.offset != 0 && t < plan.size; ++t, turn *= step)
            ramp_[t] = cfloat(turn);
    }

    // Returns the factor that makes elements of the bins.
    cfloat run(size_t window, size_t first) const {
        with_reader(samples_, [&](auto read) HWY_ATTR {
            if (carrier_.offset == 0)
                for (size_t t = 0; t < plan_.size; ++t)
                    store_pair(read(window + t, first), dft_.at(t));
            else
                for (size_t t = 0; t < plan_.size; ++t)
                    store_pair(times(read(window + t, first), ramp_[t]), dft_.at(t));
        });
        dft_.forward();
        return cfloat(phasor(-carrier_.at(window)) * unit());
    }

    double unit() const { return samples_.scale / std::sqrt(plan_.size * plan_.element_power()); }
    Complex bin(size_t place) const { return load_pair(dft_.bin(place)); }

private:
    const Plan& plan_;
    const Samples& samples_;
    const Carrier carrier_;
    const LaneDft dft_;
    const Buffer<cfloat> ramp_;
};

void AddBinPower(const Plan& plan, const Samples& samples, Span<int32_t> windows, size_t antennas,
                 Carrier carrier, float* power) {
    const Transform transform(plan, samples, carrier);
    const Scratch sums(plan.size * kLanes);
    for (const size_t window : windows) {
        for (size_t b = 0; b < antennas; b += kLanes) {
            const Vec unit = splat(std::abs(transform.run(window, b)));
            const auto is_sound =
                hn::And(hn::FirstN(df, antennas - b), are_finite(transform.bin(0)));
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
    const Transform transform(plan, samples, carrier);
    for (size_t s = 0; s < windows.size; ++s) {
        for (size_t b = 0; b < antennas; b += kLanes) {
            const cfloat unit =
                transform.run(windows[s], b) * static_cast<float>(gains ? gains[s] : 1);
            Complex factor = times(calibration(plan, 0, b), unit);
            for (size_t k = 0; k < plan.bins.size; ++k) {
                if (plan.factors.rows > 1)
                    factor = times(calibration(plan, k, b), unit);
                store_antennas(times(transform.bin(plan.bins[k]), factor),
                               out + (s * plan.bins.size + k) * antennas + b, antennas - b);
            }
        }
    }
}

// Pairs in the order (width / kLanes, rows, antennas). The last two are filled up for the tiles.
size_t DataFloats(const Plan& plan) {
    return 2 * plan.width * round_up(plan.rows, 2) * round_up(plan.antennas, kLanes);
}

void ToLanes(const Plan& plan, const Samples& samples, Carrier carrier, const float* gains,
             float* out) {
    const Transform transform(plan, samples, carrier);
    const size_t antennas = round_up(plan.antennas, kLanes), rows = round_up(plan.rows, 2);
    for (size_t m = 0; m < rows; ++m) {
        // A row that only fills a tile up repeats the last.
        const size_t row = std::min(m, plan.rows - 1);
        for (size_t b = 0; b < antennas; b += kLanes) {
            const cfloat unit =
                plan.is_flat() ? transform.unit() : transform.run(plan.windows[row], b);
            const Complex gain = times(splat(unit), load(gains + b, plan.antennas - b));
            const Complex factor = times(calibration(plan, 0, b), gain);
            for (size_t first = 0; first < plan.width; first += kLanes) {
                float* to = out + ((first / kLanes * rows + m) * antennas + b) * kPair;
                const auto subcarrier = [&](size_t lane) {
                    return std::max(plan.lanes[first + lane], 0);
                };
                const auto bin = [&](size_t lane) HWY_ATTR {
                    return transform.bin(plan.bins[subcarrier(lane)]);
                };
                if (plan.is_flat())
                    with_reader(samples, [&](auto read) HWY_ATTR {
                        store_transposed(
                            [&](size_t lane) HWY_ATTR {
                                const size_t slot = std::min(row * plan.width + first + lane,
                                                             plan.windows.size - 1);
                                return times(read(plan.windows[slot], b), factor);
                            },
                            to);
                    });
                else if (plan.factors.rows > 1)
                    store_transposed(
                        [&](size_t lane) HWY_ATTR {
                            return times(bin(lane),
                                         times(calibration(plan, subcarrier(lane), b), gain));
                        },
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
