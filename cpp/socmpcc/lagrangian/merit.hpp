// The augmented Lagrangian as a function of x.
#pragma once

#include "socmpcc/lagrangian/lagrangian.hpp"
#include "socmpcc/model/iterate.hpp"
#include "socmpcc/model/scaled_model.hpp"
#include "socmpcc/progress/monitor.hpp"

namespace socmpcc {

struct Merit {
    // From x: everything but the gradient. The merit is NaN if any value is not finite.
    void evaluate(Iterate& point) const {
        model.raw().values(point.x, point.raw);
        reweigh(point);
    }
    // From raw: the same.
    void reweigh(Iterate& point) const {
        point.values = point.raw.cwiseProduct(model.scaling().rows);
        point.merit = is_finite(point.values) ? lagrangian.evaluate(point.values, point.weights) : kNaN;
    }
    // From weights: the gradient. Returns whether it is finite.
    bool differentiate(Iterate& point) const {
        model.raw().linearise(point.x);
        model.pull_back(point.weights, point.gradient);
        return is_finite(point.gradient);
    }
    // Returns whether the functions and their derivatives are finite at x.
    bool move(Iterate& point, const Vector& x) const {
        point.x = x;
        evaluate(point);
        return std::isfinite(point.merit) && differentiate(point);
    }
    // After the Lagrangian's parameters have changed.
    bool refresh(Iterate& point) const {
        reweigh(point);
        return std::isfinite(point.merit) && differentiate(point);
    }

    // Shows the monitor a point, with the multipliers of the Lagrangian's latest evaluation.
    const Assessment& offer(const Iterate& point, Monitor& monitor) const {
        return monitor.offer(model, point, lagrangian.penalty, lagrangian.gaps());
    }

    // A change of the merit that rounding alone can cause.
    double noise(const Iterate& point) const {
        const double extent = model.step_norm(point.x);
        const double terms = (point.weights.cwiseAbs().array() * (point.values.cwiseAbs().array() + extent)).sum();
        return 8 * kEpsilon * (std::abs(point.merit) + terms);
    }

    ScaledModel& model;
    Lagrangian& lagrangian;
};

}  // namespace socmpcc
