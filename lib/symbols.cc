// The linear step and the constellation step of expectation propagation, with one slot in each
// lane. On the modes, which are the eigenvectors V of M M^H, the linear step is only a division.
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "symbols.cc"
#include <hwy/foreach_target.h>

#include "simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

constexpr float kLeastVariance = 1e-5f;

struct Complex {
    Vec real, imag;
};

HWY_INLINE Complex operator+(Complex a, Complex b) {
    return {a.real + b.real, a.imag + b.imag};
}
HWY_INLINE Complex operator-(Complex a, Complex b) {
    return {a.real - b.real, a.imag - b.imag};
}
HWY_INLINE Complex operator*(Complex a, Vec b) {
    return {a.real * b, a.imag * b};
}
HWY_INLINE Complex operator*(Complex a, Complex b) {
    return {a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real};
}
HWY_INLINE Vec power(Complex a) {
    return a.real * a.real + a.imag * a.imag;
}

// The same `columns` floats of kLanes rows, with one row in each lane.
class Tile {
public:
    explicit Tile(size_t columns) : columns_(columns), lanes_(round_up(columns, kLanes) * kLanes) {}

    float* data() const { return lanes_.at(); }
    Vec real(size_t k) const { return hn::Load(df, lanes_.at(k * kLanes)); }
    Complex complex(size_t k) const { return {real(2 * k), real(2 * k + 1)}; }
    void set(size_t k, Vec value) const { hn::Store(value, df, lanes_.at(k * kLanes)); }
    void set(size_t k, Complex value) const {
        set(2 * k, value.real);
        set(2 * k + 1, value.imag);
    }

    // Lanes beyond `rows` repeat the last row.
    void read(const float* from, size_t rows) const {
        for (size_t k = 0; k < columns_; k += kLanes) {
            Vec square[kLanes];
            for (size_t i = 0; i < kLanes; ++i)
                square[i] = load(from + std::min(i, rows - 1) * columns_ + k, columns_ - k);
            transpose(square);
            for (size_t i = 0; i < kLanes; ++i)
                set(k + i, square[i]);
        }
    }

    void write(float* to, size_t rows) const {
        for (size_t k = 0; k < columns_; k += kLanes) {
            Vec square[kLanes];
            for (size_t i = 0; i < kLanes; ++i)
                square[i] = real(k + i);
            transpose(square);
            for (size_t i = 0; i < rows; ++i)
                store(square[i], to + i * columns_ + k, columns_ - k);
        }
    }

private:
    const size_t columns_;
    const Scratch lanes_;
};

class SymbolStepper {
public:
    SymbolStepper(size_t users, const SymbolSettings& settings)
        : users_(users), settings_(settings), work_(2 * users), spare_(2 * users),
          matched_(2 * users), prior_(2 * users), gains_(2 * users), heard_(2 * users),
          axis_noise_(2 * users), decided_(2 * users), axis_doubt_(2 * users), spread_(users),
          noise_(users) {}

    void run(const SymbolArrays& all, size_t m, size_t t, size_t rows) {
        vectors_ = all.vectors.matrix(m);
        values_ = all.values.row(m, 0);
        shares_ = all.values.row(m, 1);
        trust_ = splat(1.0f) / load(all.noise.row(m, t), rows, 1.0f);
        variance_ = load(all.prior_variance.row(m, t), rows, 1.0f);
        read_on_modes(floats(all.matched.row(m, t)), rows, matched_);
        read_on_modes(floats(all.prior.row(m, t)), rows, prior_);
        const bool is_steady = all.gains.rows == 1;
        gains_.read(floats(all.gains.row(m, is_steady ? 0 : t)), is_steady ? 1 : rows);

        hear();
        heard_.write(floats(all.heard.row(m, t)), rows);
        noise_.write(all.heard_variance.row(m, t), rows);
        decide();
        decided_.write(floats(all.decided.row(m, t)), rows);
        spread_.write(all.decided_variance.row(m, t), rows);
        divide_out();
        work_.write(floats(all.next.row(m, t)), rows);
        store(variance_, all.next_variance.row(m, t), rows);
        rotate<true>(work_, prior_);
        store(combine(), all.signal_variance.row(m, t), rows);
        spare_.write(floats(all.signal.row(m, t)), rows);
    }

private:
    void read_on_modes(const float* from, size_t rows, const Tile& to) const {
        work_.read(from, rows);
        rotate<true>(work_, to);
    }

    // to = from V, or from V^H.
    template <bool kToModes>
    void rotate(const Tile& from, const Tile& to) const {
        for (size_t k = 0; k < users_; ++k) {
            Complex straight{hn::Zero(df), hn::Zero(df)}, crossed = straight;
            for (size_t j = 0; j < users_; ++j) {
                const cfloat entry = vectors_[kToModes ? j * users_ + k : k * users_ + j];
                const Complex x = from.complex(j);
                straight.real = hn::MulAdd(x.real, splat(entry.real()), straight.real);
                straight.imag = hn::MulAdd(x.imag, splat(entry.real()), straight.imag);
                crossed.real = hn::NegMulAdd(x.imag, splat(entry.imag()), crossed.real);
                crossed.imag = hn::MulAdd(x.real, splat(entry.imag()), crossed.imag);
            }
            to.set(k, kToModes ? straight + crossed : straight - crossed);
        }
    }

    // c = 1 / (L / w + 1 / v), the posterior variance of mode k.
    Vec mode_variance(size_t k) const {
        return variance_ / hn::MulAdd(splat(values_[k]) * trust_, variance_, splat(1.0f));
    }

    // What the antennas say of each symbol, with its own prior p left out and its gain undone. With
    // g = (c L / w) |V^H|^2, the mean is p V^H + ((matched - p L) c / w) V^H / g and the variance
    // c |V^H|^2 / g.
    void hear() const {
        for (size_t k = 0; k < users_; ++k) {
            spread_.set(k, mode_variance(k));
            const Complex unexplained = matched_.complex(k) - prior_.complex(k) * splat(values_[k]);
            spare_.set(k, unexplained * (trust_ * spread_.real(k)));
        }
        rotate<false>(spare_, heard_);
        for (size_t u = 0; u < users_; ++u) {
            Vec left = hn::Zero(df), reach = left;
            for (size_t k = 0; k < users_; ++k) {
                const Vec share = splat(std::norm(vectors_[u * users_ + k])) * spread_.real(k);
                left += share;
                reach = hn::MulAdd(share, splat(values_[k]), reach);
            }
            const Complex gain = gains_.complex(u), back{gain.real, hn::Neg(gain.imag)};
            const Vec inverse = splat(1.0f) / (reach * trust_), weaker = splat(1.0f) / power(gain);
            heard_.set(u, (work_.complex(u) + heard_.complex(u) * inverse) * back * weaker);
            noise_.set(u, left * inverse * weaker);
        }
    }

    // The posterior of the points, with its variances in `spread_`.
    void decide() const {
        for (size_t part = 0; part < 2 * users_; ++part)
            axis_noise_.set(part, noise_.real(part / 2) * splat(0.5f));
        axis_posterior(heard_.data(), axis_noise_.data(), 2 * users_ * kLanes, settings_.axis_bits,
                       decided_.data(), axis_doubt_.data());
        for (size_t u = 0; u < users_; ++u)
            spread_.set(u, axis_doubt_.real(2 * u) + axis_doubt_.real(2 * u + 1));
    }

    // The next prior, in `work_` and `variance_`: what the constellation adds to what was heard.
    void divide_out() {
        // Each user counts with its power at the antennas, so that a silent one doesn't.
        Vec ratio = hn::Zero(df), pooled = ratio;
        for (size_t u = 0; u < users_; ++u) {
            const Vec doubt = spread_.real(u) * splat(shares_[u]);
            ratio += doubt / noise_.real(u);
            pooled = hn::MulAdd(doubt, power(gains_.complex(u)), pooled);
        }
        ratio = hn::Min(ratio, splat(settings_.most_divided));
        const Vec weight = ratio / (splat(1.0f) - ratio);
        for (size_t u = 0; u < users_; ++u) {
            const Complex point = decided_.complex(u);
            work_.set(u, (point + (point - heard_.complex(u)) * weight) * gains_.complex(u));
        }
        variance_ = hn::MulAdd(pooled, splat(1.0f) + weight, splat(kLeastVariance));
    }

    // The symbols' posterior mean ((matched / w + p / v) c) V^H, in `spare_`. Returns sum(c L).
    Vec combine() const {
        Vec total = hn::Zero(df);
        const Vec belief = splat(1.0f) / variance_;
        for (size_t k = 0; k < users_; ++k) {
            const Vec spread = mode_variance(k);
            work_.set(k, (matched_.complex(k) * trust_ + prior_.complex(k) * belief) * spread);
            total = hn::MulAdd(spread, splat(values_[k]), total);
        }
        rotate<false>(work_, spare_);
        return total;
    }

    Vec trust_, variance_;
    const size_t users_;
    const SymbolSettings settings_;
    const cfloat* vectors_ = nullptr;
    const float *values_ = nullptr, *shares_ = nullptr;
    const Tile work_, spare_, matched_, prior_, gains_, heard_, axis_noise_, decided_, axis_doubt_;
    const Tile spread_, noise_;
};

void SymbolStep(const SymbolArrays& all, const SymbolSettings& settings) {
    SymbolStepper stepper(all.matched.cols, settings);
    for (size_t m = 0; m < all.matched.count; ++m)
        for (size_t t = 0; t < all.matched.rows; t += kLanes)
            stepper.run(all, m, t, std::min(kLanes, all.matched.rows - t));
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(SymbolStep);

void symbol_step(const SymbolArrays& all, const SymbolSettings& settings) {
    HWY_DYNAMIC_DISPATCH(SymbolStep)(all, settings);
}

} // namespace onebitce
#endif
