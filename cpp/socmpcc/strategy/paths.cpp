// The stages that run on the interior loop.
#include "socmpcc/interior/predictive_path.hpp"
#include "socmpcc/strategy/stages.hpp"

namespace socmpcc {

bool can_predict(const Model& model) {
    return model.shape().cones.count() > 0 && model.has_jacobians() && (model.has_hessians() || !model.has_objective());
}

PathEnd Stages::follow_monotone(const PathPlan& plan) {
    MonotonePath path(plan, newton_->system, newton_->crossover, runaway_, monitor_);
    if (!(plan.is_near ? path.start_near(point) : path.start(point.x))) return PathEnd::Lost;
    const PathEnd end = last_end_ = follow(path, monitor_);
    last_barrier_ = path.barrier();
    was_curved_ = path.is_curved();
    if (end != PathEnd::Solved) point = path.point();
    return end;
}

// Without an objective the multipliers vanish, and so does the pairs' curvature.
PathEnd Stages::follow_predictive(std::optional<double> near_barrier) {
    std::optional<StepSystem> flat;
    if (!model().raw().has_objective()) flat.emplace(model(), false, monitor_.expired());
    PredictivePath path(flat ? *flat : newton_->system, monitor_.tol());
    if (!(near_barrier ? path.start_near(point, *near_barrier) : path.start(point.x))) return PathEnd::Lost;
    const PathEnd end = follow(path, monitor_);
    if (end != PathEnd::Solved) point = path.point();
    newton_->system.matrix.set_precision(Precision::Double);
    return end;
}

// The crossover has failed at the end of a path. Under a line search it mends a few wrong guesses. The predictive rule
// copes with the many that larger cones cause, unless the path is curved.
bool Stages::end_game(double barrier) {
    const Iterate end = point;
    const auto by_prediction = [&] {
        point = end;
        return can_predict(model().raw()) &&
               follow_predictive(std::max(barrier, tuning.near_barrier)) == PathEnd::Solved;
    };
    const bool is_scalar = model().shape().cones.all_scalar();
    const bool predicts_first = !is_scalar && !was_curved_;
    if (predicts_first && by_prediction()) return true;
    point = end;
    lagrangian.multipliers = end.weights;
    lagrangian.multipliers[0] = 0;
    lagrangian.penalty = (is_scalar ? 1.0 : 0.1) / std::sqrt(barrier);
    if ((move_to(end.x) && project(kFewCrawls)) || (!predicts_first && by_prediction())) return true;
    monitor_.offer_unproven(model(), point = end, 1);
    return false;
}

bool Stages::follow_path(const PathPlan& plan) {
    before_ = point;
    const PathEnd end = follow_monotone(plan);
    if (end == PathEnd::Solved) return true;
    if (!plan.with_objective) {
        if (end == PathEnd::NearlySolved && !monitor_.latest().feasible()) restore();
        return monitor_.latest().feasible();
    }
    if (end == PathEnd::RanAway) return falls_far(before_) && project();
    const bool is_near =
        end == PathEnd::Lost && !plan.goes_on && monitor_.latest().scaled_violation < tuning.nearly_there;
    return (end == PathEnd::NearlySolved || is_near) && end_game(last_barrier_);
}

// A path forgets its start, and holds no larger cone on a branch. So it may end above the ceiling.
bool Stages::converge(double ceiling, int crawls) {
    if (!newton_) return project(crawls);
    const Vector start = point.x;
    const Lagrangian kept = lagrangian;
    PathPlan plan{tuning.near_barrier, 1, tuning.near_penalty};
    plan.locks = lagrangian.locks;
    plan.is_near = true;
    point.weights = lagrangian.multipliers;
    if (follow_path(plan) && monitor_.latest().objective <= ceiling) return true;
    lagrangian = kept;
    return move_to(start) && project(crawls);
}

}  // namespace socmpcc
