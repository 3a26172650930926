// The delay profiles of a frame's pilots, with one antenna in each lane. For each template x,
//
//   peaks[tau] = sum_b |sum_k x*[k] Y[k, b] exp(2 pi j k tau / N)|^2 / sum_k |x[k]|^2 |Y[k]|^2,
//
// where Y are the DFTs of a piece's signs, less the carrier's offset.
#include "dft.h"
#include "finding/signs.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "finding/profiles.cc"
#include <hwy/foreach_target.h>

#include "lane_dft-inl.h"

namespace onebitce::N_AVX2 {
Profiles PilotProfiles(Signs, const Pilots&, const std::vector<Try>&, Delays, int64_t);
}

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// Added to powers, so that silence has a flat profile. A sign has the power 2.
constexpr float kTiny = 1e-3f;
// An element counts with at most so many times the mean power, or a spur would look like a path.
constexpr float kLoudest = 3;
// So many equal slots are silence. As a burst of DC, they would match a part of any chirp.
constexpr size_t kSteady = 16;

// The spectra of one piece of pilots: n K elements, each with `blocks` pairs of vectors.
class Piece {
public:
    Piece(Signs signs, const Pilots& pilots)
        : signs_(signs), pilots_(pilots), antennas_(signs.antennas), size_(pilots.fft_size),
          blocks_((antennas_ + kLanes - 1) / kLanes), dft_({static_cast<int>(size_)}),
          seen_(pilots.length * pilots.bins.size() * blocks_ * kPair), turns_(size_),
          weights_(size_) {}

    void transform(size_t piece, int64_t start, double offset, int64_t since) {
        turn_back(offset);
        used_.clear();
        for (size_t n = 0; n < pilots_.length; ++n) {
            const size_t before = used_.size(), count = pilots_.bins.size();
            for (size_t k = 0; k < count; ++k)
                if (pilots_.is_used[(piece * pilots_.length + n) * count + k])
                    used_.push_back({n * count + k, static_cast<size_t>(pilots_.bins[k]), 0});
            const int64_t first = start + pilots_.windows[piece * pilots_.length + n];
            weigh(first, since);
            for (size_t block = 0; block < blocks_; ++block) {
                unpack(first, block);
                dft_.forward();
                for (size_t e = before; e < used_.size(); ++e)
                    store_pair(load_pair(dft_.bin(used_[e].bin)), at(e, block));
            }
        }
        limit();
    }

    // The sum of |y_i^H y_j|^2 over pairs of elements is the squared norm of the covariance.
    float likeness() const {
        double total = 0, own = 0, norm = 0;
        for (const Element& element : used_) {
            total += element.power;
            own += double{element.power} * element.power;
        }
        for (size_t b = 0; b < antennas_; ++b) {
            const float* const column = at(0, b / kLanes) + b % kLanes;
            for (size_t block = 0; block <= b / kLanes; ++block) {
                Vec sums[4] = {splat(0), splat(0), splat(0), splat(0)};
                const float* const row = at(0, block);
                for (size_t i = 0, step = blocks_ * kPair; i < used_.size() * step; i += step) {
                    const Complex y = load_pair(row + i);
                    const Vec real = splat(column[i]), imag = splat(column[i + kLanes]);
                    sums[0] = hn::MulAdd(y.real, real, sums[0]);
                    sums[1] = hn::MulAdd(y.imag, imag, sums[1]);
                    sums[2] = hn::MulAdd(y.imag, real, sums[2]);
                    sums[3] = hn::MulAdd(y.real, imag, sums[3]);
                }
                const float squares = sum_lanes(power_of({sums[0] + sums[1], sums[2] - sums[3]}));
                norm += block == b / kLanes ? squares : 2 * squares;
            }
        }
        return (norm - own) / (total * total - own + kTiny);
    }

    void match(const cfloat* pattern, int64_t first_delay, size_t delays, float* peaks,
               float& level, float& elements) const {
        double sum = 0, squares = 0;
        for (const Element& element : used_) {
            const double weight = std::norm(pattern[element.index]) * element.power;
            sum += weight;
            squares += weight * weight;
        }
        level = sum + kTiny;
        elements = double{level} * level / (squares + kTiny);
        std::fill_n(peaks, delays, kTiny);
        for (size_t block = 0; block < blocks_ && sum > 0; ++block) {
            std::fill_n(dft_.at(0), size_ * kPair, 0.0f);
            for (size_t e = 0; e < used_.size(); ++e) {
                float* const bin = dft_.bin(used_[e].bin);
                const cfloat x = std::conj(pattern[used_[e].index]);
                store_pair(plus(load_pair(bin), times(load_pair(at(e, block)), x)), bin);
            }
            dft_.inverse();
            const int64_t size = size_;
            for (size_t d = 0, t = (first_delay % size + size) % size; d < delays; ++d) {
                peaks[d] += sum_lanes(power_of(load_pair(dft_.at(t))));
                t = t + 1 == size_ ? 0 : t + 1;
            }
        }
        for (size_t d = 0; d < delays; ++d)
            peaks[d] /= level;
    }

private:
    struct Element {
        size_t index, bin;
        float power;
    };

    float* at(size_t element, size_t block) const {
        return seen_.at((element * blocks_ + block) * kPair);
    }

    void turn_back(double offset) {
        if (offset == offset_)
            return;
        const cdouble step = phasor(-offset / size_);
        cdouble turn = 1;
        for (cfloat& each : turns_) {
            each = turn;
            turn *= step;
        }
        offset_ = offset;
    }

    // The turns, with zeros for silence, and for all of a window that is mostly silent.
    void weigh(int64_t first, int64_t since) {
        weights_ = turns_;
        std::fill_n(weights_.begin(), std::clamp<int64_t>(since - first, 0, size_), 0);
        size_t silent = 0;
        for (size_t t = 0; t + kSteady <= size_; t += kSteady) {
            const uint8_t* const row = signs_.rows(first + t, kSteady);
            if (std::memcmp(row, row + signs_.bits.cols, (kSteady - 1) * signs_.bits.cols) == 0) {
                std::fill_n(weights_.begin() + t, kSteady, 0);
                silent += kSteady;
            }
        }
        if (2 * silent > size_)
            std::fill(weights_.begin(), weights_.end(), 0);
    }

    void unpack(int64_t first, size_t block) const {
        const size_t antenna = block * kLanes, count = std::min(kLanes, antennas_ - antenna);
        const auto is_there = hn::FirstN(df, count);
        const size_t bytes = packed_bytes(count), width = signs_.bits.cols;
        const uint8_t* row = signs_.rows(first, size_) + antenna / 4;
        const uint8_t* const end = signs_.rows(signs_.bits.rows, 0);
        for (size_t t = 0; t < size_; ++t, row += width) {
            uint32_t word = 0;
            if (HWY_LIKELY(end - row >= 4))
                std::memcpy(&word, row, 4);
            else
                std::memcpy(&word, row, bytes);
            const Complex signs = only(is_there, signs_in(word >> 2 * (antenna % 4)));
            store_pair(times(signs, weights_[t]), dft_.at(t));
        }
    }

    void limit() {
        float total = 0;
        for (size_t e = 0; e < used_.size(); ++e) {
            Vec power = splat(0);
            for (size_t block = 0; block < blocks_; ++block)
                power = power + power_of(load_pair(at(e, block)));
            total += used_[e].power = sum_lanes(power);
        }
        const float most = kLoudest * total / used_.size();
        for (size_t e = 0; e < used_.size(); ++e) {
            if (used_[e].power <= most)
                continue;
            const Vec factor = splat(std::sqrt(most / used_[e].power));
            for (size_t block = 0; block < blocks_; ++block)
                store_pair(times(load_pair(at(e, block)), factor), at(e, block));
            used_[e].power = most;
        }
    }

    const Signs signs_;
    const Pilots& pilots_;
    const size_t antennas_, size_, blocks_;
    const LaneDft dft_;
    const Scratch seen_;
    std::vector<cfloat> turns_, weights_;
    std::vector<Element> used_;
    double offset_ = NAN;
};

Profiles PilotProfiles(Signs signs, const Pilots& pilots, const std::vector<Try>& tries,
                       Delays delays, int64_t since) {
#if HWY_TARGET == HWY_AVX3 && (HWY_TARGETS & HWY_AVX2)
    // Half of the lanes would be empty, and narrower vectors take half the time.
    if (signs.antennas <= kLanes / 2)
        return N_AVX2::PilotProfiles(signs, pilots, tries, delays, since);
#endif
    const size_t pieces = pilots.pieces, count = pilots.templates,
                 each = pilots.length * pilots.bins.size(), rows = tries.size() * pieces * count;
    using Values = std::vector<float>;
    Profiles found{delays.count, Values(rows * delays.count), Values(rows), Values(rows),
                   Values(rows / count)};
    Piece piece(signs, pilots);
    for (size_t g = 0; g < pieces; ++g) {
        float likeness = 0;
        for (size_t i = 0; i < tries.size(); ++i) {
            const auto [start, place, offset] = tries[i];
            // The places of a cycle share their spectra.
            if (i == 0 || start != tries[i - 1].start || offset != tries[i - 1].offset) {
                piece.transform(g, start, offset, since);
                likeness = piece.likeness();
            }
            found.likeness[i * pieces + g] = likeness;
            for (size_t t = 0, row = (i * pieces + g) * count; t < count; ++t, ++row)
                piece.match(&pilots.values[((place * pieces + g) * count + t) * each], delays.first,
                            delays.count, &found.peaks[row * delays.count], found.level[row],
                            found.elements[row]);
        }
    }
    return found;
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(PilotProfiles);

Profiles pilot_profiles(Signs signs, const Pilots& pilots, const std::vector<Try>& tries,
                        Delays delays, int64_t since) {
    return HWY_DYNAMIC_DISPATCH(PilotProfiles)(signs, pilots, tries, delays, since);
}

} // namespace onebitce
#endif
