#include "socmpcc/strategy/solve.hpp"

#include "socmpcc/lagrangian/reference.hpp"
#include "socmpcc/strategy/automatic.hpp"
#include "socmpcc/strategy/diagnosis.hpp"
#include "socmpcc/strategy/hidden_gain.hpp"
#include "socmpcc/strategy/leader_search.hpp"

namespace socmpcc {
namespace {

double runaway_size(const Model& model, const Scaling& scaling) {
    double size = std::max(tuning.runaway * scaling.reach, tuning.beyond_bounds / scaling.variables.maxCoeff());
    for (Index j = 0; j < model.shape().variables; ++j) {
        for (const double bound : {model.lower()[j], model.upper()[j]}) {
            if (std::isfinite(bound))
                size = std::max(size, tuning.beyond_bounds * std::abs(bound) / scaling.variables[j]);
        }
    }
    return size;
}

bool differ(const Vector& a, const Vector& b, double factor) {
    return max_norm(a.cwiseQuotient(b).array().log().matrix()) > std::log(factor);
}

// Ends the solve if a value or a first derivative is not finite at the start.
void check_start(Model& model, Iterate& point, Candidate& best) {
    model.values(point.x, point.raw);
    best.values = point.raw;
    best.quality.objective = point.raw[0];
    for (Index i = 0; i < point.raw.size(); ++i) {
        if (std::isfinite(point.raw[i])) continue;
        best.quality.worst_row = i - 1;
        best.quality.worst_violation = point.raw[i];
        throw Stop{Status::NotFinite};
    }
    model.linearise(point.x);
    model.pull_back(Vector::Ones(point.raw.size()), point.gradient);
    if (!is_finite(point.gradient)) throw Stop{Status::NotFinite};
}

// Where a pass begins.
struct Launch {
    Iterate point;  // has x and raw
    Scaling scaling;
    std::optional<WarmStart> warm_start;
};

Launch launch_at(const Candidate& at, const Shape& shape, Scaling scaling) {
    Launch launch{Iterate(shape), std::move(scaling), {}};
    launch.point.x = at.x;
    launch.point.raw = at.values;
    return launch;
}

// The tests must also hold in scales taken at the solution: those of a distant start may be far too lenient.
// Returns such scales if the solution fails in them, or if the present ones hide descent from a feasible point.
std::optional<Scaling> stricter_scales(ScaledModel& model, const Candidate& best, double tol) {
    Model& raw = model.raw();
    const Vector& rows = model.scaling().rows;
    const auto showing_gain = [&](const Vector& bends) -> std::optional<Scaling> {
        const std::optional<Vector> units = units_that_show_gain(model, best, bends);
        return units ? std::optional(scale_rows(raw, best.x, best.values, *units)) : std::nullopt;
    };
    if (raw.is_quadratic()) {
        if (auto scaling = showing_gain(model.scaling().bends)) return scaling;
        // Only the size of the units can change, and not by much while a slope or a pair is still large.
        Vector slope(best.x.size());
        raw.linearise(best.x);
        model.pull_back(Vector::Unit(rows.size(), 0), slope);
        const double pairs = max_norm(best.values.cwiseProduct(rows).tail(2 * raw.shape().cones.rows()));
        if (std::max(max_norm(slope.cwiseProduct(model.units())), pairs) > tuning.still_large) return {};
    }
    Launch fresh =
        launch_at(best, raw.shape(), equilibrate(raw, best.x, best.values, tuning.finer_units * model.units()));
    if (auto scaling = raw.is_quadratic() ? std::nullopt : showing_gain(fresh.scaling.bends)) return scaling;
    if (!best.quality.solved()) return {};
    Candidate again = best;
    Assessor(raw, fresh.scaling, fresh.point, tol).assess(again, Vector::Zero(rows.size()));
    if (!again.quality.solved()) return std::move(fresh.scaling);
    return {};
}

// A solve in one set of scales. Returns where the next pass begins, if one is needed and `may_go_on`.
// `ceiling` is the lowest feasible start of any pass.
std::optional<Launch> run_pass(Model& raw, const Launch& launch, bool may_go_on, std::optional<Candidate>& ceiling,
                               const Settings& settings, Clock& clock, Outcome& outcome) {
    const Candidate& best = outcome.best;
    ScaledModel model(raw, launch.scaling);
    const Scaling& scaling = model.scaling();
    Monitor monitor(Assessor(raw, scaling, launch.point, settings.tol), settings, clock, outcome);
    outcome.best.quality = {};  // it is the start, and is judged again in these units
    const bool starts_feasible = monitor.offer(launch.point).feasible() && raw.has_objective();
    if (starts_feasible && !(ceiling && ceiling->quality.objective < best.quality.objective)) ceiling = best;

    std::optional<Stages> built;
    const LazyStages stages = [&]() -> Stages& {
        return built ? *built : built.emplace(model, launch.point, runaway_size(raw, scaling), monitor);
    };
    // A huge violation is measured against its own rounding, so the best point need not be the one that got furthest.
    const auto furthest = [&]() -> const Candidate& {
        return hides_violation(monitor) ? monitor.latest_candidate() : best;
    };
    Scaling fresh;
    const auto scales_are_off_by = [&](double factor) {
        if (raw.is_quadratic() || !may_go_on) return false;
        const Candidate& at = furthest();
        fresh = equilibrate(raw, at.x, at.values);
        return differ(fresh.rows, scaling.rows, factor) || differ(fresh.variables, scaling.variables, factor);
    };
    const Plan plan{settings, launch.warm_start ? &*launch.warm_start : nullptr, stages, scales_are_off_by};
    try {
        if (run_automatic(model, launch.point, plan, monitor) == Next::Rescale)
            return launch_at(furthest(), raw.shape(), std::move(fresh));
    } catch (const Stop& stop) {
        // A limit excuses a solution from none of the checks.
        if (!best.quality.solved() || (stop.status != Status::MaxIter && stop.status != Status::TimeLimit)) throw;
        outcome.status = stop.status;
    }

    if (best.quality.feasible() && !best.quality.solved() && stages().move_to(best.x))
        seek_ray(launch.point, stages(), monitor);
    if (ceiling && best.quality.solved()) stay_below(*ceiling, model, stages, monitor);
    if (!best.quality.feasible() || (!best.quality.solved() && outcome.status != Status::Stalled)) return {};
    if (std::optional<Scaling> stricter; may_go_on && (stricter = stricter_scales(model, best, settings.tol))) {
        Launch next = launch_at(best, raw.shape(), *std::move(stricter));
        next.warm_start = {best.multipliers.tail(best.values.size() - 1), best.penalty};
        return next;
    }
    if (!best.quality.solved()) return {};
    const std::optional<Vector> lower =
        raw.has_objective() ? descend(model, launch.point.x, stages, monitor) : std::nullopt;
    if (!lower) return {};
    stages().move_to(*lower);
    outcome.best.quality = {};
    monitor.offer_unproven(model, stages().point, 1.0);
    if (!may_go_on) return {};
    return launch_at(best, raw.shape(),
                     equilibrate(raw, best.x, best.values, tuning.finer_after_descent * model.units()));
}

void run(Model& model, const Vector& start, const Settings& settings, Outcome& outcome) {
    Clock clock(settings);
    Iterate point(model.shape());
    point.x = start;
    check_start(model, point, outcome.best);
    const GeneralRoutes general = [&](const Iterate& from, const std::optional<WarmStart>& warm_start) {
        std::optional<Launch> launch = Launch{from, equilibrate(model, from.x, from.raw), warm_start};
        std::optional<Candidate> ceiling;
        for (int pass = 0; launch; ++pass)
            launch = run_pass(model, *launch, pass < tuning.rescalings, ceiling, settings, clock, outcome);
    };
    if (settings.reference) {
        const Scaling scaling = equilibrate(model, point.x, point.raw);
        Monitor monitor(Assessor(model, scaling, point, settings.tol), settings, clock, outcome);
        monitor.offer(point);
        run_reference(model, point, settings, runaway_size(model, scaling), monitor);
    } else if (settings.followers != nullptr) {
        search_for_leader(model, start, settings, general, clock, outcome);
    } else {
        general(point, settings.warm_start);
    }
}

}  // namespace

void solve(Model& model, const Vector& start, const Settings& settings, Outcome& outcome) {
    const Index rows = model.shape().rows();
    outcome.best = {start, Vector::Constant(rows, kNaN), Vector::Zero(rows), Vector::Zero(start.size()), {}};
    try {
        run(model, start, settings, outcome);
    } catch (const Stop& stop) {
        outcome.status = stop.status;
    }
    const Assessment& quality = outcome.best.quality;
    const bool concluded = outcome.status == Status::Unbounded || outcome.status == Status::Interrupted;
    if (quality.solved() && !concluded) outcome.status = Status::Solved;
    if (quality.feasible() && outcome.status == Status::Stalled) outcome.status = Status::Feasible;
}

}  // namespace socmpcc
