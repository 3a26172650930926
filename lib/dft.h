// The unnormalised DFT over an array's antennas, on FFTW.
#pragma once

#include <fftw3.h>

#include "kernels.h"
#include "scratch.h"

namespace onebitce {

// One object serves one thread. The beam side must be aligned; the antenna side need not be.
class Dft {
public:
    explicit Dft(const ArrayShape& shape);

    void to_beams(const cfloat* antennas, cfloat* beams) const;
    void to_antennas(cfloat* beams, cfloat* antennas) const;

private:
    size_t size_;
    Scratch aligned_;
    fftwf_plan forward_, inverse_;
};

// What lane_dft-inl.h needs to know of a shape.
struct LanePlan {
    bool is_radix4;               // false where FFTW must serve
    std::vector<cfloat> twiddles; // three for each butterfly, from the longest level down
    std::vector<uint32_t> places; // where each bin lies after a forward transform
};
const LanePlan& lane_plan(const ArrayShape& shape);

} // namespace onebitce
