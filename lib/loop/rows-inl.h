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

// A whitener T = I - L^H R on a row's samples, which it takes in the order in which they lie. The
// users are seen in y T. With their prediction z, they and the interferer together are
//
//   y - (y T - z) T = z + (y L^H (2 I - R L^H) - z L^H) R,
//
// so all that has to be kept of y T is the (span, r) `memory`, y L^H (2 I - R L^H).
class RowWhitener {
public:
    RowWhitener(const Shape& shape, const Interferer::Whitener& whitener)
        : shape_(shape), count_(whitener.left.rows), blocks_(shape.pitch / kLanes),
          room_(2 * count_ * blocks_ * kPair, kAnything), left_{room_.at(), blocks_},
          right_{left_.at(count_, 0), blocks_}, to_memory_(whitener.right.along(whitener.left)) {
        for (size_t r = 0; r < count_; ++r) {
            for (size_t b = 0; b < shape.pitch; b += kLanes) {
                store_pair(load_antennas(whitener.left[r] + b, shape.antennas - b),
                           left_.at(r, b / kLanes));
                store_pair(load_antennas(whitener.right[r] + b, shape.antennas - b),
                           right_.at(r, b / kLanes));
            }
            to_memory_.scale_row(r, -1);
        }
        to_memory_.add_to_diagonal(2);
    }

    void whiten(Pairs samples, Pairs whitened, cfloat* memory) const {
        const Matrix along = along_left(samples);
        multiply(along.data(), to_memory_.data(), memory, along.rows, count_, count_);
        subtract_right(along, samples, whitened);
    }

    void add_interferer(const cfloat* memory, Pairs predicted) const {
        const Matrix along = along_left(predicted);
        std::transform(along.data(), along[along.rows], memory, along.data(), std::minus());
        subtract_right(along, predicted, predicted);
    }

private:
    // The sums of so many samples stay in the L1 cache.
    static constexpr size_t kAtOnce = 64;

    Matrix along_left(Pairs samples) const {
        Matrix along(shape_.span, count_, kAnything);
        for (size_t first = 0; first < shape_.span; first += kAtOnce) {
            const size_t size = std::min(kAtOnce, shape_.span - first);
            const Scratch room(count_ * size * kPair);
            const Pairs sums{room.at(), size};
            for (size_t block = 0; block < blocks_; ++block) {
                for (size_t r = 0; r < count_; ++r) {
                    const Complex factor = left_(r, block);
                    for (size_t t = 0; t < size; ++t) {
                        Complex sum = sums(r, t);
                        add_times_conjugate(samples(block, first + t), factor, sum);
                        store_pair(sum, sums.at(r, t));
                    }
                }
            }
            for (size_t t = 0; t < size; ++t)
                for (size_t r = 0; r < count_; ++r)
                    along[first + t][r] = sum_lanes(sums(r, t));
        }
        return along;
    }

    void subtract_right(const Matrix& along, Pairs from, Pairs to) const {
        const size_t span = shape_.span, count = count_;
        const cfloat* const factors = along.data();
        for (size_t block = 0; block < blocks_; ++block) {
            for (size_t r = 0; r < count; ++r) {
                const Complex factor = minus(zeros(), right_(r, block));
                const Pairs sums = r ? to : from;
                for (size_t t = 0; t < span; ++t) {
                    Complex sum = sums(block, t);
                    add_product(splat(factors[t * count + r]), factor, sum);
                    store_pair(sum, to.at(block, t));
                }
            }
        }
    }

    const Shape& shape_;
    const size_t count_, blocks_;
    const Scratch room_;
    const Pairs left_, right_;
    const Matrix to_memory_;
};

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#endif
