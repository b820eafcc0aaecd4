// The Newton equations of a primal-dual point. The model's rows and the central pairs have nodes of their own in the
// system. Bounds and relaxed pairs are condensed here.
#include "socmpcc/interior/primal_dual.hpp"

namespace socmpcc {

void PrimalDual::assemble() {
    const auto [softness, damping, restraint] = terms.proximal;
    const double spring = restraint * std::min(1.0, barrier()) / static_cast<double>(normal_.size());
    pairs.bend(normal_, cure_, tuning.clipped_below, spring, bends_);
    if (terms.is_fixed) {
        // The misses give way along the tangents too.
        force_ = bends_.bends / (1 + softness * bends_.bends.max(0.0)) - bends_.bends;
        bends_.bends += force_;
        bends_.added += force_;
    }
    Index own = 0;
    for (const int cone : statement.central_cones) system_.pairs.fill(cone, pairs, own++, bends_, softness, damping);
    statement.fill(now.iterate.values, multipliers, stiffness_, cure_, system_.pairs);
    system_.matrix.assemble();
    if (!terms.is_regularised) return system_.matrix.regularisation.resize(0);
    system_.matrix.regularisation = (system_.matrix.diagonal.array() == -softness).select(system_.matrix.diagonal, 0.0);
    system_.matrix.regularisation.head(statement.free.size()).setConstant(damping);
}

// Negative curvature is cured first in the pairs, so that it does not shorten the step everywhere.
bool PrimalDual::factorise() {
    const Index bounds = statement.first_relaxed(), ineq = model_.shape().ineq;
    const auto [softness, damping, restraint] = terms.proximal;
    stiffness_ = 1 / (softness + now.slacks / duals);
    stiffness_.head(bounds) = (duals / now.slacks).head(bounds);
    system_.matrix.free = statement.free;
    system_.weight = terms.is_fixed ? 1 / softness : 0.0;
    system_.stiffness.setZero();
    for (Index k = 0; k < bounds; ++k) system_.stiffness[statement.bounds[k].variable] += stiffness_[k];
    system_.singles().setConstant(-softness);
    system_.singles().head(ineq).array() -= (now.slacks / duals).tail(ineq);
    model_.weigh_hessians(now.iterate.weights);

    const bool may_cure = model_.shape().cones.count() > 0 && (terms.is_fixed || model_.raw().has_objective());
    for (cure_ = cure_ > 0.3 ? 0.5 * cure_ : 0.0; may_cure && cure_ < 1; cure_ = std::min(cure_ + 0.5, 1.0)) {
        assemble();
        if (!system_.factorise(damping)) continue;
        system_.unshift();
        return true;
    }
    assemble();
    return system_.factorise_shifted(damping);
}

bool PrimalDual::prepare() { return linearise() && (is_factorised_ || (is_factorised_ = factorise())); }

// Residuals that are already negligible are left. Where rows are dependent, removing them would jam the pairs.
void PrimalDual::aim(double barrier, double share, NewtonStep& step) const {
    step.share = is_feasible_ ? 0.0 : share;
    step.residuals = step.share * now.residuals;
    step.kept = 1;
    pairs.aim(barrier, step.pairs);
    step.centring = std::min(barrier, tuning.first_barrier) - now.slacks * duals;
}

void PrimalDual::bend(const NewtonStep& predicted, NewtonStep& step) const {
    pairs.correct(predicted.pairs, step.pairs);
    step.centring -= predicted.slacks * predicted.multipliers.head(duals.size());
}

void PrimalDual::recentre(double barrier, double length, NewtonStep& step) {
    pairs.recentre(barrier, length, step.pairs);
    const Array products = (now.slacks + length * step.slacks) * (duals + length * step.multipliers.head(duals.size()));
    step.centring += towards(products, Array::Constant(duals.size(), std::min(barrier, tuning.first_barrier)));
}

// Completes the pairs' step from `move_`, and sets their multipliers: these along the normals, and the turned ones.
void PrimalDual::pull_pairs(const Array& normal, NewtonStep& step) {
    if (normal.size() == 0) return;
    pairs.complete(move_, step.pairs);
    pairs.turn(normal_, step.pairs, force_);
    force_ += bends_.added * move_;
    set_pulls(normal, force_, step.multipliers);
}

// Until the solution is read, the step holds new multipliers and not their changes. Each constraint is to change by
// its multiplier's change times its give, less its aim.
void PrimalDual::write_right_side(NewtonStep& step) {
    const Index n = model_.shape().variables, bounds = statement.first_relaxed(), condensed = statement.first_single();
    const Index singles = model_.shape().first_g() - 1;
    step.misses = terms.proximal.softness * (multipliers - centres_) - now.misses;
    step.misses.head(bounds).setZero();
    aims_ = step.residuals - step.misses;
    aims_.head(duals.size()) += step.centring / duals;
    enter_frames(aims_);
    step.multipliers = multipliers;
    step.multipliers.head(condensed) += (stiffness_ * aims_.head(duals.size())).head(condensed);
    step.multipliers.segment(duals.size(), model_.shape().eq) *= step.kept;
    move_ = pairs.cosines * central(aims_, 0) - pairs.sines * central(aims_, 1);
    new_normal_ = step.kept * normal_;
    pull_pairs(new_normal_, step);

    weigh(step.multipliers, pushed_);
    step.x.resize(n);
    model_.pull_back(pushed_, step.x);
    solution_.setZero(system_.matrix.size());
    solution_.head(n) = -step.x.cwiseProduct(model_.units()).cwiseProduct(statement.free);
    for (Index k = 0; k < bounds; ++k)
        solution_[statement.bounds[k].variable] += statement.bounds[k].sign * step.multipliers[k];
    gradient_ = max_norm(solution_.head(n));
    solution_.segment(n, singles) = -aims_.segment(condensed, singles);
    force_ = step.pairs.normal - pairs.sines * central(aims_, 0) - pairs.cosines * central(aims_, 1);
    for (Index k = 0; k < force_.size(); ++k)
        solution_[system_.pairs.first_normal() + statement.central_rows[k]] = force_[k];
}

void PrimalDual::read_solution(NewtonStep& step) {
    const Index n = model_.shape().variables, bounds = statement.first_relaxed(), condensed = statement.first_single();
    const Index singles = model_.shape().first_g() - 1;
    step.x = solution_.head(n).cwiseProduct(model_.units()).cwiseProduct(statement.free);
    model_.push_forward(step.x, pushed_);
    step.objective = terms.objective_weight * pushed_[0];
    statement.push_forward(now.iterate.values, solution_, pushed_, work_);
    enter_frames(work_);
    move_ += pairs.cosines * central(work_, 0) - pairs.sines * central(work_, 1);
    for (Index k = 0; k < move_.size(); ++k)
        new_normal_[k] += solution_[system_.pairs.first_normal() + statement.central_rows[k]];
    pull_pairs(new_normal_, step);

    step.multipliers -= multipliers;
    step.multipliers.head(condensed) = stiffness_.head(condensed) * (work_ + aims_).head(condensed);
    step.multipliers.segment(condensed, singles) += solution_.segment(n, singles).array();
    const Index elastic = multipliers.size() - bounds;
    step.misses.tail(elastic) += terms.proximal.softness * step.multipliers.tail(elastic);
    const auto dual_steps = step.multipliers.head(duals.size());
    step.slacks = (step.centring - now.slacks * dual_steps) / duals;
    step.slacks.head(bounds) = -work_.head(bounds);
    if (terms.is_fixed) return;
    const double fall = duals.size() == 0 ? 0.0 : -(step.slacks / now.slacks).min(dual_steps / duals).minCoeff();
    step.longest = std::min(pairs.longest(step.pairs), fall > 0 ? 1 / fall : kInfinity);
}

bool PrimalDual::solve(NewtonStep& step, double accuracy) {
    write_right_side(step);
    if (!system_.solve(solution_, accuracy)) return false;
    read_solution(step);
    return true;
}

bool PrimalDual::misses_constraints() const {
    const Index first = model_.shape().variables + model_.shape().ineq, eq = model_.shape().eq;
    const double miss = terms.proximal.softness * max_norm(solution_.segment(first, eq + normal_.size()));
    return !is_feasible_ && miss > tuning.miss_share * max_norm(now.residuals.tail(eq + 2 * normal_.size()).matrix());
}

bool PrimalDual::is_dragged() const {
    const double drag = terms.proximal.damping * max_norm(solution_.head(model_.shape().variables));
    return drag > tuning.drag_share * gradient_;
}

}  // namespace socmpcc
