#include "socmpcc/strategy/routes.hpp"

namespace socmpcc {
namespace {

PathEnd follow_with_reheats(const Route& route, Stages& stages, Monitor& monitor) {
    const double penalty = route.plan.penalty;
    if (route.opening == Opening::Restored) stages.follow_path({tuning.first_barrier, 0, penalty, false});
    PathEnd end = stages.follow_path(route.plan);
    for (int i = 0; i < route.reheats && !monitor.best().quality.feasible(); ++i) {
        stages.begin(stages.point, penalty);
        end = stages.follow_path({square(tuning.first_barrier), 1, penalty});
    }
    return end;
}

PathEnd predict(double penalty, Stages& stages, Monitor& monitor) {
    const PathEnd end = stages.follow_predictive();
    if (end == PathEnd::Solved || monitor.latest().scaled_violation >= tuning.nearly_there) return end;
    stages.begin(stages.point, penalty);
    return stages.move_to(stages.point.x) && stages.project(Stages::kFewCrawls) ? PathEnd::Solved : end;
}

}  // namespace

PathPlan wide_path() { return {1e-4, 1e4, 1e6, true, 0.7}; }

std::vector<Route> routes_for(const Model& model) {
    // The products of Relax make plain L-BFGS crawl, so it comes second here.
    if (!model.has_jacobians()) {
        return {{"lbfgs", Opening::Project, {0, 0, 10}},
                {"lbfgs", Opening::Relax, {0, 0, 10}},
                {"lbfgs", Opening::Relax, {0, 1, 1e3}}};
    }
    const PathPlan usual{tuning.first_barrier, tuning.usual_relaxation, tuning.first_penalty};
    std::vector<Route> routes{// Wide pairs may cross between branches, which finds low minima.
                              {"relaxed", Opening::Path, usual},
                              // The objective cannot pull this one into a trap.
                              {"restored", Opening::Restored, {1e-3, 1, 1e6}, 2},
                              {"wide", Opening::Path, wide_path(), 2}};
    if (!can_predict(model)) return routes;
    // Under an objective, pairs of size 1 do better where they may cross. Without one, there is no branch to choose.
    const Route interior{"interior", Opening::Interior, usual};
    if (model.shape().cones.all_scalar() && model.has_objective()) {
        routes.push_back(interior);
        return routes;
    }
    routes.insert(routes.begin(), interior);
    if (model.has_objective()) {
        routes.insert(routes.begin(), {"relaxed", Opening::Path, usual})->plan.is_impatient = true;
        routes[2].is_retry = true;
    }
    return routes;
}

PathEnd take(const Route& route, const Iterate& start, Stages& stages, Monitor& monitor) {
    stages.begin(start, route.plan.penalty);
    if (route.opening == Opening::Interior) return predict(route.plan.penalty, stages, monitor);
    if (route.opening == Opening::Path || route.opening == Opening::Restored)
        return follow_with_reheats(route, stages, monitor);
    if (route.opening == Opening::Relax && stages.model().shape().cones.count() > 0)
        stages.relax(route.plan.relaxation);
    return stages.project() ? PathEnd::Solved : PathEnd::Lost;
}

}  // namespace socmpcc
