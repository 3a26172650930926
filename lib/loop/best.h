// `best` on one frame: the linear receiver, and then the loop.
#pragma once

#include "loop/steps.h"

namespace onebitce {

// For each place in the cycle: the whole frame, and the symbols that have pilots.
struct Sheets {
    std::vector<Sheet> frames, pilots;
};

struct Effort {
    bool fits_pilots; // `bayes`
    bool detects;     // `ep`
    int refinements;
    uint64_t omitted; // a bit for each Step
};

// What the loop finds beside the linear receiver's results.
struct Findings {
    uint8_t* faults; // (B)
    cfloat* offsets; // (B), before the ADCs
    // (B): the interferer's strongest direction with the power of all, over the users', or zeros.
    cfloat* interferer;
};

void receive(const Plan& plan, const Sheets& sheets, const Choices& choices, Effort effort,
             const Given& given, const Results& results, const Findings& findings);

} // namespace onebitce
