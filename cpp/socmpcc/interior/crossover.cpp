#include "socmpcc/interior/crossover.hpp"

#include "socmpcc/model/bounds.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {

Crossover::Crossover(Merit merit, Iterate& point, ActiveSet& active, Monitor& monitor)
    : merit_(merit),
      point_(point),
      active_(active),
      monitor_(monitor),
      expired_(monitor.expired()),
      trial_(merit.model.shape()),
      kept_multipliers_(trial_.values.size()),
      gaps_(trial_.values.size()),
      anchor_(gaps_.size()),
      pushed_(gaps_.size()),
      base_(gaps_.size()),
      gradient_(trial_.x.size()),
      step_(gradient_.size()),
      free_(gradient_.size()) {}

double Crossover::error(const Iterate& point) {
    mark_free(merit_.model.raw(), point.x, point.gradient, free_);
    const double gradient = max_norm(point.gradient.cwiseProduct(free_).cwiseProduct(merit_.model.units()));
    return worse(gradient / merit_.lagrangian.penalty, merit_.lagrangian.largest_gap());
}

bool Crossover::factorise(const Iterate& point, double size) {
    Lagrangian& lagrangian = merit_.lagrangian;
    merit_.model.weigh_hessians(point.weights);
    const double weight =
        std::max(lagrangian.penalty, std::min(tuning.crossover_stiffness / size, tuning.largest_penalty));
    active_.hold(lagrangian.shifted(), lagrangian.estimates(), lagrangian.locks, weight);
    lagrangian.update_multipliers();
    return active_.find_step(point.x, point.gradient, gaps_, free_, tuning.crossover_damping * size, step_);
}

// A step that would raise the gap has run into a new constraint, and ends just past it. Returns the share of the step
// to take, and moves the multipliers by that share of theirs.
double Crossover::shorten(const Iterate& point, double size) {
    Lagrangian& lagrangian = merit_.lagrangian;
    base_ = lagrangian.multipliers;
    const auto overshoots = [&](double share) {
        lagrangian.multipliers = base_ + share * active_.forces();
        anchor_ = point.values + share * pushed_;
        lagrangian.evaluate(anchor_, gaps_);
        return lagrangian.largest_gap() > size;
    };
    if (!overshoots(1.0)) return 1.0;
    double low = 0, high = 1;
    for (int i = 0; i < 12 && high - low > 0.1 * high; ++i) {
        const double middle = low > 0 ? 0.5 * (low + high) : 0.25 * high;
        (overshoots(middle) ? high : low) = middle;
    }
    lagrangian.multipliers = base_ + high * active_.forces();
    return high;
}

// Returns the share of Newton's step that was taken: 0 if it failed.
double Crossover::step(Iterate& point, bool reuse) {
    ScaledModel& model = merit_.model;
    const double size = error(point);
    gaps_ = merit_.lagrangian.gaps();
    if (reuse) {
        merit_.lagrangian.update_multipliers();
        active_.solve(point.gradient, gaps_, step_);
    } else if (!factorise(point, size)) {
        return 0;
    }
    model.push_forward(step_, pushed_);
    const double share = shorten(point, size);
    gradient_ = point.x;
    advance(model.raw(), gradient_, step_, share, point.x);
    merit_.evaluate(point);
    if (!std::isfinite(point.merit)) return 0;
    if (active_.system().is_exact()) return merit_.differentiate(point) ? share : 0.0;
    // The Jacobians are still those of the last point, which the secant needs.
    step_ = point.x - gradient_;
    model.pull_back(point.weights, gradient_);
    if (!merit_.differentiate(point)) return 0;
    gradient_ = point.gradient - gradient_;
    active_.system().learn(step_, gradient_);
    return share;
}

Index Crossover::take_steps() {
    Iterate& point = point_;
    Lagrangian& lagrangian = merit_.lagrangian;
    trial_ = point;
    kept_multipliers_ = lagrangian.multipliers;
    double least = error(point);
    Index steps = 0;
    bool reuse = false;
    double ratio = kInfinity;
    for (int idle = 0, short_steps = 0;
         (reuse || steps < tuning.crossover_steps) && idle < tuning.patience && least > 0;) {
        if ((steps > 0 && expired_()) || (!reuse && ratio < tuning.polished)) break;
        steps += reuse ? 0 : 1;
        const double share = step(trial_, reuse), size = error(trial_);
        if (share == 0 || !std::isfinite(size)) break;
        const bool reused = std::exchange(reuse, active_.system().is_exact() && size < tuning.reuse * least);
        if (size > tuning.progress * least) {
            if (!reused && ratio <= 1) break;
            const bool excused = reused || (share < 1 && share > tuning.jammed && ++short_steps <= tuning.jams);
            idle += excused ? 0 : 1;
            continue;
        }
        idle = 0;
        least = size;
        point = trial_;
        kept_multipliers_ = lagrangian.multipliers;
        ratio = size < 1e-7 ? merit_.offer(point, monitor_).ratio() : kInfinity;
        if (ratio < 0.1 * tuning.polished) break;
    }
    lagrangian.multipliers = kept_multipliers_;
    merit_.reweigh(point);
    return steps;
}

bool Crossover::finish() {
    monitor_.check();
    active_.system().matrix.set_precision(Precision::Double);
    const Index steps = take_steps();
    const bool solved = merit_.offer(point_, monitor_).solved();
    monitor_.record("finish", steps);
    return solved;
}

// With this penalty, both the distance to the constraints and the shift by the multipliers are small beside the values
// that should stay positive.
bool Crossover::take_over(const Iterate& end, const Vector& rounded, double barrier, const std::vector<Lock>& locks) {
    Lagrangian& lagrangian = merit_.lagrangian;
    lagrangian.locks = locks;
    lagrangian.penalty = 1 / std::sqrt(barrier);
    lagrangian.multipliers = end.weights;
    lagrangian.multipliers[0] = 0;
    active_.system().unshift();
    return (merit_.move(point_, rounded) || merit_.move(point_, end.x)) && finish();
}

}  // namespace socmpcc
