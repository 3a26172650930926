// Whether the decisions of one attempt have come to rest, or have gone astray. A turn *moves* the
// points by a mean square, over their variance. The *scatter* is the symbols' mean square distance
// from them.
#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

namespace onebitce {

class Progress {
public:
    explicit Progress(float scatter) : least_(scatter) {}

    void add_head_start(float moved) { moved_ = moved; }
    void add_turn(float moved, float scatter_before, float scatter) {
        moved_before_ = std::exchange(moved_, moved);
        scatter_before_ = scatter_before, scatter_ = scatter;
        is_best_ = scatter < least_;
        least_ = std::min(least_, scatter);
    }

    bool is_best() const { return is_best_; }
    // By the square of all moves to come, if they go on shrinking as the last two did.
    bool has_converged() const {
        const float rate = std::min(std::sqrt(moved_ / (moved_before_ + 1e-9f)), kSlowest);
        return moved_ * std::pow(rate / (1 - rate), 2.0f) < kConverged;
    }
    // A few points go to and fro, as those of two users in one beam do.
    bool jitters() const {
        return moved_ < kJitter &&
               std::abs(scatter_ - scatter_before_) < kStalled * scatter_before_;
    }
    bool has_diverged(float allowance) const {
        return !std::isfinite(moved_) || scatter_ > kDiverged * least_ + kHarmless + allowance;
    }
    bool has_drifted(float scatter) const { return scatter > kDrifted * least_; }

private:
    // A move counts as at most the second share of the last, or slow ones would never converge.
    static constexpr float kConverged = 0.05f, kSlowest = 0.75f;
    // Moves under the first are jitter, if they change the scatter by under the second share.
    static constexpr float kJitter = 0.2f, kStalled = 0.01f;
    // The loop has diverged at so many times its least scatter, and a little more. It can also go
    // astray slowly, to the third factor.
    static constexpr float kDiverged = 3, kHarmless = 0.02f, kDrifted = 1.3f;

    float least_, scatter_ = 0, scatter_before_ = 0, moved_ = 0, moved_before_ = 0;
    bool is_best_ = false;
};

} // namespace onebitce
