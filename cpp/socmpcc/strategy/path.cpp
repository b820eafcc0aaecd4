#include "socmpcc/strategy/path.hpp"

#include "socmpcc/methods/path/barrier_newton.hpp"

namespace socmpcc {
namespace {

// A point is near the path if its error is within this multiple of the barrier. So may its misses be.
constexpr double kNear = 10;
constexpr double kAllowedMiss = 10;
// The next barrier is the smaller of kBarrierFall·barrier and barrier^kBarrierPower.
constexpr double kBarrierFall = 0.2;
constexpr double kBarrierPower = 1.3;
// Relaxed pairs still choose their branches at a barrier where Project would finish larger cones sooner.
constexpr double kLastScalarBarrier = 1e-8;
constexpr double kLastConeBarrier = 1e-6;
// Under the crossover's penalty, Project moves only a few larger cones to their branches in each step.
constexpr double kSofterForCones = 0.1;
constexpr double kUsualRelaxation = 30;
// A path's objective is expected to fall by this share of its duality gap: narrowing the pairs takes back the rest.
constexpr double kGapClosed = 0.3;
constexpr double kStiffestPath = 1e9;
// From this barrier on, the active set is tried; after a failure, again once the barrier has fallen by the factor.
constexpr double kCrossover = 1e-4;
constexpr double kCrossoverAgain = 0.05;
constexpr double kAlmostThere = 1e-5;  // a path that is lost below this barrier has chosen its branches
constexpr int kStepsPerBarrier = 80;
constexpr int kFailedSteps = 4;        // in a row
constexpr int kSlowRounds = 3;         // in all; each goes on at the same barrier, with new multipliers
constexpr double kMissProgress = 0.8;  // twice in a row a miss must not stay above this share of the last
constexpr double kPathRunaway = 1e-3;  // of the runaway size: from there, Project decides whether it is unbounded

enum class Approach : std::uint8_t { Near, Slow, Failed, RanAway };

class Follower {
public:
    Follower(const PathPlan& plan, Stages& stages, Monitor& monitor)
        : plan_(plan),
          stages_(stages),
          monitor_(monitor),
          newton_(stages.model(), *stages.direction(), plan.relaxation > 0, plan.locks,
                  plan.with_objective ? 1.0 : 0.0),
          barrier_(plan.barrier),
          penalty_(plan.penalty) {}

    bool follow();

private:
    Target target() const {
        return {barrier_, plan_.relaxation * barrier_ * std::pow(barrier_ / plan_.barrier, plan_.narrowing),
                1 / penalty_};
    }
    // The barrier, or the one that usually goes with this relaxation.
    double width() const { return std::max(barrier_, target().relaxation / kUsualRelaxation); }
    bool is_hopeless(Approach end) const;
    Approach approach();
    bool cross_over();
    bool give_up();
    bool project(double violation);

    const PathPlan& plan_;
    Stages& stages_;
    Monitor& monitor_;
    BarrierNewton newton_;
    double barrier_, penalty_;
};

// One outer iteration: Newton steps at a fixed target.
Approach Follower::approach() {
    monitor_.check();
    const Expired expired = monitor_.expired();
    Approach end = Approach::Slow;
    Index steps = 0;
    for (int failures = 0; end == Approach::Slow && steps < kStepsPerBarrier && !expired(); ++steps) {
        failures = newton_.step() < 1e-6 ? failures + 1 : 0;
        if (failures >= kFailedSteps) end = Approach::Failed;
        if (newton_.error() <= kNear * barrier_) end = Approach::Near;
        const double runaway = kPathRunaway * stages_.runaway();
        const bool plunged = plan_.with_objective && newton_.point().values[0] < -square(stages_.runaway());
        if (plunged || stages_.model().step_norm(newton_.point().x) > runaway) end = Approach::RanAway;
    }
    monitor_.offer_unproven(stages_.model(), newton_.point(), penalty_);
    monitor_.record(plan_.with_objective ? "path" : "restore", steps, barrier_);
    return end;
}

// Gives the stages the path's point and multipliers. With this penalty, both the distance to the constraints and
// the shift by the multipliers are small beside the values that should stay positive.
bool Follower::cross_over() {
    stages_.begin(newton_.point(), 1 / std::sqrt(barrier_));
    stages_.lagrangian.multipliers = newton_.point().weights;
    stages_.lagrangian.multipliers[0] = 0;
    Vector rounded;
    newton_.round_to_bounds(rounded);
    return stages_.move_to(rounded) || stages_.move_to(newton_.point().x);
}

bool Follower::is_hopeless(Approach end) const {
    if (plan_.goes_on && !plan_.goes_on()) return true;
    return end == Approach::Near && newton_.outlook(kGapClosed) > plan_.cutoff * stages_.model().scaling().rows[0];
}

bool Follower::give_up() {
    stages_.point = newton_.point();
    return false;
}

// Project's soft penalty may carry it far from the path's end, which has this violation. The next attempt to finish
// then needs the path's point.
bool Follower::project(double violation) {
    if (!stages_.model().shape().cones.all_scalar()) stages_.lagrangian.penalty *= kSofterForCones;
    if (stages_.project(Stages::kFewCrawls)) return true;
    if (monitor_.latest().scaled_violation <= violation) return false;
    monitor_.offer_unproven(stages_.model(), newton_.point(), penalty_);
    return give_up();
}

bool Follower::follow() {
    if (!newton_.start(stages_.point.x, target())) return false;
    const double last_barrier = stages_.model().shape().cones.all_scalar() ? kLastScalarBarrier : kLastConeBarrier;
    double tried_at = kInfinity, last_miss = kInfinity;
    for (int stuck = 0, slow = 0;; newton_.set_target(target())) {
        const Approach end = approach();
        if (end == Approach::RanAway) return plan_.with_objective && stages_.project();
        // With nothing to hold it, a feasible point would only drift away from its inequalities.
        if (!plan_.with_objective && monitor_.latest().feasible()) return stages_.move_to(newton_.point().x);

        if (is_hopeless(end)) return give_up();

        const double miss = newton_.largest_miss(), allowed = kAllowedMiss * barrier_;
        stuck = miss > allowed && miss > kMissProgress * last_miss ? stuck + 1 : 0;
        last_miss = miss;
        if (stuck >= 2) return give_up();
        if (end == Approach::Near && miss > allowed && penalty_ < kStiffestPath) {
            penalty_ = std::min(penalty_ * std::clamp(miss / allowed, 10.0, 100.0), kStiffestPath);
            continue;
        }
        const bool lost = end != Approach::Near;
        if (lost && width() > kAlmostThere) {
            if (end == Approach::Failed || ++slow > kSlowRounds) return give_up();
            continue;
        }
        const bool last = lost || barrier_ <= last_barrier;
        if (last || (width() <= kCrossover && barrier_ < kCrossoverAgain * tried_at)) {
            tried_at = barrier_;
            const double violation = monitor_.latest().scaled_violation;
            if (!cross_over()) return give_up();
            if (!plan_.with_objective) stages_.restore();
            if (plan_.with_objective ? stages_.finish() : monitor_.latest().feasible()) return true;
            if (last) return plan_.with_objective && project(violation);
        }
        penalty_ = std::min(penalty_ / kBarrierFall, kStiffestPath);
        barrier_ = std::max(std::min(kBarrierFall * barrier_, std::pow(barrier_, kBarrierPower)), last_barrier);
    }
}

}  // namespace

bool follow_path(const PathPlan& plan, Stages& stages, Monitor& monitor) {
    return Follower(plan, stages, monitor).follow();
}

}  // namespace socmpcc
