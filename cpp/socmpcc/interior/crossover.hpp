// The end of a path: Newton's method on the optimality conditions, with the active set that the augmented Lagrangian
// identifies.
#pragma once

#include "socmpcc/interior/active_set.hpp"
#include "socmpcc/lagrangian/merit.hpp"

namespace socmpcc {

class Crossover {
public:
    // It works on `point`, under the merit's Lagrangian, whose treatment must be Project.
    Crossover(Merit merit, Iterate& point, ActiveSet& active, Monitor& monitor);

    // Takes steps while they pay. The point and the multipliers move only if that improves the residuals. Returns
    // whether the point is solved.
    bool finish();
    // The same, from the end of a path with this barrier. Its weights are the multipliers, and `rounded` is its x with
    // the active bounds met.
    bool take_over(const Iterate& end, const Vector& rounded, double barrier, const std::vector<Lock>& locks = {});

private:
    double error(const Iterate& point);
    bool factorise(const Iterate& point, double size);
    double shorten(const Iterate& point, double size);
    double step(Iterate& point, bool reuse);
    Index take_steps();

    Merit merit_;
    Iterate& point_;
    ActiveSet& active_;
    Monitor& monitor_;
    Expired expired_;
    Iterate trial_;
    Vector kept_multipliers_, gaps_, anchor_, pushed_, base_, gradient_, step_, free_;
};

}  // namespace socmpcc
