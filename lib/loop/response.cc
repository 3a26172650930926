// The channel step. In a band's basis, row v of the channel has the coordinates g, (D, B), whose
// columns have the prior covariance R = sum_j p_j a_j a_j^H, for a path a_j at each delay j.
//
// The regression gives each row the likelihood exp(2 Re g^H m - g^H J g). With J = L L^H, the rows
// of Z = L^-1 m have unit noise, and their signal has the covariance P = L^H R L. The powers p are
// learnt from Z, and each of P's eigenvectors gives one vector over the antennas to the beam step.
#include <cblas.h>

#include "loop/steps.h"

extern "C" {
void zpotrf_(const char* triangle, const int* size, void* matrix, const int* stride, int* status,
             std::size_t);
void zpotri_(const char* triangle, const int* size, void* matrix, const int* stride, int* status,
             std::size_t);
}

namespace onebitce {
namespace {

// Before any pilot is seen, the power at the latest delay is exp(-5) of that at the first.
constexpr float kProfileDecay = 5;
// No delay's power falls under this share of the mean, from where it can still grow back.
constexpr float kLeastProfile = 1e-4f;
// A further term of a moving channel starts with this share of the last one's power.
constexpr float kNextTerm = 0.1f;
constexpr int kProfileSteps = 2;
// Under this many of the other rows' unknowns for each moment's subcarrier, subtracting converges.
constexpr float kMostLoad = 0.5f;
// The cost of solving for all rows at once is the cube of their unknowns. Where that is cheap, the
// load must be light, since subtracting takes the other rows' errors for a part of the channel.
constexpr float kLightLoad = 0.2f;
constexpr size_t kMostUnknowns = 1024, kFewUnknowns = 320;
// A direction with less power than this beside unit noise is left out, unless it is a row's last.
constexpr float kNothing = 0.1f;

size_t paths_of(const DelayBand& band) {
    return band.paths.size / band.delays;
}

// basis^T values, for the band's subcarriers of (K, count) values: (D, count).
Matrix project(const DelayBand& band, const cfloat* values, size_t count) {
    const size_t size = band.fitted.size;
    const bool is_in_order = band.is_in_order();
    const Matrix some(is_in_order ? 0 : size, count, kAnything);
    for (size_t k = 0; k < some.rows; ++k)
        std::copy_n(values + band.fitted[k] * count, count, some[k]);
    Matrix result(band.delays, count, kAnything);
    multiply(band.transposed.data, is_in_order ? values + band.fitted[0] * count : some.data(),
             result.data(), band.delays, size, count);
    return result;
}

// The reverse, on the subcarriers that the band keeps.
void expand(const DelayBand& band, const Matrix& coordinates, cfloat* values) {
    const size_t count = coordinates.cols;
    for (size_t first = 0, end = 1; first < band.fitted.size; first = end++) {
        if (!band.kept[first])
            continue;
        while (end < band.fitted.size && band.kept[end] &&
               band.fitted[end] == band.fitted[end - 1] + 1)
            ++end;
        multiply(&band.basis[first * band.delays], coordinates.data(),
                 values + band.fitted[first] * count, end - first, band.delays, count);
    }
}

// basis^T diag(G[:, u, v]) basis
Matrix gram_block(const DelayBand& band, const Regression& regression, size_t u, size_t v) {
    const size_t size = band.delays, rows = regression.rows;
    if (band.fitted.size == 1)
        return {1, 1, &regression.gram[(band.fitted[0] * rows + u) * rows + v]};
    const Matrix weighted(band.fitted.size, size, kAnything);
    for (size_t k = 0; k < band.fitted.size; ++k) {
        const cfloat entry = regression.gram[(band.fitted[k] * rows + u) * rows + v];
        for (size_t d = 0; d < size; ++d)
            weighted[k][d] = entry * band.basis[k * size + d];
    }
    Matrix result(size, size, kAnything);
    multiply(band.transposed.data, weighted.data(), result.data(), size, weighted.rows, size);
    return result;
}

// One row's share of (D, V B) coordinates.
Matrix part_of(const Matrix& all, size_t row, size_t antennas) {
    Matrix part(all.rows, antennas, kAnything);
    for (size_t d = 0; d < all.rows; ++d)
        std::copy_n(all[d] + row * antennas, antennas, part[d]);
    return part;
}

// J and m of every row, (V, D D) and (D, V B).
struct Evidence {
    Matrix precisions, matched;
};

// The rows' joint posterior C under their priors, with each row's own prior divided out again:
// J = C_vv^-1 - R^-1 and m = C_vv^-1 (C m)_v.
void separate_rows(const DelayBand& band, const Regression& regression, const float* profiles,
                   size_t pitch, const Matrix& matched, const Evidence& out) {
    const size_t size = band.delays, rows = regression.rows, total = rows * size;
    const Matrix paths(size, paths_of(band), band.paths.data), priors(rows, size * size, kAnything);
    const List<cdouble> system(total * (total + 2));
    for (size_t u = 0; u < rows; ++u) {
        const Matrix prior = inverse_of_positive(paths.gram(profiles + u * pitch), 0);
        std::copy_n(prior.data(), prior.size(), priors[u]);
        for (size_t v = 0; v <= u; ++v) {
            const Matrix block = gram_block(band, regression, u, v);
            const double rounding = 1e-6 * (u == v) * block.trace() / size;
            for (size_t i = 0; i < size; ++i)
                for (size_t j = 0; j < size; ++j)
                    system[(u * size + i) * total + v * size + j] =
                        cdouble(block[i][j]) + cdouble(u == v ? prior[i][j] : 0) +
                        rounding * (i == j);
        }
    }
    const auto invert = [](cdouble* matrix, int order) {
        if (order == 1)
            return static_cast<void>(*matrix = matrix->real() > 0 ? 1 / matrix->real() : NAN);
        int status = 0;
        zpotrf_("U", &order, matrix, &order, &status, 1);
        if (status == 0)
            zpotri_("U", &order, matrix, &order, &status, 1);
        for (int i = 0; i < order; ++i)
            for (int j = 0; j <= i; ++j)
                matrix[j * order + i] = status ? NAN : std::conj(matrix[i * order + j]);
    };
    invert(system.data(), total);
    const size_t antennas = regression.antennas;
    const Matrix stacked(total, antennas, kAnything), mixing(total, total, kAnything);
    for (size_t n = 0; n < total; ++n)
        std::copy_n(matched[n % size] + n / size * antennas, antennas, stacked[n]);
    const List<cdouble> own(size * (size + 2)), mixed(size * total);
    const cdouble one = 1, zero = 0;
    for (size_t v = 0; v < rows; ++v) {
        for (size_t i = 0; i < size; ++i)
            std::copy_n(&system[(v * size + i) * total + v * size], size, &own[i * size]);
        invert(own.data(), size);
        cblas_zgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, size, total, size, &one, own.data(),
                    size, &system[v * size * total], total, &zero, mixed.data(), total);
        std::copy(mixed.begin(), mixed.end(), mixing[v * size]);
        for (size_t n = 0; n < size * size; ++n)
            out.precisions[v][n] = cfloat(own[n] - cdouble(priors[v][n]));
    }
    const Matrix alone = mixing * stacked;
    for (size_t n = 0; n < total; ++n)
        std::copy_n(alone[n], antennas, out.matched[n % size] + n / size * antennas);
}

// The beam step gives each row an error of its own, but the samples may pin down the rows' sum, as
// where several users send much the same. So on one delay, a row's posterior (h, e) without its own
// evidence (J, m) is its prior in the regression (G, M): (G + diag(1 / e - J))^-1 (M + h / e - m).
void join_rows(const DelayBand& band, const Regression& regression, const Matrix& matched,
               const Evidence& own, const float* errors, const Matrix& coordinates) {
    const size_t rows = regression.rows, antennas = regression.antennas;
    const Matrix system(rows, rows, kAnything), sums(rows, antennas, matched.data());
    for (size_t v = 0; v < rows; ++v) {
        for (size_t u = 0; u < rows; ++u)
            system[v][u] = gram_block(band, regression, v, u)[0][0];
        const float evidence = own.precisions[v][0].real(),
                    precision = std::max(1 / (errors[v] + 1e-9f), evidence);
        system[v][v] += precision - evidence;
        for (size_t b = 0, n = v * antennas; b < antennas; ++b, ++n)
            sums[v][b] += coordinates[0][n] * precision - own.matched[0][n];
    }
    std::copy_n((inverse_of_positive(system, 0) * sums).data(), sums.size(), coordinates.data());
}

// One row's evidence with unit noise.
struct Whitened {
    Whitened(const DelayBand& band, const Evidence& evidence, size_t row, size_t antennas)
        : root(cholesky(Matrix(band.delays, band.delays, evidence.precisions[row]), 1e-6f)),
          inverse(inverse_of_lower(root)), matched(part_of(evidence.matched, row, antennas)),
          paths(root.adjoint() * Matrix(band.delays, paths_of(band), band.paths.data)) {}

    Matrix scatter() const { return (inverse * matched).gram(); }

    const Matrix root, inverse, matched; // L, L^-1 and m, which stand for Z
    const Matrix paths;                  // L^H a_j
};

// MacKay's step: each delay's power times the energy found there, over that expected. With
// F = (I + P)^-1, these are a^H F S F a / B and a^H F a, for the `scatter` S = Z Z^H.
void learn_profile(const Whitened& row, const Matrix& scatter, float* profile) {
    const Matrix probes = inverse_of_positive(row.paths.gram(profile), 1) * row.paths,
                 reached = scatter * probes;
    const size_t count = probes.cols;
    const List<float> found(count), expected(count);
    column_dot(reached.stack(), probes.stack(), found.data());
    column_dot(row.paths.stack(), probes.stack(), expected.data());
    float total = 0;
    for (size_t j = 0; j < count; ++j)
        total += profile[j] *= expected[j] > 0 ? found[j] / (expected[j] * row.matched.cols) : 1;
    for (size_t j = 0; j < count; ++j)
        profile[j] = std::max(profile[j], kLeastProfile * std::max(total, 1e-2f) / count);
}

// The vectors E Z of all rows, for the eigenvectors E of P, each scaled to a signal of the power 1.
// Given their signal s, the coordinates are back^H s = L^-H E^H s. Pilots alone can leave L nearly
// singular, so for new eigenvectors that is worked out as R L E^H s over their eigenvalues.
struct Directions {
    Directions(size_t rows, size_t size, size_t antennas)
        : vectors(rows * size, antennas, kAnything), back(rows * size, size, kAnything),
          powers(rows * size), noise(rows * size), firsts(rows + 1) {}

    void add(const DelayBand& band, const Whitened& row, const float* profile, bool renews,
             cfloat* axes) {
        const size_t size = band.delays;
        const List<float> values(size);
        if (renews)
            std::copy_n(eigenvectors(row.paths.gram(profile), values.data()).data(), size * size,
                        axes);
        const Matrix seen = Matrix(size, size, axes) * row.paths, weighted = seen.copy();
        weighted.scale_columns(profile);
        row_dot(weighted.stack(), seen.stack(), {values.data(), 1, size, 1, 0});
        const size_t weak =
            std::find_if(values.begin(), values.end() - 1, [](float x) { return x > kNothing; }) -
            values.begin();
        const size_t count = size - weak, first = firsts[added];
        const Matrix to_signal = Matrix(count, size, axes + weak * size) * row.inverse;
        if (renews)
            multiply(weighted[weak], Matrix(size, seen.cols, band.paths.data).adjoint().data(),
                     back[first], count, seen.cols, size);
        else
            std::copy_n(to_signal.data(), to_signal.size(), back[first]);
        for (size_t d = 0, n = first; d < count; ++d, ++n) {
            powers[n] = std::max(values[weak + d], 1e-4f), noise[n] = 1 / powers[n];
            to_signal.scale_row(d, std::sqrt(noise[n]));
            back.scale_row(n, std::sqrt(powers[n]) / (renews ? values[weak + d] + 1e-5f : 1));
        }
        multiply(to_signal.data(), row.matched.data(), vectors[first], count, size, vectors.cols);
        firsts[++added] = first + count;
    }

    const Matrix vectors, back;
    const List<float> powers, noise;
    const List<size_t> firsts; // each row's first vector
    size_t added = 0;
};

// One row's error on each of the band's lanes, over its mean. A subcarrier at the edge has
// neighbours on one side only, so its own samples weigh more. `back` is (D, n), for directions with
// `variances`.
void spread_error(const Shape& shape, const DelayBand& band, const Matrix& back,
                  const float* variances, float total, float* out) {
    const size_t size = band.fitted.size;
    const List<float> deviations(back.cols), errors(size), by_subcarrier(shape.subcarriers);
    for (size_t n = 0; n < back.cols; ++n)
        deviations[n] = std::sqrt(variances[n] * size / (total + 1e-30f));
    const Matrix scaled = back.copy(), responses(size, back.cols, kAnything);
    scaled.scale_columns(deviations.data());
    multiply(band.basis.data, scaled.data(), responses.data(), size, band.delays, back.cols);
    row_dot(responses.stack(), responses.stack(), {errors.data(), 1, size, 1, 0});
    for (size_t k = 0; k < size; ++k)
        by_subcarrier[band.fitted[k]] = band.kept[k] * errors[k];
    for (size_t lane = 0; lane < shape.run; ++lane)
        if (const int32_t k = shape.plan.lanes[lane]; k >= 0 && by_subcarrier[k] > 0)
            out[lane] = by_subcarrier[k];
}

template <class Size>
size_t most_of(const std::vector<DelayBand>& bands, Size size) {
    size_t most = 0;
    for (const DelayBand& band : bands)
        most = std::max(most, size(band));
    return most;
}

} // namespace

ResponseFit::ResponseFit(const Shape& shape)
    : shape_(shape), beams_(shape), most_paths_(most_of(shape.sheet.bands, paths_of)),
      most_delays_(most_of(shape.sheet.bands, [](const DelayBand& band) { return band.delays; })),
      profiles_(shape.sheet.bands.size() * kMostTerms * shape.users * most_paths_),
      axes_(profiles_.size / most_paths_ * most_delays_ * most_delays_, kAnything) {
    for (size_t band = 0; band < shape.sheet.bands.size(); ++band) {
        // Under the chirps, one user's latest delay looks like the next user's earliest.
        const List<float> falling(paths_of(shape.sheet.bands[band]));
        for (size_t j = 0; j < falling.size; ++j)
            falling[j] = std::exp(-kProfileDecay * j * j /
                                  std::max((falling.size - 1.0f) * (falling.size - 1), 1.0f));
        for (size_t v = 0; v < kMostTerms * shape.users; ++v) {
            const float power = std::pow(kNextTerm, v / shape.users) / falling.sum();
            std::transform(falling.begin(), falling.end(), profile_of(band, v),
                           [power](float x) { return x * power; });
        }
    }
}

float* ResponseFit::profile_of(size_t band, size_t row) const {
    return &profiles_[(band * kMostTerms * shape_.users + row) * most_paths_];
}

cfloat* ResponseFit::axes_of(size_t band, size_t row) const {
    return &axes_[(row * shape_.sheet.bands.size() + band) * most_delays_ * most_delays_];
}

bool ResponseFit::can_subtract(size_t rows, float moments) const {
    const DelayBand& band = shape_.sheet.bands[0];
    const float most = rows * band.delays > kFewUnknowns ? kMostLoad : kLightLoad;
    return band.delays > 1 && shape_.takes(Step::subtraction) &&
           (rows - 1.0f) * band.delays < most * moments * band.fitted.size;
}

bool ResponseFit::can_solve(size_t rows) const {
    return rows * most_delays_ <= kMostUnknowns;
}

ResponseFit::Coordinates ResponseFit::fit(const Regression& regression, bool has_subtracted,
                                          bool renews, const Response& out) const {
    for (const List<float>* powers : {&out.power, &out.error, &out.seen_error, &out.at_antennas})
        powers->fill(0);
    Coordinates found;
    for (size_t index = 0; index < shape_.sheet.bands.size(); ++index)
        found.push_back(fit_band(index, regression, has_subtracted, renews, out));
    return found;
}

void ResponseFit::write(const Coordinates& coordinates, float factor, const Response& out) const {
    for (const List<float>* powers : {&out.power, &out.error, &out.seen_error, &out.at_antennas})
        for (float& each : *powers)
            each *= factor * factor;
    for (size_t index = 0; index < coordinates.size(); ++index) {
        for (size_t d = 0; d < coordinates[index].rows; ++d)
            coordinates[index].scale_row(d, factor);
        expand(shape_.sheet.bands[index], coordinates[index], out.values.data());
    }
}

Matrix ResponseFit::fit_band(size_t index, const Regression& regression, bool has_subtracted,
                             bool renews, const Response& out) const {
    const DelayBand& band = shape_.sheet.bands[index];
    const size_t size = band.delays, rows = regression.rows, antennas = regression.antennas;
    const Evidence evidence{Matrix(rows, size * size, kAnything),
                            project(band, regression.matched.data(), rows * antennas)};
    const List<float> own_precision(rows);
    for (size_t v = 0; v < rows; ++v) {
        const Matrix own = gram_block(band, regression, v, v);
        std::copy_n(own.data(), own.size(), evidence.precisions[v]);
        own_precision[v] = own.trace() / size + 1e-20f;
    }
    const auto learn = [&](const Whitened& row, size_t v, int steps) {
        const Matrix scatter = row.scatter();
        for (int step = 0; step < steps * shape_.takes(Step::profile); ++step)
            learn_profile(row, scatter, profile_of(index, v));
    };
    // A row's evidence depends on the others' profiles, so it is renewed with them. Or two users
    // whose pilots are delayed copies would both claim a path between them.
    const bool is_joint = !has_subtracted && rows > 1, is_shared = is_joint && size > 1;
    const Matrix mixed(is_joint ? size : 0, rows * antennas, evidence.matched.data());
    if (is_joint)
        separate_rows(band, regression, profile_of(index, 0), most_paths_, mixed, evidence);
    for (size_t v = 0; v < rows && is_shared; ++v)
        learn(Whitened(band, evidence, v, antennas), v, 1);
    if (is_shared)
        separate_rows(band, regression, profile_of(index, 0), most_paths_, mixed, evidence);

    Directions all(rows, size, antennas);
    for (size_t v = 0; v < rows; ++v) {
        const Whitened row(band, evidence, v, antennas);
        if (size == 1 || (renews && !is_shared))
            learn(row, v, size == 1 ? 1 : kProfileSteps);
        all.add(band, row, profile_of(index, v), renews || is_joint, axes_of(index, v));
    }
    const Matrix vectors(all.firsts[rows], antennas, all.vectors.data());
    beams_.denoise(vectors, all.noise.data());

    const float share = std::count(band.kept.begin(), band.kept.end(), 1) /
                        static_cast<float>(band.fitted.size * shape_.subcarriers);
    Matrix found(size, rows * antennas, kAnything);
    const List<float> errors(rows);
    for (size_t v = 0; v < rows; ++v) {
        const size_t first = all.firsts[v], count = all.firsts[v + 1] - first;
        for (size_t n = first; n < first + count; ++n) {
            errors[v] += all.back.row_energy(n) * all.noise[n];
            out.seen_error[v] += share * all.powers[n] * all.noise[n] / own_precision[v];
        }
        out.error[v] += share * errors[v];
        const Matrix back = Matrix(count, size, all.back[first]).adjoint();
        if (renews && size > 1 && shape_.takes(Step::edges))
            spread_error(shape_, band, back, &all.noise[first], errors[v],
                         &out.unevenness[v * shape_.run]);
        const Matrix coordinates = back * Matrix(count, antennas, vectors[first]);
        for (size_t d = 0; d < size; ++d)
            std::copy_n(coordinates[d], antennas, found[d] + v * antennas);
    }
    if (is_joint && size == 1 && shape_.takes(Step::joining))
        join_rows(band, regression, mixed, evidence, errors.data(), found);
    // The basis is orthonormal, so the coordinates have the energy of the values.
    out.add_energy(shape_, found.data(), size, share);
    return found;
}

std::pair<float, size_t> ResponseFit::last_term(const Regression& regression) const {
    const size_t rows = regression.rows, antennas = regression.antennas;
    float energy = 0;
    size_t count = 0;
    for (const DelayBand& band : shape_.sheet.bands) {
        const Matrix matched = project(band, regression.matched.data(), rows * antennas);
        for (size_t v = rows - shape_.users; v < rows; ++v) {
            const Matrix own = part_of(matched, v, antennas);
            const float precision = gram_block(band, regression, v, v).trace() / band.delays;
            for (size_t d = 0; d < band.delays; ++d)
                energy += own.row_energy(d) / (precision + 1e-20f);
            count += own.size();
        }
    }
    return {energy / count, count};
}

} // namespace onebitce
