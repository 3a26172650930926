// The way between a row of elements and its samples in time, which have the antennas in the lanes.
#if defined(ONEBITCE_ROWS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ONEBITCE_ROWS_INL_H
#undef ONEBITCE_ROWS_INL_H
#else
#define ONEBITCE_ROWS_INL_H
#endif

#include "lane_dft-inl.h"
#include "loop/steps.h"
#include "receiver/samples-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// A row's samples, (antennas / kLanes, span) pairs.
HWY_INLINE Pairs samples_of(const Shape& shape, const Scratch& all, size_t row) {
    return {all.at(row * shape.pitch * shape.span * 2), shape.span};
}

class RowTransform {
public:
    explicit RowTransform(const Observations& seen)
        : seen_(seen), shape_(seen.shape), plan_(shape_.plan), dft_(plan_.dft),
          width_(shape_.blocks * shape_.lanes), turns_(plan_.size, kAnything),
          places_(width_, kAnything) {
        for (size_t lane = 0; lane < width_; ++lane)
            places_[lane] =
                plan_.lanes[lane] < 0 ? nullptr : dft_.bin(plan_.bins[plan_.lanes[lane]]);
    }

    void write_factors() const {
        const float unit = 1 / std::sqrt(plan_.size * plan_.element_power());
        for (size_t b = 0; b < shape_.pitch; b += kLanes) {
            for (size_t lane = 0; lane < width_; ++lane) {
                const size_t k = std::max(plan_.lanes[lane], 0);
                store_pair(times(calibration(plan_, plan_.factors.rows > 1 ? k : 0, b),
                                 std::conj(shape_.sheet.centre[k]) * unit),
                           factor_at(b, lane));
            }
        }
    }

    void to_time(size_t row, Pairs samples) const {
        const Vec gain = splat(plan_.element_power());
        choose(row);
        for (size_t b = 0; b < shape_.pitch; b += kLanes) {
            float* const to = samples.at(b / kLanes, 0);
            if (!plan_.is_flat())
                std::fill_n(dft_.at(0), plan_.size * kPair, 0.0f);
            for (size_t first = 0; first < width_; first += kLanes) {
                const Square from = square_at(row, first, b);
                transposed([&](size_t i) HWY_ATTR { return from.load(i); },
                           [&](size_t i, Complex z) HWY_ATTR {
                               const size_t lane = first + i;
                               z = times(times_conjugate(z, load_pair(factor_at(b, lane))), gain);
                               if (plan_.is_flat())
                                   store_pair(z, to + lane * kPair);
                               else if (places_[lane])
                                   store_pair(z, places_[lane]);
                           });
            }
            if (!plan_.is_flat()) {
                dft_.inverse();
                copy_turned(dft_.at(0), to, false);
            }
        }
    }

    void to_elements(size_t row, Pairs samples) const {
        choose(row);
        for (size_t b = 0; b < shape_.pitch; b += kLanes) {
            const float* const from = samples.at(b / kLanes, 0);
            if (!plan_.is_flat()) {
                copy_turned(from, dft_.at(0), true);
                dft_.forward();
            }
            for (size_t first = 0; first < width_; first += kLanes) {
                const Square to = square_at(row, first, b);
                transposed(
                    [&](size_t i) HWY_ATTR {
                        const size_t lane = first + i;
                        const float* bin = plan_.is_flat() ? from + lane * kPair : places_[lane];
                        return bin ? times(load_pair(bin), load_pair(factor_at(b, lane))) : zeros();
                    },
                    [&](size_t i, Complex z) HWY_ATTR { to.store(i, z); });
            }
        }
    }

private:
    // kLanes elements at kLanes antennas. The other steps' vectors may have more `lanes`.
    struct Square {
        float* values;
        size_t lanes;

        HWY_INLINE Complex load(size_t antenna) const {
            const float* const real = values + 2 * antenna * lanes;
            return {hn::Load(df, real), hn::Load(df, real + lanes)};
        }
        HWY_INLINE void store(size_t antenna, Complex z) const {
            float* const real = values + 2 * antenna * lanes;
            hn::Store(z.real, df, real), hn::Store(z.imag, df, real + lanes);
        }
    };

    HWY_INLINE Square square_at(size_t row, size_t first, size_t b) const {
        const size_t lanes = kLanes == 8 && shape_.lanes > 8 ? 16 : kLanes;
        return {seen_.elements.at(shape_.at(first / lanes, row) + 2 * b * lanes + first % lanes),
                lanes};
    }

    float* factor_at(size_t b, size_t lane) const {
        return seen_.factors.at((b / kLanes * width_ + lane) * kPair);
    }

    void choose(size_t row) const {
        if (!seen_.carrier.turns())
            return;
        const cdouble step = phasor(seen_.carrier.offset);
        cdouble turn = phasor(seen_.carrier.at(shape_.sheet.starts[row]));
        for (size_t t = 0; t < plan_.size; ++t, turn *= step)
            turns_[t] = cfloat(turn);
    }

    void copy_turned(const float* from, float* to, bool turns_back) const {
        if (!seen_.carrier.turns())
            return static_cast<void>(std::copy_n(from, plan_.size * kPair, to));
        for (size_t t = 0; t < plan_.size; ++t)
            store_pair(
                times(load_pair(from + t * kPair), turns_back ? std::conj(turns_[t]) : turns_[t]),
                to + t * kPair);
    }

    const Observations& seen_;
    const Shape& shape_;
    const Plan& plan_;
    const LaneDft dft_;
    const size_t width_; // the elements of a row
    const Buffer<cfloat> turns_;
    const Buffer<float*> places_; // each lane's bin in the DFT, or null
};

// Calls write(block, t, value) with a row's samples(block, t) times T. It may overwrite them.
template <class Samples, class Write>
HWY_NOINLINE void whiten(const Shape& shape, const Interferer::Whitener& whitener, Samples samples,
                         Write write) {
    // Each sum has to wait for its last term, so some samples go side by side.
    constexpr size_t kAtOnce = 4;
    const size_t count = whitener.left.rows, blocks = shape.pitch / kLanes;
    const Scratch room(2 * count * blocks * kPair, kAnything);
    const Pairs left{room.at(), blocks}, right{left.at(count, 0), blocks};
    for (size_t r = 0; r < count; ++r) {
        for (size_t b = 0; b < shape.pitch; b += kLanes) {
            store_pair(load_antennas(whitener.left[r] + b, shape.antennas - b),
                       left.at(r, b / kLanes));
            store_pair(load_antennas(whitener.right[r] + b, shape.antennas - b),
                       right.at(r, b / kLanes));
        }
    }
    const Buffer<cfloat> along(count * kAtOnce, kAnything);
    const Scratch copy(blocks * kAtOnce * kPair, kAnything);
    const Pairs some{copy.at(), kAtOnce};
    for (size_t first = 0; first < shape.span; first += kAtOnce) {
        const auto time = [&](size_t i) { return std::min(first + i, shape.span - 1); };
        for (size_t block = 0; block < blocks; ++block)
#pragma GCC unroll 4
            for (size_t i = 0; i < kAtOnce; ++i)
                store_pair(samples(block, time(i)), some.at(block, i));
        for (size_t r = 0; r < count; ++r) {
            Complex sums[kAtOnce] = {zeros(), zeros(), zeros(), zeros()};
            for (size_t block = 0; block < blocks; ++block)
#pragma GCC unroll 4
                for (size_t i = 0; i < kAtOnce; ++i)
                    add_times_conjugate(some(block, i), left(r, block), sums[i]);
#pragma GCC unroll 4
            for (size_t i = 0; i < kAtOnce; ++i)
                along[r * kAtOnce + i] = -sum_lanes(sums[i]);
        }
        for (size_t block = 0; block < blocks; ++block) {
            Complex z[kAtOnce] = {some(block, 0), some(block, 1), some(block, 2), some(block, 3)};
            for (size_t r = 0; r < count; ++r)
#pragma GCC unroll 4
                for (size_t i = 0; i < kAtOnce; ++i)
                    add_product(splat(along[r * kAtOnce + i]), right(r, block), z[i]);
#pragma GCC unroll 4
            for (size_t i = 0; i < kAtOnce; ++i)
                write(block, time(i), z[i]);
        }
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#endif
