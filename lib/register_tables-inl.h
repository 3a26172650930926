// apply_weights.cc's sums with AVX-512, where one instruction looks 16 slots up in a table of two
// registers. An output part, which is the real or imaginary part of a user's symbol, is a sum of
// +-c[i] over a slot's bits. Six bits have 64 states, of which half are the others' negatives.

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// Three words of a slot hold a whole number of groups, whose keys stay in the L1 cache.
constexpr size_t kGroupBits = 6, kPassWords = 3, kPassBits = 32 * kPassWords;
using Words = hn::RebindToUnsigned<Floats>;

// The slots' bits as (words, pitch), with a slot to a lane.
void transpose_words(const uint8_t* packed, size_t slots, size_t slot_bytes, size_t pitch,
                     float* words) {
    const hn::Repartition<uint8_t, Floats> d8;
    for (size_t first = 0; first < slots; first += kLanes)
        for (size_t byte = 0; byte < slot_bytes; byte += 4 * kLanes) {
            const auto present = hn::FirstN(d8, std::min(slot_bytes - byte, 4 * kLanes));
            Vec square[kLanes];
#pragma GCC unroll 16
            for (size_t i = 0; i < kLanes; ++i) {
                const uint8_t* slot = packed + std::min(first + i, slots - 1) * slot_bytes;
                square[i] = hn::BitCast(df, hn::MaskedLoad(present, d8, slot + byte));
            }
            transpose(square);
#pragma GCC unroll 16
            for (size_t i = 0; i < kLanes; ++i)
                hn::Store(square[i], df, words + (byte / 4 + i) * pitch + first);
        }
}

// A key is +-1 as a float, by its group's last bit. Its five lowest bits are the place in the
// table.
void make_keys(const float* words, size_t groups, size_t pitch, float* keys) {
    const Words du;
    for (size_t group = 0; group < groups; ++group) {
        const int last = kGroupBits * (group + 1) - 1, spare = 31 - last % 32;
        const float *high = words + last / 32 * pitch, *low = last < 32 ? high : high - pitch;
        const auto left = hn::Set(du, spare), right = hn::Set(du, 32 - spare);
        for (size_t t = 0; t < pitch; t += kLanes) {
            const auto on_top =
                hn::BitCast(di, (hn::BitCast(du, hn::Load(df, high + t)) << left) |
                                    (hn::BitCast(du, hn::Load(df, low + t)) >> right));
            const auto place = hn::ShiftRight<32 - kGroupBits>(on_top) ^ hn::ShiftRight<31>(on_top);
            const Vec sign = hn::CopySignToAbs(splat(1.0f), hn::BitCast(df, on_top));
            hn::Store(hn::Or(sign, hn::BitCast(df, place)), df, keys + group * pitch + t);
        }
    }
}

// Adds the shares of some groups to one output part of kVectors * kLanes slots.
template <size_t kVectors = kTileSlots / kLanes>
void add_groups(const float* keys, const float* terms, size_t groups, size_t pitch, float* sums) {
    if constexpr (kVectors > 1)
        if (pitch < kVectors * kLanes)
            return add_groups<kVectors - 1>(keys, terms, groups, pitch, sums);
    // The place makes a key slightly larger than 1, so the entries are that much smaller.
    const Vec one = hn::NegMulAdd(hn::Iota(df, kLanes / 2), splat(FLT_EPSILON), splat(1.0f));
    const auto lane = hn::Iota(di, 0);
    Vec signs[4], found[kVectors];
#pragma GCC unroll 4
    for (int bit = 0; bit < 4; ++bit)
        signs[bit] = hn::CopySignToAbs(one, hn::BitCast(df, hn::ShiftLeftSame(lane, 31 - bit)));
#pragma GCC unroll 16
    for (size_t i = 0; i < kVectors; ++i)
        found[i] = hn::Load(df, sums + i * kLanes);
    // What a table's two halves share. It is a long chain, so it is summed one group ahead.
    const auto shared_part = [&](size_t group) HWY_ATTR {
        const float* own = terms + std::min(group, groups - 1) * kGroupBits;
        Vec sum = one * splat(own[5]);
#pragma GCC unroll 4
        for (size_t bit = 0; bit < 4; ++bit)
            sum = hn::MulAdd(signs[bit], splat(own[bit]), sum);
        return sum;
    };
    Vec shared = shared_part(0);
    for (size_t group = 0; group < groups; ++group) {
        const Vec term = splat(terms[group * kGroupBits + 4]), low = hn::MulAdd(one, term, shared),
                  high = hn::NegMulAdd(one, term, shared);
        shared = shared_part(group + 1);
#pragma GCC unroll 16
        for (size_t i = 0; i < kVectors; ++i) {
            Vec key = hn::Load(df, keys + (group * kVectors + i) * kLanes);
            asm("" : "+v"(key.raw)); // Or the compiler would load it twice.
            // Highway has this from 1.0.5 on, as TwoTablesLookupLanes.
            const Vec entry{_mm512_permutex2var_ps(low.raw, hn::BitCast(di, key).raw, high.raw)};
            found[i] = hn::MulAdd(key, entry, found[i]);
        }
    }
#pragma GCC unroll 16
    for (size_t i = 0; i < kVectors; ++i)
        hn::Store(found[i], df, sums + i * kLanes);
}

// Up to kTileSlots packed slots.
void apply_tile(const uint8_t* packed, size_t slots, const cfloat* weights, size_t users,
                size_t antennas, cfloat* symbols) {
    const size_t pitch = round_up(slots, kLanes), bits = 2 * antennas, parts = 2 * users;
    const Scratch words((round_up(bits, 32 * kLanes) / 32 + 1) * pitch, kAnything),
        keys(kPassBits / kGroupBits * pitch, kAnything), sums(round_up(parts, kLanes) * pitch);
    transpose_words(packed, slots, packed_bytes(antennas), pitch, words.at());
    for (size_t first = 0; first < bits; first += kPassBits) {
        const size_t count = std::min(kPassBits, bits - first),
                     groups = round_up(count, kGroupBits) / kGroupBits;
        make_keys(words.at(first / 32 * pitch), groups, pitch, keys.at());
        for (size_t u = 0; u < users; ++u) {
            const float* row = floats(weights + u * antennas) + first;
            HWY_ALIGN float terms[2][kPassBits];
            for (size_t i = 0; i < kPassBits; i += kLanes) {
                const Vec pairs = i < count ? load(row + i, count - i) : hn::Zero(df);
                hn::Store(hn::OddEven(hn::Neg(pairs), pairs), df, terms[0] + i);
                hn::Store(hn::Reverse2(df, pairs), df, terms[1] + i);
            }
            for (size_t half = 0; half < 2; ++half)
                add_groups(keys.at(), terms[half], groups, pitch, sums.at((2 * u + half) * pitch));
        }
    }
    for (size_t t = 0; t < slots; t += kLanes)
        for (size_t part = 0; part < parts; part += kLanes) {
            Vec square[kLanes];
#pragma GCC unroll 16
            for (size_t i = 0; i < kLanes; ++i)
                square[i] = hn::Load(df, sums.at((part + i) * pitch + t));
            transpose(square);
#pragma GCC unroll 16
            for (size_t i = 0; i < kLanes; ++i)
                if (t + i < slots)
                    store(square[i], floats(symbols + (t + i) * users) + part, parts - part);
        }
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();
