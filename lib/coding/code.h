// The transport channel of 3GPP TS 38.212, for one user's block in one frame:
//
//   block -> CRC -> C code blocks, each with a CRC if C > 1 -> LDPC -> rate matching -> scrambling
//
// dsp/coding/transport.py works a `Code` out, and owns its memory.
#pragma once

#include <type_traits>

#include "scratch.h"

namespace onebitce {

// The first checks of a base graph. They tie the message to as many columns of parity bits, and
// each further check adds one column.
constexpr size_t kCoreRows = 4;

// A codeword is columns of Z bits. Check i of a row takes bit (i + shift) mod Z of each of its
// edges' columns, which come in rising order.
struct Graph {
    size_t lifting;         // Z
    size_t message_columns; // 22 or 10
    Span<int32_t> ends;     // of each row's edges, for the rows that the rate leaves in use
    Span<int32_t> columns, shifts;
    Span<int32_t> schedule; // the order in which the decoder takes the rows

    size_t first_edge(size_t row) const { return row ? ends[row - 1] : 0; }
    size_t num_columns() const { return message_columns + ends.size; }
    size_t num_bits() const { return num_columns() * lifting; }
};

struct Code {
    Graph graph;
    size_t block_bytes, crc_bytes;
    size_t message_bytes; // of a code block with its CRC. Zeros fill it up to the message columns.
    size_t users, width;  // a frame's bits are (T, users, width)
    Span<int32_t> places; // (T width): the bit of its codeword that each coded bit is
    Span<int32_t> ends;   // (C): of each code block's coded bits
    Span<uint8_t> masks;  // (users, T width): the scrambling

    size_t first_bit(size_t block) const { return block ? ends[block - 1] : 0; }
    size_t own_crc_bytes() const { return ends.size > 1 ? 3 : 0; }
    size_t share_bytes() const { return message_bytes - own_crc_bytes(); }

    // Calls visit(place in the frame, place among the user's own) for some of a user's bits.
    template <class Visit>
    void for_each_bit(size_t user, size_t first, size_t end, Visit visit) const {
        // A width that is known when this is compiled makes each symbol one move.
        const auto walk = [&, step = users * width](auto known) {
            for (size_t g = first, at = g * users + user * known; g < end; at += step, g += known)
                for (size_t bit = 0; bit < known; ++bit)
                    visit(at + bit, g + bit);
        };
        width == 2   ? walk(std::integral_constant<size_t, 2>())
        : width == 4 ? walk(std::integral_constant<size_t, 4>())
                     : walk(std::integral_constant<size_t, 6>());
    }
};

// An idle block is a codeword with every bit of its CRC inverted, which no receiver hands on.
enum Verdict : uint8_t { kFailed, kSound, kIdle };

// crc.cc: the checks of section 5.1. Each is the remainder of the bytes, high bit first.
enum class Crc { crc24a, crc24b, crc16 };
void append_crc(Crc kind, uint8_t* bytes, size_t count, bool inverts);
// Of `count` bytes and the CRC that follows them.
Verdict check_crc(Crc kind, const uint8_t* bytes, size_t count);

// ldpc_encoder.cc: a code block's bytes -> its codeword, with a byte for each bit.
void make_codeword(const Graph& graph, Span<uint8_t> message, uint8_t* codeword);

// ldpc_decoder.cc. Soft bits are log P(0) / P(1), in steps of 1 / kSoftUnit.
constexpr float kSoftUnit = 32;
constexpr int16_t kSurestSoftBit = 1000;
// From log P(1) / P(0), with the scrambling undone.
void to_soft_bits(const float* llrs, const uint8_t* masks, size_t count, int16_t* out);
struct Acceptance {
    Crc kind;
    size_t bytes; // that the CRC covers
};
// Iterates on the codeword's `soft` bits, until the core's checks and the `message`'s CRC hold.
// If that never happens it returns false, with the posterior in `soft`.
bool decode_codeword(const Graph& graph, int16_t* soft, Acceptance accepts, uint8_t* message,
                     size_t message_bytes);

// transport.cc. `bits`, `llrs` and `priors` are a whole frame's, of which a user has its own.
void encode_block(const Code& code, size_t user, const uint8_t* block, bool is_idle, uint8_t* bits);
// Any `priors` get what the code adds to each of the `llrs`, which are log P(1) / P(0).
Verdict decode_block(const Code& code, size_t user, const float* llrs, uint8_t* block,
                     float* priors);

} // namespace onebitce
