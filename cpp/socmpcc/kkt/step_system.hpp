// The Newton system of a whole model: a node for each inequality and equation, the pairs' rows, exact or secant
// curvature, and the shift that gives the matrix the inertia of a minimum.
#pragma once

#include <optional>

#include "socmpcc/kkt/pair_rows.hpp"
#include "socmpcc/kkt/secant.hpp"

namespace socmpcc {

class StepSystem {
public:
    // Unless the pairs are `curved`, they have only their normal rows.
    StepSystem(ScaledModel& model, bool curved, Expired expired);

    ScaledModel& model() const { return model_; }
    // The diagonal of E for the inequalities and the equations, whose nodes follow those of the variables.
    auto singles() { return matrix.diagonal.segment(stiffness.size(), model_.shape().first_g() - 1); }

    // These factorise the assembled matrix, with `stiffness` and `damping` added to its Hessian. The first returns
    // whether the inertia is right, and the second adds a shift until it is.
    bool factorise(double damping);
    bool factorise_shifted(double damping);
    double shift() const { return shift_; }
    void unshift() { shift_ = 0; }
    // v = matrix⁻¹·v, refined to this accuracy. If that fails, or if the damping that rounding calls for holds the
    // solution back, the matrix gets twice the digits. Returns whether v is finite.
    bool solve(Vector& v, double accuracy);
    double accuracy() const { return accuracy_; }  // that the latest solve reached
    // The same for a force on the variables alone, which is not in their units.
    void solve_for_variables(Vector& v);

    bool is_exact() const { return !secant_; }
    // `change` is that of the Lagrangian's gradient over `step`, at fixed multipliers. Both are overwritten.
    void learn(Vector& step, Vector& change);
    // Returns whether steps had taught it anything.
    bool forget();

    NewtonSystem matrix;
    PairRows pairs;
    Vector stiffness;   // of each variable, in its unit
    double weight = 0;  // of the stiffest rows, whose rounding the damping must outweigh; 0 if the caller sees to that

private:
    double least_damping() const;
    double substitute(Vector& v, double accuracy);

    ScaledModel& model_;
    Expired expired_;
    std::optional<Secant> secant_;
    double accuracy_ = 0, damping_ = 0, shift_ = 0, relief_ = 1;
    Vector whole_, target_;
};

}  // namespace socmpcc
