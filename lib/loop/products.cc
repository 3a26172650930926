// The products of the observations Y, the symbols X and the channel H, with an element in each
// lane.
#include "loop/steps.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "loop/products.cc"
#include <hwy/foreach_target.h>

#include "loop/users-inl.h"

HWY_BEFORE_NAMESPACE();
namespace onebitce {
namespace HWY_NAMESPACE {

// So long a stretch of both factors stays in the L1 cache.
constexpr size_t kInnerAtOnce = 32;
// Decisions that have been left out of their own channel would be right with none of their variance
// in E[X^H X], and those that haven't with all of it. A flat link does best with this share, and
// a band of subcarriers, where each element's part in the channel is small, with all.
constexpr float kDoubtInGram = 0.25f;

// A matrix of pairs with any strides, in floats.
struct View {
    float* values;
    size_t row_step, column_step;

    View(float* values, size_t row_step, size_t column_step)
        : values(values), row_step(row_step), column_step(column_step) {}
    View(Pairs pairs) : View(pairs.values, pairs.columns * kPair, kPair) {}

    float* at(size_t row, size_t column) const {
        return values + row * row_step + column * column_step;
    }
    View transposed() const { return {values, column_step, row_step}; }
};

// A flat link's channel is shared by all lanes, and is read where it lies as plain complex values.
template <bool kIsShared>
HWY_INLINE Complex load_entry(const float* at) {
    return kIsShared ? Complex{splat(at[0]), splat(at[1])} : load_pair(at);
}

enum Kind { kSet, kAdd, kLowerHalf };

// out = left right^H, for (rows, inner) and (cols, inner). A last odd row or column is done twice.
template <bool kSharesLeft = false, bool kSharesRight = false>
HWY_NOINLINE void times_adjoint(View left, View right, View out, size_t rows, size_t inner,
                                size_t cols, Kind kind) {
    for (size_t first = 0; first < inner; first += kInnerAtOnce) {
        const size_t count = std::min(kInnerAtOnce, inner - first);
        for (size_t i = 0; i < rows; i += 2) {
            const size_t below = i + 1 < rows;
            // The processor doesn't see a walk down the columns coming.
            for (size_t k = 0; !kSharesLeft && left.column_step > left.row_step && k < count; ++k)
                for (size_t at = 0; at < 2 * kPair; at += 64 / sizeof(float))
                    prefetch(left.at(i + 4, first + k) + at);
            for (size_t j = 0; j < (kind == kLowerHalf ? i + 1 : cols); j += 2) {
                const size_t beside = j + 1 < cols;
                float* const to[4] = {out.at(i, j), out.at(i, j + beside), out.at(i + below, j),
                                      out.at(i + below, j + beside)};
                Complex sums[4];
#pragma GCC unroll 4
                for (size_t n = 0; n < 4; ++n)
                    sums[n] = first || kind == kAdd ? load_pair(to[n]) : zeros();
                const float *a = left.at(i, first), *b = right.at(j, first);
                const size_t next_a = below * left.row_step, next_b = beside * right.row_step;
                for (size_t k = 0; k < count; ++k, a += left.column_step, b += right.column_step) {
                    const Complex upper = load_entry<kSharesLeft>(a),
                                  lower = load_entry<kSharesLeft>(a + next_a);
#pragma GCC unroll 2
                    for (size_t n = 0; n < 2; ++n) {
                        const Complex factor = load_entry<kSharesRight>(b + n * next_b);
                        add_times_conjugate(upper, factor, sums[n]);
                        add_times_conjugate(lower, factor, sums[n + 2]);
                    }
                }
#pragma GCC unroll 4
                for (size_t n = 0; n < 4; ++n)
                    store_pair(sums[n], to[n]);
            }
        }
    }
}

void mirror_lower_half(View matrix, size_t size) {
    for (size_t i = 0; i < size; ++i)
        for (size_t j = 0; j < i; ++j)
            store_pair(conjugate(load_pair(matrix.at(i, j))), matrix.at(j, i));
}

// One block's matrices, and the way to and from a stack with one for each subcarrier.
class Block {
public:
    Block(const Shape& shape, size_t rows, size_t cols)
        : shape_(shape), rows_(rows), cols_(cols), pitch_(round_up(cols, kLanes) + 2),
          values_(rows * pitch_ * kPair, kAnything) {}

    Pairs pairs() const { return {values_.at(), pitch_}; }

    // The stack's rows are `length` long.
    void read(const cfloat* stack, size_t length, size_t block) const {
        const int32_t* subcarriers = &shape_.plan.lanes[block * kLanes];
        for (size_t row = 0; row < rows_; ++row) {
            for (size_t b = 0; b < cols_ && shape_.plan.is_flat(); ++b)
                store_pair(splat(stack[row * length + b]), pairs().at(row, b));
            for (size_t b = 0; b < cols_ && !shape_.plan.is_flat(); b += kLanes)
                store_transposed(
                    [&](size_t lane) HWY_ATTR {
                        const int32_t k = subcarriers[lane];
                        if (k < 0)
                            return zeros();
                        const cfloat* from = stack + (k * rows_ + row) * length + b;
                        prefetch(from + 4 * kLanes);
                        return load_antennas(from, cols_ - b);
                    },
                    pairs().at(row, b));
        }
    }

    // The lanes of a flat link share their subcarrier, and so are added up.
    void write(cfloat* stack, size_t block) const {
        const int32_t* subcarriers = &shape_.plan.lanes[block * kLanes];
        for (size_t row = 0; row < rows_; ++row) {
            for (size_t b = 0; b < cols_; b += kLanes) {
                Complex sum = zeros();
                transposed(
                    [&](size_t i) HWY_ATTR { return pairs()(row, std::min(b + i, cols_ - 1)); },
                    [&](size_t lane, Complex z) HWY_ATTR {
                        const int32_t k = subcarriers[lane];
                        if (shape_.plan.is_flat())
                            sum = plus(sum, z);
                        else if (k >= 0)
                            store_antennas(z, stack + (k * rows_ + row) * cols_ + b, cols_ - b);
                    });
                if (shape_.plan.is_flat())
                    store_antennas(sum, stack + row * cols_ + b, cols_ - b);
            }
        }
    }

private:
    const Shape& shape_;
    const size_t rows_, cols_, pitch_;
    const Scratch values_;
};

Pairs elements_of(const Observations& seen, size_t block) {
    return {seen.elements.at(seen.shape.at(block, 0)), seen.shape.pitch + 2};
}

// Each term of the channel is that of U further users, who send the symbols times its polynomial.
HWY_INLINE Vec term_at(const Shape& shape, size_t channel_row, size_t n) {
    return polynomial(shape, channel_row / shape.users, n);
}

// All lanes have the same.
void write_flat_gram(const Response& response, const List<float>& trust, Pairs gram) {
    const Matrix found(response.rows, response.rows, kAnything);
    weighted_gram(response.values.data(), found.rows, trust.size, trust.data(), found.data());
    for (size_t n = 0; n < found.size(); ++n)
        store_pair(splat(found.data()[n]), gram.at(0, n));
}

void CorrelateBlocks(const Observations& seen, const Response& response, const Correlations& out) {
    const Shape& shape = seen.shape;
    const size_t count = response.rows, antennas = shape.antennas;
    const size_t rows = shape.sheet.detected / shape.first(1, 0);
    const Block channel(shape, count, antennas), trusted(shape, count, antennas);
    const List<float> trust(antennas);
    for (size_t b = 0; b < antennas; ++b)
        trust[b] = seen.is_sound[b] * shape.plan.element_power() / seen.at_antenna[b];
    for (size_t block = 0; block < shape.blocks; ++block) {
        const Pairs gram{out.gram.at(block * count * count * kPair), count},
            matched{out.matched.at(block * shape.rows * (count + 1) * kPair), count + 1},
            observed = elements_of(seen, block);
        if (shape.plan.is_flat()) {
            write_flat_gram(response, trust, gram);
            const Matrix weighted(count, antennas, response.values.data());
            weighted.scale_columns(trust.data());
            times_adjoint<false, true>(observed, {floats(weighted.data()), 2 * antennas, 2},
                                       matched, rows, antennas, count, kSet);
        } else {
            channel.read(response.values.data(), antennas, block);
            for (size_t v = 0; v < count; ++v)
                for (size_t b = 0; b < antennas; ++b)
                    store_pair(times(channel.pairs()(v, b), splat(trust[b])),
                               trusted.pairs().at(v, b));
            times_adjoint(channel.pairs(), trusted.pairs(), gram, count, antennas, count,
                          kLowerHalf);
            mirror_lower_half(gram, count);
            times_adjoint(observed, trusted.pairs(), matched, rows, antennas, count, kSet);
        }
        for (size_t row = 0; row < rows; ++row) {
            Vec energy = hn::Zero(df);
            for (size_t b = 0; b < antennas; ++b)
                energy = hn::MulAdd(power_of(observed(row, b)), splat(trust[b]), energy);
            hn::Store(energy, df, matched.at(row, count));
        }
    }
}

void Predict(const Observations& seen, const Response& response, const Beliefs& sent) {
    const Shape& shape = seen.shape;
    const Block channel(shape, response.rows, shape.antennas),
        symbols(shape, shape.rows, response.rows);
    for (size_t block = 0; block < shape.blocks; ++block) {
        for (size_t v = 0; v < response.rows; ++v) {
            const Heard user = sent.of(v % shape.users);
            for (size_t row = 0; row < shape.rows; ++row) {
                const size_t n = shape.first(row, block);
                store_pair(times(conjugate(element(user, n)), term_at(shape, v, n)),
                           symbols.pairs().at(row, v));
            }
        }
        const View out = View(elements_of(seen, block)).transposed();
        if (shape.plan.is_flat()) {
            times_adjoint<true>({floats(response.values.data()), 2, 2 * shape.antennas},
                                symbols.pairs(), out, shape.antennas, response.rows, shape.rows,
                                kSet);
        } else {
            channel.read(response.values.data(), shape.antennas, block);
            times_adjoint(View(channel.pairs()).transposed(), symbols.pairs(), out, shape.antennas,
                          response.rows, shape.rows, kSet);
        }
    }
}

// The symbols' variances add to E[X^H X] where a row meets one of the same user.
void add_doubt(const Shape& shape, const Beliefs& sent, const float* trust, size_t block,
               size_t count, Pairs gram) {
    const Vec share = splat((shape.run > 1 ? 1 : kDoubtInGram) * shape.takes(Step::doubt));
    for (size_t v = 0; v < count; ++v) {
        for (size_t other = v % shape.users; other < count; other += shape.users) {
            Vec sum = gram(v, other).real;
            for (size_t row = 0; row < shape.rows; ++row) {
                const size_t n = shape.first(row, block);
                const Vec doubt = share * hn::Load(df, sent.variance(v % shape.users) + n) *
                                  hn::Load(df, trust + n);
                if (n < shape.sheet.detected)
                    sum += doubt * term_at(shape, v, n) * term_at(shape, other, n);
            }
            hn::Store(sum, df, gram.at(v, other));
        }
    }
}

void Regress(const Observations& seen, const Beliefs& sent, const float* trust,
             const Response* last, const Regression& out) {
    const Shape& shape = seen.shape;
    const size_t count = out.rows, known = last ? last->rows : 0;
    const Block symbols(shape, count, shape.rows), trusted(shape, count, shape.rows),
        gram(shape, count, count), matched(shape, count, out.antennas),
        channel(shape, known, out.antennas);
    const View sums = View(matched.pairs()).transposed();
    for (size_t block = 0; block < shape.blocks; ++block) {
        for (size_t v = 0; v < count; ++v) {
            const Heard user = sent.of(v % shape.users);
            for (size_t row = 0; row < shape.rows; ++row) {
                const size_t n = shape.first(row, block);
                const Complex x = times(element(user, n), term_at(shape, v, n));
                store_pair(x, symbols.pairs().at(v, row));
                store_pair(times(x, hn::Load(df, trust + n)), trusted.pairs().at(v, row));
            }
        }
        times_adjoint(symbols.pairs(), trusted.pairs(), View(gram.pairs()).transposed(), count,
                      shape.rows, count, kLowerHalf);
        mirror_lower_half(View(gram.pairs()).transposed(), count);
        add_doubt(shape, sent, trust, block, count, gram.pairs());
        gram.write(out.gram.data(), block);
        times_adjoint(View(elements_of(seen, block)).transposed(), trusted.pairs(), sums,
                      out.antennas, shape.rows, count, kSet);
        if (last) {
            channel.read(last->values.data(), shape.antennas, block);
            for (size_t v = 0; v < count; ++v)
                for (size_t other = 0; other < known; ++other)
                    store_pair(v == other ? zeros()
                                          : minus(zeros(), conjugate(gram.pairs()(v, other))),
                               gram.pairs().at(v, other));
            times_adjoint(View(channel.pairs()).transposed(), gram.pairs(), sums, out.antennas,
                          known, count, kAdd);
        }
        matched.write(out.matched.data(), block);
    }
}

void ElementPowers(const Observations& seen, const float* trust, float* out) {
    const Shape& shape = seen.shape;
    const Scratch sums(shape.antennas * kLanes);
    Vec total = splat(1e-20f);
    for (size_t block = 0; block < shape.blocks; ++block) {
        for (size_t row = 0; row < shape.rows; ++row) {
            const Vec weight = hn::Load(df, trust + shape.first(row, block));
            total += weight;
            for (size_t b = 0; b < shape.antennas; ++b)
                hn::Store(hn::MulAdd(power_of(elements_of(seen, block)(row, b)), weight,
                                     hn::Load(df, sums.at(b * kLanes))),
                          df, sums.at(b * kLanes));
        }
    }
    for (size_t b = 0; b < shape.antennas; ++b)
        out[b] = sum_lanes(hn::Load(df, sums.at(b * kLanes))) / sum_lanes(total);
}

size_t SimdLanes() {
    return kLanes;
}

} // namespace HWY_NAMESPACE
} // namespace onebitce
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace onebitce {

HWY_EXPORT(CorrelateBlocks);
HWY_EXPORT(Predict);
HWY_EXPORT(Regress);
HWY_EXPORT(ElementPowers);
HWY_EXPORT(SimdLanes);

void correlate(const Observations& seen, const Response& response, const Correlations& out) {
    HWY_DYNAMIC_DISPATCH(CorrelateBlocks)(seen, response, out);
}

void predict(const Observations& seen, const Response& response, const Beliefs& sent) {
    HWY_DYNAMIC_DISPATCH(Predict)(seen, response, sent);
}

void regress(const Observations& seen, const Beliefs& sent, const float* trust,
             const Response* last, const Regression& out) {
    HWY_DYNAMIC_DISPATCH(Regress)(seen, sent, trust, last, out);
}

void element_powers(const Observations& seen, const float* trust, float* out) {
    HWY_DYNAMIC_DISPATCH(ElementPowers)(seen, trust, out);
}

size_t simd_lanes() {
    return HWY_DYNAMIC_DISPATCH(SimdLanes)();
}

} // namespace onebitce
#endif
