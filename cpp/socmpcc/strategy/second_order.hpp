// The curvature of the Lagrangian at a solution, along the constraints that its multipliers hold.
#pragma once

#include "socmpcc/strategy/branches.hpp"
#include "socmpcc/strategy/stages.hpp"

namespace socmpcc {

// A solution in scaled terms.
struct Solution {
    Solution(const ScaledModel& model, const Candidate& best, double vanishing);

    Vector x, values, multipliers;
    Vector free;  // 0 for a variable that is fixed, or that a multiplier holds on its bound
    std::vector<PairState> pairs;
};

enum class Convexity : std::uint8_t { Strict, Weak, Unknown };

// What shows without a factorisation. Needs Hessians, and weighs them at the solution.
Convexity evident_convexity(ScaledModel& model, const Solution& solution);

// The Hessian, plus a stiff penalty on the constraints held. The Hessians must be weighed at the solution.
class SecondOrder {
public:
    SecondOrder(const Solution& solution, Stages& stages);

    // Factorises the matrix. Returns whether no eigenvalue is clearly negative.
    bool is_convex();
    // If so: the part of `force` that moves x with no curvature to resist it.
    Vector slide(Vector force);
    // If not: directions of negative curvature, of length one unit. The first leads and the second mixes.
    std::vector<Vector> negative_directions();

private:
    bool factorise(double shift);

    const Solution& solution_;
    const ScaledModel& model_;
    StepSystem& system_;
};

}  // namespace socmpcc
