#include "dft.h"

#include <functional>
#include <map>
#include <mutex>
#include <numeric>
#include <stdexcept>

namespace onebitce {
namespace {

fftwf_complex* for_fftw(const cfloat* values) {
    return reinterpret_cast<fftwf_complex*>(const_cast<cfloat*>(values));
}

bool is_aligned(const cfloat* values) {
    return fftwf_alignment_of(const_cast<float*>(floats(values))) == 0;
}

// Plans are estimated, not measured: a measured plan differs from process to process, and its
// rounding with it. FFTW would still prefer what gr-fft has measured, but its wisdom serves only
// plans with no further restriction, and FFTW_CONSERVE_MEMORY is one.
constexpr unsigned kPlanFlags = FFTW_ESTIMATE | FFTW_CONSERVE_MEMORY;

// One plan serves every vector, so a result never depends on the batch.
fftwf_plan shared_plan(const ArrayShape& shape, size_t size, int direction) {
    static std::mutex mutex;
    static std::map<std::pair<ArrayShape, int>, fftwf_plan> plans;
    const std::lock_guard lock(mutex);
    fftwf_plan& plan = plans[{shape, direction}];
    if (!plan) {
        const Scratch from(2 * size), to(2 * size);
        // The thread count is the process's, and gr-fft leaves its last block's there.
        const int threads = fftwf_planner_nthreads();
        fftwf_plan_with_nthreads(1);
        plan = fftwf_plan_dft(static_cast<int>(shape.size()), shape.data(),
                              for_fftw(from.complex_at()), for_fftw(to.complex_at()), direction,
                              kPlanFlags);
        fftwf_plan_with_nthreads(threads);
    }
    if (!plan)
        throw std::runtime_error("FFTW could not plan a transform of this shape");
    return plan;
}

size_t size_of(const ArrayShape& shape) {
    return std::accumulate(shape.begin(), shape.end(), size_t{1}, std::multiplies<>());
}

// Each level sorts the bins by their lowest digit in base 4.
uint32_t place_of(size_t bin, size_t size) {
    return size <= 4 ? bin : bin % 4 * (size / 4) + place_of(bin / 4, size / 4);
}

LanePlan new_lane_plan(const ArrayShape& shape) {
    const size_t size = size_of(shape);
    LanePlan plan{shape.size() == 1 && (size & (size - 1)) == 0, {}, {}};
    for (size_t bin = 0; bin < size; ++bin)
        plan.places.push_back(plan.is_radix4 ? place_of(bin, size) : bin);
    for (size_t span = size; plan.is_radix4 && span > 4; span /= 4)
        for (size_t i = 0; i < span / 4; ++i)
            for (size_t j = 1; j < 4; ++j)
                plan.twiddles.emplace_back(std::polar(1.0, -2 * kPi * (i * j) / span));
    return plan;
}

} // namespace

const LanePlan& lane_plan(const ArrayShape& shape) {
    static std::mutex mutex;
    static std::map<ArrayShape, LanePlan> plans;
    const std::lock_guard lock(mutex);
    const auto found = plans.find(shape);
    return (found != plans.end() ? found : plans.emplace(shape, new_lane_plan(shape)).first)
        ->second;
}

Dft::Dft(const ArrayShape& shape)
    : size_(size_of(shape)), aligned_(2 * size_), forward_(shared_plan(shape, size_, FFTW_FORWARD)),
      inverse_(shared_plan(shape, size_, FFTW_BACKWARD)) {}

void Dft::to_beams(const cfloat* antennas, cfloat* beams) const {
    if (!is_aligned(antennas)) {
        std::copy_n(antennas, size_, aligned_.complex_at());
        antennas = aligned_.complex_at();
    }
    fftwf_execute_dft(forward_, for_fftw(antennas), for_fftw(beams));
}

void Dft::to_antennas(cfloat* beams, cfloat* antennas) const {
    cfloat* target = is_aligned(antennas) ? antennas : aligned_.complex_at();
    fftwf_execute_dft(inverse_, for_fftw(beams), for_fftw(target));
    if (target != antennas)
        std::copy_n(target, size_, antennas);
}

} // namespace onebitce
