#include "socmpcc/solver/automatic.hpp"

#include "socmpcc/model/random.hpp"
#include "socmpcc/solver/smoothing_newton.hpp"
#include "socmpcc/solver/stages.hpp"
#include "socmpcc/tune.hpp"

namespace socmpcc {
namespace {

struct Route {
    double penalty;
    double relaxation;  // negative: no relaxed stage
    bool restore_first;
};

}  // namespace

void run_automatic(ScaledModel model, const Iterate& start, const Settings& settings, double runaway, Monitor& monitor) {
    const Route routes[] = {{TUNE(RHO, 10), TUNE(T0, 0), false}, {1e3, 1, false}, {1e4, 1e-2, true}, {1, 1, false}, {1e2, -1, false}};
    constexpr int count = 5;
    if (!model.raw().has_objective() && monitor.latest().solved()) return;
    if (!model.raw().has_objective() && SmoothedEquations::is_square(model.raw())) {
        SmoothingNewton newton(model, monitor);
        const Path paths[] = {{TUNE(SMU, 1), TUNE(SPULL, 1), TUNE(SBAL, 1)}, {1, 1e-2, 10}, {10, 1, 100}, {0.01, 1, 1}, {1, 1, 0.1}};
        for (int i = 0; i < TUNE(PATHS, 5); ++i) {
            Iterate point = start;
            TRACE(1, "path %d\n", i);
            if (newton.follow(paths[i], point)) return;
        }
    }
    Stages stages(model, start, runaway, monitor);
    if (const auto& warm = settings.warm_start) {
        stages.begin(start, std::clamp(warm->penalty, 10.0, 1e6));
        const Vector& scales = model.scaling().rows;
        Vector multipliers = Vector::Zero(scales.size());
        multipliers.tail(scales.size() - 1) = scales[0] * warm->multipliers.cwiseQuotient(scales.tail(scales.size() - 1));
        if (stages.resume(multipliers) || stages.project()) return;
    }
    if (TUNE(USEPATH, 1)) {
        stages.begin(start, 1.0);
        if (stages.follow(TUNE(BMU, 0.1), TUNE(RELAXS, 1) > 0)) return stages.switch_branches();
        for (int i = 0; i < TUNE(REHEAT, 0) && !monitor.best().quality.feasible(); ++i) {
            stages.begin(stages.point, 1.0);
            if (stages.follow(TUNE(REMU, 0.01), TUNE(RERELAX, 1) > 0)) return;
        }
    }
    for (int attempt = 0; attempt < TUNE(ROUTES, count); ++attempt) {
        const Route& route = routes[(settings.first_route % count + attempt) % count];
        const double penalty = attempt == 0 ? settings.initial_penalty.value_or(route.penalty) : route.penalty;
        TRACE(1, "route %d\n", attempt);
        stages.begin(start, penalty);
        if (route.restore_first) {
            stages.restore(0.1);
            stages.begin(stages.point, penalty);
        }
        if (route.relaxation >= 0 && model.shape().cones.count() > 0) stages.relax(route.relaxation);
        if (stages.project()) return stages.switch_branches();
    }
}

}  // namespace socmpcc
