#include "socmpcc/strategy/automatic.hpp"

#include "socmpcc/strategy/diagnosis.hpp"
#include "socmpcc/strategy/equations.hpp"
#include "socmpcc/strategy/lower_minima.hpp"
#include "socmpcc/strategy/routes.hpp"

namespace socmpcc {
namespace {

constexpr double kQuickRestore = 0.5;
// Scales that are off by the first factor end the routes at once; by the second, they are renewed after the last.
constexpr double kHopelessScale = 1e7;
constexpr double kPoorScale = 1e3;
constexpr int kRoutesOnceFeasible = 2;  // if these find no multipliers either, there probably are none
// These keep a feasible point from drifting off. Nearly dependent constraints need the second.
constexpr std::array<double, 2> kPolishPenalties{1e4, 1e9};

bool resume(const WarmStart& warm, const Iterate& start, double violation, Stages& stages) {
    stages.begin(start, std::clamp(std::min(warm.penalty, tuning.warm_penalty / std::sqrt(violation)), 10.0,
                                   tuning.near_penalty));
    const Vector& scales = stages.model().scaling().rows;
    Vector multipliers = Vector::Zero(scales.size());
    multipliers.tail(scales.size() - 1) = scales[0] * warm.multipliers.cwiseQuotient(scales.tail(scales.size() - 1));
    return stages.resume(multipliers) || stages.converge(kInfinity);
}

// Looks for a solution close to the feasible point x.
void polish(const Vector& x, double penalty, Stages& stages) {
    stages.begin(stages.point, penalty);
    if (stages.move_to(x)) stages.converge(stages.point.raw[0]);
}

}  // namespace

Next run_automatic(ScaledModel& model, const Iterate& start, const Plan& plan, Monitor& monitor) {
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
    int spare = kRoutesOnceFeasible;
    bool lost_patience = false;
    for (std::size_t attempt = 0; attempt < routes.size() && spare >= 0; ++attempt) {
        if (attempt == 1 && is_program && solve_equations(model, start, settings, monitor)) return Next::Done;
        Route route = routes[(settings.first_route + attempt) % routes.size()];
        if ((route.is_retry && attempt > 0 && !lost_patience) || !monitor.begin_route(route.name)) continue;
        if (attempt == 0) route.plan.penalty = settings.initial_penalty.value_or(route.plan.penalty);
        take(route, start, plan.stages(), monitor);
        if (best.solved()) {
            // A path forgets its start, and may end above it.
            if (const Vector* x = monitor.lower_feasible_point()) polish(*x, kPolishPenalties[0], plan.stages());
            const Index earned = search_steps(model.shape(), monitor.outcome().inner_iterations);
            seek_lower_minima(model, start, plan.stages, settings.search_steps.value_or(earned), monitor);
            return Next::Done;
        }
        Stages& stages = plan.stages();
        if (route.plan.is_impatient && stages.last_end() == PathEnd::Slow) {
            lost_patience = true;
            continue;
        }
        seek_ray(start, stages, monitor);
        // A violation that is small only in the scales shows that they hide a row.
        const bool is_nearly_feasible =
            !best.feasible() &&
            std::min(best.scaled_violation, monitor.latest().scaled_violation) < tuning.nearly_there;
        if (plan.scales_are_off_by(is_nearly_feasible ? kPoorScale : kHopelessScale)) return Next::Rescale;
        // So that a limit finds a feasible point.
        if (is_nearly_feasible && stages.move_to(monitor.best().x)) stages.restore({}, kQuickRestore);
        if (best.solved()) return Next::Done;
        if (best.feasible()) --spare;
    }
    monitor.begin_route("diagnosis");
    if (!best.feasible()) seek_feasibility(plan.stages(), monitor);
    for (const double penalty : kPolishPenalties) {
        if (best.feasible() && !best.solved()) polish(monitor.best().x, penalty, plan.stages());
    }
    return !best.solved() && plan.scales_are_off_by(kPoorScale) ? Next::Rescale : Next::Done;
}

}  // namespace socmpcc
