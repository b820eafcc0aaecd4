// What the interior loop needs of its steps.
#pragma once

#include "socmpcc/model/iterate.hpp"

namespace socmpcc {

class InteriorSteps {
public:
    virtual ~InteriorSteps() = default;

    // Returns the factorisations that the step counts as: 0 if there is no step.
    virtual Index step() = 0;

    // The point with its active bounds met, and with multipliers that are normal to the constraints' sets at values
    // that are `gaps` away from its own. Returns whether the functions are finite there.
    virtual bool settle(Iterate& out, Vector& gaps) = 0;
    // The same, with multipliers that are fitted to this point alone.
    virtual bool settle_afresh(Iterate& out, Vector& gaps) = 0;

    virtual double barrier() const = 0;
    // What is left to do beside lowering the barrier, as a share. The steps make progress while either one halves.
    virtual double remaining() const = 0;
    // Whether the latest Newton matrix had the inertia of a minimum, with no shift beyond rounding.
    virtual bool is_convex() const = 0;
};

}  // namespace socmpcc
