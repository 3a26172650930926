// Where to put the DFT's window, so that the paths lie within 0 to max_delay.
#include "finding/finder.h"

namespace onebitce::finding {
namespace {

// A path must pass the profile's floor by this many times the floor's own scatter.
constexpr double kFloorMargin = 3;
// In nats, for a window that cuts through all of the paths' power, or leaves it all out.
constexpr double kCostOfCutting = 300;
constexpr int64_t kMostWindows = 128;
// A path outside the window does this many times more harm than a well-placed one does good.
constexpr double kHarmOutside = 4;
// The start that was due is kept unless another is better by this share.
constexpr double kWorthMoving = 0.03;

// Of a path at this delay. It is highest a quarter of the way into the room for echoes.
double merit(int64_t delay, const Layout& layout) {
    const double width = layout.max_delay + 1, place = (delay + 0.5) / width,
                 best = (layout.room + 1) / (4 * width);
    return place < 0 || place > 1
               ? -kHarmOutside
               : std::sqrt(std::pow(place, best) * std::pow(1 - place, 1 - best));
}

double quantile(const std::vector<double>& sorted, double share) {
    const double place = share * (sorted.size() - 1), below = sorted[place];
    return below + (sorted[std::ceil(place)] - below) * (place - std::floor(place));
}

// The least squared error of the prefixes' correlation, to which a path at delay d adds from slot d
// to slot d + prefix. The paths are those in a window, whose `running` sum is given. How much of
// their floor is a long tail of paths is left open, so an even spread gets a weight of its own.
double misfit(const std::vector<double>& running, double unit, int64_t first, const Layout& layout,
              const std::vector<double>& seen) {
    double gram[3] = {1e-9, 0, 1e-9}, match[2] = {}, energy = 0;
    for (int64_t t = 0; t < static_cast<int64_t>(seen.size()); ++t) {
        const int64_t stop = std::clamp(t + 1, first, first + layout.width()),
                      start = std::clamp(t + 1 - layout.prefix, first, first + layout.width());
        const double paths = (running[stop] - running[start]) / unit, even = stop - start;
        gram[0] += paths * paths, gram[1] += paths * even, gram[2] += even * even;
        match[0] += paths * seen[t], match[1] += even * seen[t], energy += seen[t] * seen[t];
    }
    // Neither weight may be negative.
    const double determinant = gram[0] * gram[2] - gram[1] * gram[1],
                 weights[2] = {(gram[2] * match[0] - gram[1] * match[1]) / determinant,
                               (gram[0] * match[1] - gram[1] * match[0]) / determinant};
    const auto alone = [&](int i) { return std::pow(std::max(match[i], 0.0), 2) / gram[2 * i]; };
    const double explained = determinant > 0 && std::min(weights[0], weights[1]) >= 0
                                 ? weights[0] * match[0] + weights[1] * match[1]
                                 : std::max(alone(0), alone(1));
    return std::max(energy - explained, 0.0) + 1e-6 * energy + 1e-12;
}

// The first of the near delays that hold the paths. Pilots that are delayed copies of each other
// tell a delay only up to their distance, so the profile has to be cut somewhere. A good cut goes
// where the profile is empty, and explains the prefixes' correlation.
int64_t best_window(const std::vector<double>& near, double least,
                    const std::vector<double>& prefix_shape, const Layout& layout) {
    const int64_t count = near.size(), width = layout.width(),
                  step = (width + kMostWindows - 1) / kMostWindows;
    std::vector<double> running(count + 1);
    for (int64_t d = 0; d < count; ++d)
        running[d + 1] = running[d] + (near[d] - least);
    double most = 1e-30;
    for (int64_t first = 0; first + width <= count; first += step)
        most = std::max(most, running[first + width] - running[first]);
    std::pair<double, int64_t> best{HUGE_VAL, 0};
    for (int64_t first = 0; first + width <= count; first += step) {
        const double at_cut = near[first] + near[(first + count - 1) % count] - 2 * least,
                     held = running[first + width] - running[first];
        double cost = kCostOfCutting * (at_cut * (width > 2) - held) / most;
        if (prefix_shape.empty()) // Of copies that match alike, the rough start has the real one.
            cost *= 1 - std::abs(first + (width - 1) / 2.0 - layout.near) / (2 * count);
        else
            cost += prefix_shape.size() / 2.0 *
                    std::log(misfit(running, most, first, layout, prefix_shape));
        best = std::min(best, {cost, first});
    }
    return best.second;
}

} // namespace

Moves::Moves(const Layout& layout, Delays paths, Delays moves) : moves_(moves) {
    const int64_t earliest = paths.first - (moves.first + moves.count - 1);
    for (size_t i = 0; i + 1 < paths.count + moves.count; ++i)
        merits_.push_back(merit(earliest + i, layout));
}

int64_t Moves::best(const std::vector<double>& paths, int64_t due) const {
    std::vector<double> merits(moves_.count);
    for (size_t d = 0; d < paths.size(); ++d)
        for (size_t i = 0; paths[d] > 0 && i < moves_.count; ++i)
            merits[i] += paths[d] * merits_[d + moves_.count - 1 - i];
    const double highest = *std::max_element(merits.begin(), merits.end());
    if (const size_t index = due - moves_.first; index < moves_.count)
        merits[index] += kWorthMoving * std::abs(highest) + 1e-9;
    return moves_.first + (std::max_element(merits.begin(), merits.end()) - merits.begin());
}

int64_t placed(const std::vector<double>& profile, const std::vector<double>& prefix_shape,
               int64_t due, const Layout& layout) {
    std::vector<double> near, sorted = profile;
    for (int64_t d = -layout.near; d <= layout.near; ++d)
        near.push_back(profile[(d % layout.size + layout.size) % layout.size]);
    std::sort(sorted.begin(), sorted.end());
    const int64_t first = best_window(near, sorted[0], prefix_shape, layout);
    const double low = quantile(sorted, 0.1), middle = quantile(sorted, 0.35),
                 highest = *std::max_element(&near[first], &near[first] + layout.width());
    // Where paths fill most of the delays, the quantiles are theirs and not the floor's.
    const double floor = std::min(middle + kFloorMargin * (middle - low), (low + highest) / 2);
    std::vector<double> paths(near.size());
    for (int64_t d = first; d < first + layout.width(); ++d)
        paths[d] = std::max(near[d] - floor, 0.0) + 1e-9;
    const Delays moves{-layout.near - layout.max_delay, near.size() + layout.max_delay};
    return Moves(layout, {-layout.near, near.size()}, moves).best(paths, due);
}

} // namespace onebitce::finding
