// The parity bits of TS 38.212, section 5.3.2. In the sum of the core's checks, all parity columns
// cancel but the first. Every other one is then the last column of some check, with the shift 0.
#include "coding/code.h"

namespace onebitce {
namespace {

// to[i] ^= from[(i + shift) mod size]
void add_shifted(const uint8_t* __restrict from, size_t shift, size_t size,
                 uint8_t* __restrict to) {
    for (size_t i = 0; i < size - shift; ++i)
        to[i] ^= from[i + shift];
    for (size_t i = 0; i < shift; ++i)
        to[size - shift + i] ^= from[i];
}

} // namespace

void make_codeword(const Graph& graph, Span<uint8_t> message, uint8_t* codeword) {
    const size_t size = graph.lifting, first_parity = graph.message_columns;
    std::fill_n(codeword, graph.num_columns() * size, 0);
    for (size_t n = 0; n < 8 * message.size; ++n)
        codeword[n] = message[n / 8] >> (7 - n % 8) & 1;

    const Buffer<uint8_t> sum(size);
    size_t shift = 0; // Two of the first parity column's three shifts are equal.
    for (size_t edge = 0; edge < graph.first_edge(kCoreRows); ++edge) {
        const size_t column = graph.columns[edge];
        if (column < first_parity)
            add_shifted(codeword + column * size, graph.shifts[edge], size, sum.data());
        shift ^= column == first_parity ? graph.shifts[edge] : 0;
    }
    add_shifted(sum.data(), (size - shift) % size, size, codeword + first_parity * size);

    for (size_t row = 0; row < graph.ends.size; ++row) {
        const size_t last = graph.ends[row] - 1;
        for (size_t edge = graph.first_edge(row); edge < last && row != kCoreRows - 1; ++edge)
            add_shifted(codeword + graph.columns[edge] * size, graph.shifts[edge], size,
                        codeword + graph.columns[last] * size);
    }
}

} // namespace onebitce
