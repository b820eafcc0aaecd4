// The members of a batch, shared among threads.
#pragma once

#include <atomic>
#include <chrono>
#include <future>
#include <vector>

#include "socmpcc/types.hpp"

namespace socmpcc::sensitivity {

using Poll = std::function<void()>;

// Each thread calls `work(next, poll)`, which takes members from `next()` until that gives −1. The caller's thread is
// one of them, and the only one that runs the caller's `poll`. An exception on any thread ends them all.
template <class Work>
void share_members(Index count, int threads, const Poll& poll, Work work) {
    struct Abandoned {};
    constexpr std::chrono::milliseconds kBetweenPolls(50);
    std::atomic<Index> taken{0};
    std::atomic<bool> stop{false};
    const auto run = [&](bool is_caller) {
        auto due = std::chrono::steady_clock::now() + kBetweenPolls;
        const Poll watch = [&] {
            if (stop) throw Abandoned{};
            if (!is_caller || std::chrono::steady_clock::now() < due) return;
            poll();
            due = std::chrono::steady_clock::now() + kBetweenPolls;
        };
        const auto next = [&]() -> Index {
            watch();
            const Index member = taken++;
            return member < count ? member : -1;
        };
        try {
            work(next, watch);
        } catch (const Abandoned&) {
            return;
        } catch (...) {
            stop = true;
            throw;
        }
    };
    std::vector<std::future<void>> others;  // each waits for its thread when it is destroyed
    try {
        for (int k = 1; k < threads && k < count; ++k) others.push_back(std::async(std::launch::async, run, false));
        run(true);
        for (std::future<void>& other : others) {
            while (other.wait_for(kBetweenPolls) != std::future_status::ready) poll();
            other.get();
        }
    } catch (...) {
        stop = true;
        throw;
    }
}

}  // namespace socmpcc::sensitivity
