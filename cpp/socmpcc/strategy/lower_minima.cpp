#include "socmpcc/strategy/lower_minima.hpp"

#include <algorithm>
#include <array>

#include "socmpcc/strategy/branches.hpp"
#include "socmpcc/strategy/routes.hpp"

namespace socmpcc {
namespace {

struct Flip {
    double promise;
    Index cone;
    Lock lock;
};

// The pairs whose closed side is pulled open. The less the other side has to close, the more a flip promises.
std::vector<Flip> promising_flips(const ScaledModel& model, const Candidate& at) {
    const Shape& shape = model.shape();
    const Vector& scales = model.scaling().rows;
    const Vector values = at.values.cwiseProduct(scales),
                 multipliers = scales[0] * at.multipliers.cwiseQuotient(scales);
    std::vector<Flip> flips;
    for (Index cone = 0; cone < shape.cones.count(); ++cone) {
        const PairState pair(shape, cone, values, tuning.vanishing);
        if (pair.size > 1 || pair.zero[0] == pair.zero[1]) continue;
        const int closed = pair.zero[0] ? 0 : 1;
        const double pull = pair.pull(closed, values, multipliers);
        if (pull > tuning.vanishing)
            flips.push_back({pull / values[pair.first[1 - closed]], cone, pair.opening(closed)});
    }
    std::sort(flips.begin(), flips.end(),
              [](const Flip& a, const Flip& b) { return std::pair{a.promise, b.cone} > std::pair{b.promise, a.cone}; });
    return flips;
}

// The branches that a path chooses depend most on how wide its pairs are beside its barrier.
std::array<PathPlan, 3> other_paths() {
    const PathPlan narrow{0.1, 1, 1e4};
    PathPlan broad{1e-2, 1e3, 1e5};
    broad.narrowing = 0.4;
    return {narrow, broad, wide_path()};
}

// Narrow enough to keep most branches, and wide enough for the neighbours of the flipped pair to follow it.
PathPlan flip_path(const Flip& flip, Index cones) {
    PathPlan plan{1e-4, 1, 1e6};
    plan.locks.assign(cones, Lock::None);
    plan.locks[flip.cone] = flip.lock;
    return plan;
}

}  // namespace

Index search_steps(const Shape& shape, Index steps_taken) {
    const Index affordable = static_cast<Index>(tuning.most_search_work) / (shape.variables + shape.rows());
    const Index steps =
        std::min({static_cast<Index>(tuning.steps_earned) * (steps_taken - static_cast<Index>(tuning.plain_steps)),
                  static_cast<Index>(tuning.most_search_steps), affordable});
    return steps < static_cast<Index>(tuning.plain_steps) ? 0 : steps;
}

void seek_lower_minima(ScaledModel& model, const Iterate& start, const LazyStages& lazy_stages, Index steps,
                       Monitor& monitor) {
    if (steps == 0 || !model.raw().has_objective() || !model.raw().has_jacobians()) return;
    const Candidate& best = monitor.best();
    std::vector<Flip> flips = promising_flips(model, best);
    if (flips.empty() || !monitor.begin_route("search")) return;
    Stages& stages = lazy_stages();
    const Index& taken = monitor.outcome().inner_iterations;
    Index limit = taken + steps;
    const auto goes_on = [&] { return taken < limit && monitor.has_half_left(); };
    const auto size = [&] { return model.objective_size(best.quality.objective); };
    const auto gains = [&](PathPlan plan, const Vector& x) {
        const double level = best.quality.objective - tuning.same_objective * size();
        if (!plan.locks.empty()) plan.cutoff = level;
        plan.goes_on = goes_on;
        stages.begin(stages.point, plan.penalty);
        if (stages.move_to(x)) stages.follow_path(plan);
        if (best.quality.objective >= level) return false;
        limit = taken + steps;
        flips = promising_flips(model, best);
        return true;
    };
    std::size_t next = 0;  // the first flip that has not been tried from the best point
    for (const PathPlan& plan : other_paths()) {
        limit = taken + steps;
        if (!goes_on()) return;
        const bool gained = gains(plan, start.x);
        const Assessment& end = monitor.latest();
        const bool agrees =
            !gained && end.solved() && end.objective <= best.quality.objective + tuning.same_minimum * size();
        if (gained) next = 0;
        if (next == 0) {
            limit = taken + steps;
            while (next < flips.size() && goes_on())
                next = gains(flip_path(flips[next], model.shape().cones.count()), best.x) ? 0 : next + 1;
        }
        // Once two paths have ended at the same minimum, a third seldom ends lower.
        if (agrees) return;
    }
}

}  // namespace socmpcc
