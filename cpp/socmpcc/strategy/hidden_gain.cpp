#include "socmpcc/strategy/hidden_gain.hpp"

#include "socmpcc/tuning.hpp"

#include "socmpcc/model/balance.hpp"

namespace socmpcc {
namespace {

// Shortens each variable's move to where it alone would reach a constraint that is not active.
void stop_at_loose_rows(const ScaledModel& model, const Vector& values, Vector& moves) {
    const Shape& shape = model.shape();
    for_each_group(shape, [&](Index first, Index count) {
        const double sign = first < shape.first_eq() ? -1 : 1;
        const double slack = sign * values[first] - values.segment(first + 1, count - 1).norm();
        const bool is_equation = first >= shape.first_eq() && first < shape.first_g();
        if (is_equation || slack * model.scaling().rows[first] <= tuning.held_slack) return;
        for (Index i = first; i < first + count; ++i) {
            const Row& row = model.raw().row(i);
            for (Index k = 0; k < row.size; ++k) {
                double& move = moves[row.columns[k]];
                const bool closes = row.values[k] != 0 && (i > first || sign * row.values[k] * move < 0);
                if (closes) move = std::copysign(std::min(std::abs(move), slack / std::abs(row.values[k])), move);
            }
        }
    });
}

}  // namespace

std::optional<Vector> units_that_show_gain(const ScaledModel& model, const Candidate& best, const Vector& bends) {
    Model& raw = model.raw();
    const Vector& units = model.units();
    Vector slopes(best.x.size()), residuals(best.x.size()), moves = Vector::Zero(best.x.size());
    raw.linearise(best.x);
    raw.pull_back(Vector::Unit(best.values.size(), 0), slopes);
    raw.pull_back(best.multipliers, residuals);
    residuals += best.bound_multipliers;
    const double largest = max_norm(residuals.cwiseProduct(units));
    for (Index j = 0; j < moves.size(); ++j) {
        // A multiplier may pass a slope on to other variables, so one with curvature answers for any residual.
        const double left = bends[j] > 0 ? std::copysign(largest / units[j], slopes[j]) : residuals[j];
        const double own = std::abs(slopes[j]);
        slopes[j] = std::abs(left) > tuning.unopposed * own ? std::min(std::abs(left), own) : 0.0;
        if (slopes[j] > 0) moves[j] = std::copysign(slopes[j] / square(bends[j]), -left);
    }
    moves = moves.cwiseMax(raw.lower() - best.x).cwiseMin(raw.upper() - best.x);
    const double objective_unit = 1 / model.scaling().rows[0];
    const double size = model.objective_size(best.quality.objective);
    const auto hidden = slopes.array() * moves.array().abs() > tuning.same_objective * size &&
                        moves.array().abs() * objective_unit > tuning.underrated * size * units.array();
    if (!hidden.any()) return {};
    stop_at_loose_rows(model, best.values, moves);
    // An endless move says nothing of units, and its slope may be only what a product with a vanished factor leaves.
    moves = (moves.array().abs() < kInfinity).select(moves, 0.0);
    if (!hidden.any()) return {};

    Index most = 0;
    const double gain = hidden.select(slopes.cwiseProduct(moves.cwiseAbs()), 0.0).maxCoeff(&most);
    const double growth = std::max(1.0, std::abs(moves[most]) / units[most]);
    const auto shares_slope = residuals.array().abs() * units.array() > tuning.unopposed * slopes[most] * units[most];
    const Vector longer = hidden.select(moves.cwiseAbs(), shares_slope.select(growth * units, units));
    // No variable's curvature may dwarf the gain.
    return longer.cwiseMin(std::sqrt(gain) * bends.cwiseInverse());
}

}  // namespace socmpcc
