// What is neither a user nor white noise. Nothing is assumed of it but its directions, so it may
// be noise, a tone or another cell.
#include "dft.h"
#include "loop/steps.h"

namespace onebitce {
namespace {

// So many directions are followed at most, and no more than half of the antennas. On a flat link
// fewer find the first, since there the search would be a tenth of a frame's work.
constexpr size_t kMostDirections = 8, kFirstOnFlat = 4;
// In units of the largest eigenvalue that noise alone would have: what a direction needs to count,
// and what the strongest needs to be taken for an interferer.
constexpr float kCounts = 1.15f, kStandsOut = 1.4f;
constexpr int kSteps = 3;
// A shared path is looked for on a grid that is so many times finer than the beams.
constexpr int kFiner = 4;

void raise_to(const float* values, float exponent, const List<float>& out) {
    for (size_t i = 0; i < out.size; ++i)
        out[i] = std::pow(values[i], exponent);
}

// The plane wave, of the energy 1, that has the most `power` in all rows but its strongest.
Matrix most_shared_path(const ArrayShape& array, const Matrix& channel, float& power) {
    ArrayShape fine = array;
    for (int& size : fine)
        size *= kFiner;
    const size_t columns = array.back(), width = fine.back(),
                 height = array.size() > 1 ? fine[0] : 1;
    const Dft dft(fine);
    const List<cfloat> padded(height * width), beams(padded.size);
    const List<float> shared(beams.size), strongest(beams.size);
    for (size_t u = 0; u < channel.rows; ++u) {
        for (size_t b = 0; b < channel.cols; ++b)
            padded[b / columns * width + b % columns] = channel[u][b];
        dft.to_beams(padded.data(), beams.data());
        for (size_t k = 0; k < beams.size; ++k) {
            shared[k] += std::min(std::norm(beams[k]), strongest[k]);
            strongest[k] = std::max(std::norm(beams[k]), strongest[k]);
        }
    }
    const size_t beam = std::max_element(shared.begin(), shared.end()) - shared.begin();
    power = shared[beam] / channel.size();
    Matrix path(1, channel.cols, kAnything);
    for (size_t b = 0; b < path.cols; ++b)
        path[0][b] = cfloat(phasor(1.0 * (b / columns) * (beam / width) / height +
                                   1.0 * (b % columns) * (beam % width) / width));
    path.scale_row(0, 1 / std::sqrt(path.cols));
    return path;
}

} // namespace

Interferer::Interferer(size_t antennas, bool is_flat)
    : basis_(std::min(kMostDirections, antennas / 2), antennas), rows_(basis_.rows, antennas),
      first_size_(std::min(is_flat ? kFirstOnFlat : kMostDirections, basis_.rows)) {}

// Each step is one of the power method on the covariance C. With the basis Q, it takes C to be
// (Q C)^H (Q C Q^H)^-1 (Q C), which is Nystrom's approximation and needs only two products.
void Interferer::learn(const Matrix& residual, const Whitener& back, const float* noise) {
    const size_t size = count_ ? basis_.rows : first_size_;
    // The search starts from chirps of different rates, which overlap every direction.
    for (size_t r = 0; r < size; ++r)
        if (!(basis_.row_energy(r) > 0))
            for (size_t b = 0; b < basis_.cols; ++b)
                basis_[r][b] = std::polar(1 / std::sqrt(1.0f * basis_.cols),
                                          0.7f * ((r + 1) * b * (b + 1) % 101));
    const List<float> scales(basis_.cols), values(size);
    raise_to(noise, -0.5f, scales);
    const Whitener back_adjoint{back.right.copy(), back.left.copy()};
    const Matrix directions(size, basis_.cols, basis_.data());
    for (int step = 0; step < (count_ ? 1 : kSteps); ++step) {
        // The few directions are scaled and turned back in place of the many samples.
        directions.scale_columns(scales.data());
        back_adjoint.apply(directions.data(), size);
        const Matrix along = residual.along(directions).adjoint(),
                     root = inverse_of_lower(cholesky(along.gram(), 0)) * along * residual;
        back.apply(root.data(), size);
        root.scale_columns(scales.data());
        multiply(eigenvectors(root.gram(), values.data()).data(), root.data(), directions.data(),
                 size, size, root.cols);
        for (size_t r = 0; r < size; ++r)
            directions.scale_row(r, 1 / std::sqrt(directions.row_energy(r) + 1e-30f));
    }
    std::copy_n(directions.data(), directions.size(), basis_.data());
    raise_to(noise, 0.5f, scales);
    directions.scale_columns(scales.data());
    const float samples = residual.rows,
                edge = std::pow(1 + std::sqrt(basis_.cols / samples), 2) * samples;
    for (count_ = 0; count_ < size && values[size - 1 - count_] > kCounts * edge; ++count_) {
        std::copy_n(directions[size - 1 - count_], rows_.cols, rows_[count_]);
        rows_.scale_row(count_, std::sqrt(values[size - 1 - count_] / samples - 1));
    }
    strongest_ = count_ ? values[size - 1] / samples : 0, edge_ = edge / samples;
}

bool Interferer::stands_out(float distortion) const {
    return count_ && strongest_ > kStandsOut * edge_ + distortion;
}

// A flat link has hardly more pilots than users, so every user's estimate takes the interferer in.
// What the estimate then leaves may be any mixture of it and the users, and the loop stays there.
// A path that is no interferer's does little harm, since the next residual doesn't show it.
void Interferer::take_shared_paths(const Plan& plan, const cfloat* channel) {
    const Matrix left(plan.users, plan.antennas, channel);
    for (count_ = 0; count_ < (rows_.rows + 1) / 2; ++count_) {
        float power = 0;
        const Matrix path = most_shared_path(plan.array, left, power);
        Whitener{path.copy(), path.copy()}.apply(left.data(), left.rows);
        for (size_t b = 0; b < rows_.cols; ++b)
            rows_[count_][b] = path[0][b] * std::conj(plan.factors.data[b]) * std::sqrt(power);
    }
}

void Interferer::amplify(float factor) const {
    for (size_t r = 0; r < count_; ++r)
        rows_.scale_row(r, factor);
}

Matrix Interferer::directions() const {
    return {count_, rows_.cols, rows_.data()};
}

// With A W^-1 A^H = E diag(s) E^H, it shrinks each of the directions E^H A by 1 / sqrt(1 + s).
Interferer::Whitener Interferer::whitener(const float* noise, int power) const {
    const List<float> trust(rows_.cols), snr(count_);
    if (count_)
        raise_to(noise, -1, trust);
    const Matrix rows = directions(), weighted = directions();
    weighted.scale_columns(trust.data());
    const Matrix axes = eigenvectors(weighted.along(rows), snr.data());
    Whitener found{axes * weighted, axes * rows};
    for (size_t r = 0; r < count_; ++r) {
        const float each = std::max(snr[r], 1e-3f);
        found.right.scale_row(r, (1 - std::pow(1 + each, -0.5f * power)) / each);
    }
    return found;
}

void Interferer::Whitener::apply(cfloat* rows, size_t count) const {
    if (!left.rows)
        return;
    const Matrix along(count, left.rows, kAnything);
    multiply_by_adjoint(rows, left.data(), along.data(), count, left.cols, left.rows);
    std::transform(along.data(), along[count], along.data(), std::negate());
    multiply(along.data(), right.data(), rows, count, left.rows, left.cols, true);
}

// The share is the diagonal of I - T T.
void Interferer::at_antennas(const float* noise, float* out) const {
    const Whitener both = noise ? whitener(noise, 2) : Whitener{directions(), directions()};
    for (size_t r = 0; r < count_; ++r)
        for (size_t b = 0; b < rows_.cols; ++b)
            out[b] += (std::conj(both.left[r][b]) * both.right[r][b]).real();
    for (size_t b = 0; noise && b < rows_.cols; ++b)
        out[b] = std::min(out[b], 0.9f);
}

} // namespace onebitce
