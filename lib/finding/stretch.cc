// What a stretch of signs says of a frame that the search has found: its exact start, and whether
// it has lost slots to the frames around it.
#include "finding/finder.h"

namespace onebitce::finding {

Stretch::Stretch(const Layout& layout, Stack<const uint8_t> bits, int64_t origin)
    : layout_(layout), signs_{bits, layout.antennas}, origin_(origin),
      sums_(layout.prefix ? lag_sums(signs_, layout.size) : std::vector<cdouble>()) {}

// The peaks at all N delays from the rough start, of the slots from offset `since` on.
Profiles Stretch::paths(const Match& match, const Pilots& pilots, int64_t since) const {
    return pilot_profiles(signs_, pilots, {{row_of(match.rough), match.place, match.offset}},
                          {lead(), static_cast<size_t>(layout_.size)}, since - origin_);
}

int64_t Stretch::exact_start(const Match& match, int64_t due) const {
    if (!layout_.near)
        return match.rough;
    const Profiles found = paths(match, layout_.tapered, origin_);
    std::vector<double> profile(layout_.size);
    for (size_t n = 0; n < found.peaks.size(); ++n)
        profile[n % layout_.size] += found.peaks[n] * found.level[n / layout_.size];
    std::vector<double> shape(layout_.prefix ? 2 * layout_.near + layout_.prefix : 0);
    const cdouble back = phasor(-match.offset);
    for (size_t s = 0; s < layout_.windows.size(); ++s) {
        const int64_t first =
            match.rough - origin_ + layout_.windows[s] - layout_.prefix - layout_.near;
        for (size_t t = 0; layout_.prefixes[s] == layout_.prefix && t < shape.size(); ++t)
            shape[t] += ((sums_.at(first + t + 1) - sums_.at(first + t)) * back).real();
    }
    return match.rough + placed(profile, shape, due - match.rough, layout_);
}

// If the slots are this frame's, leaving them out takes their share from the pilots' peaks.
std::optional<bool> Stretch::owns(const Match& match, int64_t stop) const {
    const Pilots& pilots = layout_.pilots;
    const int64_t size = layout_.size, used = pilots.bins.size();
    const Profiles all = paths(match, pilots, origin_);
    const float least = std::max(*std::max_element(all.peaks.begin(), all.peaks.end()) / 2, 1.0f);
    const auto in_peaks = [&](const Profiles& found, size_t piece) {
        double sum = 0;
        const size_t each = pilots.templates * size;
        for (size_t n = piece * each; n < (piece + 1) * each; ++n)
            sum += all.peaks[n] > least ? found.peaks[n] * found.level[n / size] : 0;
        return sum;
    };
    double whole = 0, expected = 0, at_stake = 0;
    for (size_t g = 0; g < pilots.pieces; ++g) {
        double slots = 0, left = 0;
        for (size_t n = g * pilots.length; n < (g + 1) * pilots.length; ++n) {
            const int64_t end = match.rough - lead() + pilots.windows[n] + size;
            if (std::count(&pilots.is_used[n * used], &pilots.is_used[n * used] + used, true))
                slots += size, left += std::clamp<int64_t>(end - stop, 0, size);
        }
        const double power = in_peaks(all, g);
        whole += power, expected += power * std::pow(left / slots, 2);
        at_stake += left < slots ? power : 0;
    }
    if (at_stake <= whole / (2 * pilots.pieces))
        return std::nullopt;
    const Profiles rest = paths(match, pilots, stop);
    double found = 0;
    for (size_t g = 0; g < pilots.pieces; ++g)
        found += in_peaks(rest, g);
    return 2 * std::sqrt(found) < std::sqrt(expected) + std::sqrt(whole);
}

bool Stretch::follows_a_signal(const Match& match, int64_t start, int64_t since) const {
    if (!layout_.prefix) {
        const int64_t first = std::max(since + layout_.leeway, start - kRun) - origin_;
        const Indices between = counting(first, start - origin_);
        const bool are_few = !between.empty() && between.size() < kEnd;
        return (are_few && goes_on(signs_, counting(first - kEnd, first), between)) ||
               carries_signal(signs_, between, data_runs(start).first);
    }
    const int64_t prefix = layout_.prefixes.back(), end = match.rough - origin_ - layout_.size;
    const cdouble found = (sums_.at(end) - sums_.at(end - prefix)) * phasor(-match.offset);
    const double usual =
        std::abs(sum_of(correlations(match.rough))) * prefix / sum_of(layout_.prefixes);
    return found.real() > std::max(usual / 3, 3 * std::sqrt(prefix * layout_.antennas));
}

bool Stretch::is_cut(const Match& match) const {
    return layout_.prefix &&
           lacks_end(correlations(match.rough), layout_.data_symbols, layout_, layout_.antennas);
}

bool Stretch::changes_channel(int64_t start) const {
    if (layout_.prefix)
        return false;
    const auto [early, late] = data_runs(start);
    return channel_changed(signs_, early, late);
}

// Some rows across the first half of the data, and the last few.
std::pair<Indices, Indices> Stretch::data_runs(int64_t start) const {
    const int64_t size = layout_.size, count = layout_.data_symbols.size() * size,
                  last = std::max<int64_t>(count - kEnd, 0),
                  step = std::max<int64_t>(count / (2 * kRun), 1);
    const auto row = [&](int64_t n) {
        return start - origin_ + layout_.windows[layout_.data_symbols[n / size]] + n % size;
    };
    Indices early, late;
    for (int64_t n = 0; n < std::min(last, kRun * step); n += step)
        early.push_back(row(n));
    for (int64_t n = last; n < count; ++n)
        late.push_back(row(n));
    return {early, late};
}

} // namespace onebitce::finding
