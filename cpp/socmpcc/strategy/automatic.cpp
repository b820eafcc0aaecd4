#include "socmpcc/strategy/automatic.hpp"

#include "socmpcc/strategy/diagnosis.hpp"
#include "socmpcc/strategy/equations.hpp"
#include "socmpcc/strategy/lower_minima.hpp"
#include "socmpcc/strategy/routes.hpp"

namespace socmpcc {
namespace {

bool resume(const WarmStart& warm, const Iterate& start, double violation, Stages& stages) {
    stages.begin(start, std::clamp(std::min(warm.penalty, tuning.warm_penalty / std::sqrt(violation)), 10.0,
                                   1 / tuning.near_barrier));
    const Vector& scales = stages.model().scaling().rows;
    Vector multipliers = Vector::Zero(scales.size());
    multipliers.tail(scales.size() - 1) = scales[0] * warm.multipliers.cwiseQuotient(scales.tail(scales.size() - 1));
    return stages.resume(multipliers) || stages.converge(kInfinity);
}

}  // namespace

Next run_automatic(ScaledModel& model, const Iterate& start, const Briefing& plan, Monitor& monitor) {
    const Settings& settings = plan.settings;
    const Assessment& best = monitor.best().quality;
    if (!model.raw().has_objective() && best.solved()) return Next::Done;
    if (plan.warm_start != nullptr && monitor.begin_route("warm") &&
        resume(*plan.warm_start, start, best.scaled_violation, plan.stages())) {
        seek_lower_minima(model, start, plan.stages, settings.search_steps.value_or(0), monitor);
        return Next::Done;
    }
    // A square system has routes of its own. With equations among its rows it is usually a cone program, which
    // sweeps cannot take and smoothing takes slowly.
    const bool is_program = model.shape().eq > 0 && can_predict(model.raw());
    if (!is_program && solve_equations(model, start, settings, monitor)) return Next::Done;

    const std::vector<Route> routes = routes_for(model.raw());
    int spare = static_cast<int>(tuning.routes_once_feasible);
    bool lost_patience = false;
    for (std::size_t attempt = 0; attempt < routes.size() && spare >= 0; ++attempt) {
        if (attempt == 1 && is_program && solve_equations(model, start, settings, monitor)) return Next::Done;
        Route route = routes[(settings.first_route + attempt) % routes.size()];
        if ((route.is_retry && attempt > 0 && !lost_patience) || !monitor.begin_route(route.name)) continue;
        if (attempt == 0) route.plan.penalty = settings.initial_penalty.value_or(route.plan.penalty);
        const PathEnd end = take(route, start, plan.stages(), monitor);
        if (best.solved()) {
            // A path forgets its start, and may end above it.
            if (const Vector* x = monitor.lower_feasible_point())
                plan.stages().polish(*x, monitor.lowest_objective(), [] { return true; });
            const Index earned = search_steps(model.shape(), monitor.outcome().inner_iterations);
            seek_lower_minima(model, start, plan.stages, settings.search_steps.value_or(earned), monitor);
            return Next::Done;
        }
        Stages& stages = plan.stages();
        if (end == PathEnd::Slow) {
            lost_patience = true;
            continue;
        }
        seek_ray(Origin(start), stages, monitor);
        if (plan.scales_are_off_by(hides_violation(monitor) ? tuning.poor_scale : tuning.hopeless_scale))
            return Next::Rescale;
        // So that a limit finds a feasible point.
        if (!best.feasible() && best.scaled_violation < tuning.nearly_there && stages.move_to(monitor.best().x))
            stages.restore({}, 1);
        if (best.solved()) return Next::Done;
        if (best.feasible()) --spare;
    }
    monitor.begin_route("diagnosis");
    if (!best.feasible()) seek_feasibility(plan.stages(), monitor);
    if (best.feasible() && !best.solved())
        plan.stages().polish(monitor.best().x, best.objective, [&] { return best.solved(); });
    return !best.solved() && plan.scales_are_off_by(tuning.poor_scale) ? Next::Rescale : Next::Done;
}

}  // namespace socmpcc
