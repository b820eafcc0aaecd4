#include "socmpcc/interior/monotone_path.hpp"

namespace socmpcc {

MonotonePath::MonotonePath(const PathPlan& plan, StepSystem& system, Crossover& crossover, double runaway,
                           Monitor& monitor)
    : plan_(plan),
      point_(system, Statement(system.model(), plan.relaxation > 0, plan.locks),
             {0, {}, plan.with_objective ? 1.0 : 0.0, true}, monitor.tol()),
      crossover_(crossover),
      expired_(monitor.expired()),
      runaway_(runaway),
      penalty_(plan.penalty),
      last_barrier_(system.model().shape().cones.all_scalar() ? tuning.last_barrier : tuning.near_barrier) {
    system.matrix.set_precision(Precision::Double);
    set_target(plan.barrier);
}

void MonotonePath::set_target(double barrier) {
    point_.terms.barrier = point_.statement.width = barrier;
    const double fall = std::min(1.0, barrier / plan_.barrier);
    point_.statement.relaxation = plan_.relaxation * plan_.barrier * std::pow(fall, 1 + plan_.narrowing);
    point_.terms.proximal = {1 / penalty_, 0, 0};
}

bool MonotonePath::begin() {
    point_.measure(point_.now, true);
    point_.place_pairs(barrier());
    search_.emplace(point_);
    return std::isfinite(point_.now.measures.violation + point_.now.measures.objective) && point_.linearise();
}

bool MonotonePath::start(const Vector& x) {
    if (!point_.place(x, std::min(tuning.first_barrier, barrier()))) return false;
    point_.duals = (tuning.first_duals * barrier() / point_.now.slacks).min(1.0);
    return begin();
}

bool MonotonePath::start_near(const Iterate& point) {
    if (!point_.place_near(point)) return false;
    point_.centre_misses();
    return begin();
}

// Returns the share of the Newton step that was taken.
double MonotonePath::step() {
    point_.terms.proximal.damping = search_->damping() + damping_share_ * barrier();
    point_.refactorise();
    if (!point_.prepare()) return 0;
    work_ += point_.system().matrix.cost();
    point_.aim(barrier(), 1, step_);
    if (!point_.solve(step_, tuning.step_accuracy)) return 0;
    const bool is_dragged = point_.is_dragged();
    const double length = search_->take(step_);
    if (length > tuning.to_boundary) {
        if (is_dragged) damping_share_ /= 10;
        is_curved_ = is_curved_ || !point_.is_convex();
    }
    return point_.linearise() ? length : 0.0;
}

Index MonotonePath::advance() {
    const ScaledModel& model = point_.system().model();
    const Iterate& point = point_.now.iterate;
    approach_ = Approach::Slow;
    is_curved_ = false;
    Index steps = 0;
    for (int failures = 0, jams = 0;
         approach_ == Approach::Slow &&
         steps < (is_impatient() && !is_curved_ ? tuning.quick_round : tuning.round_steps) &&
         !(steps > 0 && expired_());
         ++steps) {
        const double length = step();
        failures = length < 1e-6 ? failures + 1 : 0;
        jams = search_->was_blocked() && length < tuning.jammed ? jams + 1 : 0;
        if (jams >= tuning.jams && barrier() >= plan_.barrier && !plan_.goes_on) {
            jams = 0;
            point_.duals *= 10;
            point_.multipliers.head(point_.duals.size()) *= 10;
            set_target(10 * barrier());
            restart();
        }
        if (failures >= tuning.jams) approach_ = Approach::Failed;
        if (point_.error() <= tuning.near * std::min(barrier(), plan_.barrier)) approach_ = Approach::Near;
        const bool plunged = plan_.with_objective && point.values[0] < -square(runaway_);
        if (plunged || model.step_norm(point.x) > tuning.path_runaway * runaway_) approach_ = Approach::RanAway;
    }
    return steps;
}

bool MonotonePath::offer(Monitor& monitor) {
    monitor.offer_unproven(point_.system().model(), point_.now.iterate, penalty_);
    return true;
}

Verdict MonotonePath::review(const Assessment& quality) {
    const bool is_near = approach_ == Approach::Near;
    next_barrier_ = barrier();
    if (approach_ == Approach::RanAway) return Verdict::RanAway;
    if (!is_near && is_impatient() && !is_curved_) return Verdict::Slow;
    // With nothing to hold it, a feasible point would only drift away from its inequalities.
    if (!plan_.with_objective && quality.feasible()) return Verdict::Last;
    const double cutoff = plan_.cutoff * point_.system().model().scaling().rows[0];
    if ((plan_.goes_on && !plan_.goes_on()) || (is_near && point_.outlook(tuning.gap_closed) > cutoff))
        return Verdict::Lost;

    const double miss = max_norm(point_.now.misses.matrix()), allowed = tuning.near * barrier();
    stuck_ = miss > allowed && miss > tuning.miss_progress * last_miss_ ? stuck_ + 1 : 0;
    last_miss_ = miss;
    if (stuck_ >= 2) return Verdict::Lost;
    if (is_near && miss > allowed && penalty_ < tuning.stiffest_path) {
        penalty_ *= std::clamp(miss / allowed, 10.0, 100.0);
        return Verdict::GoOn;
    }
    if (!is_near && width() > tuning.almost_there)
        return approach_ == Approach::Failed || ++slow_ > tuning.slow_rounds ? Verdict::Lost : Verdict::GoOn;
    if (!is_near || barrier() <= last_barrier_) return Verdict::Last;

    penalty_ /= tuning.barrier_fall;
    next_barrier_ =
        std::max(std::min(tuning.barrier_fall * barrier(), std::pow(barrier(), tuning.barrier_power)), last_barrier_);
    if (width() > tuning.crossover || barrier() >= tuning.crossover_again * crossed_at_) return Verdict::GoOn;
    crossed_at_ = barrier();
    return plan_.with_objective && !is_impatient() ? Verdict::Ripe : Verdict::Last;
}

bool MonotonePath::cross_over() {
    return plan_.with_objective &&
           crossover_.take_over(point_.now.iterate, point_.rounded_to_bounds(), barrier(), plan_.locks);
}

// Also makes the multipliers the centres.
void MonotonePath::lower_barrier() {
    penalty_ = std::min(penalty_, tuning.stiffest_path);
    set_target(next_barrier_);
    point_.centre_misses();
    restart();
}

void MonotonePath::restart() {
    search_->clear();
    point_.measure(point_.now, true);
    point_.place_pairs(barrier());
    point_.linearise();
}

}  // namespace socmpcc
