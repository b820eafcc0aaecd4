// A regularised smoothing Newton method, for constraints that form a square system.
#pragma once

#include "socmpcc/contact/smoothed_equations.hpp"
#include "socmpcc/progress/monitor.hpp"

namespace socmpcc {

// Where a path starts. Different paths fail on different problems.
struct Homotopy {
    double mu;          // as a multiple of the first residual
    double pull;        // at that μ; it falls with μ²
    double balance;     // the weight of H against G
    double leeway = 1;  // the factor by which a step may raise the residual
};

class SmoothingNewton {
public:
    SmoothingNewton(ScaledModel& model, Monitor& monitor);

    // Moves `point`, which has x and raw, along one path. Returns whether it became feasible.
    bool follow(const Homotopy& path, Iterate& point);

private:
    double measure(Iterate& point, const Smoothing& smoothing, Vector& residual);
    double step(Iterate& point, const Smoothing& smoothing, double reference);

    ScaledModel& model_;
    Monitor& monitor_;
    Expired expired_;
    SmoothedEquations equations_;
    Iterate trial_;
    Vector residual_, step_;
};

}  // namespace socmpcc
