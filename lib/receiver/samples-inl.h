// Reads a frame's samples with one antenna in each lane, and a user's elements side by side.
#if defined(ONEBITCE_SAMPLES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ONEBITCE_SAMPLES_INL_H
#undef ONEBITCE_SAMPLES_INL_H
#else
#define ONEBITCE_SAMPLES_INL_H
#endif

#include "complex-inl.h"
#include "receiver/steps.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// The lanes that so many antennas take. Those that fill only half a vector share it between two
// symbols.
inline size_t lanes_for(size_t antennas) {
    return antennas <= kLanes / 2 ? kLanes / 2 : round_up(antennas, kLanes);
}

// Both read kLanes antennas from `first` on. What lies beyond the last antenna is arbitrary.
// `side_by_side` reads the first kLanes / 2 antennas of two slots.
struct PackedReader {
    static constexpr bool kIsFinite = true;
    const uint8_t* packed;
    size_t slot_bytes;

    HWY_INLINE uint32_t word(size_t slot, size_t first) const {
        uint32_t bits;
        std::memcpy(&bits, packed + slot * slot_bytes + first / 4, sizeof bits);
        return kLanes < 4 ? bits >> 2 * (first % 4) : bits;
    }

    HWY_INLINE Complex operator()(size_t slot, size_t first) const {
        return signs_in(word(slot, first));
    }

    HWY_INLINE Complex side_by_side(size_t slot, size_t other) const {
        return signs_in(word(slot, 0) % (1 << kLanes) | word(other, 0) << kLanes);
    }
};

struct LevelReader {
    static constexpr bool kIsFinite = false;
    const cfloat* levels;
    size_t antennas;

    HWY_INLINE Complex operator()(size_t slot, size_t first) const {
        const cfloat* from = levels + slot * antennas + first;
        prefetch_next_antennas(from);
        return load_antennas(from, antennas - first);
    }

    HWY_INLINE Complex side_by_side(size_t slot, size_t other) const {
        Complex z;
        unzip(load(floats(levels + slot * antennas), 2 * antennas),
              load(floats(levels + other * antennas), 2 * antennas), z.real, z.imag);
        return z;
    }
};

template <class Job>
HWY_INLINE void with_reader(const Samples& samples, Job job) {
    if (samples.packed)
        job(PackedReader{samples.packed, packed_bytes(samples.antennas)});
    else
        job(LevelReader{samples.levels, samples.antennas});
}

// The calibration on a subcarrier. It is 0 beyond the last antenna.
HWY_INLINE Complex calibration(const Plan& plan, size_t subcarrier, size_t first) {
    return load_antennas(plan.factors.row(0, subcarrier) + first, plan.antennas - first);
}

HWY_INLINE Complex element(Heard heard, size_t n) {
    return {hn::Load(df, heard.real + n), hn::Load(df, heard.imag + n)};
}

HWY_INLINE void store_element(Complex value, Heard heard, size_t n) {
    hn::Store(value.real, df, heard.real + n);
    hn::Store(value.imag, df, heard.imag + n);
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#endif
