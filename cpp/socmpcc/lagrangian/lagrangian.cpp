#include "socmpcc/lagrangian/lagrangian.hpp"

#include "socmpcc/cones/complementarity.hpp"
#include "socmpcc/cones/projection.hpp"

namespace socmpcc {

Lagrangian::Lagrangian(const Shape& shape, Treatment treatment, double penalty)
    : penalty(penalty),
      multipliers(Vector::Zero(shape.rows())),
      shape_(&shape),
      treatment_(treatment),
      shifted_(shape.rows()),
      estimates_(multipliers) {
    switch_to(treatment);
}

void Lagrangian::switch_to(Treatment treatment) {
    treatment_ = treatment;
    const Index count =
        treatment == Treatment::Relax ? shape_->cones.count() : (treatment == Treatment::Aggregate ? 1 : 0);
    product_multipliers.setZero(count);
    product_estimates_.setZero(count);
    locks.clear();
}

double Lagrangian::evaluate(const Vector& values, Vector& weights) {
    // Each estimate is penalty·(shifted − its projection on the constraint's set).
    shifted_ = values + multipliers * (1 / penalty);
    const Index g = shape_->first_g(), h = shape_->first_h();
    estimates_[0] = 0;
    for (Index i = 1; i <= shape_->ineq; ++i) estimates_[i] = shifted_[i] < 0 ? 0.0 : shifted_[i];
    estimates_.segment(shape_->first_eq(), shape_->eq) = shifted_.segment(shape_->first_eq(), shape_->eq);
    if (treatment_ == Treatment::Project) {
        project_pairs();
    } else {
        project_polar(shape_->cones, shifted_.data() + g, estimates_.data() + g);
        project_polar(shape_->cones, shifted_.data() + h, estimates_.data() + h);
    }
    estimates_ *= penalty;
    weights = estimates_;
    weights[0] = objective_weight;
    const double products = product_multipliers.size() > 0 ? add_products(values, weights) : 0.0;
    const double terms = (estimates_ - multipliers).dot(estimates_ + multipliers) / (2 * penalty);
    return objective_weight * values[0] + terms + products;
}

double Lagrangian::add_products(const Vector& values, Vector& weights) {
    const Index g = shape_->first_g(), h = shape_->first_h();
    const bool whole = treatment_ == Treatment::Aggregate;
    double total = 0;
    for (Index i = 0; i < product_multipliers.size(); ++i) {
        const Index first = whole ? 0 : shape_->cones.start(i), end = whole ? h - g : first + shape_->cones.size(i);
        double product = -relaxation;
        for (Index k = first; k < end; ++k) product += values[g + k] * values[h + k];
        const double shifted = product_multipliers[i] + penalty * product;
        const double estimate = product_estimates_[i] = shifted < 0 ? 0.0 : shifted;
        total += (estimate - product_multipliers[i]) * (estimate + product_multipliers[i]);
        for (Index k = first; k < end; ++k) {
            weights[g + k] += estimate * values[h + k];
            weights[h + k] += estimate * values[g + k];
        }
    }
    return total / (2 * penalty);
}

void Lagrangian::project_pairs() {
    const Index rows = shape_->cones.rows();
    const double* u = shifted_.data() + shape_->first_g();
    double* a = estimates_.data() + shape_->first_g();
    project_complementarity(shape_->cones, u, u + rows, a, a + rows);
    for (Index cone = 0; cone < static_cast<Index>(locks.size()); ++cone) {
        if (locks[cone] == Lock::None) continue;
        const Index at = shape_->cones.start(cone), size = shape_->cones.size(cone);
        const Index zero = locks[cone] == Lock::GZero ? at : rows + at, other = rows + 2 * at - zero;
        std::fill_n(a + zero, size, 0.0);
        project_cone(u + other, size, a + other);
    }
    estimates_.tail(2 * rows) = shifted_.tail(2 * rows) - estimates_.tail(2 * rows);
}

double Lagrangian::largest_gap() const {
    return worse(max_norm(gaps()), max_norm(product_estimates_ - product_multipliers) / penalty);
}

void Lagrangian::update_multipliers() {
    multipliers = estimates_;
    product_multipliers = product_estimates_;
}

}  // namespace socmpcc
