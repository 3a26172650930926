// apply_weights.cc's sums from tables in memory. Two antennas have 16 states, and a table's entry
// is what they add to each output part, which is the real or imaginary part of a user's symbol.

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// One 32-bit word of a slot is served at a time, so that its 8 tables stay in the L1 cache.
constexpr size_t kWordAntennas = 16, kWordTables = 8, kStates = 16;
// An entry has up to this many output parts, which then share the work of finding it.
constexpr size_t kMostParts = 32;

// What one antenna adds to kLanes output parts, in each of its four states.
HWY_INLINE void antenna_shares(const float* weight, const float* turned, Vec (&shares)[4]) {
    const Vec real = hn::Load(df, weight), imag = hn::Load(df, turned);
    shares[0] = real + imag;
    shares[1] = imag - real;
    shares[2] = hn::Neg(shares[1]);
    shares[3] = hn::Neg(shares[0]);
}

// Tables for the antennas from `first_antenna` on and the output parts from `first_part` on.
void fill_tables(const cfloat* weights, size_t users, size_t antennas, size_t first_antenna,
                 size_t first_part, size_t pitch, float* tables) {
    // w and j w, with one antenna to a vector.
    static_assert(kWordAntennas % kLanes == 0);
    HWY_ALIGN float plain[kWordAntennas][kLanes], turned[kWordAntennas][kLanes];
    const size_t count = 2 * std::min(kWordAntennas, antennas - first_antenna);
    for (size_t start = 0; start < 2 * kWordAntennas; start += 2 * kLanes) {
        Vec direct[kLanes], rotated[kLanes];
        for (size_t lane = 0; lane < kLanes; ++lane) {
            const size_t part = first_part + lane;
            Vec real = hn::Zero(df), imag = real;
            if (part < 2 * users && start < count) {
                const float* row = floats(weights + part / 2 * antennas + first_antenna) + start;
                load_unzipped(row, (count - start) / 2, real, imag);
            }
            direct[lane] = part % 2 ? imag : real;
            rotated[lane] = part % 2 ? real : hn::Neg(imag);
        }
        transpose(direct);
        transpose(rotated);
        for (size_t i = 0; i < kLanes; ++i) {
            hn::Store(direct[i], df, plain[start / 2 + i]);
            hn::Store(rotated[i], df, turned[start / 2 + i]);
        }
    }
    for (size_t table = 0; table < kWordTables; ++table) {
        Vec low[4], high[4];
        antenna_shares(plain[2 * table], turned[2 * table], low);
        antenna_shares(plain[2 * table + 1], turned[2 * table + 1], high);
#pragma GCC unroll 16
        for (size_t state = 0; state < kStates; ++state)
            hn::Store(low[state % 4] + high[state / 4], df,
                      tables + (table * kStates + state) * pitch);
    }
}

HWY_INLINE uint32_t read_word(const uint8_t* bytes, size_t left) {
    static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
    uint32_t word = 0;
    if (HWY_LIKELY(left >= 4))
        std::memcpy(&word, bytes, 4);
    else
        for (size_t byte = 0; byte < left; ++byte)
            word |= bytes[byte] << 8 * byte;
    return word;
}

// to = from + the entries that a word picks, where null stands for zeros.
template <size_t kParts>
HWY_INLINE void add_entries(const float* tables, uint32_t word, const float* from, float* to) {
    Vec found[kParts / kLanes];
#pragma GCC unroll 8
    for (size_t i = 0; i < kParts; i += kLanes)
        found[i / kLanes] = from ? hn::LoadU(df, from + i) : hn::Zero(df);
#pragma GCC unroll 8
    for (size_t table = 0; table < kWordTables; ++table) {
        const float* entry = tables + (table * kStates + (word >> 4 * table) % kStates) * kParts;
#pragma GCC unroll 8
        for (size_t i = 0; i < kParts; i += kLanes)
            found[i / kLanes] += hn::Load(df, entry + i);
    }
#pragma GCC unroll 8
    for (size_t i = 0; i < kParts; i += kLanes)
        hn::StoreU(found[i / kLanes], df, to + i);
}

// Up to kTileSlots packed slots.
template <size_t kParts = kLanes>
void apply_tile(const uint8_t* packed, size_t slots, const cfloat* weights, size_t users,
                size_t antennas, cfloat* symbols) {
    if constexpr (kParts < std::min(kMostParts, 4 * kLanes))
        if (2 * users > kParts)
            return apply_tile<2 * kParts>(packed, slots, weights, users, antennas, symbols);
    alignas(64) float tables[kWordTables * kStates * kParts], spare[kTileSlots * kParts];
    const size_t slot_bytes = packed_bytes(antennas);
    // Each pass reads one word of every slot, and so would fill the L1 cache with the others.
    const Buffer<uint32_t> words(round_up(slot_bytes, 4) / 4 * slots, kAnything);
    for (size_t byte = 0; byte < slot_bytes; byte += 4)
        for (size_t t = 0; t < slots; ++t)
            words[byte / 4 * slots + t] =
                read_word(packed + t * slot_bytes + byte, slot_bytes - byte);
    // The sums grow in their own place where they fit it.
    float* const sums = 2 * users == kParts ? floats(symbols) : spare;
    for (size_t first = 0; first < 2 * users; first += kParts) {
        for (size_t byte = 0; byte < slot_bytes; byte += 4) {
            for (size_t i = 0; i < kParts; i += kLanes)
                fill_tables(weights, users, antennas, 4 * byte, first + i, kParts, tables + i);
            for (size_t t = 0; t < slots; ++t)
                add_entries<kParts>(tables, words[byte / 4 * slots + t],
                                    byte ? sums + t * kParts : nullptr, sums + t * kParts);
        }
        for (size_t t = 0; sums == spare && t < slots; ++t)
            for (size_t part = first; part < std::min(first + kParts, 2 * users); part += kLanes)
                store(hn::Load(df, sums + t * kParts + part - first),
                      floats(symbols + t * users) + part, 2 * users - part);
    }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();
