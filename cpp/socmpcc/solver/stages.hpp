// The stages that routes are made of. They move one point, and share one Lagrangian and one factorisation.
#pragma once

#include <memory>
#include <optional>

#include "socmpcc/inner/barrier_newton.hpp"
#include "socmpcc/inner/minimiser.hpp"
#include "socmpcc/solver/finisher.hpp"

namespace socmpcc {

class Stages {
public:
    Stages(ScaledModel& model, const Iterate& start, double runaway, Monitor& monitor);

    // Moves to a point, with zero multipliers.
    void begin(const Iterate& from, double penalty);
    // Follows smooth problems to the true one. Returns whether the point is solved.
    bool follow(double barrier, bool relax_scalars);
    // Chooses branches: GᵢᵀHᵢ <= t for a falling t that starts at `relaxation`.
    void relax(double relaxation);
    // Converges on the complementarity set. Returns whether the point is solved.
    bool project();
    // Tries the other branch at pairs where both sides vanish and the multipliers show descent.
    void switch_branches();
    // Minimises the violation alone. Returns whether the point is feasible.
    bool restore(double smoothing);
    // Takes given multipliers, and tries Newton steps first. Returns whether the point is solved.
    bool resume(const Vector& multipliers);

    Iterate point;
    Lagrangian lagrangian;

private:
    Ending iterate(const char* stage, double tolerance);
    Ending minimise(const char* stage, const InnerGoal& goal);
    bool ends_feasible_and_lower(const Iterate& before);
    bool finish();
    bool leave_path(const BarrierNewton& newton, double barrier);
    void lock_branches();
    bool swap_locks();

    Merit merit_;
    Monitor& monitor_;
    double runaway_;
    std::unique_ptr<Stepper> stepper_;
    Minimiser minimiser_;
    std::optional<Finisher> finisher_;
    Iterate before_;
};

}  // namespace socmpcc
