// The users on each subcarrier, with one subcarrier in each lane. For whitened Y = X H + n:
//
//   G = H H^H,  C = (G + I / v)^-1,  x = Y H^H C / diag(G C),  variance = diag(C) / diag(G C).
//
// H is made from the solver's rows as it is needed, for a few antennas at a time.
#include "receiver/steps.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/equalize.cc"
#include <hwy/foreach_target.h>

#include "receiver/samples-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// So many antennas share a pass over the pulses, and so many keep two rows of Y in the L1 cache.
constexpr size_t kQuad = 4, kAntennasAtOnce = 64;
// Zero forcing is the LMMSE detector for symbols of this variance.
constexpr float kZeroForcing = 1e4f;
constexpr float kSilent = 1e-12f;

// Whitened responses on kLanes subcarriers, as (U, kAntennasAtOnce) pairs, less a phase they share.
class Responses {
public:
    Responses(const Plan& plan, const Channel& channel, const float* weights)
        : plan_(plan), channel_(channel), weights_(weights),
          quads_((plan.antennas + kQuad - 1) / kQuad),
          pitch_(std::min(quads_ * kQuad, kAntennasAtOnce) * kPair),
          rows_(channel.rows ? rows_of(channel.solver) * quads_ * kQuad : 0, kAnything),
          values_(round_up(plan.users, 2) * pitch_) {
        if (channel.rows)
            for (const SubBand& band : channel.solver.bands)
                pack_rows(band);
    }

    const float* of(size_t user) const { return values_.at(user * pitch_); }
    size_t pitch() const { return pitch_; }

    void choose_lanes(const SubBand& band, size_t first_lane) {
        band_ = &band, first_lane_ = first_lane;
    }

    Complex phase() const {
        if (!channel_.rows)
            return {splat(1.0f), hn::Zero(df)};
        return load_antennas(&band_->middle[first_lane_ - band_->first_lane], kLanes);
    }

    void make(size_t first, size_t antennas) const {
        if (!channel_.rows)
            return copy_given(first, antennas);
        const size_t delays = band_->delays, lanes = band_->lanes;
        const float* pulses = &band_->real_pulses[first_lane_ - band_->first_lane];
        for (size_t place = 0; place < plan_.users; ++place) {
            float* to = values_.at(channel_.solver.users[place] * pitch_);
            const cfloat* rows = quad(*band_, place, first / kQuad);
            for (size_t b = 0; b < antennas; b += kQuad) {
                Complex sums[kQuad] = {zeros(), zeros(), zeros(), zeros()};
                for (size_t d = 0; d < delays; ++d, rows += kQuad) {
                    const Vec pulse = hn::LoadU(df, pulses + d * lanes);
#pragma GCC unroll 4
                    for (size_t i = 0; i < kQuad; ++i)
                        sums[i] = {hn::MulAdd(pulse, splat(rows[i].real()), sums[i].real),
                                   hn::MulAdd(pulse, splat(rows[i].imag()), sums[i].imag)};
                }
#pragma GCC unroll 4
                for (size_t i = 0; i < kQuad; ++i)
                    store_pair(sums[i], to + (b + i) * kPair);
            }
        }
    }

private:
    // (D, kQuad), so that `make` reads straight on.
    cfloat* quad(const SubBand& band, size_t place, size_t index) const {
        return &rows_[((band.first_row + place * band.delays) * quads_ + index * band.delays) *
                      kQuad];
    }

    // a p + a' p* = (a + a') Re p + j (a - a') Im p
    void pack_rows(const SubBand& band) const {
        const size_t antennas = plan_.antennas, delays = band.delays, half = delays / 2;
        for (size_t place = 0; place < plan_.users; ++place) {
            const cfloat* from = channel_.rows + (band.first_row + place * delays) * antennas;
            for (size_t first = 0; first < antennas; first += kQuad) {
                const auto whitened = [&](size_t d, size_t i) {
                    const size_t b = std::min(first + i, antennas - 1);
                    return from[d * antennas + b] * weights_[b];
                };
                cfloat* to = quad(band, place, first / kQuad);
                for (size_t d = 0; d < half; ++d) {
                    for (size_t i = 0; i < kQuad; ++i) {
                        const cfloat a = whitened(d, i), mirror = whitened(d + half, i);
                        to[d * kQuad + i] = a + mirror;
                        to[(d + half) * kQuad + i] = {(mirror - a).imag(), (a - mirror).real()};
                    }
                }
                for (size_t i = 0; delays % 2 && i < kQuad; ++i)
                    to[(delays - 1) * kQuad + i] = whitened(delays - 1, i);
            }
        }
    }

    void copy_given(size_t first, size_t antennas) const {
        for (size_t lane = 0; lane < kLanes; ++lane) {
            const int32_t k = plan_.lanes[first_lane_ + lane];
            for (size_t u = 0; u < plan_.users; ++u) {
                const size_t start = (std::max(k, 0) * plan_.users + u) * plan_.antennas + first;
                for (size_t b = 0; b < antennas; ++b) {
                    const cfloat value =
                        k < 0 ? 0 : channel_.response[start + b] * weights_[first + b];
                    *values_.at(u * pitch_ + b * kPair + lane) = value.real();
                    *values_.at(u * pitch_ + b * kPair + kLanes + lane) = value.imag();
                }
            }
        }
    }

    const Plan& plan_;
    const Channel& channel_;
    const float* weights_;
    const size_t quads_, pitch_;
    const Buffer<cfloat> rows_;
    const Scratch values_;
    const SubBand* band_ = nullptr;
    size_t first_lane_ = 0;
};

// Adds two rows times two responses' conjugates, over the antennas, to the tile at (row, user).
HWY_INLINE void add_tile(const float* rows, size_t pitch, const Responses& responses, size_t user,
                         size_t antennas, Pairs sums, size_t row) {
    const float* columns = responses.of(user);
    Complex tile[2][2] = {{sums(row, user), sums(row, user + 1)},
                          {sums(row + 1, user), sums(row + 1, user + 1)}};
    for (size_t b = 0; b < antennas * kPair; b += kPair) {
        const Complex left[2] = {load_pair(rows + b), load_pair(rows + pitch + b)};
#pragma GCC unroll 2
        for (size_t j = 0; j < 2; ++j) {
            const Complex right = load_pair(columns + j * responses.pitch() + b);
            add_times_conjugate(left[0], right, tile[0][j]);
            add_times_conjugate(left[1], right, tile[1][j]);
        }
    }
#pragma GCC unroll 4
    for (size_t i = 0; i < 4; ++i)
        store_pair(tile[i / 2][i % 2], sums.at(row + i / 2, user + i % 2));
}

// Gauss-Jordan in place, which needs no pivots on a positive definite matrix.
void invert_lanes(Pairs matrix, size_t size) {
    for (size_t p = 0; p < size; ++p) {
        const Vec pivot = splat(1.0f) / matrix(p, p).real;
        store_pair({splat(1.0f), hn::Zero(df)}, matrix.at(p, p));
        for (size_t j = 0; j < size; ++j)
            store_pair(times(matrix(p, j), pivot), matrix.at(p, j));
        for (size_t i = 0; i < size; ++i) {
            if (i == p)
                continue;
            const Complex factor = minus(zeros(), matrix(i, p));
            store_pair(zeros(), matrix.at(i, p));
            for (size_t j = 0; j < size; ++j) {
                Complex entry = matrix(i, j);
                add_product(factor, matrix(p, j), entry);
                store_pair(entry, matrix.at(i, j));
            }
        }
    }
}

// Turns `filter` into C / diag(G C), and stores each user's variance.
void unbiased_filter(Pairs gram, size_t users, Combining combining, Pairs filter,
                     const Elements& out, size_t lane) {
    const bool combines = combining == Combining::maximum_ratio;
    const Vec loading = splat(combining == Combining::zero_forcing ? 1 / kZeroForcing : 1.0f);
    for (size_t u = 0; u < users; ++u) {
        for (size_t v = 0; v < users; ++v)
            store_pair(combines ? zeros() : gram(u, v), filter.at(u, v));
        store_pair({filter(u, u).real + loading, hn::Zero(df)}, filter.at(u, u));
    }
    if (!combines)
        invert_lanes(filter, users);
    for (size_t u = 0; u < users; ++u) {
        Complex reach = zeros();
        Vec others = hn::Zero(df);
        for (size_t v = 0; v < users; ++v) {
            add_product(gram(u, v), filter(v, u), reach);
            others += v == u ? hn::Zero(df) : power_of(gram(u, v));
        }
        // Where it is NaN, the maximum must stay so.
        const Vec scale =
            splat(1.0f) / hn::IfThenElse(reach.real < splat(kSilent), splat(kSilent), reach.real);
        // Maximum-ratio combining takes the other users as noise.
        const Vec spread = combines ? hn::MulAdd(others, scale, splat(1.0f)) : filter(u, u).real;
        hn::Store(spread * scale, df, out.variance(u) + lane);
        for (size_t v = 0; v < users; ++v)
            store_pair(times(filter(v, u), scale), filter.at(v, u));
    }
}

void Equalize(const Plan& plan, const Channel& channel, const float* weights, const float* data,
              Combining combining, const Elements& out) {
    const size_t users = round_up(plan.users, 2), rows = round_up(plan.rows, 2);
    const size_t pitch = lanes_for(plan.antennas) * kPair;
    Responses responses(plan, channel, weights);
    const Scratch sums((users + rows) * users * kPair, kAnything),
        weighing(users * users * kPair, kAnything);
    const Pairs gram{sums.at(), users}, matched{gram.at(users, 0), users},
        filter{weighing.at(), users};
    for (const SubBand& band : channel.solver.bands) {
        for (size_t lane = band.first_lane; lane < band.first_lane + band.lanes; lane += kLanes) {
            std::fill_n(sums.at(), (users + rows) * users * kPair, 0.0f);
            responses.choose_lanes(band, lane);
            for (size_t first = 0; first < plan.antennas; first += kAntennasAtOnce) {
                const size_t antennas = std::min(kAntennasAtOnce, plan.antennas - first);
                responses.make(first, antennas);
                for (size_t u = 0; u < users; u += 2)
                    for (size_t v = 0; v <= u; v += 2)
                        add_tile(responses.of(u), responses.pitch(), responses, v, antennas, gram,
                                 u);
                const float* observed = data + lane / kLanes * rows * pitch + first * kPair;
                for (size_t m = 0; m < rows; m += 2)
                    for (size_t v = 0; v < users; v += 2)
                        add_tile(observed + m * pitch, pitch, responses, v, antennas, matched, m);
            }
            for (size_t u = 0; u < users; ++u)
                for (size_t v = 0; v < u; ++v)
                    store_pair({gram(u, v).real, hn::Neg(gram(u, v).imag)}, gram.at(v, u));
            unbiased_filter(gram, plan.users, combining, filter, out, lane);
            const Complex phase = responses.phase();
            for (size_t u = 0; u < plan.users; ++u) {
                const Heard heard = out.of(u);
                for (size_t m = 0; m < plan.rows; ++m) {
                    Complex symbol = zeros();
                    for (size_t v = 0; v < plan.users; ++v)
                        add_product(matched(m, v), filter(v, u), symbol);
                    symbol = times_conjugate(symbol, phase);
                    hn::Store(symbol.real, df, heard.real + m * plan.width + lane);
                    hn::Store(symbol.imag, df, heard.imag + m * plan.width + lane);
                }
            }
        }
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(Equalize);

void equalize(const Plan& plan, const Channel& channel, const float* weights, const float* data,
              Combining combining, const Elements& out) {
    HWY_DYNAMIC_DISPATCH(Equalize)(plan, channel, weights, data, combining, out);
}

} // namespace onebitce
#endif
