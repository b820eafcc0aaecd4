// The test of a step at a fixed barrier: a line search under a filter, with second-order corrections.
#pragma once

#include "socmpcc/interior/primal_dual.hpp"

namespace socmpcc {

class FilterSearch {
public:
    explicit FilterSearch(PrimalDual& point)
        : point_(point), filter_(point.now.measures.violation), trial_(point.now) {}

    // Forgets the points of another smooth problem.
    void clear() { filter_.clear(); }
    // Moves the point along the step, which it may correct. Returns the share that was taken: 0 if none would do.
    double take(NewtonStep& step);
    // What the steps that were cut short add to the Hessian.
    double damping() const { return damping_; }
    // Whether the boundary, and not the search, limited the latest step.
    bool was_blocked() const { return was_blocked_; }

private:
    double search(NewtonStep& step);
    double descend(NewtonStep& step);

    PrimalDual& point_;
    Filter filter_;
    Position trial_;
    double damping_ = 0;
    bool was_blocked_ = false;
};

}  // namespace socmpcc
