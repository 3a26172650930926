// Confirmation: whether the frames go on where they are due, for many frames at once.
//
// A frame is whole if its prefixes lie where they should, and the next frame's pilots too.
#include "finding/finder.h"

namespace onebitce::finding {
namespace {

// A lock needs no more antennas than give a piece of pilots so many nats.
constexpr float kSure = 80;
// A piece's evidence may change by this factor and so many nats before its start is in doubt.
constexpr float kFactor = 8, kLess = 2, kMore = 15;

// Other users' paths lie beyond the window. But drift leaves a very narrow one at once.
Delays watched_delays(const Layout& layout) {
    const int64_t early = std::min<int64_t>(layout.leeway, 1);
    return layout.max_delay > 2 ? Delays{0, size_t(layout.max_delay)}
                                : Delays{-early, size_t(early + layout.leeway + 1)};
}

Delays possible_moves(const Layout& layout) {
    const int64_t most = (layout.leeway + 3) / 4;
    return {-most, size_t(2 * most + 1)};
}

std::vector<cdouble> correlations(Signs signs, const Layout& layout, int64_t start) {
    std::vector<cdouble> each(layout.windows.size());
    span_sums(signs, layout.size, start, layout.windows, layout.prefixes, each.data());
    return each;
}

} // namespace

Lock::Lock(const Layout& layout, Signs signs, const Match& match, int64_t start)
    : layout_(layout), antennas_(signs.antennas), offset_(match.offset),
      timing_(match.rough - start), delays_(watched_delays(layout)),
      moves_(layout, delays_, possible_moves(layout)) {
    const Profiles found =
        pilot_profiles(signs, layout.head, {{layout.margin, match.place, offset_}}, delays_);
    pieces_ = pilot_evidence(found, layout.head, antennas_, layout.width());
    if (layout.prefix)
        usual_ = std::abs(sum_of(correlations(signs, layout, layout.margin + timing_)));
}

bool Lock::is_sure() const {
    return *std::max_element(pieces_.begin(), pieces_.end()) >= kSure;
}

bool Lock::has_pilots(const float* pieces) const {
    // Pilots that repeat also match whole symbols off, but then not in the same pieces.
    for (size_t g = 0; pieces_.size() > 1 && g < pieces_.size(); ++g)
        if (pieces[g] < pieces_[g] / kFactor - kLess || pieces[g] > pieces_[g] * kFactor + kMore)
            return false;
    return sum_of(pieces, pieces_.size()) > layout_.threshold / 2;
}

// They are looked at where they fitted best, and half of one to either side.
bool Lock::has_prefixes(Signs signs, int64_t start) const {
    const std::vector<cdouble> each = correlations(signs, layout_, start + timing_);
    double best = usual_ / 2;
    for (const int64_t side : {-1, 1}) {
        const int64_t beside = start + timing_ + side * ((layout_.prefix + 1) / 2);
        best = std::max(best, std::abs(sum_of(correlations(signs, layout_, beside))));
    }
    const double noise = 2 * std::sqrt(sum_of(layout_.prefixes) * antennas_);
    return std::abs(sum_of(each)) + noise >= best &&
           !lacks_end(each, layout_.data_symbols, layout_, antennas_);
}

int64_t Lock::best_move(const Profiles& found, size_t frame) const {
    const Pilots& head = layout_.head;
    const size_t templates = head.pieces * head.templates;
    std::vector<double> paths(delays_.count);
    for (size_t row = frame * templates; row < (frame + 1) * templates; ++row)
        for (size_t d = 0; d < paths.size(); ++d)
            paths[d] += found.peaks[row * paths.size() + d];
    // The floor's scatter must not move the start, nor may a few peaks among many like paths.
    double variance = 0;
    for (size_t g = frame * head.pieces; g < (frame + 1) * head.pieces; ++g)
        variance += head.templates * std::max(found.likeness[g], 1.0f / antennas_);
    const auto [low, high] = std::minmax_element(paths.begin(), paths.end());
    const double floor = std::min(templates + 4 * std::sqrt(variance), (*low + *high) / 2);
    for (double& path : paths)
        path = std::max(path - floor, 0.0);
    return moves_.best(paths, 0);
}

Lock::Verdict Lock::confirm(Stack<const uint8_t> bits, size_t place, size_t count, int64_t lead,
                            bool is_checked) const {
    const Signs signs{bits, antennas_};
    const auto start_of = [&](size_t frame) -> int64_t {
        return layout_.margin + frame * layout_.period + (frame == count ? lead : 0);
    };
    std::vector<Try> next;
    for (size_t frame = 1; frame <= count; ++frame)
        next.push_back({start_of(frame), (place + frame) % layout_.cycle, offset_});
    const Profiles found = pilot_profiles(signs, layout_.head, next, delays_);
    const std::vector<float> nats = pilot_evidence(found, layout_.head, antennas_, layout_.width());
    for (size_t frame = 0; frame < count; ++frame) {
        const bool needs_prefixes = layout_.prefix && !(frame == 0 && is_checked);
        if (!has_pilots(&nats[frame * pieces_.size()]) ||
            (needs_prefixes && !has_prefixes(signs, start_of(frame))))
            return {frame, 0, true};
        if (const int64_t move = best_move(found, frame))
            return {frame + 1, move, false};
    }
    return {count, 0, false};
}

} // namespace onebitce::finding
