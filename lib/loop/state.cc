// What the loop keeps of a frame from one step to the next.
#include "loop/steps.h"

namespace onebitce {

Shape::Shape(const Plan& plan, const Sheet& sheet, uint64_t omitted)
    : plan(plan), sheet(sheet), omitted(omitted), antennas(plan.antennas), users(plan.users),
      subcarriers(plan.bins.size), elements(sheet.is_sent.size), moments(sheet.starts.size),
      run(elements / moments), lanes(simd_lanes()), blocks(plan.is_flat() ? 1 : run / lanes),
      rows(elements / (blocks * lanes)), span(plan.is_flat() ? lanes : plan.size),
      pitch(round_up(antennas, observed_lanes(antennas))) {}

void Beliefs::take(const Beliefs& other, const Shape& shape) const {
    for (size_t index = 0; index < 2 * shape.users; ++index)
        std::copy_n(other.part(index), shape.sheet.detected, part(index));
    for (size_t u = 0; u < shape.users; ++u)
        std::copy_n(other.variance(u), shape.sheet.detected, variance(u));
}

Response::Response(const Shape& shape, size_t terms)
    : terms(terms), rows(terms * shape.users), values(shape.subcarriers * rows * shape.antennas),
      power(rows), error(rows), seen_error(rows), unevenness(rows * shape.blocks * shape.lanes, 1),
      at_antennas(shape.antennas, 1) {}

void Response::add_energy(const Shape& shape, const cfloat* from, size_t count, float share) const {
    const List<float> sums(shape.antennas);
    for (size_t v = 0; v < rows; ++v) {
        const Stack<const cfloat> row{from + v * shape.antennas, count, 1, shape.antennas,
                                      static_cast<std::ptrdiff_t>(rows * shape.antennas)};
        column_dot(row, row, sums.data());
        power[v] += sums.mean() * share;
        for (size_t b = 0; b < shape.antennas; ++b)
            at_antennas[b] += sums[b] * (share / shape.users);
    }
}

void Response::measure(const Shape& shape) const {
    power.fill(0), at_antennas.fill(0);
    add_energy(shape, values.data(), shape.subcarriers, 1.0f / shape.subcarriers);
}

void Response::take(const Shape& shape, const cfloat* channel) const {
    const size_t each = shape.users * shape.antennas;
    for (size_t k = 0; k < shape.subcarriers; ++k)
        std::transform(channel + k * each, channel + (k + 1) * each,
                       &values[k * rows * shape.antennas],
                       [back = std::conj(shape.sheet.centre[k])](cfloat x) { return x * back; });
    measure(shape);
}

void Response::give(const Shape& shape, cfloat* channel) const {
    const size_t users = shape.users, antennas = shape.antennas;
    const List<float> at_pilots(rows, 1);
    for (size_t v = users; v < rows; ++v) {
        float sum = 0, total = 0;
        for (size_t n = 0; n < shape.elements; ++n)
            if (const float energy = std::norm(shape.sheet.known[v % users * shape.elements + n]);
                energy > 0)
                sum += energy * shape.sheet.terms[v / users * shape.elements + n], total += energy;
        at_pilots[v] = sum / total;
    }
    std::fill_n(channel, shape.subcarriers * users * antennas, cfloat());
    for (size_t row = 0; row < shape.subcarriers * rows; ++row) {
        const cfloat factor = at_pilots[row % rows] * shape.sheet.centre[row / rows];
        cfloat* const to = channel + (row / rows * users + row % users) * antennas;
        std::transform(to, to + antennas, &values[row * antennas], to,
                       [factor](cfloat sum, cfloat x) { return sum + x * factor; });
    }
}

Observations::Observations(const Shape& shape, const Samples& samples, Carrier carrier,
                           const Model& model, size_t directions)
    : shape(shape), samples(samples), carrier(carrier), model(model),
      adc{model.adc.cells, model.adc.step * samples.scale},
      elements(shape.at(shape.blocks, 0), kAnything),
      pseudo(2 * shape.rows * shape.span * shape.pitch, kAnything),
      interference(shape.rows, shape.span * directions, kAnything),
      factors(2 * shape.pitch * shape.blocks * shape.lanes, kAnything), at_antenna(shape.pitch, 1),
      at_moment(shape.moments, 1), weights(shape.moments, 1), is_sound(shape.pitch),
      noise(shape.pitch), offsets(shape.pitch) {}

float Observations::element_noise() const {
    float precision = 1e-20f;
    for (size_t b = 0; b < shape.antennas; ++b)
        precision += is_sound[b] / at_antenna[b];
    return is_sound.sum() / precision / shape.plan.element_power();
}

Correlations::Correlations(const Shape& shape, size_t channel_rows)
    : gram(shape.blocks * channel_rows * channel_rows * 2 * shape.lanes, kAnything),
      matched(shape.elements * (channel_rows + 1) * 2, kAnything) {}

Regression::Regression(const Shape& shape, size_t terms, size_t antennas)
    : terms(terms), rows(terms * shape.users), antennas(antennas),
      gram(shape.subcarriers * rows * rows, kAnything),
      matched(shape.subcarriers * rows * antennas, kAnything) {}

Decisions::Decisions(const Shape& shape, const Layout& layout, const Choices& choices,
                     const float* priors)
    : shape(shape), layout(layout), choices(choices),
      tracks(choices.tracks && shape.takes(Step::drift)), senders(shape.users),
      wander(shape.users * shape.plan.rows), fill_chance(shape.elements), sends_fill(shape.users),
      bit_priors(priors ? shape.users * 2 * choices.labels.axis_bits * shape.sheet.detected : 0),
      steady(shape), points(shape), prior(shape), sent(shape) {
    for (const int32_t n : shape.plan.order)
        for (size_t at = n; at < bit_priors.size; at += shape.sheet.detected)
            bit_priors[at] = *priors++;
}

} // namespace onebitce
