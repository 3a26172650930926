// The bindings of code.h. One call takes the blocks of a batch of frames, with the GIL released.
#include "coding/code.h"
#include "fields.h"
#include "pool.h"

namespace py = pybind11;

namespace onebitce {
namespace {

struct OwnedCode {
    py::object owner;
    Code code;
};

Code read_code(const Fields& in) {
    const Fields graph = in["graph"];
    return {{graph["lifting"].as<size_t>(), graph["message_columns"].as<size_t>(),
             graph["ends"].span<int32_t>(), graph["columns"].span<int32_t>(),
             graph["shifts"].span<int32_t>(), graph["schedule"].span<int32_t>()},
            in["block_bytes"].as<size_t>(),
            in["crc_bytes"].as<size_t>(),
            in["message_bytes"].as<size_t>(),
            in["users"].as<size_t>(),
            in["width"].as<size_t>(),
            in["places"].span<int32_t>(),
            in["ends"].span<int32_t>(),
            in["masks"].span<uint8_t>()};
}

template <class T>
void expect_frames(const Code& code, Stack<T> bits, size_t frames) {
    expect(bits, frames, code.places.size / code.width, code.users * code.width);
}

void encode(const OwnedCode& owned, Stack<const uint8_t> blocks, Stack<const uint8_t> is_idle,
            Stack<uint8_t> bits) {
    const Code& code = owned.code;
    expect(blocks, blocks.count, code.users, code.block_bytes);
    expect(is_idle, blocks.count, code.users, 1);
    expect_frames(code, bits, blocks.count);
    for (size_t n = 0; n < blocks.total_rows(); ++n)
        encode_block(code, n % code.users, blocks.row(n), *is_idle.row(n),
                     bits.matrix(n / code.users));
}

void decode(const OwnedCode& owned, Pool& pool, Stack<const float> llrs, Stack<uint8_t> blocks,
            Stack<uint8_t> verdicts, std::optional<Stack<float>> priors) {
    const Code& code = owned.code;
    expect_frames(code, llrs, llrs.count);
    expect_frames(code, priors.value_or(Stack<float>{nullptr, llrs.count, llrs.rows, llrs.cols, 0}),
                  llrs.count);
    expect(blocks, llrs.count, code.users, code.block_bytes);
    expect(verdicts, llrs.count, code.users, 1);
    pool.run(blocks.total_rows(), [&](size_t n) {
        const size_t frame = n / code.users;
        *verdicts.row(n) = decode_block(code, n % code.users, llrs.matrix(frame), blocks.row(n),
                                        priors ? priors->matrix(frame) : nullptr);
    });
}

} // namespace

void bind_coding(py::module_& module) {
    const py::call_guard<py::gil_scoped_release> unlocked;
    py::class_<OwnedCode>(module, "Code")
        .def(py::init(
            [](const py::object& fields) { return OwnedCode{fields, read_code(Fields(fields))}; }))
        .def("encode", encode, unlocked)
        .def("decode", decode, unlocked);
}

} // namespace onebitce
