#include "socmpcc/strategy/solve.hpp"

#include "socmpcc/checkpoint.hpp"
#include "socmpcc/lagrangian/reference.hpp"
#include "socmpcc/model/survey.hpp"
#include "socmpcc/progress/forces.hpp"
#include "socmpcc/strategy/automatic.hpp"
#include "socmpcc/strategy/diagnosis.hpp"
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
// Returns such scales if the solution fails in them.
std::optional<Scaling> stricter_scales(ScaledModel& model, const Candidate& best, double tol) {
    Model& raw = model.raw();
    const Vector& rows = model.scaling().rows;
    if (raw.is_quadratic()) {
        // Only the size of the units can change, and not by much while a slope or a pair is still large.
        Vector slope(best.x.size());
        raw.linearise(best.x);
        model.pull_back(Vector::Unit(rows.size(), 0), slope);
        const double pairs = max_norm(best.values.cwiseProduct(rows).tail(2 * raw.shape().cones.rows()));
        if (std::max(max_norm(slope.cwiseProduct(model.units())), pairs) > tuning.still_large) return {};
    }
    Launch fresh =
        launch_at(best, raw.shape(), equilibrate(raw, best.x, best.values, tuning.finer_units * model.units()));
    Candidate again = best;
    Assessor(raw, fresh.scaling, fresh.point, tol).assess(again, Vector::Zero(rows.size()));
    if (!again.quality.solved()) return std::move(fresh.scaling);
    return {};
}

// Scales in which this force is of size 1. Balancing a penalty against the other costs has lengthened their variables'
// units, so those are cut down to what the constraints suggest.
Scaling magnified(const ScaledModel& model, const Candidate& best, double force) {
    Vector units = lengths_at(best.x, model.units());
    if (Survey survey(model.raw(), best.x, best.values); survey.sample(units)) {
        survey.forget_slopes();
        units = units.cwiseMin(
            survey.find_units(units, 0 * units).cwiseMax(tuning.real_share * best.x.cwiseAbs()).cwiseMax(1.0));
    }
    Scaling scaling = scale_rows(model.raw(), best.x, best.values, units);
    scaling.rows[0] = std::max(scaling.rows[0], 1 / force);
    scaling.is_magnified = true;
    return scaling;
}

// The routes may have failed in units that are far too long or too short. Then they start again from a point that shows
// it.
std::optional<Launch> in_other_units(const ScaledModel& model, const Monitor& monitor) {
    std::optional<Launch> launch;
    double most = std::log(tuning.poor_scale);
    for (const Candidate* at : {&monitor.best(), &monitor.latest_candidate()}) {
        const Vector lengths = lengths_at(at->x, model.units()).cwiseMax(at->x.cwiseAbs());
        const double excess = model.units().cwiseQuotient(lengths).array().log().abs().mean();
        // Far along a valley, the objective is lost in the rounding of its terms, and any point would pass.
        const double terms = max_norm(model.scaling().bends.cwiseProduct(at->x));
        if (!(excess > most && tuning.stationarity * square(terms) <= model.objective_size(at->quality.objective)))
            continue;
        most = excess;
        launch = launch_at(*at, model.shape(), scale_rows(model.raw(), at->x, at->values, lengths));
    }
    return launch;
}

// The next pass begins at the best point, with its multipliers.
Launch resumed(const Candidate& best, const Shape& shape, Scaling scaling) {
    Launch next = launch_at(best, shape, std::move(scaling));
    next.warm_start = {best.multipliers.tail(best.values.size() - 1), best.penalty};
    return next;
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
    const Briefing plan{settings, launch.warm_start ? &*launch.warm_start : nullptr, stages, scales_are_off_by};
    try {
        if (run_automatic(model, launch.point, plan, monitor) == Next::Rescale)
            return launch_at(furthest(), raw.shape(), std::move(fresh));
    } catch (const Stop& stop) {
        // A limit excuses a solution from none of the checks.
        if (!best.quality.solved() || (stop.status != Status::MaxIter && stop.status != Status::TimeLimit)) throw;
        outcome.status = stop.status;
    }

    if (best.quality.feasible() && !best.quality.solved() && stages().move_to(best.x))
        seek_ray(Origin(launch.point), stages(), monitor);
    if (ceiling && best.quality.solved()) stay_below(*ceiling, model, stages, monitor);
    if (!best.quality.solved())
        return may_go_on && outcome.status == Status::Stalled ? in_other_units(model, monitor) : std::nullopt;
    // A point that leaves weak forces unresolved is not solved.
    Imbalance imbalance;
    const auto is_unresolved = [&] {
        imbalance = weigh_forces(raw, best, model.units(), settings.tol);
        if (imbalance.ratio > 1) outcome.best.quality.stationarity_ratio = imbalance.ratio;
        return imbalance.ratio > 1;
    };
    const auto resolve = [&]() -> std::optional<Launch> {
        // Where the weak forces nearly cancel, the same steps only have to go on.
        const bool is_near = !scaling.is_magnified && imbalance.ratio * tuning.real_share < 1;
        return may_go_on ? std::optional(
                               resumed(best, raw.shape(), magnified(model, best, is_near ? kInfinity : imbalance.size)))
                         : std::nullopt;
    };
    if (is_unresolved()) return resolve();
    if (std::optional<Scaling> stricter;
        may_go_on && !scaling.is_magnified && (stricter = stricter_scales(model, best, settings.tol)))
        return resumed(best, raw.shape(), *std::move(stricter));
    if (!raw.has_objective()) return {};

    // The search for descent must see the weak forces too, be it beside strong ones or beside a large constant.
    std::optional<ScaledModel::Interlude> closer;
    const double level = std::abs(best.quality.objective) / static_cast<double>(best.x.size());
    if (imbalance.size < tuning.resolved * std::max(1 / scaling.rows[0], level / std::sqrt(tuning.resolved)))
        closer.emplace(model, magnified(model, best, imbalance.size / std::sqrt(tuning.resolved)));
    const Vector before = best.x;
    const std::optional<Vector> lower = descend(model, launch.point.x, stages, monitor);
    if (!lower) return best.x != before && is_unresolved() ? resolve() : std::nullopt;
    stages().move_to(*lower);
    outcome.best.quality = {};
    monitor.offer_unproven(model, stages().point, 1.0);
    if (!may_go_on) return {};
    return launch_at(best, raw.shape(),
                     equilibrate(raw, best.x, best.values, tuning.finer_after_descent * model.units()));
}

// Algorithm 1 alone moves the point, but its statuses need the same evidence as the default method's.
void run_paper(Model& model, const Iterate& start, const Settings& settings, Clock& clock, Outcome& outcome) {
    Scaling scaling = equilibrate(model, start.x, start.raw);
    const double runaway = runaway_size(model, scaling);
    scaling.is_magnified = true;
    Monitor monitor(Assessor(model, scaling, start, settings.tol), settings, clock, outcome);
    monitor.offer(start);
    Iterate point = start;
    run_reference(model, point, settings, runaway, monitor);
    ScaledModel scaled(model, scaling);
    Stages stages(scaled, point, runaway, monitor);
    monitor.begin_route("diagnosis");
    seek_ray(Origin(start), stages, monitor);
}

// A limit or an interrupt may come before the scales are known. The start is then judged in the user's units alone.
void describe_start(Model& model, double tol, Candidate& best) {
    if (!std::isnan(best.quality.feasibility) || !is_finite(best.values)) return;
    best.multipliers = Vector::Unit(best.values.size(), 0);
    Iterate point(model.shape());
    point.x = best.x;
    Assessor(model, Scaling::none(model.shape()), point, tol)
        .assess(best, Vector::Constant(best.values.size(), kInfinity));
}

void run(Model& model, const Vector& start, const Settings& settings, Outcome& outcome) {
    Clock clock(settings);
    const Checkpoints checkpoints([&] { clock.enforce(); });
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
        run_paper(model, point, settings, clock, outcome);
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
        if (stop.status != Status::NotFinite) describe_start(model, settings.tol, outcome.best);
    } catch (const std::bad_alloc&) {
        throw;
    } catch (const std::exception&) {  // such as Ctrl-C
        if (outcome.history.empty()) describe_start(model, settings.tol, outcome.best);
        throw;
    }
    const Assessment& quality = outcome.best.quality;
    const bool concluded = outcome.status == Status::Unbounded || outcome.status == Status::Interrupted;
    if (quality.solved() && !concluded) outcome.status = Status::Solved;
    if (quality.feasible() && outcome.status == Status::Stalled) outcome.status = Status::Feasible;
}

}  // namespace socmpcc
