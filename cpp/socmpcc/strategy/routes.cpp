#include "socmpcc/strategy/routes.hpp"

#include "socmpcc/strategy/interior.hpp"

namespace socmpcc {
namespace {

constexpr double kReheatBarrier = 0.01;
constexpr double kRestoreBarrier = 0.1;
constexpr double kNearlyThere = 1e-3;  // the violation below which a route that fails has chosen its branches

PathPlan path_plan(double penalty, double barrier, double relaxation) { return {barrier, relaxation, penalty}; }

PathPlan lagrangian_plan(double penalty, double relaxation = 0) { return {0, relaxation, penalty}; }

bool follow_with_reheats(const Route& route, Stages& stages, Monitor& monitor) {
    const double penalty = route.plan.penalty;
    if (route.opening == Opening::Restored) follow_path({kRestoreBarrier, 0, penalty, false}, stages, monitor);
    if (follow_path(route.plan, stages, monitor)) return true;
    for (int i = 0; i < route.reheats && !monitor.best().quality.feasible(); ++i) {
        stages.begin(stages.point, penalty);
        if (follow_path({kReheatBarrier, 1, penalty}, stages, monitor)) return true;
    }
    return false;
}

}  // namespace

PathPlan wide_path() {
    PathPlan plan = path_plan(1e6, 1e-4, 1e4);
    plan.narrowing = 0.7;
    return plan;
}

std::vector<Route> routes_for(const Model& model) {
    // The products of Relax make plain L-BFGS crawl, so it comes second here.
    if (!model.has_jacobians()) {
        return {{"lbfgs", Opening::Project, lagrangian_plan(10)},
                {"lbfgs", Opening::Relax, lagrangian_plan(10)},
                {"lbfgs", Opening::Relax, lagrangian_plan(1e3, 1)}};
    }
    std::vector<Route> routes{// Wide pairs may cross between branches, which finds low minima.
                              {"relaxed", Opening::Path, path_plan(1e4, 0.1, 30)},
                              // The objective cannot pull this one into a trap.
                              {"restored", Opening::Restored, path_plan(1e6, 1e-3, 1), 2},
                              {"wide", Opening::Path, wide_path(), 2}};
    if (can_follow_interior(model)) {
        // The other paths differ from the first mostly in how they treat pairs of size 1.
        const Index place = prefers_interior(model) ? 0 : (model.shape().cones.all_scalar() ? 3 : 1);
        routes.insert(routes.begin() + place, {"interior", Opening::Interior, lagrangian_plan(1e4)});
    }
    return routes;
}

void take(const Route& route, ScaledModel& model, const Iterate& start, const LazyStages& lazy_stages,
          Monitor& monitor) {
    const auto is_nearly_there = [&] { return monitor.latest().scaled_violation < kNearlyThere; };
    Iterate point = start;
    if (route.opening == Opening::Interior && follow_interior(model, InteriorStart::Afresh, point, monitor)) return;
    Stages& stages = lazy_stages();
    stages.begin(point, route.plan.penalty);
    // Each way of ending gets the point at which the other failed, before a new route forgets it.
    if (route.opening == Opening::Interior) {
        if (is_nearly_there() && stages.move_to(point.x)) stages.project(Stages::kFewCrawls);
        return;
    }
    if (route.opening == Opening::Relax && model.shape().cones.count() > 0) stages.relax(route.plan.relaxation);
    const bool is_path = route.opening == Opening::Path || route.opening == Opening::Restored;
    if (is_path ? follow_with_reheats(route, stages, monitor) : stages.project()) return;
    if (monitor.best().quality.solved() || !is_nearly_there() || !can_follow_interior(model.raw())) return;
    point = stages.point;
    follow_interior(model, InteriorStart::Near, point, monitor);
}

}  // namespace socmpcc
