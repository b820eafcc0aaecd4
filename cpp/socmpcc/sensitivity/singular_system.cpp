#include "socmpcc/sensitivity/singular_system.hpp"

#include <algorithm>
#include <random>

namespace socmpcc::sensitivity {
namespace {

// Without pivoting, a shift δ causes errors of ε/δ, which must stay well below δ.
constexpr double kCoarseShift = 1e-7;
constexpr double kShiftOverNoise = 10;
constexpr int kBalancings = 3;
constexpr double kMostMagnified = 30;  // the units are natural already, and a row of rounding errors must stay small
constexpr int kRefinements = 60;
constexpr double kAccuracy = 1e-10;
constexpr double kInconsistent = 1e-6;  // of the right-hand side
constexpr double kVanished = 1e-7;      // of a vector that is projected on the null space
// Refinement has stalled if it gains less than this. Before the system is sharp, slow progress is a reason to make it
// so.
constexpr double kStalled = 0.7, kSlow = 0.1;

bool same_pattern(const SymmetricMatrix& a, const SymmetricMatrix& b) {
    return a.size() == b.size() && a.rows == b.rows && a.runs == b.runs && a.strips.starts == b.strips.starts &&
           a.strips.items == b.strips.items;
}

template <class Visit>
void for_each_entry(SymmetricMatrix& matrix, Visit visit) {
    double* value = matrix.values.data();
    for (Index strip = 0; strip < matrix.strips.size(); ++strip) {
        for (const int column : matrix.strips[strip]) visit(matrix.rows[strip], column, *value++);
    }
}

}  // namespace

SingularSystem::SingularSystem(double noise)
    : noise_(noise), shift_size_(std::max(kCoarseShift, kShiftOverNoise * noise)) {}

void SingularSystem::sharpen(double noise) {
    noise_ = std::max(noise_, noise);
    shift_size_ = kShiftOverNoise * noise_;
    is_sharp_ = is_wide_ = true;
    factors_.reset();
}

double SingularSystem::negligible() const { return std::max(1e-5, 1e3 * noise_); }

// Ruiz's equilibration.
void SingularSystem::balance(SymmetricMatrix& matrix) {
    scales_.setOnes(matrix.size());
    Vector largest(matrix.size());
    for (int round = 0; round < kBalancings; ++round) {
        largest = matrix.diagonal.cwiseAbs().cwiseProduct(scales_.cwiseAbs2());
        for_each_entry(matrix, [&](int i, int j, double value) {
            const double size = std::abs(value) * scales_[i] * scales_[j];
            largest[i] = std::max(largest[i], size);
            largest[j] = std::max(largest[j], size);
        });
        for (Index i = 0; i < matrix.size(); ++i) {
            if (largest[i] > 0) scales_[i] = std::min(scales_[i] / std::sqrt(largest[i]), kMostMagnified);
        }
    }
    matrix.diagonal.array() *= scales_.array().square();
    for_each_entry(matrix, [&](int i, int j, double& value) { value *= scales_[i] * scales_[j]; });
}

void SingularSystem::factorise(SymmetricMatrix matrix, Index primal) {
    balance(matrix);
    shift_.setConstant(matrix.size(), shift_size_);
    for (Index i = primal; i < matrix.size(); ++i) {
        const double entry = matrix.diagonal[i];
        shift_[i] = entry > 0 ? 0.0 : std::min(0.0, -shift_size_ - entry);
    }
    matrix.diagonal += shift_;
    if (!same_pattern(matrix, matrix_)) {
        elimination_ = plan_elimination(matrix);
        factors_.reset();
    }
    if (factors_ && matrix.diagonal == matrix_.diagonal && matrix.values == matrix_.values) return;
    matrix_ = std::move(matrix);
    refactorise();
}

// A derivative needs no particular inertia, so every count of negative pivots is allowed. The residuals judge the rest.
void SingularSystem::refactorise() {
    if (!factors_) factors_ = make_ldl(matrix_, elimination_, is_wide_ ? Precision::Wide : Precision::Double);
    factors_->factorise(matrix_, matrix_.size());
}

double SingularSystem::measure(const Vector& target, const Vector& v) {
    residual_ = target + shift_.cwiseProduct(v);
    matrix_.subtract_product(v, residual_);
    return max_norm(residual_);
}

SingularSystem::Remainder SingularSystem::solve(Vector& v, Index judged) {
    const Vector target = v.cwiseProduct(scales_);
    const double size = max_norm(target);
    if (size == 0) return {true, 0};
    v = target;
    factors_->solve(matrix_, v);
    const auto judge = [&] { return measure(target, v), max_norm(residual_.head(judged)); };
    double error = judge();
    if (!is_wide_ && !(max_norm(residual_ - shift_.cwiseProduct(v)) <= kSlow * size)) {  // the factors are at fault
        is_wide_ = true;
        factors_.reset();
        refactorise();
        v = target.cwiseQuotient(scales_);
        return solve(v, judged);
    }
    double last = kInfinity;
    for (int round = 0; round < kRefinements && error > kAccuracy * size && error < kStalled * last; ++round) {
        factors_->solve(matrix_, residual_);
        v += residual_;
        last = std::exchange(error, judge());
    }
    v.array() *= scales_.array();
    Remainder remainder{error <= std::max(kInconsistent, 100 * noise_) * size, 0};
    if (!remainder.consistent) residual_.head(judged).cwiseAbs().maxCoeff(&remainder.node);
    return remainder;
}

bool SingularSystem::deflate(Vector& v) {
    const Vector zero = Vector::Zero(size());
    const double first = max_norm(v);
    double last = kInfinity;
    for (int round = 0; round < kRefinements; ++round) {
        const double size = max_norm(v);
        if (size <= kVanished * first) return v.setZero(), true;
        const double error = measure(zero, v);
        if (error <= noise_ * size) return true;
        if (!(error < (is_sharp_ ? kStalled : kSlow) * std::exchange(last, error))) break;
        factors_->solve(matrix_, residual_);
        v += residual_;
    }
    return false;
}

bool SingularSystem::keep_null_part(Vector& v) {
    v.array() *= scales_.array();
    const bool is_clear = deflate(v);
    v.array() *= scales_.array();
    return is_clear;
}

bool SingularSystem::random_null_vector(Vector& v) {
    std::minstd_rand engine;
    engine.discard(2);  // the first draws are small
    v.resize(size());
    for (double& entry : v) {
        const double draw = static_cast<double>(engine()) / std::minstd_rand::max() - 0.5;
        entry = draw + std::copysign(0.5, draw);
    }
    const bool is_clear = deflate(v);
    const double least = negligible() * max_norm(v);
    for (Index i = 0; i < size(); ++i) v[i] = std::abs(v[i]) <= least ? 0.0 : v[i] * scales_[i];
    return is_clear;
}

}  // namespace socmpcc::sensitivity
