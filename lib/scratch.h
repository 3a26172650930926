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

    // The smallest free block that is large enough, or else a new one. Small blocks come and go
    // all the time, so they have sizes of powers of two, with a list for each.
    float* borrow(size_t num_floats) {
        if (num_floats <= kSmall) {
            std::vector<float*>& free = small_[order_of(num_floats)];
            if (free.empty())
                return add(size_t{1} << order_of(num_floats));
            float* const values = free.back();
            free.pop_back();
            return values;
        }
        Large* best = nullptr;
        for (Large& block : large_)
            if (block.is_free && block.size >= num_floats && (!best || block.size < best->size))
                best = &block;
        if (!best)
            best = &large_.emplace_back(Large{add(num_floats), num_floats, true});
        best->is_free = false;
        return best->values;
    }

    void give_back(float* values, size_t num_floats) {
        if (num_floats <= kSmall)
            return small_[order_of(num_floats)].push_back(values);
        for (Large& block : large_)
            block.is_free |= block.values == values;
    }

    size_t bytes() const { return bytes_; }

    static hwy::AlignedFreeUniquePtr<float[]> allocate(size_t num_floats) {
        auto values = hwy::AllocateAligned<float>(num_floats + 1);
        if (!values)
            throw std::bad_alloc();
        return values;
    }

private:
    static constexpr size_t kSmallOrder = 13, kSmall = 1 << kSmallOrder;
    static size_t order_of(size_t num_floats) {
        return 64 - __builtin_clzll(std::max<size_t>(num_floats, 16) - 1);
    }

    float* add(size_t num_floats) {
        bytes_ += num_floats * sizeof(float);
        return owned_.emplace_back(allocate(num_floats)).get();
    }

    struct Large {
        float* values;
        size_t size;
        bool is_free;
    };
    std::vector<hwy::AlignedFreeUniquePtr<float[]>> owned_;
    std::vector<float*> small_[kSmallOrder + 1];
    std::vector<Large> large_;
    size_t bytes_ = 0;
};

enum Contents { kZeros, kAnything };

// Zero-filled unless told otherwise, so that kernels may read the padding after a row.
class Scratch {
public:
    explicit Scratch(size_t num_floats, Contents contents = kZeros)
        : lender_(Workspace::current), own_(lender_ ? nullptr : Workspace::allocate(num_floats)),
          values_(lender_ ? lender_->borrow(num_floats) : own_.get()), size_(num_floats) {
        if (contents == kZeros)
            std::fill_n(values_, num_floats, 0.0f);
    }
    Scratch(Scratch&& other) noexcept
        : lender_(std::exchange(other.lender_, nullptr)), own_(std::move(other.own_)),
          values_(other.values_), size_(other.size_) {}
    ~Scratch() {
        if (lender_)
            lender_->give_back(values_, size_);
    }

    float* at(size_t index = 0) const { return values_ + index; }
    cfloat* complex_at(size_t index = 0) const { return reinterpret_cast<cfloat*>(at(index)); }

private:
    Workspace* lender_;
    hwy::AlignedFreeUniquePtr<float[]> own_;
    float* const values_;
    const size_t size_;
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
