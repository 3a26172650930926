// Working memory, aligned for every instruction set and for FFTW.
#pragma once

#include <algorithm>
#include <new>
#include <utility>
#include <vector>

#include <hwy/aligned_allocator.h>

#include "stack.h"

namespace onebitce {

// Memory that one thread uses again and again. While it is `current`, each Scratch borrows a block
// of it, so that only a thread's first frame allocates.
class Workspace {
public:
    static inline thread_local Workspace* current = nullptr;

    // The smallest free block that is large enough, or else a new one.
    float* borrow(size_t num_floats) {
        Block* best = nullptr;
        for (Block& block : blocks_)
            if (block.is_free && block.size >= num_floats && (!best || block.size < best->size))
                best = &block;
        if (!best)
            best = &blocks_.emplace_back(Block{allocate(num_floats), num_floats, true});
        best->is_free = false;
        return best->values.get();
    }

    void give_back(const float* values) {
        for (Block& block : blocks_)
            block.is_free |= block.values.get() == values;
    }

    size_t bytes() const {
        size_t total = 0;
        for (const Block& block : blocks_)
            total += block.size * sizeof(float);
        return total;
    }

    static hwy::AlignedFreeUniquePtr<float[]> allocate(size_t num_floats) {
        auto values = hwy::AllocateAligned<float>(num_floats + 1);
        if (!values)
            throw std::bad_alloc();
        return values;
    }

private:
    struct Block {
        hwy::AlignedFreeUniquePtr<float[]> values;
        size_t size;
        bool is_free;
    };
    std::vector<Block> blocks_;
};

enum Contents { kZeros, kAnything };

// Zero-filled unless told otherwise, so that kernels may read the padding after a row.
class Scratch {
public:
    explicit Scratch(size_t num_floats, Contents contents = kZeros)
        : lender_(Workspace::current), own_(lender_ ? nullptr : Workspace::allocate(num_floats)),
          values_(lender_ ? lender_->borrow(num_floats) : own_.get()) {
        if (contents == kZeros)
            std::fill_n(values_, num_floats, 0.0f);
    }
    Scratch(Scratch&& other) noexcept
        : lender_(std::exchange(other.lender_, nullptr)), own_(std::move(other.own_)),
          values_(other.values_) {}
    ~Scratch() {
        if (lender_)
            lender_->give_back(values_);
    }

    float* at(size_t index = 0) const { return values_ + index; }
    cfloat* complex_at(size_t index = 0) const { return reinterpret_cast<cfloat*>(at(index)); }

private:
    Workspace* lender_;
    hwy::AlignedFreeUniquePtr<float[]> own_;
    float* const values_;
};

// Scratch for `count` plain values of any type.
template <class T>
class Buffer {
public:
    explicit Buffer(size_t count, Contents contents = kZeros)
        : memory_((count * sizeof(T) + sizeof(float) - 1) / sizeof(float), contents) {}

    T* data() const { return reinterpret_cast<T*>(memory_.at()); }
    T& operator[](size_t index) const { return data()[index]; }

private:
    Scratch memory_;
};

} // namespace onebitce
