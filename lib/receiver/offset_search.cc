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

// In nats. While all users share one offset, a user leaves it if its own is likelier by this much,
// and by one more for each usual offset between the two, up to as much again. To lie further away
// than two users within the limit can, it needs this much in any case.
constexpr float kOwnEvidence = 6;
// A hint rests on the channel estimate and on random data, so against the symbols it is never
// surer than this.
constexpr float kSurestHint = 20;
// An offset under which a user's pilots would cancel each other costs more than any hint can pay.
constexpr float kCancelled = 2 * kSurestHint;
// The symbols' whole likelihood is sharper than their fourth power, and dearer. It is asked where
// another offset leads by the first of these, and not yet by the second.
constexpr float kWorthAsking = 2, kBorneOut = 24;
// Its candidates pay this share of their price, and lie within so many nats of the likeliest.
constexpr float kHopeful = 0.25, kStillOpen = 6;
constexpr size_t kMostAsked = 24;
// In nats, for a mean among symbols that should have none.
constexpr float kMeanEvidence = 16;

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

// exp(-2 pi j f time) for each offset f. Each pass doubles what is known, and fills the lanes.
void write_turns(Offsets offsets, double time, cfloat* turns) {
    turns[0] = cfloat(phasor(-offsets[0] * time));
    cdouble step = phasor(-offsets.spacing * time);
    for (size_t known = 1; known < offsets.count(); known *= 2, step *= step)
        std::transform(turns, turns + std::min(known, offsets.count() - known), turns + known,
                       [by = cfloat(step)](cfloat turn) { return turn * by; });
}

float real_product(cfloat a, cfloat b) {
    return a.real() * b.real() - a.imag() * b.imag();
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
        const Buffer<cfloat> turns(offsets.count(), kAnything);
        write_turns(offsets, multiple * first, turns.data());
        for (int index = 0; index <= 2 * offsets.zero; ++index)
            out[index] = gain * real_product(bins_[multiple * (index - offsets.zero) & (size_ - 1)],
                                             turns[index]);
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
    return (match + std::abs(match)) * match / 2;
}

// The place of the highest score, or the given `best` if none is a number.
int likeliest(const float* scores, int count, int best) {
    float highest = -INFINITY;
    for (int index = 0; index < count; ++index)
        if (__builtin_expect(scores[index] > highest, 0))
            highest = scores[index], best = index;
    return best;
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

// Whether the last symbol's data have a mean, as a fill has. The users then send alike, and the
// prefixes can't tell them apart.
bool ends_biased(const Timeline& timeline, Heard heard) {
    cfloat sum = 0;
    float energy = 0;
    for (size_t n = heard.count - timeline.run; n < heard.count; ++n) {
        const cfloat x = cfloat(heard.real[n], heard.imag[n]) * timeline.is_data[n];
        sum += x, energy += std::norm(x);
    }
    return std::norm(sum) > kMeanEvidence * energy;
}

// The share of their energy that a user's pilots lose, if they are added up at a wrong offset.
float cancelled_share(const Layout& layout, size_t user, double error) {
    const size_t symbols = layout.windows.size;
    cdouble sum = 0;
    double count = 0;
    for (size_t s = 0; s < symbols; ++s)
        if (layout.is_sent[user * symbols + s])
            sum += phasor(error * layout.windows[s]), ++count;
    return 1 - std::norm(sum / count);
}

// What speaks for each of one user's offsets.
struct Case {
    const Timeline& timeline;
    Offsets offsets;
    Heard heard;
    double origin;
    int axis_bits, expected;
    const float *evidence, *known;
    cfloat hint;
    const cfloat* turns; // over N slots
    double reach;        // of the search
    const Layout* shown; // whose pilots have shown the expected offset, or null
    size_t user;

    int choose(bool share_one) const {
        const int count = offsets.count();
        const float step = offsets.spacing / timeline.usual, sureness = std::abs(hint),
                    furthest = 2 * timeline.most / timeline.usual, own = share_one * kOwnEvidence;
        const auto price = [&](int index) {
            const float distance = std::abs(static_cast<float>(index - expected)) * step;
            const float far = distance > furthest ? kOwnEvidence : 0,
                        other = distance > 0 ? own : 0;
            return far + other + (distance < own ? distance : own);
        };
        const auto hinted = [&](int index) { return real_product(hint, turns[index]) - sureness; };
        const Buffer<float> hopes(count, kAnything);
        const auto hope = [&](int index) {
            return evidence[index] + known[index] + hinted(index) - kHopeful * price(index);
        };
        const int within = std::min<double>(reach / offsets.spacing, offsets.zero);
        float* __restrict const each = hopes.data();
        std::fill_n(each, count, -INFINITY);
        for (int index = offsets.zero - within; index <= offsets.zero + within; ++index)
            each[index] = hope(index);
        each[expected] = hope(expected);
        const auto leads = [bar = hopes[expected] + kWorthAsking](float x) { return x > bar; };
        if (share_one && std::count_if(hopes.data(), &hopes[count], leads) == 0)
            return expected;
        const int best = likeliest(hopes.data(), count, expected);
        if (evidence[best] > evidence[expected] + kBorneOut)
            return best;

        int asked[kMostAsked] = {expected};
        double tried[kMostAsked] = {offsets[expected]}, found[kMostAsked];
        size_t size = 1;
        const float least = hopes[best] - kStillOpen;
        for (int next = best; size < kMostAsked && hopes[next] > least; ++size) {
            asked[size] = next, tried[size] = offsets[next];
            std::fill(&hopes[std::max(next - 1, 0)], &hopes[std::min(next + 2, count)], -INFINITY);
            next = likeliest(hopes.data(), count, next);
        }
        offset_likelihoods(timeline, heard, axis_bits, origin, {tried, size}, found);
        for (size_t n = 0; n < size; ++n)
            found[n] +=
                known[asked[n]] + std::max(hinted(asked[n]), -kSurestHint) - price(asked[n]);
        for (size_t n = 0; n < size && shown; ++n)
            found[n] -= kCancelled * cancelled_share(*shown, user, tried[n] - tried[0]);
        return asked[std::max_element(found, found + size) - found];
    }
};

} // namespace

void search_offsets(const Timeline& timeline, const Elements& elements, size_t users,
                    const Search& search, Line* lines) {
    const double spacing = 1 / (timeline.spectrum[0] * timeline.step);
    const Offsets offsets{
        spacing, static_cast<int>((search.hints ? 0.5 / search.size : timeline.most) / spacing)};
    const size_t count = offsets.count();
    const Scratch matches(users * count, kAnything), tones(users * count), still(users, kAnything);
    const Spectrum spectrum(timeline);
    // Any elements after the timeline's are pilots.
    const auto heard_of = [&](size_t u) {
        Heard heard = elements.of(u);
        heard.count = timeline.times.size;
        return heard;
    };
    for (size_t u = 0; u < users; ++u) {
        const double energy = add_fourth_powers(timeline, heard_of(u), spectrum.lattice());
        const float gain = 1 / (std::sqrt(energy) + 1e-12);
        *still.at(u) = std::norm(spectrum.match(offsets, 4, lines[u], gain, matches.at(u * count)));
        if (search.tones.elements.size) {
            add_tones(timeline, heard_of(u), search.tones, u, spectrum.lattice());
            spectrum.match(offsets, 1, lines[u], 1, tones.at(u * count));
        }
    }
    const int common = common_offset(timeline, offsets, matches.at(), tones.at(), users);
    const Buffer<cfloat> turns(count, kAnything);
    write_turns(offsets, search.size, turns.data());
    const auto case_of = [&](size_t u) {
        // An offset that the pilots have shown stands unless the data differ.
        const bool is_shown = search.from_pilots && !std::isnan(search.from_pilots[u]);
        const bool has_hint = search.hints && !ends_biased(timeline, heard_of(u));
        return Case{timeline,
                    offsets,
                    heard_of(u),
                    lines[u].origin,
                    search.axis_bits,
                    is_shown ? offsets.nearest(search.from_pilots[u]) : common,
                    matches.at(u * count),
                    tones.at(u * count),
                    cfloat(has_hint ? search.hints[u] : 0),
                    turns.data(),
                    has_hint ? HUGE_VAL : timeline.most,
                    is_shown ? search.layout : nullptr,
                    u};
    };
    const Buffer<int> chosen(users, kAnything);
    bool share_one = true;
    for (size_t u = 0; u < users; ++u) {
        float* evidence = matches.at(u * count);
        std::transform(evidence, evidence + count, evidence, evidence_of);
        // Clipping shifts the points of a biased payload, whose mean then stands still at any
        // angle.
        if (evidence[offsets.zero] < *still.at(u) / 4)
            evidence[offsets.zero] = *still.at(u);
        const Case each = case_of(u);
        chosen[u] = each.choose(true);
        share_one &= std::abs(offsets[chosen[u]] - offsets[each.expected]) < timeline.usual;
    }
    // Once one user is seen to have its own oscillator, the doubtful ones may have theirs.
    for (size_t u = 0; u < users; ++u) {
        if (!share_one && search.hints && *matches.at(u * count + chosen[u]) < kBorneOut)
            chosen[u] = case_of(u).choose(false);
        lines[u] = {lines[u].origin, 0, offsets[chosen[u]], 0};
    }
}

void find_offsets(const Plan& plan, const Layout& layout, const Samples& samples, Carrier carrier,
                  const Channel& channel, const Elements& heard, const double* from_pilots,
                  int axis_bits, Line* lines, double* delays) {
    const Buffer<cdouble> hints(plan.users);
    if (!plan.is_flat())
        hints_from_prefixes(plan, samples, carrier, channel, hints.data(), delays);
    const cdouble* known = plan.data_prefixes.size > 1 ? hints.data() : nullptr;
    search_offsets(plan.timeline, heard, plan.users,
                   {from_pilots, &layout, known, plan.size, layout.tones, axis_bits}, lines);
}

} // namespace onebitce
