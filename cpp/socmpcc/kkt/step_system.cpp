#include "socmpcc/kkt/step_system.hpp"

#include <numeric>

#include "socmpcc/tuning.hpp"

namespace socmpcc {
namespace {

NewtonSystem with_single_rows(ScaledModel& model) {
    NewtonSystem system(model, Vector::Ones(model.shape().variables));
    std::vector<int> rows(model.shape().first_g() - 1);
    std::iota(rows.begin(), rows.end(), 1);
    system.add_single_rows(rows);
    return system;
}

}  // namespace

StepSystem::StepSystem(ScaledModel& model, bool curved, Expired expired)
    : matrix(with_single_rows(model)),
      pairs(model.shape().cones, PairRows::Members::of_pairs(model.shape(), model.shape().cones.rows()), matrix,
            curved),
      stiffness(Vector::Zero(model.shape().variables)),
      model_(model),
      expired_(std::move(expired)) {
    if (curved && !model.raw().has_hessians()) secant_.emplace(stiffness.size(), matrix.size());
}

double StepSystem::least_damping() const {
    return tuning.rounding_shift * weight * (matrix.is_wide() ? std::sqrt(kEpsilon) : 1.0);
}

bool StepSystem::factorise(double damping) {
    auto diagonal = matrix.diagonal.head(stiffness.size());
    damping_ = damping;
    diagonal = stiffness.array() + std::max(damping, least_damping());
    if (secant_) diagonal += secant_->diagonal();
    if (!matrix.factorise()) return false;
    if (secant_) secant_->complete(matrix);
    return true;
}

// The first guess is a share of the last shift, and each success in a row lowers that share.
bool StepSystem::factorise_shifted(double damping) {
    const double known = std::max(damping, least_damping()) + (secant_ ? secant_->size() : 0.0), last = shift_;
    shift_ = shift_ * relief_ > 0.1 * known ? shift_ * relief_ : 0.0;
    for (int attempt = 0; shift_ < kLoose && !expired_(); ++attempt) {
        if (factorise(damping + shift_)) {
            relief_ = attempt == 0 ? std::max(relief_ / 3, 1e-3) : 1.0 / 3;
            return true;
        }
        const double growth = last == 0 && attempt > 0 ? square(tuning.shift_growth) : tuning.shift_growth;
        shift_ = std::max(growth * (known + shift_), last / 3);
    }
    shift_ = 0;
    return false;
}

bool StepSystem::solve(Vector& v, double accuracy) {
    const Index n = stiffness.size();
    const bool may_widen = weight > 0 && !matrix.is_wide();
    if (may_widen) target_ = v;
    accuracy_ = substitute(v, accuracy);
    const double drag = (least_damping() - damping_) * max_norm(v.head(n));
    if (!may_widen || !(accuracy_ > tuning.poor_accuracy || drag > tuning.drag_share * max_norm(target_)))
        return is_finite(v);
    matrix.set_precision(Precision::Wide);
    v = target_;
    return factorise_shifted(damping_ - shift_) && solve(v, accuracy);
}

double StepSystem::substitute(Vector& v, double accuracy) {
    if (weight > 0 && matrix.is_condensed()) accuracy = kInfinity;  // Cholesky's method is stable as it is
    if (!secant_) return matrix.solve(v, accuracy);
    double reached = 0;
    secant_->solve(v, [&](Vector& part) { reached = matrix.solve(part, accuracy); });
    return reached;
}

void StepSystem::solve_for_variables(Vector& v) {
    whole_.setZero(matrix.size());
    whole_.head(v.size()) = v.cwiseProduct(model_.units()).cwiseProduct(matrix.free);
    solve(whole_, tuning.fit_accuracy);
    v = whole_.head(v.size()).cwiseProduct(model_.units()).cwiseProduct(matrix.free);
}

void StepSystem::learn(Vector& step, Vector& change) {
    step = -step;
    model_.add_hessian_product(step, change);
    step = -step.cwiseQuotient(model_.units());
    change.array() *= model_.units().array();
    if (secant_) secant_->learn(step, change);
}

bool StepSystem::forget() {
    shift_ = 0;
    return secant_ && secant_->forget();
}

}  // namespace socmpcc
