// Primal-dual Newton steps on the path's constraints, with a logarithmic barrier on inequalities and bounds.
//
// Each linearised constraint may miss by softness·(the change of its multiplier). That is a proximal step of
// the augmented Lagrangian with penalty 1/softness, so the matrix has the usual form ∇² + JᵀWJ.
#pragma once

#include "socmpcc/kkt/newton_direction.hpp"
#include "socmpcc/methods/path/path_constraints.hpp"
#include "socmpcc/model/iterate.hpp"
#include "socmpcc/search/filter.hpp"

namespace socmpcc {

struct Target {
    double barrier, relaxation, softness;  // the barrier is also the width of smoothed pairs
};

class BarrierNewton {
public:
    BarrierNewton(ScaledModel& model, NewtonDirection& direction, bool relax_scalars, std::vector<Lock> locks,
                  double objective_weight);

    // Starts near x, strictly inside the bounds. Returns whether the functions are finite there.
    bool start(const Vector& x, const Target& target);
    // Also updates the multipliers.
    void set_target(const Target& target);
    // Returns the share of the Newton step that was taken: 0 if none was acceptable.
    double step();
    // How far the point is from the path.
    double error() const;

    // The scaled objective without the misses, to first order, less this share of the barrier's duality gap.
    double outlook(double share) const {
        return point().values[0] - share * now_.slacks.dot(duals_) + multipliers_.dot(now_.misses + now_.residuals);
    }
    double largest_miss() const { return max_norm(now_.misses); }

    // Its weights are the multipliers of the stacked function.
    const Iterate& point() const { return now_.iterate; }
    // x, with each variable whose bound looks active moved on it.
    void round_to_bounds(Vector& out) const;

private:
    // sign·(x[variable] − value)/unit >= 0
    struct ScaledBound {
        Index variable;
        double value, factor;  // sign/unit
    };
    // The slacks are those of the inequalities, then those of the bounds.
    struct Point {
        Iterate iterate;
        Vector residuals, slacks, misses;
        Filter::Entry measures{};
    };

    void measure(Point& point, bool raise_slacks) const;
    bool differentiate();
    bool factorise();
    bool find_step(const Vector& residuals);
    double longest(const Vector& positive, const Vector& change) const;
    void try_step(double length);
    double search();
    double descend();
    void learn();

    ScaledModel& model_;
    NewtonDirection& direction_;
    PathConstraints constraints_;
    double objective_weight_;
    std::vector<ScaledBound> bounds_;
    Index inequalities_;
    double barrier_ = 0, softness_ = 0, damping_ = 0, convexity_ = 0;
    Filter filter_;
    Point now_, trial_;
    Vector multipliers_, duals_;  // one per constraint, and one per slack; they agree on the inequalities
    Vector centres_, miss_step_, free_, stiffness_, step_, slack_step_, multiplier_step_, dual_step_, aim_, corrected_,
        pushed_, work_;
};

}  // namespace socmpcc
