#include "socmpcc/strategy/interior.hpp"

#include "socmpcc/methods/interior/interior_newton.hpp"

namespace socmpcc {
namespace {

// Among more pairs than this, some are nearly degenerate, and no active set can be named early.
constexpr Index kManyPairs = 100;
// The stage ends once so many steps in a row have halved neither the barrier nor the violation, or at this barrier.
constexpr int kIdleInteriorSteps = 15;
constexpr double kLeastBarrier = 1e-26;
constexpr double kSettledPenalty = 1e8;  // what a warm start from such a point is told

}  // namespace

bool can_follow_interior(const Model& model) {
    return model.shape().cones.count() > 0 && model.has_jacobians() && (model.has_hessians() || !model.has_objective());
}

// Under an objective, pairs of size 1 do better on the relaxed path, where they may cross between branches. So does a
// follower whose conditions have no equations: it seldom has dependent rows, and the path can stop early.
bool prefers_interior(const Model& model) {
    const Shape& shape = model.shape();
    const bool may_cross = shape.cones.all_scalar() && model.has_objective();
    return can_follow_interior(model) && shape.cones.count() > kManyPairs && shape.eq > 0 && !may_cross;
}

bool follow_interior(ScaledModel& model, InteriorStart start, Iterate& point, Monitor& monitor) {
    InteriorNewton newton(model, monitor.tol(), monitor.expired());
    const bool started = start == InteriorStart::Near ? newton.start_near(point) : newton.start(point.x);
    return started && follow_interior(newton, model, point, monitor);
}

bool follow_interior(InteriorSteps& steps, const ScaledModel& model, Iterate& point, Monitor& monitor) {
    Vector gaps;
    const auto offer = [&]() -> const Assessment& { return monitor.offer(model, point, kSettledPenalty, gaps); };
    double barrier = kInfinity, remaining = kInfinity;
    for (int idle = 0; idle < kIdleInteriorSteps && steps.barrier() > kLeastBarrier; ++idle) {
        monitor.check();
        const Index work = steps.step();
        if (work == 0 || !steps.settle(point, gaps)) return false;
        const Assessment& quality = offer();
        if (quality.feasible() && !quality.solved() && steps.settle_afresh(point, gaps)) offer();
        monitor.record("interior", work, steps.barrier());
        if (quality.solved()) {
            if (monitor.best().x == point.x) monitor.outcome().best.convex = steps.is_convex();
            return true;
        }
        if (steps.barrier() < 0.5 * barrier || (steps.remaining() < 0.5 * remaining && remaining > monitor.tol())) {
            barrier = std::min(barrier, steps.barrier());
            remaining = steps.remaining();
            idle = 0;
        }
    }
    return false;
}

}  // namespace socmpcc
