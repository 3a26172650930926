// Acquisition: the first frame in a range of starts, with nothing known of it beforehand.
//
// A cheap measure at every slot gives rough starts: the prefixes' correlation, or else the matched
// pilots. The pilots then have to rule out noise and data there. Where pilots repeat, a start that
// is whole symbols off passes too, so all starts that could match the same pilots compete.
#include "band_edges.h"
#include "dft.h"
#include "finding/finder.h"
#include "matrix.h"

namespace onebitce::finding {
namespace {

// In deviations of noise. The pilots have the last word, so these only save work.
constexpr double kByPrefixes = 3.5, kByPilots = 6;
// Signals from few directions correlate more by chance than noise does, but less than this share.
constexpr double kSideLobe = 1.0 / 3;
// In nats, as the next two are. Scores this close differ by chance.
constexpr double kAlike = 3;
// Offsets whose band is less likely than this are not tried, and none is held to be less likely.
constexpr double kUnlikely = 12;
// Where nothing else decides, a smaller offset is preferred by so much for each factor of e.
constexpr double kUnusual = 2;
constexpr size_t kBandSymbols = 8;

void keep_better(std::optional<Match>& best, std::optional<Match> other) {
    if (other && (!best || other->score > best->score))
        best = std::move(other);
}

bool is_peak(const double* strength, const Layout& layout) {
    for (int64_t step = 1; step <= layout.around; ++step) {
        const double other = std::max(strength[-step], strength[step]);
        if (*strength < other * (step <= layout.apart ? 1 : kSideLobe))
            return false;
    }
    return true;
}

} // namespace

Indices Stretch::rough_starts(int64_t first, int64_t stop, bool whole) const {
    const int64_t from = first - layout_.around, count = stop - first + 2 * layout_.around;
    const std::vector<double> strengths =
        layout_.prefix ? prefix_strengths(from, count)
                       : matched_strengths(signs_, layout_, from - origin_, count);
    const Indices &forwards = layout_.data_symbols, backwards(forwards.rbegin(), forwards.rend());
    Indices roughs;
    for (int64_t rough = first; rough < stop; ++rough) {
        const double* strength = &strengths[rough - from];
        if (*strength < (layout_.prefix ? kByPrefixes : kByPilots) ||
            (rough > from && *strength <= strength[-1]) || !is_peak(strength, layout_))
            continue;
        // Every symbol of a frame is also the last of a start in the pause before it, and so on.
        const auto lacks = [&](const Indices& symbols) {
            return layout_.prefix &&
                   lacks_end(correlations(rough), symbols, layout_, layout_.antennas);
        };
        if (!lacks(backwards) && !(whole && lacks(forwards)))
            roughs.push_back(rough);
    }
    return roughs;
}

// At the best place in the cycle. The `prior` is in nats.
std::optional<Match> Stretch::match_exactly(int64_t rough, double offset, double prior) const {
    const Pilots& pilots = layout_.pilots;
    std::vector<Try> tries;
    for (size_t place = 0; place < layout_.cycle; ++place)
        tries.push_back({row_of(rough), place, offset});
    const std::vector<float> nats =
        pilot_evidence(pilot_profiles(signs_, pilots, tries, near_delays()), pilots,
                       layout_.antennas, layout_.width());
    std::optional<Match> found;
    double most = layout_.threshold;
    for (size_t place = 0; place < layout_.cycle; ++place) {
        const float* pieces = &nats[place * pilots.pieces];
        if (const double total = sum_of(pieces, pilots.pieces); total > most)
            most = total, found = {rough, offset, place, {pieces, pieces + pilots.pieces}, prior};
    }
    for (size_t g = 0; found && g < pilots.pieces; ++g)
        found->score += kAmpleNats * std::log1p(found->pieces[g] / kAmpleNats);
    return found;
}

// For each of the layout's whole offsets, from the band's edges. To a chirp they are delays.
std::vector<double> Stretch::band_nats(int64_t rough, double fraction) const {
    const size_t size = layout_.size, antennas = layout_.antennas;
    Indices symbols = layout_.data_symbols;
    for (size_t g = 0; g < layout_.pilots.pieces; ++g)
        symbols.push_back(layout_.pilots.symbols[g * layout_.pilots.length]);
    symbols.resize(std::min(symbols.size(), kBandSymbols));
    const Matrix slots(size, antennas, kAnything), turns(1, size, kAnything),
        turned(1, size, kAnything), bins(1, size, kAnything);
    for (size_t t = 0; t < size; ++t)
        turns[0][t] = std::polar<float>(1, -2 * kPi * fraction * t / size);
    const Dft dft({static_cast<int>(size)});
    std::vector<float> power(size);
    for (const int64_t symbol : symbols) {
        signs_.unpack(row_of(rough) + layout_.windows[symbol], size, slots.data());
        for (size_t b = 0; b < antennas; ++b) {
            for (size_t t = 0; t < size; ++t)
                turned[0][t] = slots[t][b] * turns[0][t];
            dft.to_beams(turned.data(), bins.data());
            for (size_t n = 0; n < size; ++n)
                power[n] += std::norm(bins[0][n]);
        }
    }
    const std::vector<int32_t> band(layout_.pilots.bins.begin(), layout_.pilots.bins.end());
    const BandEvidence found =
        band_evidence({band.data(), band.size()}, size, power.data(), symbols.size() * antennas);
    std::vector<double> nats;
    for (const int64_t shift : layout_.shifts)
        nats.push_back(found.at(shift));
    return nats;
}

// Among the offsets that have this fraction of a subcarrier.
std::optional<Match> Stretch::match_near(int64_t rough, double fraction) const {
    if (layout_.shifts.size() == 1)
        return match_exactly(rough, fraction, 0);
    std::vector<double> nats = band_nats(rough, fraction), sorted = nats;
    std::sort(sorted.begin(), sorted.end(), std::greater());
    std::optional<Match> best;
    for (size_t i = 0; i < nats.size(); ++i) {
        const double offset = layout_.shifts[i] + fraction,
                     prior = std::max(nats[i], -kUnlikely) -
                             kUnusual * std::log1p(4 * std::abs(offset));
        // Filters and spurs can mislead, so the runners-up and no offset at all get their chance.
        if (nats[i] >= std::min(-kUnlikely, sorted[2]) || layout_.shifts[i] == 0)
            keep_better(best, match_exactly(rough, offset, prior));
    }
    return best;
}

// The offset and the place in the cycle under which the pilots match best, if they do.
std::optional<Match> Stretch::match_at(int64_t rough) const {
    std::optional<Match> best = match_near(rough, layout_.prefix ? fraction_at(rough) : 0);
    if (layout_.prefix || layout_.is_flat())
        return best;
    // Without prefixes the fraction has to be tried, more finely once anything matches.
    keep_better(best, match_near(rough, 0.5));
    for (const double fraction : {-0.25, 0.25})
        if (best)
            keep_better(best, match_near(rough, fraction));
    return best;
}

std::optional<Match> Stretch::first_match(int64_t first, int64_t stop, bool whole) const {
    for (const int64_t rough : rough_starts(first, stop, whole))
        if (std::optional<Match> found = match_at(rough))
            return found;
    return std::nullopt;
}

std::pair<Match, double> Stretch::best_rival(const Match& match) const {
    const Indices later = rough_starts(match.rough + 1, match.rough + layout_.rivals + 1, false);
    // Starts that are whole symbols apart have the same prefixes, and so the same offset.
    const auto rival = [&](int64_t rough) {
        if (!layout_.prefix)
            return match_at(rough);
        const double fraction = fraction_at(rough);
        return match_exactly(rough, fraction + std::rint(match.offset - fraction), 0);
    };
    std::vector<Match> matches{layout_.prefix && !later.empty() ? rival(match.rough).value_or(match)
                                                                : match};
    for (const int64_t rough : later)
        if (const std::optional<Match> found = rival(rough))
            matches.push_back(*found);
    if (matches.size() == 1 && match.pieces.size() == 1)
        return {matches[0], 0};
    const std::vector<double> against = objections(matches);
    double highest = -HUGE_VAL;
    for (size_t i = 0; i < matches.size(); ++i)
        highest = std::max(highest, matches[i].score - against[i]);
    // Of equals the first leaves nothing unexplained, unless it has taken a gap for its data.
    std::optional<size_t> best;
    for (size_t i = 0; i < matches.size(); ++i)
        if (matches[i].score - against[i] > highest - kAlike && (!best || layout_.has_gaps))
            best = i;
    return {matches[best.value_or(0)], against[best.value_or(0)]};
}

} // namespace onebitce::finding
