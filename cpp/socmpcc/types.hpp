// Vector types, and norms that let a NaN through.
#pragma once

#include <Eigen/Core>
#include <cmath>
#include <functional>
#include <limits>

namespace socmpcc {

using Index = Eigen::Index;
using Vector = Eigen::VectorXd;
using Array = Eigen::ArrayXd;
using Span = Eigen::Map<Vector>;
using ConstSpan = Eigen::Map<const Vector>;

// Tells a long computation to return early.
using Expired = std::function<bool()>;

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
inline constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

// The larger of two errors, where NaN is the largest of all.
inline double worse(double a, double b) { return a > b || std::isnan(a) ? a : b; }

template <class Derived>
double max_norm(const Eigen::MatrixBase<Derived>& v) {
    if (v.size() == 0) return 0.0;
    const auto sizes = v.cwiseAbs();
    return std::isnan(sizes.sum()) ? kNaN : sizes.maxCoeff();
}

template <class Derived>
bool is_finite(const Eigen::MatrixBase<Derived>& v) {
    return (v * 0.0).sum() == 0.0;
}

inline double square(double a) { return a * a; }

}  // namespace socmpcc
