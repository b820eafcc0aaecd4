#include "socmpcc/interior/multiplier_path.hpp"

#include "socmpcc/cones/complementarity.hpp"

namespace socmpcc {

MultiplierPath::MultiplierPath(Minimiser& minimiser, Iterate& point, const char* stage, const InnerGoal& goal)
    : minimiser_(minimiser),
      lagrangian_(minimiser.merit().lagrangian),
      point_(point),
      goal_(goal),
      stage_(stage),
      before_(point) {}

Index MultiplierPath::advance() {
    const Index steps = minimiser_.steps();
    before_ = point_;
    ending_ = minimiser_.minimise(point_, goal_);
    ++rounds_;
    return std::max<Index>(1, minimiser_.steps() - steps);
}

bool MultiplierPath::offer(Monitor& monitor) {
    monitor.outcome().search_failed |= minimiser_.was_blocked(ending_, point_);
    minimiser_.merit().offer(point_, monitor);
    return true;
}

void MultiplierPath::raise_penalty(double factor) {
    lagrangian_.penalty = std::min(factor * lagrangian_.penalty, tuning.largest_penalty);
}

ProjectedPath::ProjectedPath(Minimiser& minimiser, Iterate& point, const InnerGoal& goal, Crossover* crossover,
                             int crawls)
    : MultiplierPath(minimiser, point, "project", goal), crossover_(crossover), crawls_(crawls) {}

Verdict ProjectedPath::review(const Assessment& quality) {
    if (ending_ == Ending::RanAway) return Verdict::RanAway;
    const double gap = lagrangian_.largest_gap();
    const bool crawled = ending_ == Ending::OutOfSteps;
    const bool is_ripe = gap < tuning.finish_gap && gap < crossed_at_ && !crawled;
    if (is_ripe) crossed_at_ = tuning.progress * gap;
    needed_ = 0.1 * quality.scaled_stationarity / quality.stationarity_ratio;
    is_quick_ = gap <= tuning.barrier_fall * last_gap_ || quality.gap_ratio < tuning.zero;
    stuck_ = gap < tuning.miss_progress * least_gap_ || (crawled && is_quick_) ? 0 : stuck_ + 1;
    if (stuck_ >= tuning.stuck_rounds || rounds_ >= tuning.project_rounds ||
        (crawled && crossover_ != nullptr && --crawls_ == 0))
        return is_ripe ? Verdict::Last : Verdict::Lost;
    return is_ripe ? Verdict::Ripe : Verdict::GoOn;
}

void ProjectedPath::lower_barrier() {
    const double gap = last_gap_ = lagrangian_.largest_gap();
    least_gap_ = std::min(least_gap_, gap);
    slow_ += is_quick_ ? 0 : 1;
    if (slow_ >= tuning.patience && gap < tuning.nearly_there && lagrangian_.locks.empty()) lock_branches();
    lagrangian_.update_multipliers();
    if (!is_quick_) raise_penalty(tuning.penalty_growth);
    goal_.tolerance = std::max(std::min(0.1 * goal_.tolerance, tuning.near * gap),
                               needed_ < tuning.least_descent ? needed_ : tuning.least_descent);
}

// Pairs that keep changing their branches hold the gap open.
void ProjectedPath::lock_branches() {
    const Shape& shape = minimiser_.merit().model.shape();
    lagrangian_.locks.assign(shape.cones.count(), Lock::None);
    const Vector& shifted = lagrangian_.shifted();
    Vector nearest(shifted.size());
    for (Index cone = 0; cone < shape.cones.count(); ++cone) {
        const Index g = shape.first_g() + shape.cones.start(cone), h = g + shape.cones.rows();
        const Branch branch = project_pair(&shifted[g], &shifted[h], shape.cones.size(cone), &nearest[g], &nearest[h]);
        if (branch != Branch::Boundary) lagrangian_.locks[cone] = branch == Branch::GZero ? Lock::GZero : Lock::HZero;
    }
    crossed_at_ = kInfinity;
}

Verdict RelaxedPath::review(const Assessment& quality) {
    if (ending_ == Ending::RanAway) return Verdict::RanAway;
    return quality.scaled_violation < tuning.nearly_there || rounds_ >= tuning.relax_rounds ? Verdict::Last
                                                                                            : Verdict::GoOn;
}

void RelaxedPath::lower_barrier() {
    const double gap = lagrangian_.largest_gap();
    lagrangian_.update_multipliers();
    if (gap > std::exchange(last_gap_, gap) / tuning.penalty_growth) raise_penalty(1 / tuning.barrier_fall);
    lagrangian_.relaxation /= tuning.penalty_growth;
    goal_.tolerance *= tuning.progress;
}

}  // namespace socmpcc
