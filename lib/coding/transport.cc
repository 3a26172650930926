// A transport block to its coded bits, and their LLRs back to the block.
#include <cmath>

#include "coding/code.h"

namespace onebitce {
namespace {

// The checks can still overrule a bit that is this sure. With the messages of a column's 30 checks
// it also stays within 16 bits.
constexpr float kSurestHeard = 0.6f * kSurestSoftBit;

Crc block_crc(const Code& code) {
    return code.crc_bytes == 2 ? Crc::crc16 : Crc::crc24a;
}

// A NaN says nothing.
int16_t soft_bit(float llr) {
    const float scaled = llr == llr ? llr * -kSoftUnit : 0;
    return std::min(std::max(scaled, -kSurestHeard), kSurestHeard);
}

// Below the code's lowest rate, bits come more than once.
void gather(const Code& code, size_t user, size_t index, const float* llrs, int16_t* soft) {
    const Graph& graph = code.graph;
    std::fill_n(soft, graph.num_columns() * graph.lifting, 0);
    std::fill(soft + 8 * code.message_bytes, soft + graph.message_columns * graph.lifting,
              2 * kSurestSoftBit);
    code.for_each_bit(user, index, [&](size_t bit, size_t place, int mask) {
        const int sum = soft[place] + soft_bit(llrs[bit]) * (1 - 2 * mask);
        soft[place] = std::clamp<int>(sum, -kSurestHeard, kSurestHeard);
    });
}

void add_certainty(const Code& code, size_t user, size_t index, const uint8_t* message,
                   float* priors) {
    const Buffer<uint8_t> codeword(code.graph.num_columns() * code.graph.lifting, kAnything);
    make_codeword(code.graph, {message, code.message_bytes}, codeword.data());
    code.for_each_bit(user, index, [&](size_t bit, size_t place, int mask) {
        priors[bit] = (2 * (codeword[place] ^ mask) - 1) * kSurestSoftBit / kSoftUnit;
    });
}

} // namespace

void encode_block(const Code& code, size_t user, const uint8_t* block, bool is_idle,
                  uint8_t* bits) {
    const size_t share = code.share_bytes();
    const Buffer<uint8_t> whole(code.ends.size * share, kAnything),
        message(code.message_bytes, kAnything),
        codeword(code.graph.num_columns() * code.graph.lifting, kAnything);
    std::copy_n(block, code.block_bytes, whole.data());
    append_crc(block_crc(code), whole.data(), code.block_bytes, is_idle);
    for (size_t index = 0; index < code.ends.size; ++index) {
        std::copy_n(&whole[index * share], share, message.data());
        if (code.own_crc_bytes())
            append_crc(Crc::crc24b, message.data(), share, false);
        make_codeword(code.graph, {message.data(), code.message_bytes}, codeword.data());
        code.for_each_bit(user, index, [&](size_t bit, size_t place, int mask) {
            bits[bit] = codeword[place] ^ mask;
        });
    }
}

Verdict decode_block(const Code& code, size_t user, const float* llrs, uint8_t* block,
                     float* priors) {
    const size_t share = code.share_bytes();
    const Acceptance accepts = code.own_crc_bytes() ? Acceptance{Crc::crc24b, share}
                                                    : Acceptance{block_crc(code), code.block_bytes};
    const Buffer<uint8_t> whole(code.ends.size * share + code.own_crc_bytes(), kAnything);
    const Buffer<int16_t> soft(code.graph.num_columns() * code.graph.lifting, kAnything);
    bool has_passed = true;
    for (size_t index = 0; index < code.ends.size; ++index) {
        uint8_t* const message = &whole[index * share];
        gather(code, user, index, llrs, soft.data());
        const bool passes =
            decode_codeword(code.graph, soft.data(), accepts, message, code.message_bytes);
        has_passed &= passes;
        if (priors && passes)
            add_certainty(code, user, index, message, priors);
        else if (priors)
            code.for_each_bit(user, index, [&](size_t bit, size_t place, int mask) {
                priors[bit] = (soft_bit(llrs[bit]) - soft[place] * (1 - 2 * mask)) / kSoftUnit;
            });
    }
    std::copy_n(whole.data(), code.block_bytes, block);
    return has_passed ? check_crc(block_crc(code), whole.data(), code.block_bytes) : kFailed;
}

} // namespace onebitce
