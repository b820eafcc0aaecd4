// Steps along Newton directions. The step length comes from a model that keeps every kink of the penalty,
// is exact for matrix problems, and costs no evaluation.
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
    struct Forecast {
        double length, decrease;
    };

    Forecast search_model(const Iterate& current, double slope, double noise);
    double backtrack(const Iterate& current, Forecast forecast, double noise, Iterate& next);
    bool correct(const Iterate& current, const Iterate& trial);
    bool complete(const Iterate& current, Iterate& next);

    Merit merit_;
    Expired expired_;
    ActiveSet& active_;
    double radius_;  // damping keeps a step shorter than this where the curvature does not
    Vector step_, correction_, path_, pushed_, values_, weights_;
};

}  // namespace socmpcc
