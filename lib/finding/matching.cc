// Rough starts for a grid without prefixes: its pilots are matched at every slot, by overlap-save.
#include "dft.h"
#include "finding/finder.h"
#include "matrix.h"

namespace onebitce::finding {
namespace {

// Blocks of the signs that start `hop` slots apart, transformed: (blocks B, bins).
Matrix transformed_blocks(Signs signs, const MatchedFilters& filters, const Dft& dft, int64_t first,
                          size_t blocks, size_t hop) {
    const size_t block = filters.spectra.cols, antennas = filters.antennas;
    Matrix spectra(blocks * antennas, block, kAnything);
    const Matrix column(1, block, kAnything), bins(1, block, kAnything);
    for (size_t n = 0; n < blocks; ++n, first += hop) {
        const Matrix slots(block, signs.antennas);
        signs.unpack(first, std::min<size_t>(block, signs.bits.rows - first), slots.data());
        for (size_t b = 0; b < antennas; ++b) {
            for (size_t t = 0; t < block; ++t)
                column[0][t] = slots[t][b];
            dft.to_beams(column.data(), bins.data());
            std::copy_n(bins.data(), block, spectra[n * antennas + b]);
        }
    }
    return spectra;
}

// Adds the power at each slot, for a filter that is moved up by `shift` bins.
void add_matched(const Matrix& spectra, size_t antennas, const cfloat* filter, int64_t shift,
                 const Dft& dft, size_t hop, float* power) {
    const int64_t block = spectra.cols;
    if (std::count(filter, filter + block, cfloat()) == block)
        return;
    const Matrix moved(1, block, kAnything), product(1, block, kAnything),
        matched(1, block, kAnything);
    std::rotate_copy(filter, filter + (block - shift) % block, filter + block, moved.data());
    for (size_t row = 0; row < spectra.rows; ++row) {
        std::transform(spectra[row], spectra[row + 1], moved.data(), product.data(),
                       std::multiplies());
        dft.to_antennas(product.data(), matched.data());
        float* const to = power + row / antennas * hop;
        for (size_t t = 0; t < hop; ++t)
            to[t] += std::norm(matched[0][t]);
    }
}

} // namespace

std::vector<double> matched_strengths(Signs signs, const Layout& layout, int64_t first,
                                      size_t count) {
    const MatchedFilters& filters = *layout.filters;
    const Indices& starts = filters.starts;
    const size_t block = filters.spectra.cols, hop = block - filters.length + 1;
    const size_t width = layout.max_delay + 1, reach = count + width - 1;
    const size_t blocks = (starts.back() - starts[0] + reach + hop - 1) / hop;
    const Dft dft({static_cast<int>(block)});
    const Matrix spectra =
        transformed_blocks(signs, filters, dft, first + starts[0] - width / 2, blocks, hop);
    std::vector<double> best(count), running(reach + 1);
    for (const int64_t shift : layout.shifts) {
        std::vector<float> powers(filters.spectra.count * blocks * hop);
        for (size_t row = 0; row < filters.spectra.total_rows(); ++row)
            add_matched(spectra, filters.antennas, filters.spectra.row(row),
                        shift * static_cast<int64_t>(block / layout.size), dft, hop,
                        &powers[row / filters.spectra.rows * blocks * hop]);
        for (size_t place = 0; place < layout.cycle; ++place) {
            std::fill(running.begin(), running.end(), 0);
            for (size_t g = 0; g < starts.size(); ++g) {
                const size_t which = filters.which[place * starts.size() + g];
                const float* power = &powers[which * blocks * hop + starts[g] - starts[0]];
                std::transform(power, power + reach, &running[1], &running[1], std::plus());
            }
            std::partial_sum(running.begin(), running.end(), running.begin());
            for (size_t t = 0; t < count; ++t)
                best[t] = std::max(best[t], running[t + width] - running[t]);
        }
    }
    // Rounding keeps ties alike wherever the blocks begin.
    const double looks = filters.templates * width * filters.antennas;
    for (double& each : best)
        each = std::rint(100 * (each / 2 - looks) / std::sqrt(looks)) / 100;
    return best;
}

} // namespace onebitce::finding
