#include "socmpcc/interior/filter_search.hpp"

namespace socmpcc {
namespace {

// The share of a step, at most 1, that keeps every entry clearly positive.
template <class Change>
double share_inside(const Array& positive, const Change& change) {
    return positive.size() == 0 ? 1.0
                                : tuning.to_boundary / std::max(tuning.to_boundary, -(change / positive).minCoeff());
}

}  // namespace

// Leaves the accepted position in `trial_`.
double FilterSearch::search(NewtonStep& step) {
    const Position& now = point_.now;
    const Terms& terms = point_.terms;
    const double slope = step.objective +
                         (step.misses * (point_.centres() + now.misses / terms.proximal.softness)).sum() +
                         (step.slacks * (point_.price() - terms.barrier / now.slacks)).sum();
    const double first = share_inside(now.slacks, step.slacks);
    const auto passes = [&](double length, double judged_as) {
        return point_.try_step(step, length, trial_) && filter_.accept(now.measures, trial_.measures, slope, judged_as);
    };
    if (passes(first, first)) return first;

    // Second-order corrections cancel what the constraints' curvature added.
    double length = first, violation = kInfinity;
    int corrections = 0;
    while (corrections < tuning.corrections && trial_.measures.violation < 0.9 * violation &&
           trial_.measures.violation >= now.measures.violation) {
        ++corrections;
        violation = trial_.measures.violation;
        step.residuals += (trial_.residuals - (1 - length) * now.residuals) / length;
        if (!point_.solve(step, tuning.step_accuracy)) break;
        length = share_inside(now.slacks, step.slacks);
        if (passes(length, first)) return length;
    }
    step.residuals = now.residuals;
    if (corrections > 0) point_.solve(step, tuning.step_accuracy);
    for (length = 0.5 * first; length > tuning.filter_gives_up * first; length *= 0.5) {
        if (passes(length, length)) return length;
    }
    return 0;
}

// With the misses set to the constraints' values, the filter's objective is the augmented Lagrangian itself, and
// the step goes down it. This needs no restoration phase, but may take short steps.
double FilterSearch::descend(NewtonStep& step) {
    const auto absorb = [&](Position& position) {
        position.misses += position.residuals;
        point_.measure(position, false);
        return position.measures.objective;
    };
    const double merit = absorb(point_.now);
    point_.aim(point_.terms.barrier, 1, step);
    point_.solve(step, tuning.step_accuracy);
    filter_.clear();
    for (double length = share_inside(point_.now.slacks, step.slacks); length > 1e-10; length *= 0.3) {
        if (point_.try_step(step, length, trial_) && absorb(trial_) < merit) return length;
    }
    return 0;
}

double FilterSearch::take(NewtonStep& step) {
    const double full = share_inside(point_.now.slacks, step.slacks);
    double length = search(step);
    if (length == 0) length = descend(step);
    was_blocked_ = length == full;
    if (length < tuning.cut_short * full) {
        damping_ = std::max(10 * damping_, tuning.first_damping);
    } else if (length >= full || length > tuning.long_step) {
        damping_ = damping_ > 1e-6 ? damping_ / 10 : 0.0;
    }
    if (length > 0)
        point_.accept(step, length, share_inside(point_.duals, step.multipliers.head(point_.duals.size())), trial_);
    return length;
}

}  // namespace socmpcc
