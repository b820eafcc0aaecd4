// The crossover's steps under a line search on the augmented Lagrangian. They end a path where the plain ones cycle,
// and serve the short searches that must stay beside a point.
#pragma once

#include "socmpcc/interior/active_set.hpp"
#include "socmpcc/lagrangian/stepper.hpp"

namespace socmpcc {

class ActiveStepper final : public Stepper {
public:
    ActiveStepper(Merit merit, ActiveSet& active, Expired expired);

    bool step(const Iterate& current, const Vector& free, Iterate& next) override;
    bool reset() override;
    bool is_matrix_free() const override { return false; }

private:
    double search_model(const Iterate& current, double slope, double noise);
    double backtrack(const Iterate& current, double noise, Iterate& next);
    bool complete(const Iterate& current, Iterate& next);

    Merit merit_;
    Expired expired_;
    ActiveSet& active_;
    double radius_;  // damping keeps a step shorter than this where the curvature does not
    Vector step_, change_, path_, pushed_, values_, weights_;
};

}  // namespace socmpcc
