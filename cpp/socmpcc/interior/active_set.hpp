// The constraints that are held where the barrier is zero, and Newton steps that keep to them.
#pragma once

#include "socmpcc/kkt/step_system.hpp"
#include "socmpcc/lagrangian/lagrangian.hpp"

namespace socmpcc {

class ActiveSet : private PairPaths {
public:
    explicit ActiveSet(StepSystem& system);

    // Holds the constraints that are active at the projection of the stacked values `shifted` on their sets, each with
    // this weight. The multipliers bend the pairs. Fills the system's rows.
    void hold(const Vector& shifted, const Vector& multipliers, const std::vector<Lock>& locks, double weight);
    // out = W·v, where the Newton matrix is ∇² + JᵀWJ.
    void multiply(const Vector& v, Vector& out);

    // Minimises gradientᵀd + ½dᵀ∇²d + ½‖gaps + Jd‖² in the norm of W over the free variables, keeping x + d within the
    // bounds. The Hessians must be weighed. Returns whether the step is finite.
    bool find_step(const Vector& x, const Vector& gradient, const Vector& gaps, const Vector& free, double damping,
                   Vector& step);
    // The same with the latest factorisation, and no regard for the bounds.
    void solve(const Vector& gradient, const Vector& gaps, Vector& step);
    // W·(gaps + Jd) for the latest step: the change of the multipliers.
    const Vector& forces() const { return forces_; }

    StepSystem& system() const { return system_; }

private:
    void hold_pair(Index cone, const Vector& shifted, Lock lock);
    bool fix_crossings(const Vector& x, Vector& step);
    void split(const Vector& v);
    void join(Vector& out);

    StepSystem& system_;
    const Shape& shape_;
    double weight_ = 0;
    PairBends bends_;
    Array normal_, tangent_, turning_;  // in the frames; the last is the force along the tangents
    Vector both_, nearest_, pushed_, moved_, forces_, whole_, work_, bent_, slope_, best_;
};

}  // namespace socmpcc
