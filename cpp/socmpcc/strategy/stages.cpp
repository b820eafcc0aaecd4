#include "socmpcc/strategy/stages.hpp"

#include "socmpcc/interior/active_stepper.hpp"
#include "socmpcc/lagrangian/matrix_free_stepper.hpp"
#include "socmpcc/model/bounds.hpp"
#include "socmpcc/strategy/diagnosis.hpp"

namespace socmpcc {

std::unique_ptr<Stepper> Stages::make_stepper() {
    if (!merit_.model.raw().has_jacobians())
        return std::make_unique<MatrixFreeStepper>(merit_, static_cast<Index>(tuning.matrix_free_memory),
                                                   monitor_.expired());
    newton_ = std::make_unique<Newton>(merit_, point, monitor_);
    return std::make_unique<ActiveStepper>(merit_, newton_->active, monitor_.expired());
}

Stages::Stages(ScaledModel& model, const Iterate& start, double runaway, Monitor& monitor)
    : point(start),
      lagrangian(model.shape(), Treatment::Project, 1.0),
      runaway(runaway),
      merit_{model, lagrangian},
      monitor_(monitor),
      stepper_(make_stepper()),
      minimiser_(merit_, *stepper_, monitor.expired()) {}

void Stages::begin(const Iterate& from, double penalty) {
    point = from;
    lagrangian.switch_to(Treatment::Project);
    lagrangian.multipliers.setZero();
    lagrangian.penalty = penalty;
    stepper_->reset();
}

void Stages::adopt_weights(double penalty) {
    lagrangian.multipliers = point.weights;
    lagrangian.multipliers[0] = 0;
    lagrangian.penalty = std::min(penalty, tuning.largest_penalty);
}

Index Stages::round_steps() const {
    return static_cast<Index>(stepper_->is_matrix_free() ? tuning.matrix_free_steps : tuning.round_steps);
}

bool Stages::falls_far(const Origin& from) {
    const Iterate far = point;
    const Lagrangian kept = lagrangian;
    if (!seek_ray(from, *this, monitor_)) return false;
    point = far;
    lagrangian = kept;
    return true;
}

// A round that runs away through infeasible points is repeated with a larger penalty.
PathEnd Stages::follow_multipliers(MultiplierPath& path) {
    for (;;) {
        const PathEnd end = follow(path, monitor_);
        if (end != PathEnd::RanAway) return end;
        const Lagrangian kept = lagrangian;
        if (falls_far(Origin(path.before()))) continue;
        begin(path.before(), 1);
        lagrangian = kept;
        if (lagrangian.penalty >= tuning.largest_penalty) return end;
        lagrangian.penalty = std::min(square(tuning.penalty_growth) * lagrangian.penalty, tuning.largest_penalty);
    }
}

void Stages::relax(double relaxation) {
    lagrangian.switch_to(Treatment::Relax);
    lagrangian.relaxation = relaxation;
    RelaxedPath path(minimiser_, point, {tuning.finish_gap, round_steps(), &runaway, false, 1});
    if (follow_multipliers(path) == PathEnd::RanAway) return begin(point, lagrangian.penalty);
    lagrangian.switch_to(Treatment::Project);
    adopt_weights(lagrangian.penalty / tuning.progress);
}

bool Stages::resume(const Vector& multipliers) {
    lagrangian.multipliers = multipliers;
    // Updating the multipliers adds penalty·rounding to them, so a small penalty leaves a solution as it is.
    const double penalty = std::exchange(lagrangian.penalty, 1.0);
    if (merit_.refresh(point) && merit_.offer(point, monitor_).solved()) return true;
    lagrangian.penalty = penalty;
    if (!merit_.refresh(point)) return false;
    if (merit_.offer(point, monitor_).solved() || (newton_ && newton_->crossover.finish())) return true;
    if (model().shape().cones.all_scalar() || !can_predict(model().raw())) return false;
    const Iterate start = point;
    point.weights = lagrangian.multipliers;
    if (follow_predictive(tuning.crossover) == PathEnd::Solved) return true;
    point = start;
    return false;
}

bool Stages::project(int crawls) {
    Crossover* crossover = newton_ ? &newton_->crossover : nullptr;
    ProjectedPath path(minimiser_, point, {tuning.nearly_there, round_steps(), &runaway, false, 1}, crossover, crawls);
    if (follow_multipliers(path) != PathEnd::Solved) return false;
    if (!path.has_crossed() && monitor_.latest().ratio() > tuning.near * tuning.polished) path.cross_over();
    return true;
}

Index Stages::probe(const InnerGoal& goal) { return MultiplierPath(minimiser_, point, "project", goal).advance(); }

Restored Stages::restore(const std::vector<Lock>& locks, double effort) {
    begin(point, 1.0);
    lagrangian.locks = locks;
    lagrangian.objective_weight = 0;
    const auto steps = static_cast<Index>(effort * static_cast<double>(round_steps()));
    MultiplierPath path(minimiser_, point, "restore", {1e-14, steps});
    follow(path, monitor_);
    lagrangian.objective_weight = 1;
    if (monitor_.expired()()) monitor_.check();
    Vector free(point.x.size());
    mark_free(merit_.model.raw(), point.x, point.gradient, free);
    const double slope =
        max_norm(point.gradient.cwiseProduct(free).cwiseProduct(merit_.model.units().cwiseMax(point.x.cwiseAbs())));
    return {lagrangian.gaps().norm(), slope / lagrangian.largest_gap()};
}

}  // namespace socmpcc
