// The stages that follow a barrier.
#include "socmpcc/interior/predictive_path.hpp"
#include "socmpcc/strategy/stages.hpp"

namespace socmpcc {

bool can_predict(const Model& model) {
    return model.shape().cones.count() > 0 && model.has_jacobians() && (model.has_hessians() || !model.has_objective());
}

Stages::Followed Stages::follow_monotone(const PathPlan& plan) {
    MonotonePath path(plan, newton_->system, newton_->crossover, runaway, monitor_);
    if (!(plan.is_near ? path.start_near(point) : path.start(point.x))) return {PathEnd::Lost, 0, false};
    const PathEnd end = follow(path, monitor_);
    if (end != PathEnd::Solved) point = path.point();
    return {end, path.barrier(), path.is_curved()};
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
bool Stages::end_game(const Followed& path) {
    const Iterate end = point;
    const auto by_prediction = [&] {
        point = end;
        return can_predict(model().raw()) &&
               follow_predictive(std::max(path.barrier, tuning.near_barrier)) == PathEnd::Solved;
    };
    const bool predicts_first = !model().shape().cones.all_scalar() && !path.is_curved;
    if (predicts_first && by_prediction()) return true;
    point = end;
    adopt_weights(1 / std::sqrt(path.barrier));
    if ((move_to(end.x) && project(kFewCrawls)) || (!predicts_first && by_prediction())) return true;
    monitor_.offer_unproven(model(), point = end, 1);
    return false;
}

PathEnd Stages::follow_path(const PathPlan& plan) {
    const Origin before(point);
    const Followed path = follow_monotone(plan);
    const auto solved_if = [&](bool holds) { return holds ? PathEnd::Solved : path.end; };
    if (path.end == PathEnd::Solved || path.barrier == 0) return path.end;
    if (!plan.with_objective) {
        if (path.end == PathEnd::NearlySolved && !monitor_.latest().feasible()) restore();
        return solved_if(monitor_.latest().feasible());
    }
    if (path.end == PathEnd::RanAway) return solved_if(falls_far(before) && project());
    const bool is_near =
        path.end == PathEnd::Lost && !plan.goes_on && monitor_.latest().scaled_violation < tuning.nearly_there;
    return solved_if((path.end == PathEnd::NearlySolved || is_near) && end_game(path));
}

// A path forgets its start, and holds no larger cone on a branch. So it may end above the ceiling.
bool Stages::converge(double ceiling, int crawls) {
    if (!newton_) return project(crawls);
    const Vector start = point.x;
    const Lagrangian kept = lagrangian;
    PathPlan plan{tuning.near_barrier, 1, 1 / tuning.near_barrier};
    plan.locks = lagrangian.locks;
    plan.is_near = true;
    point.weights = lagrangian.multipliers;
    if (follow_path(plan) == PathEnd::Solved && monitor_.latest().objective <= ceiling) return true;
    lagrangian = kept;
    return move_to(start) && project(crawls);
}

// The usual penalty keeps a feasible point from drifting off. Nearly dependent constraints need the stiffest.
void Stages::polish(const Vector& x, double ceiling, const std::function<bool()>& is_done) {
    const Vector start = x;  // NOLINT(performance-unnecessary-copy-initialization): x may be the best point
    begin(point, tuning.first_penalty);
    if (move_to(start)) converge(ceiling);
    if (is_done()) return;
    begin(point, tuning.stiffest_path);
    if (move_to(start)) project();
}

}  // namespace socmpcc
