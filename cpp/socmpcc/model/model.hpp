// A problem as one stacked function (f, g, h, G, H) of x, with its derivatives at the latest point.
#pragma once

#include <memory>
#include <vector>

#include "socmpcc/cones/cones.hpp"
#include "socmpcc/model/block.hpp"

namespace socmpcc {

// Row 0 is the objective; the constraints follow.
struct Shape {
    Index variables = 0, ineq = 0, eq = 0;
    Cones cones;

    Index first_eq() const { return 1 + ineq; }
    Index first_g() const { return first_eq() + eq; }
    Index first_h() const { return first_g() + cones.rows(); }
    Index rows() const { return first_h() + cones.rows(); }
};

class Model {
public:
    Model(std::vector<std::unique_ptr<Block>> blocks, Shape shape, Vector lower, Vector upper, bool has_objective);

    const Shape& shape() const { return shape_; }
    const Vector& lower() const { return lower_; }
    const Vector& upper() const { return upper_; }
    bool has_objective() const { return has_objective_; }
    bool has_bounds() const { return has_bounds_; }
    bool has_jacobians() const { return all(&Block::Traits::has_jacobian); }
    bool has_hessians() const { return all(&Block::Traits::has_hessian); }
    bool is_quadratic() const { return all(&Block::Traits::quadratic); }
    bool is_affine(Index row) const { return owners_[row]->traits().affine; }
    bool has_row(Index row) const { return owners_[row]->traits().has_jacobian; }
    int pattern_version() const;
    Index evaluations() const { return evaluations_; }
    Index linearisations() const { return linearisations_; }

    void values(const Vector& x, Vector& out);

    // Moves the derivatives to x. Everything below refers to that point.
    void linearise(const Vector& x);
    // Empty for a matrix-free row.
    const Row& row(Index i) const { return rows_[i]; }
    // out = Jᵀ·weights
    void pull_back(const Vector& weights, Vector& out);
    // out = J·direction. Needs has_jacobians().
    void push_forward(const Vector& direction, Vector& out) const;

    // Evaluates the known parts of Σ weightsᵢ∇²cᵢ.
    void weigh_hessians(const Vector& weights);
    const std::vector<WeightedMatrix>& hessians() const { return hessians_; }
    // The diagonal of their sum.
    void hessian_diagonal(Vector& out) const;

private:
    bool all(bool Block::Traits::* trait) const;

    std::vector<std::unique_ptr<Block>> blocks_;
    Shape shape_;
    Vector lower_, upper_;
    bool has_objective_, has_bounds_;
    std::vector<const Block*> owners_;
    std::vector<const Matrix*> jacobians_;
    std::vector<int> row_versions_;
    std::vector<Row> rows_;
    std::vector<WeightedMatrix> hessians_;
    Vector point_;
    Index evaluations_ = 0, linearisations_ = 0;
};

}  // namespace socmpcc
