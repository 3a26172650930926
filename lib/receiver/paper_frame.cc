// The paper's frame through the kernels of its five blocks, so that both give the same result.
#include "receiver/receiver.h"

namespace onebitce {
namespace {

void scale_antennas(Span<cfloat> factors, size_t users, cfloat* values, bool undoes) {
    for (size_t u = 0; u < users; ++u)
        for (size_t b = 0; b < factors.size; ++b)
            values[u * factors.size + b] *= undoes ? std::conj(factors[b]) : factors[b];
}

// (T, U) symbols with a variance for each user.
void fill(const Elements& elements, Stack<const cfloat> symbols, const float* variance) {
    for (size_t u = 0; u < symbols.cols; ++u) {
        const Heard heard = elements.of(u);
        for (size_t t = 0; t < heard.count; ++t) {
            const cfloat value = t < symbols.rows ? symbols.row(0, t)[u] : 0;
            heard.real[t] = value.real(), heard.imag[t] = value.imag();
        }
        std::fill_n(elements.variance(u), heard.period, variance[u]);
    }
}

// In units where the channel has the power `channel_power`.
void estimate(const PaperFrame& frame, const Given& given, const Model& model, cfloat* channel) {
    const size_t users = frame.users, antennas = frame.antennas;
    const Buffer<cfloat> slots(users * antennas, kAnything), despread(users * antennas, kAnything);
    if (given.packed)
        unpack({given.packed, 1, users, packed_bytes(antennas), 0},
               {slots.data(), 1, users, antennas, 0});
    else
        std::copy_n(given.levels, users * antennas, slots.data());
    cfloat* observed = frame.despreader.size ? despread.data() : slots.data();
    if (frame.despreader.size)
        multiply(frame.despreader.data, slots.data(), observed, users, users, antennas);
    scale_antennas(frame.factors, users, observed, false);
    const float gain = std::sqrt(frame.channel_power) / model.alpha();
    sure_denoise({observed, 1, users, antennas, 0}, {channel, 1, users, antennas, 0}, frame.array,
                 {frame.rule, static_cast<float>(model.distortion()), gain}, nullptr);
    scale_antennas(frame.factors, users, channel, true);
}

} // namespace

void equalize_by_arcsine(const Plan& plan, const Channel& channel, const Samples& samples,
                         double noise, const Elements& out) {
    const size_t users = plan.users, antennas = plan.antennas, each = users * antennas,
                 slots = plan.windows.size;
    const Buffer<cfloat> matrices(3 * each, kAnything), levels(slots * antennas, kAnything),
        symbols(slots * users, kAnything);
    cfloat *measured = matrices.data(), *linear = &matrices[each], *weights = &matrices[2 * each];
    const Scratch variance(users, kAnything);
    response_at(plan, channel, plan.lanes.first(1), antennas, measured);
    scale_antennas({plan.factors.data, antennas}, users, measured, true);
    linearize({measured, 1, users, antennas, 0}, noise, {linear, 1, users, antennas, 0});
    bmmse({linear, 1, users, antennas, 0}, {weights, 1, users, antennas, 0},
          {variance.at(), 1, 1, users, 0});
    read_slots(samples, plan.windows, 0, antennas, levels.data());
    apply_weights({levels.data(), 1, slots, antennas, 0}, {weights, 1, users, antennas, 0},
                  {symbols.data(), 1, slots, users, 0});
    fill(out, {symbols.data(), 1, slots, users, 0}, variance.at());
}

void track_slots(const Timeline& timeline, const cfloat* symbols, size_t slots, size_t users,
                 const float* variance, const double* origins, int axis_bits, double* lines,
                 cfloat* steady) {
    const Elements elements(users, timeline.times.size, kBlock);
    const Buffer<Line> found(users);
    fill(elements, {symbols, 1, slots, users, 0}, variance);
    for (size_t u = 0; u < users; ++u)
        found[u].origin = origins ? origins[u] : timeline.origin;
    search_offsets(timeline, elements, users, {nullptr, nullptr, nullptr, 1, {}, axis_bits},
                   found.data());
    for (size_t u = 0; u < users; ++u) {
        const Heard heard = elements.of(u);
        track(timeline, {}, nullptr, axis_bits, heard, found[u], nullptr);
        lines[u] = found[u].phase, lines[users + u] = found[u].offset;
        for (size_t t = 0; steady && t < slots; ++t)
            steady[t * users + u] = {heard.real[t], heard.imag[t]};
    }
}

void receive(const PaperFrame& frame, const Timeline* timeline, size_t data_slots,
             const Given& given, const Results& results) {
    const size_t users = frame.users, antennas = frame.antennas, each = users * antennas;
    const Model model{{2, 2}, std::pow(10.0, -given.snr_db / 10.0)};
    const Buffer<cfloat> matrices(3 * each, kAnything);
    cfloat *channel = results.channel ? results.channel : matrices.data(),
           *linear = &matrices[each], *weights = &matrices[2 * each];
    estimate(frame, given, model, channel);
    linearize({channel, 1, users, antennas, 0}, model.noise * frame.channel_power,
              {linear, 1, users, antennas, 0});
    (frame.is_exact ? bmmse : bmmse_fast)({linear, 1, users, antennas, 0},
                                          {weights, 1, users, antennas, 0}, results.variance);

    const Stack<cfloat> symbols{results.symbols, 1, data_slots, users, 0};
    const size_t bytes = packed_bytes(antennas);
    if (given.packed)
        apply_weights_packed({given.packed + users * bytes, 1, data_slots, bytes, 0},
                             {weights, 1, users, antennas, 0}, symbols);
    else
        apply_weights({given.levels + each, 1, data_slots, antennas, 0},
                      {weights, 1, users, antennas, 0}, symbols);
    std::fill_n(results.lines, kLineRows * users, 0.0);
    if (timeline)
        track_slots(*timeline, symbols.data, data_slots, users, results.variance.data, nullptr,
                    frame.labels.axis_bits, results.lines, symbols.data);

    const bool is_spoiled = given.levels && !(all_finite(channel, each) &&
                                              all_finite(symbols.data, data_slots * users));
    const double figures[kFigures] = {given.snr_db, 0, 0, 1, static_cast<double>(is_spoiled)};
    std::copy_n(figures, kFigures, results.figures);
    demap(data_slots, users, frame.labels, 0, results);
}

} // namespace onebitce
