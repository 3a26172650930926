// The receiver's bindings. One call takes a batch of frames, with the GIL released.
// Their arguments are the tuples of dsp/engine/batch.py.
#include <chrono>
#include <thread>

#include "pool.h"
#include "receiver/read_plan.h"

namespace py = pybind11;

namespace onebitce {
namespace {

constexpr std::chrono::milliseconds kSignalsEvery{100};

template <class T>
void expect_if_given(Stack<T> stack, size_t count, size_t rows, size_t cols) {
    if (stack.data)
        expect(stack, count, rows, cols);
}

struct OwnedPlan {
    py::object owner;
    Plan plan;
};

struct OwnedSheets {
    py::object owner;
    Sheets sheets;
};

Labels read_labels(const Fields& in) {
    const Labels labels{in["axis_bits"].as<int>(), in["is_802_11"].as<bool>()};
    require(labels.axis_bits >= 1 && labels.axis_bits <= 3);
    return labels;
}

ArrayShape read_array(const Fields& in, size_t& antennas) {
    const auto shape = in["array_shape"].as<ArrayShape>();
    antennas = 1;
    for (const int length : shape)
        antennas *= std::max(length, 0);
    require(!shape.empty() && antennas > 0);
    return shape;
}

SureRule read_rule(const Fields& in) {
    return in["rule"].as<std::string>() == "sand" ? SureRule::sand : SureRule::beaches;
}

// The frames and the room for their results.
class Batch {
public:
    Batch(const Fields& in, const Fields& out)
        : channel_(in["channel"].stack<const cfloat>()), snr_db_(in["snr_db"].span<float>()),
          to_unit_power_(in["to_unit_power"].span<float>()),
          priors_(in["priors"].stack<const float>()), symbols_(out["symbols"].stack<cfloat>()),
          estimate_(out["channel"].stack<cfloat>()), variance_(out["variance"].stack<float>()),
          llrs_(out["llrs"].stack<float>()), bits_(out["bits"].stack<uint8_t>()),
          lines_(out["lines"].stack<double>()), figures_(out["figures"].stack<double>()) {
        if (py::array_t<uint8_t>::check_(in["frames"].object()))
            packed_ = in["frames"].stack<const uint8_t>();
        else
            levels_ = in["frames"].stack<const cfloat>();
    }

    size_t frames() const { return snr_db_.size; }
    size_t data_rows() const { return symbols_.rows; }

    void check(size_t slots, size_t antennas, size_t users, size_t subcarriers, size_t data,
               Labels labels) const {
        const size_t count = snr_db_.size, width = users * 2 * labels.axis_bits;
        require((packed_.data || levels_.data) && symbols_.data && variance_.data && lines_.data &&
                figures_.data);
        require(to_unit_power_.size == count && variance_.rows > 0 &&
                !(channel_.data && estimate_.data));
        expect_if_given(packed_, count, slots, packed_bytes(antennas));
        expect_if_given(levels_, count, slots, antennas);
        expect_if_given(channel_, count, subcarriers * users, antennas);
        expect_if_given(estimate_, count, subcarriers * users, antennas);
        expect(symbols_, count, data, users);
        expect(variance_, count, variance_.rows, users);
        expect_if_given(bits_, count, data, width);
        expect_if_given(llrs_, count, data, width);
        expect_if_given(priors_, count, data, width);
        expect(lines_, count, kLineRows, users);
        expect(figures_, count, 1, kFigures);
    }

    // Calls receive(n, given, results) for each frame. Ctrl-C ends a long batch between two of
    // them.
    template <class Receive>
    void run(Pool& pool, Receive receive) const {
        using Clock = std::chrono::steady_clock;
        const py::gil_scoped_release released;
        const auto caller = std::this_thread::get_id();
        auto asked = Clock::now();
        pool.run(snr_db_.size, [&](size_t n) {
            if (std::this_thread::get_id() == caller && Clock::now() > asked + kSignalsEvery) {
                const py::gil_scoped_acquire held;
                if (PyErr_CheckSignals() != 0)
                    throw py::error_already_set();
                asked = Clock::now();
            }
            receive(n,
                    Given{packed_.matrix(n), levels_.matrix(n), channel_.matrix(n), snr_db_[n],
                          to_unit_power_[n], priors_.matrix(n)},
                    Results{symbols_.matrix(n),
                            {variance_.matrix(n), 1, variance_.rows, variance_.cols, 0},
                            estimate_.matrix(n),
                            bits_.matrix(n),
                            llrs_.matrix(n),
                            lines_.matrix(n),
                            figures_.matrix(n)});
        });
    }

private:
    Stack<const uint8_t> packed_{};
    Stack<const cfloat> levels_{}, channel_;
    Span<float> snr_db_, to_unit_power_;
    Stack<const float> priors_;
    Stack<cfloat> symbols_, estimate_;
    Stack<float> variance_, llrs_;
    Stack<uint8_t> bits_;
    Stack<double> lines_, figures_;
};

// SAND and α-BEACHES need no Python. The paper's baselines are called back.
Denoiser read_denoiser(const Fields& in, const ArrayShape& array) {
    if (py::isinstance<py::str>(in["rule"].object()))
        return sure_denoiser(read_rule(in), array);
    return [function = in["rule"].object()](Stack<cfloat> rows, const Model& model) {
        const py::gil_scoped_acquire held;
        const py::array_t<cfloat> view({size_t{1}, rows.rows, rows.cols}, rows.data, py::none());
        function(view, -10 * std::log10(model.noise));
    };
}

Combining read_combining(const Fields& in, const Plan& plan) {
    const auto detector = in["detector"].as<std::string>();
    if (detector == "bmmse")
        return exact_combining(plan);
    if (detector == "bzf")
        return Combining::zero_forcing;
    return detector == "bmrc" ? Combining::maximum_ratio : Combining::mmse;
}

void receive_grid(Pool& pool, const OwnedPlan& owned, const OwnedSheets* sheets, py::handle method,
                  py::handle in, py::handle out) {
    const Fields given(method);
    Plan plan = owned.plan;
    plan.array = read_array(given, plan.antennas);
    plan.adc = {given["cells"].as<int>(), given["step"].as<float>()};
    plan.factors = given["factors"].as<Stack<const cfloat>>();
    expect(plan.factors, 1, plan.factors.rows == 1 ? 1 : plan.bins.size, plan.antennas);
    const Choices choices{read_denoiser(given, plan.array), read_combining(given, plan),
                          given["tracks"].as<bool>(), read_labels(given),
                          given["least_gain"].as<float>()};
    const Batch batch{Fields(in), Fields(out)};
    batch.check(plan.slots, plan.antennas, plan.users, plan.bins.size, plan.order.size,
                choices.labels);
    const Fields wanted = given["effort"];
    const Effort effort{wanted["fits_pilots"].as<bool>(), wanted["detects"].as<bool>(),
                        wanted["refinements"].as<int>(), wanted["omitted"].as<uint64_t>()};
    const auto faults = Fields(out)["faults"].stack<uint8_t>();
    const auto offsets = Fields(out)["offsets"].stack<cfloat>(),
               interferers = Fields(out)["interferers"].stack<cfloat>();
    if (sheets) {
        require(sheets->sheets.frames.size() == plan.layouts.size() &&
                sheets->sheets.frames[0].detected == plan.elements());
        expect(faults, batch.frames(), 1, plan.antennas);
        expect(offsets, batch.frames(), 1, plan.antennas);
        expect(interferers, batch.frames(), 1, plan.antennas);
    }
    batch.run(pool, [&](size_t n, const Given& frame, const Results& results) {
        if (sheets)
            receive(plan, sheets->sheets, choices, effort, frame, results,
                    {faults.matrix(n), offsets.matrix(n), interferers.matrix(n)});
        else
            receive(plan, choices, frame, results);
    });
}

void receive_paper(Pool& pool, py::handle method, py::handle despreader, float channel_power,
                   py::handle times, py::handle in, py::handle out) {
    const Fields given(method);
    PaperFrame frame{};
    frame.array = read_array(given, frame.antennas);
    frame.users = Fields(out)["symbols"].stack<cfloat>().cols;
    frame.despreader = Fields(despreader).span<cfloat>();
    frame.factors = given["factors"].span<cfloat>();
    frame.rule = read_rule(given);
    frame.is_exact = given["detector"].as<std::string>() == "bmmse";
    frame.channel_power = channel_power;
    frame.labels = read_labels(given);
    const Timeline timeline = times.is_none() ? Timeline{} : read_timeline(Fields(times));
    const Batch batch{Fields(in), Fields(out)};
    const size_t slots = batch.data_rows();
    batch.check(frame.users + slots, frame.antennas, frame.users, 1, slots, frame.labels);
    require(frame.factors.size == frame.antennas &&
            frame.despreader.size % (frame.users * frame.users) == 0);
    if (std::all_of(frame.factors.begin(), frame.factors.end(), [](cfloat x) { return x == 1.0f; }))
        frame.factors = {};
    require(times.is_none() || timeline.times.size == round_up(slots, kBlock));
    batch.run(pool, [&](size_t, const Given& each, const Results& results) {
        receive(frame, times.is_none() ? nullptr : &timeline, slots, each, results);
    });
}

// Of the chosen `slots` and the first `antennas` of each frame, or of their signs.
template <class Sample>
void signal_shares(Pool& pool, Stack<const Sample> frames, Stack<const int64_t> slots,
                   size_t antennas, size_t rank, bool takes_signs, Stack<float> shares) {
    constexpr bool kIsPacked = std::is_same_v<Sample, uint8_t>;
    const size_t width = kIsPacked ? packed_bytes(antennas) : antennas;
    const auto is_inside = [&](size_t slot) { return slot < frames.rows; };
    expect(slots, 1, 1, std::max<size_t>(slots.cols, 1));
    expect(shares, frames.count, 1, 1);
    require(rank < antennas && width <= frames.cols &&
            std::all_of(slots.data, slots.data + slots.cols, is_inside));
    const py::gil_scoped_release released;
    pool.run(frames.count, [&](size_t n) {
        const Buffer<Sample> chosen(slots.cols * width, kAnything);
        for (size_t t = 0; t < slots.cols; ++t)
            std::copy_n(frames.row(n, slots.data[t]), width, &chosen[t * width]);
        const Stack<const Sample> from{chosen.data(), 1, slots.cols, width, 0};
        const Buffer<cfloat> levels(slots.cols * antennas, kAnything);
        const Stack<cfloat> to{levels.data(), 1, slots.cols, antennas, 0};
        if constexpr (kIsPacked)
            unpack(from, to);
        else if (takes_signs)
            quantize(from, to);
        else
            std::copy_n(from.data, slots.cols * antennas, to.data);
        *shares.matrix(n) = signal_share(to, rank);
    });
}

void fit_drift(py::handle times, Stack<const cfloat> symbols, Stack<const float> variance,
               Stack<const double> origins, int axis_bits, Stack<double> lines) {
    const Timeline timeline = read_timeline(Fields(times));
    const size_t users = symbols.cols;
    require(axis_bits >= 1 && axis_bits <= 3 &&
            timeline.times.size == round_up(symbols.rows, kBlock));
    expect(variance, symbols.count, 1, users);
    expect(origins, 1, 1, users);
    expect(lines, symbols.count, 2, users);
    const py::gil_scoped_release released;
    for (size_t n = 0; n < symbols.count; ++n)
        track_slots(timeline, symbols.matrix(n), symbols.rows, users, variance.matrix(n),
                    origins.data, axis_bits, lines.matrix(n), nullptr);
}

} // namespace

void bind_receiver(py::module_& module) {
    py::class_<Pool>(module, "Pool", "Threads with their workspaces. A copy starts its own.")
        .def(py::init<size_t>())
        .def("workspace_bytes", &Pool::workspace_bytes, py::call_guard<py::gil_scoped_release>())
        .def("__reduce__", [](py::handle self) {
            return py::make_tuple(py::type::of(self), py::make_tuple(self.cast<Pool&>().threads()));
        });
    py::class_<OwnedPlan>(module, "Plan").def(py::init([](const py::object& tuples) {
        return OwnedPlan{tuples, read_plan(Fields(tuples))};
    }));
    py::class_<OwnedSheets>(module, "Sheets")
        .def(py::init([](const py::object& frames, const py::object& pilots) {
            return OwnedSheets{py::make_tuple(frames, pilots),
                               {Fields(frames).each(read_sheet), Fields(pilots).each(read_sheet)}};
        }));
#define ONEBITCE_NAME(name) #name,
    module.attr("LOOP_STEPS") = std::vector<std::string>{ONEBITCE_STEPS(ONEBITCE_NAME)};
    module.def("receive_grid", receive_grid);
    module.def("receive_paper", receive_paper);
    module.def("signal_shares", signal_shares<uint8_t>);
    module.def("signal_shares", signal_shares<cfloat>);
    module.def("fit_drift", fit_drift);
}

} // namespace onebitce
