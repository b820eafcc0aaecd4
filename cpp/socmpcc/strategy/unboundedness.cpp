// Newton steps crawl along a ray on which a boundary pair grows, since its direction must be held ever more exactly.
// So a ray is followed by stretching the last move, and restoring feasibility.
#include "socmpcc/strategy/diagnosis.hpp"

namespace socmpcc {
namespace {

// The point `factor` times as far from `from` as x is, in the variables that made at least `share` of the move.
Vector stretched(const ScaledModel& model, const Vector& from, const Vector& x, double factor, double share) {
    const Vector move = x - from;
    const auto on_ray = move.array().abs() > share * model.step_norm(move) * model.units().array();
    return on_ray.select(from + factor * move, x);
}

Vector within_bounds(const ScaledModel& model, const Vector& x) {
    return x.cwiseMax(model.raw().lower()).cwiseMin(model.raw().upper());
}

// The scaled distance of the constraints at x from their sets, whatever the objective is there. NaN on overflow.
double violation_at(const ScaledModel& model, const Vector& x) {
    Vector values(model.shape().rows()), weights(values.size());
    model.raw().values(x, values);
    values[0] = 0;
    if (!is_finite(values)) return kNaN;
    Lagrangian distance(model.shape(), Treatment::Project, 1.0);
    distance.evaluate(values.cwiseProduct(model.scaling().rows), weights);
    return distance.largest_gap();
}

// Stretches the whole move, or only its large entries if that violates less. Returns whether all is finite there.
bool stretch(const Vector& from, double factor, Stages& stages) {
    const ScaledModel& model = stages.model();
    const Vector whole = within_bounds(model, stretched(model, from, stages.point.x, factor, 0));
    const Vector part = within_bounds(model, stretched(model, from, stages.point.x, factor, tuning.on_ray));
    return stages.move_to(whole != part && violation_at(model, whole) < violation_at(model, part) ? whole : part);
}

// The functions overflow just beyond x, with the values `beyond`. That hides neither bounds nor finite constraints.
bool ends_beyond_overflow(const ScaledModel& model, const Vector& from, const Vector& x, const Vector& beyond) {
    if (std::isnan(beyond[0]) || beyond[0] == kInfinity) return true;
    for (double factor = 2; factor < tuning.horizon * tuning.horizon; factor *= tuning.stretch) {
        const Vector far = stretched(model, from, x, factor, tuning.on_ray);
        if (far != within_bounds(model, far)) return true;
        if (violation_at(model, far) > tuning.lost_in_rounding * model.step_norm(far)) return true;
    }
    return false;
}

// Whether the violation at a huge x refutes nothing. A row that flattens, as a logarithm does, has no huge terms.
bool is_lost_in_rounding(const Assessment& quality, const ScaledModel& model, const Vector& x) {
    if (!(quality.scaled_violation <= tuning.lost_in_rounding * model.step_norm(x))) return false;
    const Index worst = quality.worst_row + 1;
    if (worst == 0 || worst >= model.shape().first_g() || model.raw().is_affine(worst)) return true;
    Vector slopes(x.size());
    model.raw().linearise(x);
    model.raw().pull_back(Vector::Unit(model.shape().rows(), worst), slopes);
    return quality.worst_violation <= tuning.lost_in_rounding * slopes.cwiseProduct(x).lpNorm<1>();
}

// Goes on from the stages' point while it falls. After the first stretch, the line runs through feasible points.
// Restoring the first point must leave the share `kept` of its fall.
void walk(const Iterate& start, double first_stretch, double kept, Stages& stages, Monitor& monitor) {
    const ScaledModel& model = stages.model();
    const Iterate& point = stages.point;
    const auto fall = [&] { return (start.raw[0] - point.raw[0]) * model.scaling().rows[0]; };
    Vector from = start.x;
    for (double least_fall = kept * fall(), factor = first_stretch;; factor = tuning.stretch) {
        stages.restore();
        if (!(fall() > least_fall) || !monitor.latest_is_feasible_at_its_size()) return;
        const bool ran_away = model.step_norm(point.x - start.x) > stages.runaway() && fall() > 1e-6 * stages.runaway();
        if (ran_away) return conclude_unbounded(from, stages, monitor);
        least_fall = 1.3 * std::abs(fall());
        const Vector feasible = point.x;
        if (!stretch(from, factor, stages)) return;
        from = feasible;
    }
}

}  // namespace

void conclude_unbounded(const Vector& from, Stages& stages, Monitor& monitor) {
    Iterate& point = stages.point;
    const Iterate witness = point;
    bool ends = false;
    for (double farther = 1, factor = tuning.horizon_step; farther < tuning.horizon && !ends;) {
        const Iterate last = point;
        if (!stretch(from, factor, stages)) {
            factor = std::sqrt(factor);
            if (factor < tuning.shortest_stretch) {
                ends = ends_beyond_overflow(stages.model(), from, last.x, point.raw);
                break;
            }
            point = last;
            continue;
        }
        const bool feasible = stages.becomes_feasible_at_its_size();
        if (!feasible && is_lost_in_rounding(monitor.latest(), stages.model(), point.x)) break;
        farther *= factor;
        ends = !feasible || !(point.raw[0] < last.raw[0] - 1e-3 * std::abs(last.raw[0]));
    }
    point = witness;
    if (ends) return stages.allow_farther();
    monitor.offer(point);
    monitor.conclude(Status::Unbounded);
}

void seek_ray(const Iterate& start, Stages& stages, Monitor& monitor) {
    const ScaledModel& model = stages.model();
    const Vector move = stages.point.x - start.x;
    const double share = tuning.far_out * model.scaling().reach / model.step_norm(move);
    if (!(share < 1 && stages.point.raw[0] < start.raw[0])) return;
    const double runaway = stages.runaway();
    walk(start, tuning.stretch, 0.5, stages, monitor);
    // Far out, a small side is lost beside a huge one, and restoring may choose the wrong branch.
    if (stages.runaway() == runaway && stages.move_to(start.x + share * move)) walk(start, 2, 0, stages, monitor);
}

}  // namespace socmpcc
