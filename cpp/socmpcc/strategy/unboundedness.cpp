// The evidence for `unbounded` is a walk through ever lower points, each feasible to the rounding of each row's own
// terms. It begins at a size at which that rounding excuses nothing, so that it cannot step over a wall, and it ends in
// a direction that no bound or affine row closes.
//
// Newton steps crawl along a ray on which a boundary pair grows, since its direction must be held ever more exactly.
// So the walk stretches its last move, and restores feasibility.
#include "socmpcc/model/balance.hpp"
#include "socmpcc/strategy/diagnosis.hpp"

namespace socmpcc {
namespace {

// The point `factor` times as far from `from` as x is, in the variables that made at least `share` of the move.
Vector stretched(const ScaledModel& model, const Vector& from, const Vector& x, double factor, double share) {
    const Vector move = x - from;
    const auto on_ray = move.array().abs() > share * model.step_norm(move) * model.units().array();
    return on_ray.select(from + factor * move, x).cwiseMax(model.raw().lower()).cwiseMin(model.raw().upper());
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

// The functions overflow just beyond x, with the values `beyond`. That hides no finite constraint.
bool ends_beyond_overflow(const ScaledModel& model, const Vector& from, const Vector& x, const Vector& beyond) {
    if (std::isnan(beyond[0]) || beyond[0] == kInfinity) return true;
    for (double factor = 2; factor < square(tuning.horizon); factor *= tuning.stretch) {
        const Vector far = stretched(model, from, x, factor, tuning.on_ray);
        if (violation_at(model, far) > tuning.stationarity * model.step_norm(far)) return true;
    }
    return false;
}

// The rounding of the huge rows may swamp the small ones. Scales that are taken at the point give each its due.
bool restore_at_its_size(Stages& stages, Monitor& monitor) {
    if (monitor.offer(stages.point); monitor.latest_is_feasible_at_its_size()) return true;
    if (stages.restore({}, 1); monitor.latest_is_feasible_at_its_size()) return true;
    ScaledModel& model = stages.model();
    const Iterate& point = stages.point;
    const ScaledModel::Interlude far(
        model, scale_rows(model.raw(), point.x, point.raw, model.units().cwiseMax(point.x.cwiseAbs())));
    stages.restore({}, 1);
    return monitor.latest_is_feasible_at_its_size();
}

enum class Stride : std::uint8_t { Fell, Ended, Overflowed };

// Stretches the whole move, or only its large entries, whichever violates less first, to a point below `level`.
Stride stride(const Vector& from, double factor, double level, Stages& stages, Monitor& monitor) {
    const ScaledModel& model = stages.model();
    Vector one = stretched(model, from, stages.point.x, factor, tuning.on_ray);
    Vector other = stretched(model, from, stages.point.x, factor, 0);
    if (violation_at(model, other) < violation_at(model, one)) one.swap(other);
    const auto falls = [&] {
        return stages.point.raw[0] < level && restore_at_its_size(stages, monitor) && stages.point.raw[0] < level;
    };
    if (!stages.move_to(one)) return Stride::Overflowed;
    return falls() || (other != one && stages.move_to(other) && falls()) ? Stride::Fell : Stride::Ended;
}

// Drops the entries of a direction that lead into a bound or an affine row, until none does. A chain of rows may
// grow far beyond any horizon, but is lost link by link.
void keep_open_part(const Model& model, Vector& direction, Monitor& monitor) {
    const Shape& shape = model.shape();
    const auto is_open = (direction.array() > 0).select(model.upper(), -model.lower()).array() == kInfinity;
    direction = is_open.select(direction, 0.0);
    for (bool dropped = true; std::exchange(dropped, false); monitor.check()) {
        for_each_group(shape, [&](Index i, Index /*count*/) {
            if (!model.is_affine(i)) return;
            const Row& row = model.row(i);
            double change = 0, terms = 0;
            for (Index k = 0; k < row.size; ++k) {
                change += row.values[k] * direction[row.columns[k]];
                terms += std::abs(row.values[k] * direction[row.columns[k]]);
            }
            const bool may_pass = i < shape.first_eq() ? change < 0 : i >= shape.first_g() && change > 0;
            if (may_pass || !(std::abs(change) > tuning.stationarity * terms)) return;
            for (Index k = 0; k < row.size; ++k) {
                if (row.values[k] * direction[row.columns[k]] * change > 0) direction[row.columns[k]] = 0;
            }
            dropped = true;
        });
    }
}

// Whether most of the move from `from` to x, and of its slope, can go on for ever.
bool is_open(ScaledModel& model, const Vector& from, const Vector& x, Monitor& monitor) {
    const Vector move = x - from;
    Vector open = move, slope(x.size());
    model.raw().linearise(x);
    keep_open_part(model.raw(), open, monitor);
    model.raw().pull_back(Vector::Unit(model.shape().rows(), 0), slope);
    slope /= max_norm(slope);
    return 2 * model.step_norm(open) > model.step_norm(move) && 2 * slope.dot(open) < std::min(0.0, slope.dot(move));
}

// Goes on from the stages' point while it falls. Returns whether it got beyond the runaway size.
bool walk(const Origin& start, Stages& stages, Monitor& monitor) {
    ScaledModel& model = stages.model();
    Iterate& point = stages.point;
    const auto fall = [&](const Iterate& at) { return (start.objective - at.raw[0]) * model.scaling().rows[0]; };
    if (!restore_at_its_size(stages, monitor) || !(fall(point) > 0)) return false;
    const Vector first =
        model.step_norm(point.x - start.x) > tuning.far_out * model.scaling().reach ? point.x : start.x;
    std::optional<Iterate> witness;
    Vector from = start.x;
    for (double factor = tuning.stretch;;) {
        const Iterate last = point;
        const double distance = model.step_norm(point.x - start.x);
        if (!witness && (distance > stages.runaway || fall(point) > square(stages.runaway))) witness = point;
        if (distance > tuning.horizon * stages.runaway) break;
        // The fall must grow at least as a low power of the distance does.
        const double level = start.objective + std::pow(factor, 0.1) * (point.raw[0] - start.objective);
        const Stride end = stride(from, factor, level, stages, monitor);
        if (end == Stride::Ended) return witness.has_value();
        if (end == Stride::Overflowed) {
            const Vector beyond = std::exchange(point, last).raw;
            if ((factor = std::sqrt(factor)) >= tuning.shortest_stretch) continue;
            if (!witness || ends_beyond_overflow(model, from, last.x, beyond)) return witness.has_value();
            break;
        }
        if (factor == tuning.stretch) from = last.x;
    }
    const bool is_deep = point.raw[0] < -tuning.beyond_bounds * std::max(1.0, std::abs(start.objective));
    if (!witness || !is_deep || !is_open(model, first, point.x, monitor)) return witness.has_value();
    monitor.offer(*witness);
    monitor.conclude(Status::Unbounded);
}

}  // namespace

bool seek_ray(const Origin& start, Stages& stages, Monitor& monitor) {
    const ScaledModel& model = stages.model();
    const Vector move = stages.point.x - start.x;
    const double fall = (start.objective - stages.point.raw[0]) * model.scaling().rows[0];
    const double near = tuning.far_out * model.scaling().reach / model.step_norm(move);
    if (!(fall > (near < 1 ? 0.0 : stages.runaway))) return false;
    // Farther out the direction is clearer. But a small side is lost beside a huge one, and restoring may choose the
    // wrong branch.
    for (const double share : {std::min(1.0, near / tuning.resolved), near}) {
        if (share > 1 || !stages.move_to(start.x + share * move) || !walk(start, stages, monitor)) continue;
        monitor.outcome().suspected = Status::Unbounded;
        stages.runaway *= tuning.horizon;
        return true;
    }
    return false;
}

}  // namespace socmpcc
