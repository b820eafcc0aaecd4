#include "socmpcc/interior/active_stepper.hpp"

#include "socmpcc/lagrangian/line_search.hpp"
#include "socmpcc/model/bounds.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {

ActiveStepper::ActiveStepper(Merit merit, ActiveSet& active, Expired expired)
    : merit_(merit),
      expired_(std::move(expired)),
      active_(active),
      radius_(tuning.far_out * merit.model.scaling().reach),
      step_(merit.model.shape().variables),
      change_(step_.size()),
      path_(step_.size()),
      pushed_(merit.model.shape().rows()),
      values_(pushed_.size()),
      weights_(pushed_.size()) {}

bool ActiveStepper::reset() {
    radius_ = tuning.far_out * merit_.model.scaling().reach;
    return active_.system().forget();
}

// The model is ψ(values + length·J·step) + ½·length²·stepᵀ∇²·step.
double ActiveStepper::search_model(const Iterate& current, double slope, double noise) {
    merit_.model.push_forward(step_, pushed_);
    path_.setZero();
    merit_.model.add_hessian_product(step_, path_);
    double bend = step_.dot(path_);
    if (!active_.system().is_exact()) {
        active_.multiply(pushed_, weights_);
        bend = std::max(bend, -slope - pushed_.dot(weights_));
    }
    const auto probe = [&](double length) -> Sample {
        values_ = current.values + length * pushed_;
        const double value = merit_.lagrangian.evaluate(values_, weights_) + 0.5 * length * length * bend;
        return {length, value, weights_.dot(pushed_) + length * bend};
    };
    return search_line({0, current.merit, slope},
                       {1.0, 1.0, tuning.flatness, noise, static_cast<int>(tuning.line_trials)}, probe)
        .length;
}

// Halves the step, or more, until the merit falls. Returns the accepted share, or 0.
double ActiveStepper::backtrack(const Iterate& current, double noise, Iterate& next) {
    const Model& model = merit_.model.raw();
    const double slope = current.gradient.dot(step_);
    double share = 1;
    for (int trial = 0; trial < tuning.line_trials && !(trial > 0 && expired_()); ++trial) {
        advance(model, current.x, step_, share, next.x);
        merit_.evaluate(next);
        const double decrease = current.merit - next.merit;
        const bool enough = decrease >= -kSufficientDecrease * share * slope ||
                            (decrease >= -noise && -share * slope <= 100 * noise && share > 0.1);
        if (enough && std::isfinite(decrease) && complete(current, next)) return share;
        // The minimiser of the parabola through both values and the first slope.
        const double parabola = 0.5 * share * slope / (decrease + share * slope);
        share *= parabola > 0 ? std::clamp(parabola, 0.25, 0.5) : 0.25;
    }
    return 0;
}

// Adds the gradient to an accepted point, and learns from the step.
bool ActiveStepper::complete(const Iterate& current, Iterate& next) {
    if (active_.system().is_exact()) return merit_.differentiate(next);
    merit_.model.raw().linearise(current.x);
    merit_.model.pull_back(next.weights, path_);
    if (!merit_.differentiate(next)) return false;
    change_ = next.gradient - path_;
    path_ = next.x - current.x;
    active_.system().learn(path_, change_);
    return true;
}

bool ActiveStepper::step(const Iterate& current, const Vector& free, Iterate& next) {
    ScaledModel& model = merit_.model;
    model.raw().linearise(current.x);
    model.weigh_hessians(current.weights);
    values_ = current.values + merit_.lagrangian.multipliers / merit_.lagrangian.penalty;
    active_.hold(values_, current.weights, merit_.lagrangian.locks, merit_.lagrangian.penalty);
    const double steepness = max_norm(current.gradient.cwiseProduct(free).cwiseProduct(model.units()));
    values_.setZero();
    if (!active_.find_step(current.x, current.gradient, values_, free, steepness / radius_, step_)) return false;
    const double slope = current.gradient.dot(step_), noise = merit_.noise(current), size = model.step_norm(step_);
    if (!(slope < 0)) return false;

    const double forecast = search_model(current, slope, noise);
    step_ *= forecast;
    const double share = forecast > 0 ? backtrack(current, noise, next) : 0.0, length = share * forecast;
    if (length > tuning.long_step) radius_ = std::min(tuning.radius_factor * radius_, kLoose);
    if (length < tuning.cut_short) radius_ = std::max(radius_ / tuning.radius_factor, size * std::sqrt(length));
    return share > 0;
}

}  // namespace socmpcc
