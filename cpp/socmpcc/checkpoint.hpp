// Lets a long factorisation or ordering look at the clock of the solve that it serves.
#pragma once

#include <functional>
#include <utility>

namespace socmpcc {

class Checkpoints {
public:
    // While this lives, the thread's long computations call `look` every few milliseconds. It throws to end them.
    explicit Checkpoints(std::function<void()> look) : look_(std::move(look)), outer_(std::exchange(current(), this)) {}
    Checkpoints(const Checkpoints&) = delete;
    Checkpoints& operator=(const Checkpoints&) = delete;
    ~Checkpoints() { current() = outer_; }

    // Announces work of this many multiply-adds.
    static void pass(double work) {
        Checkpoints* self = current();
        if (self == nullptr || (self->work_ += work) < 1e7) return;
        self->work_ = 0;
        self->look_();
    }

private:
    static Checkpoints*& current() {
        thread_local Checkpoints* innermost = nullptr;
        return innermost;
    }

    std::function<void()> look_;
    Checkpoints* outer_;
    double work_ = 0;
};

}  // namespace socmpcc
