#include "socmpcc/methods/active_set.hpp"

#include "socmpcc/model/bounds.hpp"

namespace socmpcc {
namespace {

constexpr int kFinishSteps = 12;
constexpr int kPatience = 2;        // steps in a row without progress: Newton's error may rise once
constexpr double kProgress = 0.3;   // a step must shrink the error by this factor to count
constexpr double kPolished = 1e-6;  // of the tolerances, which are lenient in the units of a distant start
// The constraints get the weight 1/error times this, as in stabilised SQP: multipliers then stay bounded
// where the constraints are degenerate, and convergence is still quadratic.
constexpr double kStiffness = 1e3;
constexpr double kStiffest = 1e10;
constexpr double kFinishDamping = 0.1;  // times the error: solutions need not be isolated
// A step that would multiply the gap by more than this has run into a new constraint, and ends just past it.
constexpr double kOvershoot = 1;
constexpr int kShortSteps = 4;
constexpr double kBlocked = 0.02;  // a step shorter than this shows that the active set is far off
constexpr int kBisections = 12;
// While the error falls by this factor, the next correction uses the same factorisation.
constexpr double kReuse = 0.1;
constexpr double kDiverged = 1e3;  // an error that grew by this factor will not come back

}  // namespace

Finisher::Finisher(Merit merit, NewtonDirection& direction, Monitor& monitor)
    : merit_(merit),
      direction_(direction),
      monitor_(monitor),
      expired_(monitor.expired()),
      trial_(merit.model.shape()),
      kept_multipliers_(trial_.values.size()),
      gaps_(trial_.values.size()),
      anchor_(gaps_.size()),
      forces_(gaps_.size()),
      pushed_(gaps_.size()),
      base_(gaps_.size()),
      gradient_(trial_.x.size()),
      step_(gradient_.size()),
      free_(gradient_.size()) {}

double Finisher::error(const Iterate& point) {
    mark_free(merit_.model.raw(), point.x, point.gradient, free_);
    const double gradient = max_norm(point.gradient.cwiseProduct(free_).cwiseProduct(merit_.model.units()));
    return worse(gradient / merit_.lagrangian.penalty, merit_.lagrangian.largest_gap());
}

// The estimates are normal at values − gaps. A stiffer Lagrangian, taken there, has the same active set.
bool Finisher::factorise(const Iterate& point, double size) {
    Lagrangian& lagrangian = merit_.lagrangian;
    const double penalty = lagrangian.penalty;
    anchor_ = point.values - gaps_;
    // Where a side is held at zero, rounding in the anchor must not outweigh a small multiplier.
    forces_ =
        point.values.cwiseAbs() + (lagrangian.multipliers.cwiseAbs() + lagrangian.estimates().cwiseAbs()) / penalty;
    anchor_ = (anchor_.array().abs() > 8 * kEpsilon * forces_.array()).select(anchor_, 0.0);
    merit_.model.weigh_hessians(point.weights);
    lagrangian.update_multipliers();
    lagrangian.penalty = std::max(penalty, std::min(kStiffness / size, kStiffest));
    lagrangian.curvature(anchor_, direction_.curvature());
    lagrangian.penalty = penalty;
    find_gradient(point);
    return direction_.compute(point.x, gradient_, free_, kFinishDamping * size, step_);
}

// Of the stiffer Lagrangian.
void Finisher::find_gradient(const Iterate& point) {
    direction_.curvature().multiply(gaps_, forces_);
    merit_.model.pull_back(forces_, gradient_);
    gradient_ += point.gradient;
}

// Returns the share of the step to take, and moves the multipliers by that share of `forces_`.
double Finisher::shorten(const Iterate& point, double size) {
    Lagrangian& lagrangian = merit_.lagrangian;
    base_ = lagrangian.multipliers;
    const auto overshoots = [&](double share) {
        lagrangian.multipliers = base_ + share * forces_;
        anchor_ = point.values + share * pushed_;
        lagrangian.evaluate(anchor_, gaps_);
        return lagrangian.largest_gap() > kOvershoot * size;
    };
    if (!overshoots(1.0)) return 1.0;
    double low = 0, high = 1;
    for (int i = 0; i < kBisections && high - low > 0.1 * high; ++i) {
        const double middle = low > 0 ? 0.5 * (low + high) : 0.25 * high;
        (overshoots(middle) ? high : low) = middle;
    }
    lagrangian.multipliers = base_ + high * forces_;
    return high;
}

// Returns the share of Newton's step that was taken: 0 if it failed.
double Finisher::step(Iterate& point, bool reuse) {
    ScaledModel& model = merit_.model;
    const double size = error(point);
    gaps_ = merit_.lagrangian.gaps();
    if (reuse) {
        merit_.lagrangian.update_multipliers();
        find_gradient(point);
        step_ = -gradient_;
        direction_.solve(step_);
    } else if (!factorise(point, size)) {
        return 0;
    }
    model.push_forward(step_, pushed_);
    gaps_ += pushed_;
    direction_.curvature().multiply(gaps_, forces_);
    const double share = shorten(point, size);
    gradient_ = point.x;
    advance(model.raw(), gradient_, step_, share, point.x);
    merit_.evaluate(point);
    if (!std::isfinite(point.merit)) return 0;
    if (direction_.is_exact()) return merit_.differentiate(point) ? share : 0.0;
    // The Jacobians are still those of the last point, which the secant needs.
    step_ = point.x - gradient_;
    model.pull_back(point.weights, gradient_);
    if (!merit_.differentiate(point)) return 0;
    gradient_ = point.gradient - gradient_;
    direction_.learn(step_, gradient_);
    return share;
}

Index Finisher::finish(Iterate& point) {
    Lagrangian& lagrangian = merit_.lagrangian;
    trial_ = point;
    kept_multipliers_ = lagrangian.multipliers;
    double least = error(point);
    Index steps = 0;
    bool reuse = false;
    for (int idle = 0, short_steps = 0; (reuse || steps < kFinishSteps) && idle < kPatience && least > 0;) {
        if (steps > 0 && expired_()) break;
        steps += reuse ? 0 : 1;
        const double share = step(trial_, reuse), size = error(trial_);
        if (share == 0 || !(size < kDiverged * least)) break;
        const bool reused = std::exchange(reuse, direction_.is_exact() && size < kReuse * least);
        if (size > kProgress * least) {
            if (!reused && least < 1e-10 && monitor_.best().quality.solved()) break;
            const bool excused = reused || (share < 1 && share > kBlocked && ++short_steps <= kShortSteps);
            idle += excused ? 0 : 1;
            continue;
        }
        idle = 0;
        least = size;
        point = trial_;
        kept_multipliers_ = lagrangian.multipliers;
        if (size < 1e-7 && merit_.offer(point, monitor_).ratio() < kPolished) break;
    }
    lagrangian.multipliers = kept_multipliers_;
    merit_.reweigh(point);
    return steps;
}

}  // namespace socmpcc
