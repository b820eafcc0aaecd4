#include "socmpcc/strategy/stages.hpp"

#include "socmpcc/cones/complementarity.hpp"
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
      merit_{model, lagrangian},
      monitor_(monitor),
      runaway_(runaway),
      stepper_(make_stepper()),
      minimiser_(merit_, *stepper_, monitor.expired()),
      before_(start) {}

void Stages::begin(const Iterate& from, double penalty) {
    point = from;
    lagrangian.switch_to(Treatment::Project);
    lagrangian.multipliers.setZero();
    lagrangian.penalty = penalty;
    stepper_->reset();
}

Ending Stages::minimise(const char* stage, const InnerGoal& goal) {
    monitor_.check();
    const Index steps = minimiser_.steps();
    const Ending ending = minimiser_.minimise(point, goal);
    monitor_.outcome().search_failed |= minimiser_.was_blocked(ending, point);
    merit_.offer(point, monitor_);
    monitor_.record(stage, minimiser_.steps() - steps);
    return ending;
}

bool Stages::becomes_feasible_at_its_size() {
    if (monitor_.offer(point); monitor_.latest_is_feasible_at_its_size()) return true;
    const Lagrangian kept = lagrangian;
    begin(point, 1.0);
    lagrangian.objective_weight = 0;
    minimise("restore", {0.0, static_cast<Index>(tuning.ray_restore_steps)});
    lagrangian = kept;
    return monitor_.latest_is_feasible_at_its_size();
}

void Stages::allow_farther() { runaway_ *= tuning.farther_runaway; }

// Running away shows that the problem is unbounded only if a feasible point nearby is about as low.
bool Stages::falls_far(const Iterate& from) {
    const double level = from.raw[0] + 1e-3 * (point.raw[0] - from.raw[0]);
    const bool fell = (point.raw[0] - from.raw[0]) * model().scaling().rows[0] < -1e-6 * runaway_;
    if (!(fell && becomes_feasible_at_its_size() && point.raw[0] < level)) return false;
    conclude_unbounded(from.x, *this, monitor_);
    return true;
}

// One outer iteration, without its updates. A subproblem that runs away is repeated with a larger penalty.
Ending Stages::iterate(const char* stage, double tolerance) {
    const Index steps = stepper_->is_matrix_free() ? static_cast<Index>(tuning.matrix_free_steps)
                                                   : static_cast<Index>(tuning.newton_steps);
    merit_.reweigh(point);
    before_ = point;
    for (;;) {
        const Ending ending = minimise(stage, {tolerance, steps, runaway_, false, 1});
        if (ending != Ending::RanAway) return ending;
        if (falls_far(before_)) continue;
        point = before_;
        stepper_->reset();
        if (lagrangian.penalty >= tuning.largest_penalty) return ending;
        lagrangian.penalty =
            std::min(tuning.penalty_growth * tuning.penalty_growth * lagrangian.penalty, tuning.largest_penalty);
    }
}

void Stages::relax(double relaxation) {
    lagrangian.switch_to(Treatment::Relax);
    lagrangian.relaxation = relaxation;
    double last_gap = kInfinity, tolerance = tuning.relax_tolerance;
    for (int round = 0; round < tuning.relax_rounds; ++round) {
        if (iterate("relax", tolerance) == Ending::RanAway) return begin(point, lagrangian.penalty);
        const double gap = lagrangian.largest_gap();
        lagrangian.update_multipliers();
        if (monitor_.latest().scaled_violation < tuning.nearly_there) break;
        if (gap > 0.1 * last_gap)
            lagrangian.penalty = std::min(tuning.relax_growth * lagrangian.penalty, tuning.largest_penalty);
        last_gap = gap;
        lagrangian.relaxation *= 0.1;
        tolerance = std::max(0.3 * tolerance, 1e-5);
    }
    lagrangian.switch_to(Treatment::Project);
    lagrangian.multipliers = point.weights;
    lagrangian.multipliers[0] = 0;
    lagrangian.penalty = std::min(3 * lagrangian.penalty, tuning.largest_penalty);
}

bool Stages::resume(const Vector& multipliers) {
    lagrangian.multipliers = multipliers;
    // Updating the multipliers adds penalty·rounding to them, so a small penalty leaves a solution as it is.
    const double penalty = std::exchange(lagrangian.penalty, 1.0);
    if (merit_.refresh(point) && merit_.offer(point, monitor_).solved()) return true;
    lagrangian.penalty = penalty;
    return merit_.refresh(point) && (merit_.offer(point, monitor_).solved() || finish());
}

void Stages::lock_branches() {
    const Shape& shape = merit_.model.shape();
    lagrangian.locks.assign(shape.cones.count(), Lock::None);
    const Vector shifted = point.values + lagrangian.multipliers / lagrangian.penalty;
    Vector nearest(shifted.size());
    for (Index cone = 0; cone < shape.cones.count(); ++cone) {
        const Index g = shape.first_g() + shape.cones.start(cone), h = g + shape.cones.rows();
        const Branch branch = project_pair(&shifted[g], &shifted[h], shape.cones.size(cone), &nearest[g], &nearest[h]);
        if (branch != Branch::Boundary) lagrangian.locks[cone] = branch == Branch::GZero ? Lock::GZero : Lock::HZero;
    }
}

bool Stages::project(int crawls) {
    double last_gap = kInfinity, least_gap = kInfinity, tolerance = tuning.nearly_there, finished_at = kInfinity;
    int slow = 0, stuck = 0;
    for (int round = 0; round < tuning.project_rounds; ++round) {
        const Ending ending = iterate("project", tolerance);
        if (ending == Ending::RanAway) return false;
        const bool solved = monitor_.latest().solved();
        double gap = lagrangian.largest_gap();
        if (solved ? monitor_.latest().ratio() > 1e-4
                   : (gap < tuning.finish_gap && gap < finished_at && ending != Ending::OutOfSteps)) {
            finished_at = 0.3 * gap;
            if (finish()) return true;
            gap = lagrangian.largest_gap();
        }
        if (solved) return true;
        if (ending == Ending::OutOfSteps && newton_ && --crawls == 0) return false;

        const bool quick = gap <= tuning.quick_fall * last_gap || monitor_.latest().gap_ratio < 0.3;
        slow += quick ? 0 : 1;
        stuck = gap < 0.8 * least_gap || (ending == Ending::OutOfSteps && quick) ? 0 : stuck + 1;
        if (stuck >= tuning.stuck_rounds) return false;
        if (slow >= 2 && gap < tuning.nearly_there && lagrangian.locks.empty()) {
            lock_branches();
            finished_at = kInfinity;
        }
        lagrangian.update_multipliers();
        lagrangian.multipliers =
            lagrangian.multipliers.cwiseMax(-tuning.largest_multiplier).cwiseMin(tuning.largest_multiplier);
        if (!quick) lagrangian.penalty = std::min(tuning.penalty_growth * lagrangian.penalty, tuning.largest_penalty);
        last_gap = gap;
        least_gap = std::min(least_gap, gap);
        const Assessment& quality = monitor_.latest();
        const double needed = 0.1 * quality.scaled_stationarity / quality.stationarity_ratio;
        tolerance =
            std::max(std::min(0.1 * tolerance, 10 * gap), std::isfinite(needed) ? std::min(needed, 1e-7) : 1e-7);
    }
    return false;
}

Index Stages::probe(const InnerGoal& goal) {
    const Index steps = minimiser_.steps();
    minimiser_.minimise(point, goal);
    return minimiser_.steps() - steps;
}

Restored Stages::restore(const std::vector<Lock>& locks, double effort) {
    begin(point, 1.0);
    lagrangian.locks = locks;
    lagrangian.objective_weight = 0;
    const auto steps = static_cast<double>(stepper_->is_matrix_free() ? static_cast<Index>(tuning.matrix_free_steps)
                                                                      : static_cast<Index>(tuning.newton_steps));
    const Ending ending = minimise("restore", {1e-14, static_cast<Index>(effort * steps)});
    lagrangian.objective_weight = 1;
    if (ending == Ending::Expired) monitor_.check();
    Vector free(point.x.size());
    mark_free(merit_.model.raw(), point.x, point.gradient, free);
    const double slope =
        max_norm(point.gradient.cwiseProduct(free).cwiseProduct(merit_.model.units().cwiseMax(point.x.cwiseAbs())));
    return {lagrangian.gaps().norm(), slope / lagrangian.largest_gap()};
}

}  // namespace socmpcc
