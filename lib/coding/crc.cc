// The CRCs of TS 38.212, section 5.1. They start from 0 and reflect nothing.
#include <array>

#include "coding/code.h"

namespace onebitce {
namespace {

// Remainders lie in the highest bits of a word, so that one table's form serves every length.
struct Table {
    constexpr Table(uint32_t polynomial, size_t bytes) : bytes(bytes) {
        for (uint32_t byte = 0; byte < 256; ++byte) {
            uint32_t& entry = entries[byte] = byte << 24;
            for (int bit = 0; bit < 8; ++bit)
                entry = entry << 1 ^ (entry >> 31 ? polynomial << (32 - 8 * bytes) : 0);
        }
    }

    uint32_t remainder(const uint8_t* values, size_t count) const {
        uint32_t word = 0;
        for (size_t n = 0; n < count; ++n)
            word = word << 8 ^ entries[word >> 24 ^ values[n]];
        return word;
    }

    size_t bytes;
    std::array<uint32_t, 256> entries{};
};

const Table& table_of(Crc kind) {
    static constexpr Table tables[] = {{0x864CFB, 3}, {0x800063, 3}, {0x1021, 2}};
    return tables[static_cast<int>(kind)];
}

} // namespace

void append_crc(Crc kind, uint8_t* bytes, size_t count, bool inverts) {
    const Table& table = table_of(kind);
    const uint32_t word = table.remainder(bytes, count) ^ (inverts ? ~0u : 0);
    for (size_t n = 0; n < table.bytes; ++n)
        bytes[count + n] = word >> (24 - 8 * n);
}

Verdict check_crc(Crc kind, const uint8_t* bytes, size_t count) {
    const Table& table = table_of(kind);
    uint32_t difference = table.remainder(bytes, count);
    for (size_t n = 0; n < table.bytes; ++n)
        difference ^= static_cast<uint32_t>(bytes[count + n]) << (24 - 8 * n);
    return !difference ? kSound : difference == ~0u << (32 - 8 * table.bytes) ? kIdle : kFailed;
}

} // namespace onebitce
