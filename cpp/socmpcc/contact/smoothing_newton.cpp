#include "socmpcc/contact/smoothing_newton.hpp"

#include "socmpcc/model/bounds.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {

SmoothingNewton::SmoothingNewton(ScaledModel& model, Monitor& monitor)
    : model_(model),
      monitor_(monitor),
      expired_(monitor.expired()),
      equations_(model),
      trial_(model.shape()),
      residual_(model.shape().variables),
      step_(residual_.size()) {}

double SmoothingNewton::measure(Iterate& point, const Smoothing& smoothing, Vector& residual) {
    point.values = point.raw.cwiseProduct(model_.scaling().rows);
    equations_.residual(point.values, smoothing, residual);
    return is_finite(point.values) ? residual.norm() : kNaN;
}

// Takes a step whose residual is below `reference`. Returns its length, or 0 if there is none.
double SmoothingNewton::step(Iterate& point, const Smoothing& smoothing, double reference) {
    model_.raw().linearise(point.x);
    if (!equations_.step(point.values, smoothing, residual_, step_) || !is_finite(step_)) return 0;
    for (double length = 1; length > tuning.shortest_smooth_step && !expired_(); length *= 0.5) {
        advance(model_.raw(), point.x, step_, length, trial_.x);
        model_.raw().values(trial_.x, trial_.raw);
        if (measure(trial_, smoothing, residual_) <= (1 - 1e-4 * length) * reference) {
            std::swap(point, trial_);
            return length;
        }
    }
    return 0;
}

bool SmoothingNewton::follow(const Homotopy& path, Iterate& point) {
    Smoothing smoothing{0, 0, path.balance};
    equations_.anchor(point.raw.cwiseProduct(model_.scaling().rows));
    measure(point, smoothing, residual_);
    const double first_mu = path.mu * max_norm(residual_);
    double fall = tuning.progress;
    smoothing.mu = first_mu;
    Index total = 0;
    while (smoothing.mu > tuning.least_mu * first_mu) {
        monitor_.check();
        smoothing.pull = path.pull * square(smoothing.mu / first_mu);
        double size = measure(point, smoothing, residual_), length = 1;
        // A step must beat only the worst of the last residuals, which lets it cross a ridge.
        std::array<double, 3> recent{size, size, size};
        Index steps = 0;
        for (; max_norm(residual_) > smoothing.mu && length > 0 && steps < static_cast<int>(tuning.steps_per_mu);
             ++steps) {
            length = step(point, smoothing, path.leeway * *std::max_element(recent.begin(), recent.end()));
            size = recent[steps % recent.size()] = measure(point, smoothing, residual_);
        }
        total += steps;
        if (steps > 0) {
            const bool feasible = monitor_.offer(point).feasible();
            monitor_.record("smooth", steps, square(smoothing.mu));
            if (feasible && (monitor_.latest().violation_ratio < 0.1 || length < 1)) return true;
        }
        if (max_norm(residual_) > tuning.lost_path * smoothing.mu || total > static_cast<int>(2 * tuning.round_steps))
            break;
        // μ falls faster while one step is enough.
        fall = steps <= 1 ? std::max(fall * 0.5, tuning.least_fall) : tuning.progress;
        smoothing.mu *= fall;
    }
    return monitor_.latest().feasible();
}

}  // namespace socmpcc
