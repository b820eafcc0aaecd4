// The inner loop: minimises the augmented Lagrangian within the bounds.
#pragma once

#include <cstdint>

#include "socmpcc/lagrangian/stepper.hpp"

namespace socmpcc {

enum class Ending : std::uint8_t { Converged, OutOfSteps, Stalled, SearchFailed, RanAway, Expired };

struct InnerGoal {
    double tolerance = 0;  // on the gradient of the free variables
    Index steps = 0;
    const double* runaway = nullptr;  // a point larger than this, or a merit below minus its square, ends the loop
    bool euclidean = false;           // the gradient's norm: Euclidean as in the paper, or else the maximum
    Index least_steps = 0;
};

class Minimiser {
public:
    Minimiser(Merit merit, Stepper& stepper, Expired expired)
        : merit_(merit),
          stepper_(stepper),
          expired_(std::move(expired)),
          next_(merit.model.shape()),
          free_(next_.x.size()) {}

    // On return, the point's gradient and the Lagrangian's estimates belong to its x.
    Ending minimise(Iterate& point, const InnerGoal& goal);

    // Whether a minimisation ended far from stationarity for want of descent, as it does on a wrong derivative.
    bool was_blocked(Ending ending, const Iterate& point) const {
        const bool steep = max_norm(point.gradient) > std::max(1e-4, 1e-6 * merit_.lagrangian.penalty);
        return steep && (ending == Ending::SearchFailed || ending == Ending::Stalled);
    }

    const Merit& merit() const { return merit_; }
    Index steps() const { return steps_; }  // over all calls

private:
    Ending descend(Iterate& point, const InnerGoal& goal);

    Merit merit_;
    Stepper& stepper_;
    Expired expired_;
    Iterate next_;
    Vector free_;
    Index steps_ = 0;
};

}  // namespace socmpcc
