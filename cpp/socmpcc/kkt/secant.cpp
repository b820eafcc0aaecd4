#include "socmpcc/kkt/secant.hpp"

#include "socmpcc/tuning.hpp"

namespace socmpcc {

Secant::Secant(Index variables, Index nodes)
    : missing_(variables, static_cast<Index>(tuning.secant_memory)),
      completed_(nodes, static_cast<Index>(tuning.secant_memory)),
      diagonal_(Vector::Ones(variables)),
      fitted_(variables),
      squares_(variables),
      step_(nodes),
      product_(nodes) {}

bool Secant::forget() {
    const bool knew = missing_.count() > 0;
    missing_.clear();
    size_ = 1;
    diagonal_.setOnes();
    return knew;
}

void Secant::learn(const Vector& step, const Vector& change) {
    const double size = change.norm() / step.norm();
    if (!std::isfinite(size)) return;
    size_ = std::max(size, tuning.secant_fall * size_);
    missing_.store(step, change);
    diagonal_.setConstant(size_);
    if (missing_.count() >= 2) fit_diagonal();
}

// A separable quadratic has a diagonal Hessian, which two steps reveal. Other functions do not fit one.
void Secant::fit_diagonal() {
    fitted_.setZero();
    squares_.setZero();
    for (Index i = 0; i < missing_.count(); ++i) {
        fitted_ += missing_.step(i).cwiseProduct(missing_.change(i)) / missing_.step(i).squaredNorm();
        squares_ += missing_.step(i).cwiseAbs2() / missing_.step(i).squaredNorm();
    }
    fitted_ = (squares_.array() > 0).select(fitted_.cwiseQuotient(squares_), diagonal_);
    for (Index i = 0; i < missing_.count(); ++i) {
        const double misfit = (missing_.change(i) - fitted_.cwiseProduct(missing_.step(i))).norm();
        if (!(misfit <= tuning.diagonal_fit * missing_.change(i).norm())) return;
    }
    diagonal_ = fitted_.cwiseMax(tuning.diagonal_fit * size_);
}

void Secant::complete(NewtonSystem& system) {
    const Index n = diagonal_.size();
    auto step = step_.head(n), product = product_.head(n);
    completed_.clear();
    for (Index i = 0; i < missing_.count(); ++i) {
        step = missing_.step(i).cwiseProduct(system.free);
        system.extend(step_, product_);
        product = (product + missing_.change(i) - diagonal_.cwiseProduct(step)).cwiseProduct(system.free);
        product_.tail(product_.size() - n).setZero();
        if (Lbfgs::is_curved(step, product)) completed_.store(step_, product_);
    }
}

}  // namespace socmpcc
