#include "pool.h"

#include <atomic>
#include <condition_variable>
#include <deque>
#include <thread>
#include <utility>

#include <unistd.h>

namespace onebitce {

struct Pool::Crew {
    const pid_t process = getpid();
    std::deque<Workspace> workspaces{1}; // The first is the caller's.
    std::vector<std::thread> helpers;

    std::mutex mutex;
    std::condition_variable has_work, is_idle;
    const std::function<void(size_t)>* job = nullptr;
    size_t count = 0, busy = 0;
    std::atomic<size_t> next{0};
    std::exception_ptr failure;
    bool is_ending = false;

    ~Crew() {
        {
            const std::lock_guard lock(mutex);
            is_ending = true;
        }
        has_work.notify_all();
        for (std::thread& helper : helpers)
            helper.join();
    }

    // Jobs are taken one by one, so a thread that shares its core holds nobody up.
    void work(Workspace& workspace) {
        Workspace* const before = std::exchange(Workspace::current, &workspace);
        try {
            for (size_t index = next++; index < count; index = next++)
                (*job)(index);
        } catch (...) {
            next = count;
            const std::lock_guard lock(mutex);
            failure = failure ? failure : std::current_exception();
        }
        Workspace::current = before;
    }

    void help(Workspace& workspace) {
        std::unique_lock lock(mutex);
        while (true) {
            has_work.wait(lock, [this] { return is_ending || (job && next < count); });
            if (is_ending)
                return;
            ++busy;
            lock.unlock();
            work(workspace);
            lock.lock();
            if (--busy == 0)
                is_idle.notify_one();
        }
    }
};

Pool::Pool(size_t threads) : threads_(threads), crew_(std::make_unique<Crew>()) {}

Pool::~Pool() {
    replace_crew_after_fork();
}

// A forked child has none of the threads, and would wait for them for ever.
void Pool::replace_crew_after_fork() {
    if (crew_->process != getpid()) {
        static_cast<void>(crew_.release());
        crew_ = std::make_unique<Crew>();
    }
}

void Pool::run(size_t count, const std::function<void(size_t)>& job) {
    const std::lock_guard caller(one_caller_);
    replace_crew_after_fork();
    Crew& crew = *crew_;
    while (crew.helpers.size() + 1 < std::min(threads_, count))
        crew.helpers.emplace_back(&Crew::help, &crew, std::ref(crew.workspaces.emplace_back()));
    std::unique_lock lock(crew.mutex);
    crew.job = &job, crew.count = count, crew.next = 0;
    lock.unlock();
    if (count > 1)
        crew.has_work.notify_all();
    crew.work(crew.workspaces.front());
    lock.lock();
    crew.is_idle.wait(lock, [&crew] { return crew.busy == 0; });
    crew.job = nullptr;
    if (crew.failure)
        std::rethrow_exception(std::exchange(crew.failure, nullptr));
}

size_t Pool::workspace_bytes() {
    const std::lock_guard caller(one_caller_);
    size_t total = 0;
    for (const Workspace& workspace : crew_->workspaces)
        total += workspace.bytes();
    return total;
}

} // namespace onebitce
