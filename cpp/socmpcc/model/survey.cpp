#include "socmpcc/model/survey.hpp"

#include <algorithm>
#include <numeric>

#include "socmpcc/model/balance.hpp"
#include "socmpcc/model/random.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {
namespace {

// Gives all rows of each Gᵢ, and of each Hᵢ, the size of the largest.
void share_within_cones(const Shape& shape, Vector& sizes) {
    if (shape.cones.all_scalar()) return;
    for_each_group(shape, [&](Index first, Index count) {
        sizes.segment(first, count).setConstant(sizes.segment(first, count).maxCoeff());
    });
}

double largest_entry(const Row& row, const Vector& units) {
    if (row.size == units.size()) return ConstSpan(row.values, row.size).cwiseAbs().cwiseProduct(units).maxCoeff();
    double size = 0;
    for (Index k = 0; k < row.size; ++k) size = std::max(size, std::abs(row.values[k]) * units[row.columns[k]]);
    return size;
}

}  // namespace

Survey::Survey(Model& model, const Vector& x, const Vector& values)
    : model_(model),
      shape_(model.shape()),
      x_(x),
      values_(values),
      objective_row_(Vector::Unit(values.size(), 0)),
      gradient_(x.size()),
      columns_(x.size()),
      rows_(values.size()) {
    std::iota(columns_.begin(), columns_.end(), 0);
    model.linearise(x);
    model.pull_back(objective_row_, gradient_);
    sampled_gradient_ = gradient_;
    read_hessian();
    own_bends_ = (bends_.array() < kInfinity).select(bends_, 0.0);
}

void Survey::read_rows() {
    Index missing = 0;
    for (Index i = 1; i < shape_.rows(); ++i) {
        rows_[i] = model_.row(i);
        missing += model_.has_row(i) ? 0 : 1;
    }
    knows_rows_ = missing <= static_cast<Index>(tuning.most_products);
    if (missing == 0 || !knows_rows_) return;
    products_ = Matrix(missing, x_.size());
    Vector product(x_.size());
    for (Index i = 1, at = 0; i < shape_.rows(); ++i) {
        if (model_.has_row(i)) continue;
        model_.pull_back(Vector::Unit(shape_.rows(), i), product);
        products_.values().segment(at * x_.size(), x_.size()) = product;
        rows_[i] = products_.row(at++);
    }
}

// Changes of the gradient stand in for the Hessian's diagonal. With many variables, all move at once.
void Survey::estimate_curvature(const Vector& point) {
    Vector moved = point, other = sampled_gradient_;
    for (Index j = 0; j < x_.size(); ++j) {
        if (point[j] == x_[j]) continue;
        if (x_.size() <= static_cast<Index>(tuning.most_differences)) {
            moved = x_;
            moved[j] += tuning.curvature_difference * (point[j] - x_[j]);
            model_.linearise(moved);
            model_.pull_back(objective_row_, other);
        }
        const double change = std::abs(other[j] - gradient_[j]);
        if (change > 1e-9 * std::abs(other[j])) bends_[j] = std::sqrt(change / std::abs(moved[j] - x_[j]));
    }
    model_.linearise(point);
}

// Sets `bends_` from the objective's Hessian at the model's latest point, if it has one.
void Survey::read_hessian() {
    bends_.setZero(x_.size());
    knows_hessian_ = false;
    if (model_.is_affine(0)) return;
    model_.weigh_hessians(objective_row_);
    for (const auto& [matrix, factor] : model_.hessians())
        knows_hessian_ = knows_hessian_ || factor * max_norm(matrix->values()) > 0;
    model_.hessian_diagonal(bends_);
    bends_ = bends_.cwiseAbs().cwiseSqrt();
}

bool Survey::read_curvature(const Vector& point) {
    if (!model_.is_quadratic()) read_hessian();
    if (!knows_hessian_ && !model_.is_affine(0) && !model_.has_hessians()) estimate_curvature(point);
    bends_ = bends_.cwiseMax(own_bends_);
    slopes_ = (bends_.array() > 0).select(0.0, gradient_.cwiseAbs().cwiseMax(sampled_gradient_.cwiseAbs()));
    return is_finite(bends_) && is_finite(sampled_gradient_);
}

bool Survey::sample(const Vector& units) {
    Vector point = x_;
    if (!model_.is_quadratic() && max_norm(units) > 0) {
        point = displaced_point(model_, x_, units.cwiseMax(kFinestUnit * x_.cwiseAbs()), tuning.survey_spread, 0);
        Vector values(values_.size());
        model_.values(point, values);
        if (!is_finite(values)) return false;
    }
    model_.linearise(point);
    model_.pull_back(objective_row_, sampled_gradient_);
    const bool finite = read_curvature(point);
    read_rows();
    if (finite) return true;
    bends_.setZero();
    knows_hessian_ = false;
    return false;
}

// The largest entry of each row of the constraints.
Vector Survey::row_sizes(const Vector& units) const {
    Vector sizes = Vector::Zero(shape_.rows());
    for (Index i = 1; i < shape_.rows(); ++i) {
        if (const double size = largest_entry(rows_[i], units); size < kInfinity) sizes[i] = size;
    }
    for (unsigned probe = 0; probe < static_cast<unsigned>(tuning.size_probes) && !knows_rows_; ++probe) {
        const Vector point = nearby_point(model_, x_, units, tuning.survey_spread, probe);
        const double distance = max_norm((point - x_).cwiseQuotient(units));
        Vector other(sizes.size());
        model_.values(point, other);
        for (Index i = 1; i < sizes.size(); ++i) {
            const double slope = std::abs(other[i] - values_[i]) / distance;
            if (!model_.has_row(i) && slope < kInfinity) sizes[i] = std::max(sizes[i], slope);
        }
    }
    share_within_cones(shape_, sizes);
    return sizes;
}

double Survey::curvature_size(const Vector& units) const {
    double size = square(max_norm(bends_.cwiseProduct(units)));
    if (!knows_hessian_) return size;
    for (const auto& [matrix, factor] : model_.hessians()) {
        for (Index j = 0; j < matrix->rows(); ++j) {
            const double entry = factor * units[j] * largest_entry(matrix->row(j), units);
            if (entry < kInfinity) size = std::max(size, entry);
        }
    }
    // Where the curvature grows fast, that at x is the one that the last steps meet.
    const double own = max_norm(own_bends_.cwiseProduct(units));
    if (own == 0) return size;
    const double here = size * square(own / max_norm(bends_.cwiseProduct(units)));
    return std::clamp(tuning.flat_row * size, here, here / tuning.flat_row);
}

Scaling Survey::scaling(const Vector& units) const {
    Scaling scaling{Vector(), units, 1, bends_};
    Vector sizes = row_sizes(units);
    const double slope = max_norm(gradient_.cwiseProduct(units)), curvature = curvature_size(units);
    const double extent = std::max(1.0, max_norm(x_.cwiseQuotient(units)));
    sizes[0] = std::max(slope, curvature);
    if (curvature > 0) scaling.reach = slope / curvature;
    for (Index i = 1; i < shape_.rows(); ++i) {
        if (!model_.is_affine(i)) sizes[i] = std::max(sizes[i], tuning.flat_row * std::abs(values_[i]) / extent);
    }
    share_within_cones(shape_, sizes);
    // A constant row is measured against its own value.
    for (Index i = 1; i < shape_.rows(); ++i) {
        if (sizes[i] < kTiniestRow) sizes[i] = std::abs(values_[i]) > 1e-14 ? std::abs(values_[i]) : 0.0;
    }
    share_within_cones(shape_, sizes);
    scaling.rows = (sizes.array() >= kTiniestRow).select(sizes.cwiseInverse(), 1.0);
    const double rows = max_norm(values_.cwiseProduct(scaling.rows).tail(shape_.rows() - 1));
    scaling.reach = std::max({scaling.reach, rows, extent});
    return scaling;
}

}  // namespace socmpcc
