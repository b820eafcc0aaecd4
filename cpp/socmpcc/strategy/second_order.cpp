#include "socmpcc/strategy/second_order.hpp"

#include "socmpcc/cones/complementarity.hpp"
#include "socmpcc/model/random.hpp"

namespace socmpcc {

Solution::Solution(const ScaledModel& model, const Candidate& best, double vanishing)
    : x(best.x),
      values(best.values.cwiseProduct(model.scaling().rows)),
      multipliers(model.scaling().rows[0] * best.multipliers.cwiseQuotient(model.scaling().rows)) {
    const auto forces = model.scaling().rows[0] * best.bound_multipliers.cwiseProduct(model.units()).array().abs();
    free = (forces < tuning.vanishing && model.raw().lower().array() < model.raw().upper().array()).cast<double>();
    // The multiplier of a constant row may have any size, and would only drown the others in rounding.
    for (Index i = model.shape().first_g(); i < multipliers.size(); ++i) {
        const Row& row = model.raw().row(i);
        if (model.raw().is_affine(i) && max_norm(ConstSpan(row.values, row.size)) == 0) multipliers[i] = 0;
    }
    pairs.reserve(model.shape().cones.count());
    for (Index cone = 0; cone < model.shape().cones.count(); ++cone)
        pairs.emplace_back(model.shape(), cone, values, vanishing);
}

// By Gershgorin's discs.
Convexity evident_convexity(ScaledModel& model, const Solution& solution) {
    model.raw().linearise(solution.x);
    model.weigh_hessians(solution.multipliers);
    for (const PairState& pair : solution.pairs) {
        if (pair.size > 2 && !pair.zero[0] && !pair.zero[1]) return Convexity::Unknown;  // it bends by itself
    }
    const Vector units = model.units().cwiseProduct(solution.free);
    double least = kInfinity;
    for (Index j = 0; j < units.size() && least > -tuning.vanishing; ++j) {
        if (units[j] == 0) continue;
        double margin = 0;
        for (const auto& [matrix, factor] : model.raw().hessians()) {
            const Row row = matrix->row(j);
            for (Index k = 0; k < row.size; ++k) {
                const double entry = factor * row.values[k] * units[row.columns[k]];
                margin += row.columns[k] == j ? entry : -std::abs(entry);
            }
        }
        least = std::min(least, margin * units[j]);
    }
    return least > tuning.vanishing ? Convexity::Strict
                                    : (least > -tuning.vanishing ? Convexity::Weak : Convexity::Unknown);
}

// A constraint without a multiplier is left out, since the point may leave it at no cost.
SecondOrder::SecondOrder(const Solution& solution, Stages& stages)
    : solution_(solution), model_(stages.model()), system_(stages.active().system()) {
    const Shape& shape = model_.shape();
    const Vector& multipliers = solution.multipliers;
    Index longest = static_cast<Index>(tuning.short_cone);
    for (const PairState& pair : solution.pairs) longest = std::max(longest, pair.size);
    const double weight = tuning.stiffest_path * static_cast<Index>(tuning.short_cone) / static_cast<double>(longest);
    std::vector<Lock> locks;
    Vector anchor = Vector::Zero(shape.rows());
    for (Index i = 1; i <= shape.ineq; ++i) anchor[i] = multipliers[i] > tuning.vanishing ? 1.0 : -1.0;
    std::vector<Index> loose;
    for (const PairState& pair : solution.pairs) {
        const auto [g, h] = pair.first;
        const auto force = [&](int side) { return max_norm(multipliers.segment(pair.first[side], pair.size)); };
        const int stiff = pair.zero[0] && (!pair.zero[1] || force(0) > force(1)) ? 0 : 1;
        project_pair(&solution.values[g], &solution.values[h], pair.size, &anchor[g], &anchor[h]);
        locks.push_back(!pair.zero[stiff] ? Lock::None : (stiff == 0 ? Lock::GZero : Lock::HZero));
        if (!pair.zero[stiff]) continue;
        const int other = 1 - stiff;
        const Index head = pair.first[other];
        if (pair.zero[other]) anchor.segment(head, pair.size).setZero();
        if (force(other) < tuning.vanishing) anchor[head] += 1;
        if (force(other) >= tuning.vanishing && pair.zero[other]) anchor[head] = -1;
        if (pair.is_corner() && force(stiff) < tuning.vanishing) loose.push_back(static_cast<Index>(locks.size()) - 1);
    }
    system_.forget();
    system_.matrix.set_precision(Precision::Double);
    stages.active().hold(anchor + multipliers / weight, multipliers, locks, weight);
    for (const Index cone : loose) system_.pairs.release(cone);
    system_.weight = 0;  // the shifts here are exact
    system_.matrix.free = solution.free;
    system_.matrix.assemble();
}

bool SecondOrder::factorise(double shift) { return system_.factorise(shift); }

bool SecondOrder::is_convex() { return factorise(tuning.vanishing); }

Vector SecondOrder::slide(Vector force) {
    system_.solve_for_variables(force);
    force = square(tuning.vanishing) * force.cwiseQuotient(model_.units().cwiseAbs2());
    system_.solve_for_variables(force);
    return force;
}

std::vector<Vector> SecondOrder::negative_directions() {
    // Inverse iteration needs a shift that is not far beyond the lowest eigenvalue.
    for (double shift = tuning.shift_growth * tuning.vanishing; !factorise(shift); shift *= tuning.shift_growth) {
        if (shift > kLoose) return {};
    }
    std::vector<Vector> directions;
    for (const int iterations : {static_cast<int>(tuning.inverse_iterations), static_cast<int>(tuning.corrections)}) {
        Vector v = displaced_point(model_.raw(), solution_.x, model_.units(), 1.0, iterations) - solution_.x;
        for (int i = 0; i < iterations; ++i) {
            v = v.cwiseQuotient(model_.units().cwiseAbs2());
            system_.solve_for_variables(v);
            v /= model_.step_norm(v);
        }
        if (is_finite(v)) directions.push_back(std::move(v));
    }
    return directions;
}

}  // namespace socmpcc
