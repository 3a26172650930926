// A transport block to its coded bits, and their LLRs back to the block.
#include "coding/code.h"

namespace onebitce {
namespace {

Crc block_crc(const Code& code) {
    return code.crc_bytes == 2 ? Crc::crc16 : Crc::crc24a;
}

// Writes `one` or `zero` for each of a code block's coded bits.
template <class T>
void send(const Code& code, size_t user, size_t index, const uint8_t* message, T zero, T one,
          T* out) {
    const Buffer<uint8_t> room(code.graph.num_bits(), kAnything);
    make_codeword(code.graph, {message, code.message_bytes}, room.data());
    const uint8_t *const mask = &code.masks[user * code.places.size], *const codeword = room.data();
    const T values[] = {zero, one};
    code.for_each_bit(user, code.first_bit(index), code.ends[index],
                      [&, places = code.places.data](size_t at, size_t g) {
                          out[at] = values[codeword[places[g]] ^ mask[g]];
                      });
}

// One code block. Its soft bits add up where the rate is so low that they come more than once.
bool receive(const Code& code, size_t user, size_t index, const int16_t* heard, uint8_t* message,
             float* priors) {
    const Graph& graph = code.graph;
    const size_t first = code.first_bit(index), end = code.ends[index];
    const Buffer<int16_t> soft(graph.num_bits());
    std::fill(&soft[8 * code.message_bytes], &soft[graph.message_columns * graph.lifting],
              2 * kSurestSoftBit);
    for (size_t g = first; g < end; ++g)
        soft[code.places[g]] += heard[g];
    const Acceptance accepts = code.own_crc_bytes() ? Acceptance{Crc::crc24b, code.share_bytes()}
                                                    : Acceptance{block_crc(code), code.block_bytes};
    const bool passes = decode_codeword(graph, soft.data(), accepts, message, code.message_bytes);

    const uint8_t* const mask = &code.masks[user * code.places.size];
    const float certain = kSurestSoftBit / kSoftUnit;
    if (priors && passes)
        send(code, user, index, message, -certain, certain, priors);
    else if (priors)
        code.for_each_bit(user, first, end, [&](size_t at, size_t g) {
            priors[at] = (soft[code.places[g]] - heard[g]) * (2 * mask[g] - 1) / kSoftUnit;
        });
    return passes;
}

} // namespace

void encode_block(const Code& code, size_t user, const uint8_t* block, bool is_idle,
                  uint8_t* bits) {
    const size_t share = code.share_bytes();
    const Buffer<uint8_t> whole(code.ends.size * share, kAnything),
        message(code.message_bytes, kAnything);
    std::copy_n(block, code.block_bytes, whole.data());
    append_crc(block_crc(code), whole.data(), code.block_bytes, is_idle);
    for (size_t index = 0; index < code.ends.size; ++index) {
        std::copy_n(&whole[index * share], share, message.data());
        if (code.own_crc_bytes())
            append_crc(Crc::crc24b, message.data(), share, false);
        send<uint8_t>(code, user, index, message.data(), 0, 1, bits);
    }
}

Verdict decode_block(const Code& code, size_t user, const float* llrs, uint8_t* block,
                     float* priors) {
    const size_t count = code.places.size, share = code.share_bytes();
    const Scratch own(count, kAnything);
    const Buffer<int16_t> heard(count, kAnything);
    code.for_each_bit(user, 0, count,
                      [llrs, to = own.at()](size_t at, size_t g) { to[g] = llrs[at]; });
    to_soft_bits(own.at(), &code.masks[user * count], count, heard.data());

    // Each code block overwrites the CRC of the one before.
    const Buffer<uint8_t> whole(code.ends.size * share + code.own_crc_bytes(), kAnything);
    bool has_passed = true;
    for (size_t index = 0; index < code.ends.size; ++index)
        has_passed &= receive(code, user, index, heard.data(), &whole[index * share], priors);
    std::copy_n(whole.data(), code.block_bytes, block);
    return has_passed ? check_crc(block_crc(code), whole.data(), code.block_bytes) : kFailed;
}

} // namespace onebitce
