// The unnormalised DFT of kLanes vectors at once, one in each lane.
//
// The denoisers and OFDM have their values in lanes anyway, where a power of two takes no shuffle
// and a third of FFTW's time. All other shapes go through FFTW, a vector at a time.
#if defined(ONEBITCE_LANE_DFT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ONEBITCE_LANE_DFT_INL_H
#undef ONEBITCE_LANE_DFT_INL_H
#else
#define ONEBITCE_LANE_DFT_INL_H
#endif

#include <optional>

#include "dft.h"
#include "complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// The DFT of four values, in place.
HWY_INLINE void butterfly(Complex& a, Complex& b, Complex& c, Complex& d) {
    const Complex even_sum = plus(a, c), even = minus(a, c), odd_sum = plus(b, d),
                  odd = minus(b, d);
    a = plus(even_sum, odd_sum);
    b = {even.real + odd.imag, even.imag - odd.real};
    c = minus(even_sum, odd_sum);
    d = {even.real - odd.imag, even.imag + odd.real};
}

// One level on each run of `span` values. The way back takes the transposed steps, on values whose
// real and imaginary parts are swapped.
template <bool kBack, bool kTurns>
HWY_NOINLINE void radix4_pass(float* values, size_t size, size_t span, const cfloat* twiddles) {
    const size_t step = span / 4 * kPair;
    for (float* run = values; run < values + size * kPair; run += span * kPair) {
        for (size_t i = 0; i < span / 4; ++i) {
            Complex z[4];
#pragma GCC unroll 4
            for (size_t j = 0; j < 4; ++j) {
                z[j] = load_pair(run + i * kPair + j * step);
                if (kBack)
                    z[j] =
                        kTurns && j ? times(swapped(z[j]), twiddles[3 * i + j - 1]) : swapped(z[j]);
            }
            butterfly(z[0], z[1], z[2], z[3]);
#pragma GCC unroll 4
            for (size_t j = 0; j < 4; ++j) {
                if (!kBack && kTurns && j)
                    z[j] = times(z[j], twiddles[3 * i + j - 1]);
                store_pair(kBack ? swapped(z[j]) : z[j], run + i * kPair + j * step);
            }
        }
    }
}

// Depth first, so that all levels but the first stay in the L1 cache.
template <bool kBack>
void transform(float* values, size_t size, const cfloat* twiddles) {
    if (size == 2) {
        const Complex a = load_pair(values), b = load_pair(values + kPair);
        store_pair(plus(a, b), values);
        store_pair(minus(a, b), values + kPair);
    } else if (size == 4) {
        radix4_pass<kBack, false>(values, 4, 4, nullptr);
    } else if (size > 4) {
        const size_t quarter = size / 4;
        if (!kBack)
            radix4_pass<false, true>(values, size, size, twiddles);
        if (quarter == 4)
            radix4_pass<kBack, false>(values, size, 4, nullptr);
        else
            for (size_t j = 0; j < 4; ++j)
                transform<kBack>(values + j * quarter * kPair, quarter, twiddles + 3 * quarter);
        if (kBack)
            radix4_pass<true, true>(values, size, size, twiddles);
    }
}

// One object serves one thread. It transforms in place, and keeps the bins in an order of its own.
class LaneDft {
public:
    explicit LaneDft(const ArrayShape& shape)
        : plan_(lane_plan(shape)), size_(plan_.places.size()), pitch_(2 * round_up(size_, 16) + 32),
          values_(round_up(size_, kLanes) * kPair),
          rows_(plan_.is_radix4 ? 0 : 2 * kLanes * pitch_) {
        if (!plan_.is_radix4)
            fftw_.emplace(shape);
    }

    // Sample i before a forward transform. After one, the bins in any order.
    float* at(size_t i) const { return values_.at(i * kPair); }
    float* bin(size_t k) const { return at(plan_.places[k]); }

    void forward() const {
        if (!fftw_)
            return transform<false>(at(0), size_, plan_.twiddles.data());
        const auto spare = [this](size_t lane) { return row(kLanes + lane); };
        out_of_lanes(spare, kLanes);
        forward_from(spare, kLanes);
    }

    void inverse() const {
        if (!fftw_)
            return transform<true>(at(0), size_, plan_.twiddles.data());
        const auto spare = [this](size_t lane) { return row(kLanes + lane); };
        inverse_into(spare, kLanes);
        into_lanes(spare, kLanes);
    }

    // `source(lane)` is the start of each of `count` vectors. The other lanes get the first.
    template <class Source>
    void forward_from(Source source, size_t count) const {
        if (!fftw_) {
            into_lanes(source, count);
            return transform<false>(at(0), size_, plan_.twiddles.data());
        }
        for (size_t lane = 0; lane < count; ++lane)
            fftw_->to_beams(source(lane), row(lane));
        into_lanes([this](size_t lane) { return row(lane); }, count);
    }

    template <class Target>
    void inverse_into(Target target, size_t count) const {
        if (!fftw_) {
            transform<true>(at(0), size_, plan_.twiddles.data());
            return out_of_lanes(target, count);
        }
        out_of_lanes([this](size_t lane) { return row(lane); }, count);
        for (size_t lane = 0; lane < count; ++lane)
            fftw_->to_antennas(row(lane), target(lane));
    }

private:
    cfloat* row(size_t lane) const { return rows_.complex_at(lane * pitch_); }

    template <class Source>
    HWY_NOINLINE void into_lanes(Source source, size_t count) const {
        const float* rows[kLanes];
        for (size_t lane = 0; lane < kLanes; ++lane)
            rows[lane] = floats(source(lane < count ? lane : 0));
        for (size_t i = 0; i < 2 * size_; i += kLanes) {
            Vec square[kLanes];
#pragma GCC unroll 16
            for (size_t lane = 0; lane < kLanes; ++lane)
                square[lane] = load(rows[lane] + i, 2 * size_ - i);
            transpose(square);
#pragma GCC unroll 16
            for (size_t j = 0; j < kLanes; ++j)
                hn::Store(square[j], df, values_.at((i + j) * kLanes));
        }
    }

    template <class Target>
    HWY_NOINLINE void out_of_lanes(Target target, size_t count) const {
        float* rows[kLanes];
        for (size_t lane = 0; lane < count; ++lane)
            rows[lane] = floats(target(lane));
        for (size_t i = 0; i < 2 * size_; i += kLanes) {
            Vec square[kLanes];
#pragma GCC unroll 16
            for (size_t j = 0; j < kLanes; ++j)
                square[j] = hn::Load(df, values_.at((i + j) * kLanes));
            transpose(square);
#pragma GCC unroll 16
            for (size_t lane = 0; lane < kLanes; ++lane)
                if (lane < count)
                    store(square[lane], rows[lane] + i, 2 * size_ - i);
        }
    }

    const LanePlan& plan_;
    const size_t size_, pitch_; // The pitch's extra lines keep rows in different cache sets.
    const Scratch values_, rows_;
    std::optional<Dft> fftw_;
};

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#endif
