// The violation has local minima, on other branches above all, so one of them shows little.
#include <algorithm>

#include "socmpcc/cones/complementarity.hpp"
#include "socmpcc/model/random.hpp"
#include "socmpcc/progress/forces.hpp"
#include "socmpcc/strategy/diagnosis.hpp"

namespace socmpcc {
namespace {

// A maximum or a saddle is stationary too, so other starts are tried, from near to far.
constexpr std::array<double, 4> kRestartSpreads{0.1, 1, 10, 0.3};

// The least violation found so far.
class LeastViolation {
public:
    explicit LeastViolation(Stages& stages) : least(stages.restore()), x(stages.point.x), stages_(stages) {}

    // Restores from `start`: first on the locked branches, if any.
    void try_from(const Vector& start, const std::vector<Lock>& locks = {}) {
        if (!stages_.move_to(start)) return;
        if (!locks.empty()) stages_.restore(locks, 1);
        const Restored other = stages_.restore();
        const bool settles = other.distance < 1.01 * least.distance && other.slope < least.slope;
        if (!(other.distance < 0.99 * least.distance || settles)) return;
        least = other;
        x = stages_.point.x;
    }

    Restored least;
    Vector x;

private:
    Stages& stages_;
};

// Among the pairs not `tried`, the one that is farthest from complementarity or, after those, nearest to its corner,
// locked on the branch that it is not on.
std::vector<Lock> flip_next_pair(const Stages& stages, double distance, std::vector<bool>& tried) {
    const Shape& shape = stages.model().shape();
    const Vector& values = stages.point.values;
    Vector nearest(values.size());
    Index next = 0;
    Lock lock = Lock::None;
    double highest = -kInfinity;
    for (Index cone = 0; cone < shape.cones.count(); ++cone) {
        const Index size = shape.cones.size(cone), g = shape.first_g() + shape.cones.start(cone),
                    h = g + shape.cones.rows();
        project_pair(&values[g], &values[h], size, &nearest[g], &nearest[h]);
        const double gap =
            std::hypot((values - nearest).segment(g, size).norm(), (values - nearest).segment(h, size).norm());
        const double rank = gap > 1e-3 * distance ? gap : -nearest[g] - nearest[h];
        if (tried[cone] || rank <= highest) continue;
        highest = rank;
        next = cone;
        lock = nearest[g] > nearest[h] ? Lock::GZero : Lock::HZero;
    }
    tried[next] = true;
    std::vector<Lock> locks(tried.size(), Lock::None);
    locks[next] = lock;
    return locks;
}

std::vector<Lock> numbered_branch(Index number, Index cones) {
    std::vector<Lock> locks(cones);
    for (Index cone = 0; cone < cones; ++cone) locks[cone] = (number >> cone) % 2 == 0 ? Lock::GZero : Lock::HZero;
    return locks;
}

}  // namespace

void seek_feasibility(Stages& stages, Monitor& monitor) {
    const Assessment& best = monitor.best().quality;
    ScaledModel& model = stages.model();
    const Index cones = model.shape().cones.count();
    const Index branches =
        std::clamp(static_cast<Index>(tuning.probe_work) / (model.shape().variables + model.shape().rows()),
                   static_cast<Index>(tuning.fewest_branches), static_cast<Index>(tuning.most_branches));
    stages.move_to(monitor.best().x);
    LeastViolation found(stages);

    const bool tries_all = cones > 0 && std::exp2(cones) <= static_cast<double>(branches);
    for (Index number = 0; tries_all && number < (Index{1} << cones) && !best.feasible(); ++number)
        found.try_from(found.x, numbered_branch(number, cones));
    std::vector<bool> tried(cones);
    for (Index flip = 0; !tries_all && flip < std::min(cones, branches) && !best.feasible(); ++flip) {
        if (stages.move_to(found.x)) found.try_from(found.x, flip_next_pair(stages, found.least.distance, tried));
    }
    // Without pairs and curves, the violation is convex.
    bool convex = cones == 0;
    for (Index i = 1; i < model.shape().rows(); ++i) convex = convex && model.raw().is_affine(i);
    for (unsigned seed = 0; !convex && seed <= branches / 3 && !best.feasible(); ++seed) {
        const Vector lengths =
            model.units().cwiseMax(found.x.cwiseAbs()) * kRestartSpreads[seed % kRestartSpreads.size()];
        found.try_from(displaced_point(model.raw(), found.x, lengths, 1.0, seed));
    }
    if (best.feasible() || !(found.least.distance > tuning.stationarity) || !stages.move_to(found.x)) return;
    if (!(monitor.offer(stages.point).violation_ratio > tuning.clear_violation)) return;
    monitor.outcome().suspected = Status::LocallyInfeasible;
    if (found.least.slope <= tuning.stationarity && violations_cancel(model, found.x, stages.lagrangian.gaps()))
        monitor.conclude(Status::LocallyInfeasible);
}

}  // namespace socmpcc
