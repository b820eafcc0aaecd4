// Projections on K and its polar, and their smoothed form. Outputs must not overlap inputs.
#pragma once

#include "socmpcc/cones/cones.hpp"

namespace socmpcc {

// The Euclidean norm, without overflow or underflow.
double safe_norm(const double* v, Index size);

void project_cone(const double* v, Index size, double* out);
void project_cone(const Cones& cones, const double* v, double* out);
void project_polar(const Cones& cones, const double* v, double* out);

// (λ + √(λ² + 4μ²))/2 and its derivative. With μ = 0 this is max(λ, 0).
struct SmoothPlus {
    SmoothPlus() = default;
    SmoothPlus(double lambda, double mu) : root(std::sqrt(lambda * lambda + 4 * mu * mu)) {
        value = lambda >= 0 ? 0.5 * (lambda + root) : (root > 0 ? 2 * mu * mu / (root - lambda) : 0.0);
        slope = root > 0 ? value / root : 0.0;
    }
    double root = 0, value = 0, slope = 0;
};

// Π_μ of one cone: SmoothPlus of the spectral values v₁ ∓ ‖v̄‖.
// Its derivative has the eigenvalues low.slope and high.slope along (1, ∓v̄/‖v̄‖), and `across` elsewhere.
struct SmoothProjection {
    SmoothProjection() = default;
    SmoothProjection(const double* v, Index size, double mu);
    void write(const double* v, Index size, double* out) const;
    // The unit eigenvector for `low` (side −1) or `high` (side +1), for a size of 2 or more.
    void eigenvector(const double* v, Index size, double side, double* out) const;

    double tail_norm = 0;
    SmoothPlus low, high;
    double across = 0;
};

}  // namespace socmpcc
