// Bussgang's terms for a Gaussian input, as `Adc.bussgang` in dsp/front_end/adc.py has them.
#include "receiver/steps.h"

namespace onebitce {

Model::Bussgang Model::at(double power) const {
    if (adc.cells == 0)
        return {1, power};
    const double step = adc.cells == 2 ? 2 : adc.step * std::sqrt(1 + noise);
    const double deviation = std::sqrt(power / 2);
    double density = 1, square = 0.5;
    for (int number = 1; number < adc.cells / 2; ++number) {
        const double edge = number * step / deviation;
        density += 2 * std::exp(-edge * edge / 2);
        square += 4 * number * std::erfc(edge / std::sqrt(2.0));
    }
    return {step / deviation / std::sqrt(2 * kPi) * density, step * step * square};
}

// It is never quite 0, where the denoisers have no threshold to try.
double Model::distortion() const {
    const auto [gain, output] = at(1 + noise);
    return std::max(output - gain * gain, 1e-7 * output);
}

} // namespace onebitce
