// Finds each user's offset roughly, with no decisions.
//
// Square QAM's fourth power has a negative mean, which turns four times as fast as the symbols.
// Known tones turn at the offset itself. Both start from the phase 0 at the user's pilots. The
// fourth power can't tell offsets apart that differ by a quarter turn in each symbol, so only a
// hint from the prefixes lets the search go beyond that.
#include "dft.h"
#include "receiver/steps.h"

namespace onebitce {
namespace {

// A user leaves the common offset if its own is likelier by this many nats, and by one more for
// each usual offset between the two, up to as many again.
constexpr double kOwnEvidence = 6;

// The offsets that are tried: (index - zero) * spacing.
struct Offsets {
    double spacing;
    int zero;

    size_t count() const { return 2 * zero + 1; }
    double operator[](int index) const { return (index - zero) * spacing; }
    int nearest(double offset) const {
        return zero + std::clamp<int>(std::lround(offset / spacing), -zero, zero);
    }
};

// Calls visit(index, exp(-2 pi j f time)) for each offset f.
template <class Visit>
void for_each_turn(Offsets offsets, double time, Visit visit) {
    const cdouble step = phasor(-offsets.spacing * time);
    cdouble turn = phasor(-offsets[0] * time);
    for (size_t index = 0; index < offsets.count(); ++index, turn *= step)
        visit(index, turn);
}

// Sums of values on the lattice, each turned back at some multiple of every offset.
class Spectrum {
public:
    explicit Spectrum(const Timeline& timeline)
        : timeline_(timeline), size_(timeline.spectrum[0]), dft_(timeline.spectrum),
          lattice_(size_, kAnything), bins_(size_, kAnything) {}

    cfloat* lattice() const {
        std::fill_n(lattice_.data(), size_, cfloat());
        return lattice_.data();
    }

    // Writes the real parts, times `gain`, and returns the sum at the offset 0.
    cfloat match(Offsets offsets, int multiple, const Line& line, float gain, float* out) const {
        dft_.to_beams(lattice_.data(), bins_.data());
        const double first = timeline_.origin + timeline_.first_time - line.origin;
        for_each_turn(offsets, multiple * first, [&](int index, cdouble turn) {
            const cfloat sum = bins_[multiple * (index - offsets.zero) & (size_ - 1)];
            out[index] = gain * (sum.real() * turn.real() - sum.imag() * turn.imag());
        });
        return gain * bins_[0];
    }

private:
    const Timeline& timeline_;
    const size_t size_;
    const Dft dft_;
    const Buffer<cfloat> lattice_, bins_;
};

// The log-likelihood of the tones is the real part of these, turned back.
void add_tones(const Timeline& timeline, Heard heard, KnownElements tones, size_t user,
               cfloat* lattice) {
    for (size_t index = 0; index < tones.elements.size; ++index) {
        const size_t n = tones.elements[index];
        const cfloat sent = tones.values[user * tones.elements.size + index];
        const cfloat match = cfloat(heard.real[n], heard.imag[n]) * std::conj(sent) *
                             (2 / heard.variance[n % heard.period]);
        lattice[timeline.places[n / timeline.run]] += is_finite(match) ? match : 0;
    }
}

// Noise weakens the fourth power's mean by an unknown factor. This is for its likeliest size.
float evidence_of(float match) {
    return match > 0 ? match * match : 0;
}

int common_offset(const Timeline& timeline, Offsets offsets, const float* matches,
                  const float* tones, size_t users) {
    std::pair best{-HUGE_VAL, offsets.zero};
    for (size_t index = 0; timeline.common > 0 && index < offsets.count(); ++index) {
        float match = 0, known = 0;
        for (size_t u = 0; u < users; ++u)
            match += matches[u * offsets.count() + index],
                known += tones[u * offsets.count() + index];
        const double distance = offsets[index] / timeline.common;
        best =
            std::max(best, {evidence_of(match) / users + known - distance * distance / 2, index});
    }
    return best.second;
}

} // namespace

void search_offsets(const Timeline& timeline, const Elements& elements, size_t users,
                    const Search& search, Line* lines) {
    const double spacing = 1 / (timeline.spectrum[0] * timeline.step);
    const Offsets offsets{
        spacing, static_cast<int>((search.hints ? 0.5 / search.size : timeline.most) / spacing)};
    const size_t count = offsets.count();
    const Scratch matches(users * count, kAnything), tones(users * count), still(users, kAnything);
    const Spectrum spectrum(timeline);
    for (size_t u = 0; u < users; ++u) {
        const double energy = add_fourth_powers(timeline, elements.of(u), spectrum.lattice());
        const float gain = 1 / (std::sqrt(energy) + 1e-12);
        *still.at(u) = std::norm(spectrum.match(offsets, 4, lines[u], gain, matches.at(u * count)));
        if (search.tones.elements.size) {
            add_tones(timeline, elements.of(u), search.tones, u, spectrum.lattice());
            spectrum.match(offsets, 1, lines[u], 1, tones.at(u * count));
        }
    }
    const int common = common_offset(timeline, offsets, matches.at(), tones.at(), users);
    const int reach = timeline.most / spacing;
    const float price_step = spacing / timeline.usual;
    for (size_t u = 0; u < users; ++u) {
        // An offset that the pilots have shown stands unless the data differ.
        const bool is_shown = search.from_pilots && !std::isnan(search.from_pilots[u]);
        const int expected = is_shown ? offsets.nearest(search.from_pilots[u]) : common;
        const cdouble hint = search.hints ? search.hints[u] : 0;
        double plain_score = -HUGE_VAL, hinted_score = -HUGE_VAL;
        int plain = expected, hinted = -1;
        for_each_turn(offsets, search.size, [&](int index, cdouble turn) {
            float evidence = evidence_of(*matches.at(u * count + index));
            // Clipping shifts the points of a biased payload, whose mean then stands still at any
            // angle.
            if (index == offsets.zero && evidence < *still.at(u) / 4)
                evidence = *still.at(u);
            evidence += *tones.at(u * count + index);
            const double distance = std::abs(index - expected) * price_step;
            const double score =
                evidence - (distance > 0 ? kOwnEvidence + std::min(distance, kOwnEvidence) : 0);
            if (score > plain_score && std::abs(index - offsets.zero) <= reach)
                plain_score = score, plain = index;
            const double with_hint = score + hint.real() * turn.real() - hint.imag() * turn.imag();
            if (with_hint > hinted_score && (search.explores || evidence > 2 * kOwnEvidence))
                hinted_score = with_hint, hinted = index;
        });
        lines[u] = {lines[u].origin, 0, offsets[hinted < 0 ? plain : hinted], 0};
    }
}

} // namespace onebitce
