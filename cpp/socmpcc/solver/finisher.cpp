#include "socmpcc/solver/finisher.hpp"

#include "socmpcc/inner/bounds.hpp"

namespace socmpcc {
namespace {

constexpr int kFinishSteps = 12;
constexpr int kPatience = 2;        // steps in a row without progress: Newton's error may rise once
constexpr double kProgress = 0.3;   // a step must shrink the error by this factor to count
constexpr double kPolished = 1e-4;  // of the tolerances; one more step would only gain rounding
// The constraints get the weight 1/error times this, as in stabilised SQP: multipliers then stay bounded
// where the constraints are degenerate, and convergence is still quadratic.
constexpr double kStiffness = 1e3;
constexpr double kStiffest = 1e10;
constexpr double kFinishDamping = 0.1;  // times the error: solutions need not be isolated
constexpr double kDiverged = 1e3;  // an error that grew by this factor will not come back

}  // namespace

Finisher::Finisher(Merit merit, NewtonDirection& direction, Monitor& monitor)
    : merit_(merit),
      direction_(direction),
      monitor_(monitor),
      trial_(merit.model.shape()),
      kept_multipliers_(trial_.values.size()),
      gaps_(trial_.values.size()),
      anchor_(gaps_.size()),
      forces_(gaps_.size()),
      gradient_(trial_.x.size()),
      step_(gradient_.size()),
      free_(gradient_.size()) {}

double Finisher::error(const Iterate& point) {
    mark_free(merit_.model.raw(), point.x, point.gradient, free_);
    const double gradient = max_norm(point.gradient.cwiseProduct(free_).cwiseProduct(merit_.model.units()));
    return worse(gradient / merit_.lagrangian.penalty, merit_.lagrangian.largest_gap());
}

// The estimates are normal at values − gaps. A stiffer Lagrangian, taken there, has the same active set.
bool Finisher::step(Iterate& point) {
    Lagrangian& lagrangian = merit_.lagrangian;
    ScaledModel& model = merit_.model;
    const double size = error(point), penalty = lagrangian.penalty;
    gaps_ = lagrangian.gaps();
    anchor_ = point.values - gaps_;
    // Where a side is held at zero, rounding in the anchor must not outweigh a small multiplier.
    forces_ = point.values.cwiseAbs() + (lagrangian.multipliers.cwiseAbs() + lagrangian.estimates().cwiseAbs()) / penalty;
    anchor_ = (anchor_.array().abs() > 8 * kEpsilon * forces_.array()).select(anchor_, 0.0);
    model.weigh_hessians(point.weights);
    lagrangian.update_multipliers();
    lagrangian.penalty = std::max(penalty, std::min(kStiffness / size, kStiffest));
    lagrangian.curvature(anchor_, direction_.curvature());
    lagrangian.penalty = penalty;

    direction_.curvature().multiply(gaps_, forces_);
    model.pull_back(forces_, gradient_);
    gradient_ += point.gradient;
    if (!direction_.compute(point.x, gradient_, free_, kFinishDamping * size, step_)) return false;

    model.push_forward(step_, anchor_);
    gaps_ += anchor_;
    direction_.curvature().multiply(gaps_, forces_);
    lagrangian.multipliers += forces_;
    gradient_ = point.x;
    advance(model.raw(), gradient_, step_, 1.0, point.x);
    merit_.evaluate(point);
    return std::isfinite(point.merit) && merit_.differentiate(point);
}

Index Finisher::finish(Iterate& point) {
    Lagrangian& lagrangian = merit_.lagrangian;
    trial_ = point;
    kept_multipliers_ = lagrangian.multipliers;
    double least = error(point);
    Index steps = 0;
    for (int idle = 0; steps < kFinishSteps && idle < kPatience && least > 0;) {
        ++steps;
        if (!step(trial_)) break;
        const double size = error(trial_);
        //TRACE(2, "    finish %.2e -> %.2e convex %.1e\n", least, size, direction_.convexity());
        if (!(size < kDiverged * least)) break;
        if (size > kProgress * least) {
            idle += monitor_.best().quality.solved() && least < 1e-10 ? kPatience : 1;
            continue;
        }
        idle = 0;
        least = size;
        point = trial_;
        kept_multipliers_ = lagrangian.multipliers;
        if (size < 1e-7 && monitor_.offer(merit_, point).ratio() < kPolished) break;
    }
    lagrangian.multipliers = kept_multipliers_;
    merit_.reweigh(point);
    return steps;
}

}  // namespace socmpcc
