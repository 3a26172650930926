// The threads of one receiver. Each owns a workspace, and they last as long as the pool.
#pragma once

#include <functional>
#include <memory>
#include <mutex>

#include "scratch.h"

namespace onebitce {

class Pool {
public:
    explicit Pool(size_t threads);
    ~Pool();

    // Calls job(0) to job(count - 1), each once, on the calling thread and on the pool's others.
    // A job's exception ends the batch, and is thrown again here.
    void run(size_t count, const std::function<void(size_t)>& job);
    size_t threads() const { return threads_; }
    size_t workspace_bytes();

private:
    struct Crew;
    void replace_crew_after_fork();

    const size_t threads_;
    std::mutex one_caller_;
    std::unique_ptr<Crew> crew_;
};

} // namespace onebitce
