// The nats against a frame from what its symbols hold.
//
// Data must hold a signal other than pilots, and silent symbols none. Pilots may be silent, but if
// they hold a signal it must be theirs. A gap may hold anything.
#include "finding/finder.h"

namespace onebitce::finding {
namespace {

// The most that counts against a frame for one symbol that holds what it should not.
constexpr double kWorst = 25;

} // namespace

// For each start, the log-likelihood ratio that each symbol holds a signal.
std::vector<std::vector<double>> Stretch::held_by_prefix(const Indices& roughs) const {
    std::vector<std::vector<double>> ratios;
    double most = -HUGE_VAL;
    for (const int64_t rough : roughs)
        most = std::max(most, sum_of(ratios.emplace_back(in_phase(correlations(rough)))));
    // Some symbols are weaker than the mean, so the line is drawn at a third of that.
    const double usual = 2 * most / (3 * sum_of(layout_.prefixes) * layout_.antennas);
    for (std::vector<double>& each : ratios)
        for (size_t s = 0; s < each.size(); ++s)
            each[s] = usual * (2 * each[s] - usual * layout_.prefixes[s] * layout_.antennas);
    return ratios;
}

// The same from the antennas. A run of short symbols has its ratio at the first of them.
std::vector<std::vector<double>> Stretch::held_by_direction(const Indices& starts) const {
    std::vector<std::vector<double>> ratios(starts.size(),
                                            std::vector<double>(layout_.windows.size()));
    std::vector<double> pairs(layout_.windows.size());
    double most = 0;
    const auto in_runs = [&](const Indices& symbols, size_t length) {
        for (size_t first = 0; first < symbols.size(); first += length) {
            for (size_t i = 0; i < starts.size(); ++i) {
                Indices slots;
                for (size_t j = first; j < std::min(first + length, symbols.size()); ++j)
                    if (j == first || symbols[j] != symbols[j - 1])
                        for (int64_t t = 0; t < layout_.size; ++t)
                            slots.push_back(starts[i] - origin_ + layout_.windows[symbols[j]] + t);
                most = std::max(most, ratios[i][symbols[first]] = alike(signs_, slots));
                pairs[symbols[first]] = slots.size() * (slots.size() - 1) / 2;
            }
        }
    };
    in_runs(layout_.pilots.symbols, layout_.pilots.length);
    in_runs(layout_.data_symbols, (kRun + layout_.size - 1) / layout_.size);
    in_runs(layout_.silent_symbols, (kRun + layout_.size - 1) / layout_.size);
    // Many users together are much less alike than one user's pilots are.
    const double usual = most / std::max<size_t>(2 * layout_.users, 8);
    for (std::vector<double>& each : ratios)
        for (size_t s = 0; s < each.size(); ++s)
            each[s] = pairs[s] * usual * (each[s] - usual / 2);
    return ratios;
}

// The nats that a last symbol without pilots holds some, which are the next frame's.
double Stretch::ends_in_pilots(const Match& match, int64_t start) const {
    const Pilots& first = layout_.first_piece;
    if (layout_.is_flat() || size_t(layout_.pilots.symbols.back()) == layout_.windows.size() - 1)
        return 0;
    const Try next{row_of(start) + layout_.windows.back() - first.windows[0],
                   (match.place + 1) % layout_.cycle, match.offset};
    const Profiles found = pilot_profiles(signs_, first, {next}, near_delays());
    const double nats = pilot_evidence(found, first, layout_.antennas, layout_.width())[0];
    return std::clamp(nats - kAmpleNats, 0.0, kWorst);
}

std::vector<double> Stretch::objections(const std::vector<Match>& matches) const {
    // A chirp under the wrong offset may have put a rough start far from the symbols.
    Indices starts;
    for (const Match& match : matches)
        starts.push_back(layout_.prefix ? match.rough : exact_start(match, match.rough));
    const auto is_held = layout_.prefix ? held_by_prefix(starts) : held_by_direction(starts);
    std::vector<double> against;
    for (size_t i = 0; i < matches.size(); ++i) {
        double nats = ends_in_pilots(matches[i], starts[i]);
        for (const int64_t symbol : layout_.data_symbols)
            nats += std::clamp(-is_held[i][symbol], 0.0, kWorst);
        for (const int64_t symbol : layout_.silent_symbols)
            nats += std::clamp(is_held[i][symbol], 0.0, kWorst);
        for (size_t g = 0; g < layout_.pilots.pieces; ++g) {
            const int64_t symbol = layout_.pilots.symbols[g * layout_.pilots.length];
            const double unmatched = std::clamp(1 - matches[i].pieces[g] / kAmpleNats, 0.0, 1.0);
            nats += std::clamp(is_held[i][symbol], 0.0, kWorst) * unmatched;
        }
        against.push_back(nats);
    }
    return against;
}

} // namespace onebitce::finding
