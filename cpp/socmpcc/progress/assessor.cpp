#include "socmpcc/progress/assessor.hpp"

#include "socmpcc/cones/projection.hpp"
#include "socmpcc/model/balance.hpp"
#include "socmpcc/model/bounds.hpp"
#include "socmpcc/model/random.hpp"
#include "socmpcc/progress/forces.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {
namespace {

// A row whose terms add up to M in size cannot be trusted below this times M.
constexpr double kRounding = 4 * kEpsilon;
// Far out, a row is restored to this share of its terms.
constexpr double kRunawayRounding = 100 * kEpsilon;

}  // namespace

Assessor::Assessor(Model& model, Scaling equilibrated, const Iterate& start, double tol)
    : model_(model),
      scaling_(std::move(equilibrated)),
      tol_(tol),
      largest_floors_(model.shape().rows()),
      floors_(Vector::Zero(largest_floors_.size())),
      allowed_(floors_.size()),
      scaled_(floors_.size()),
      errors_(floors_.size()),
      scaled_errors_(floors_.size()),
      natural_(floors_.size()),
      scaled_natural_(floors_.size()),
      difference_(model.shape().cones.rows()),
      objective_row_(Vector::Unit(floors_.size(), 0)),
      gradient_(start.x.size()),
      slope_(start.x.size()) {
    // A floor grows only so far beyond its size in the data, so that running away earns no allowance.
    largest_floors_ = kRounding * tuning.beyond_bounds * scaling_.reach * scaling_.rows.cwiseInverse();
    largest_floors_[0] = 0;
    const bool matters = largest_floors_.maxCoeff() > tol || kRounding * tuning.beyond_bounds * scaling_.reach > tol;
    if (!matters) largest_floors_.resize(0);
}

// `membership` gets each row's violation, with a cone's at its head; `natural` the natural residual at G.
void Assessor::measure(const Vector& values, Vector& membership, Vector& natural) {
    const Shape& shape = model_.shape();
    const Index g = shape.first_g(), h = shape.first_h(), rows = h - g;
    membership.setZero();
    natural.setZero();
    for (Index i = 1; i < g; ++i) membership[i] = i < shape.first_eq() ? worse(values[i], 0.0) : std::abs(values[i]);
    for (Index cone = 0; cone < shape.cones.count(); ++cone) {
        const Index tail = shape.cones.size(cone) - 1;
        for (const Index head : {g + shape.cones.start(cone), h + shape.cones.start(cone)}) {
            membership[head] = worse((tail > 0 ? safe_norm(&values[head + 1], tail) : 0.0) - values[head], 0.0);
        }
    }
    difference_ = values.segment(g, rows) - values.segment(h, rows);
    project_cone(shape.cones, difference_.data(), natural.data() + g);
    // Where the projection changes nothing, the residual is H, which a huge G would round away.
    auto residual = natural.segment(g, rows).array();
    residual = (residual == difference_.array()).select(values.tail(rows), values.segment(g, rows) - residual.matrix());
    residual = residual.abs();
}

// The rounding error of each row. A cone's rows mix in its norm, so they share their sum's.
void Assessor::find_floors(const Vector& x, Vector& out) const {
    const Shape& shape = model_.shape();
    for (Index i = 1; i < shape.rows(); ++i) {
        const Row& row = model_.row(i);
        double sum = model_.has_row(i) ? 0.0 : max_norm(x) / scaling_.rows[i];
        for (Index k = 0; k < row.size; ++k) sum += std::abs(row.values[k] * x[row.columns[k]]);
        out[i] = kRounding * sum;
    }
    for (const Index first : {shape.first_g(), shape.first_h()}) {
        for (Index cone = 0; cone < shape.cones.count(); ++cone) {
            auto rows = out.segment(first + shape.cones.start(cone), shape.cones.size(cone));
            rows.setConstant(safe_norm(rows.data(), rows.size()));
        }
    }
}

// The natural residual mixes G and H, so it carries the rounding of both.
double Assessor::ratio(const Vector& errors, const Vector& scaled_errors, bool of_pairs) {
    if (largest_floors_.size() == 0) return worse(max_norm(errors), max_norm(scaled_errors)) / tol_;
    const Index g = model_.shape().first_g(), rows = model_.shape().cones.rows();
    const auto against_allowed = [&](const Vector& measured) {
        if (of_pairs) allowed_.segment(g, rows) += allowed_.tail(rows);
        return max_norm(measured.cwiseQuotient(allowed_.cwiseMax(tol_)));
    };
    allowed_ = floors_;
    const double plain = against_allowed(errors);
    allowed_ = floors_.cwiseProduct(scaling_.rows);
    return worse(plain, against_allowed(scaled_errors));
}

// The rounding of a huge member must not excuse a small one. Shrinking a member keeps a pair complementary,
// so the natural residual is tested again with the larger one, and its floor, shrunk to the other's size.
bool Assessor::complementary_when_balanced(const Vector& values, const Vector& floors) {
    const Shape& shape = model_.shape();
    const Index rows = shape.cones.rows();
    for (Index cone = 0; cone < shape.cones.count(); ++cone) {
        const Index size = shape.cones.size(cone), g = shape.first_g() + shape.cones.start(cone), h = g + rows;
        const double norm_g = safe_norm(&values[g], size), norm_h = safe_norm(&values[h], size);
        const double level = std::max(1.0, std::min(norm_g, norm_h));
        const double shrink_g = level / std::max(level, norm_g), shrink_h = level / std::max(level, norm_h);
        const auto G = shrink_g * values.segment(g, size);
        difference_.head(size) = G - shrink_h * values.segment(h, size);
        project_cone(difference_.data(), size, scaled_.data());
        const double allowed = tol_ + kRounding * level + shrink_g * floors[g] + shrink_h * floors[h];
        if (!(max_norm(G - scaled_.head(size)) <= 2 * allowed)) return false;
    }
    return true;
}

void Assessor::assess(Candidate& out, const Vector& gaps) {
    Assessment& quality = out.quality;
    model_.linearise(out.x);
    quality.objective = out.values[0];
    if (largest_floors_.size() > 0) {
        find_floors(out.x, floors_);
        floors_ = floors_.cwiseMin(largest_floors_);
    }
    // In very long units, a gap is lost in the rounding of its multiplier.
    errors_ = gaps.cwiseAbs();
    for_each_group(model_.shape(), [&](Index i, Index count) {
        if (count == 1 && out.multipliers[i] != 0) errors_[i] = worse(errors_[i], std::abs(out.values[i]));
    });
    scaled_ = errors_.cwiseProduct(scaling_.rows);
    quality.gap_ratio = ratio(errors_, scaled_);

    scaled_ = out.values.cwiseProduct(scaling_.rows);
    measure(scaled_, scaled_errors_, scaled_natural_);
    measure(out.values, errors_, natural_);
    quality.feasibility = max_norm(errors_);
    quality.complementarity = max_norm(natural_);
    quality.scaled_violation = worse(max_norm(scaled_errors_), max_norm(scaled_natural_));
    quality.violation_ratio = ratio(errors_, scaled_errors_);
    quality.violation_ratio = worse(quality.violation_ratio, ratio(natural_, scaled_natural_, true));
    const double rounding = kRounding * max_norm(out.values.tail(2 * difference_.size()));
    const double doubt = std::max(quality.complementarity, rounding) / tol_;
    if (quality.feasible() && doubt > 1 && !complementary_when_balanced(out.values, floors_)) {
        quality.violation_ratio = doubt;
    }
    errors_ = errors_.cwiseMax(natural_);
    quality.worst_violation = errors_.maxCoeff(&quality.worst_row);
    quality.worst_row = quality.feasible() ? -1 : quality.worst_row - 1;
    assess_stationarity(out);
}

// `gradient_` is that of the Lagrangian at x, with the bounds' part. Returns its largest entry that is not rounding.
double Assessor::gradient_beyond_rounding(const Candidate& at) {
    Vector change(at.x.size());
    model_.linearise(nearby_point(model_, at.x, Vector::Zero(at.x.size()), tuning.probing_move, 0));
    model_.pull_back(at.multipliers, change);
    model_.linearise(at.x);
    change += at.bound_multipliers - gradient_;
    if (!is_finite(change)) change.setZero();
    const auto floors = tuning.probing_move * change.array().abs();
    return max_norm((gradient_.array().abs() <= floors).select(0.0, gradient_).matrix());
}

void Assessor::assess_stationarity(Candidate& out) {
    const Vector& units = scaling_.variables;
    const double scale = scaling_.rows[0], tol = std::max(tuning.stationarity, tol_);
    Assessment& quality = out.quality;
    model_.pull_back(objective_row_, slope_);
    model_.pull_back(out.multipliers, gradient_);
    const double steepest = max_norm(slope_), size = worse(steepest, 1.0);
    out.bound_multipliers.setZero(gradient_.size());
    for (Index j = 0; j < gradient_.size() && model_.has_bounds(); ++j) {
        if (!blocked(model_, out.x, j, -gradient_[j])) continue;
        out.bound_multipliers[j] = -gradient_[j];
        // A steep slope that a bound takes up, as on a penalised slack, must not excuse the other variables.
        slope_[j] -= gradient_[j];
    }
    gradient_ += out.bound_multipliers;
    quality.stationarity = max_norm(gradient_) / size;
    quality.scaled_stationarity =
        scale * max_norm(gradient_.cwiseProduct(units)) / worse(scale * max_norm(slope_.cwiseProduct(units)), 1.0);
    const double allowed = tol * std::min(size, worse(max_norm(slope_), 1.0));
    double residual = max_norm(gradient_);
    const bool all_else_holds =
        quality.scaled_stationarity <= tol && worse(quality.violation_ratio, quality.gap_ratio) <= 1;
    if (all_else_holds && residual > allowed && residual > steepest) {
        // At a free minimum of a large objective, the multipliers are only its rounding, magnified. None do better.
        out.multipliers = objective_row_;
        return assess_stationarity(out);
    }
    if (all_else_holds && residual > allowed) residual = gradient_beyond_rounding(out);
    quality.stationarity_ratio = worse(residual / allowed, quality.scaled_stationarity / tol);
    if (scaling_.is_magnified && quality.solved())
        quality.stationarity_ratio = worse(quality.stationarity_ratio, weigh_forces(model_, out, units, tol_).ratio);
}

bool Assessor::feasible_at_its_size(const Candidate& latest) {
    const Index g = model_.shape().first_g(), rows = model_.shape().cones.rows();
    allowed_.setZero();
    find_floors(latest.x, allowed_);
    // Well beyond the point that is returned, stretching has piled up the rounding of many steps.
    const double size = max_norm(latest.x.cwiseQuotient(scaling_.variables)) / scaling_.reach;
    const double share = size > square(tuning.stretch) * tuning.runaway ? tuning.cancelled : kRunawayRounding;
    allowed_ = share / kRounding * allowed_ + tol_ * scaling_.rows.cwiseInverse().cwiseMin(1.0);
    if (!complementary_when_balanced(latest.values, allowed_)) return false;
    allowed_.segment(g, rows) += allowed_.tail(rows);
    return (errors_.array() <= allowed_.array()).all();
}

}  // namespace socmpcc
