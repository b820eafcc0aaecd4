// The evidence for a problem's scales. survey.cpp reads it and scales the rows, and survey_units.cpp finds the units.
#pragma once

#include "socmpcc/model/scaled_model.hpp"

namespace socmpcc {

// The derivatives near a point, and the scales that they suggest.
class Survey {
public:
    Survey(Model& model, const Vector& x, const Vector& values);

    // Reads the derivatives at a fraction of these units from x. Returns whether they are finite there.
    bool sample(const Vector& units);
    // Starts from a guess.
    Vector find_units(Vector units, const Vector& least) const;
    // Leaves the objective's slopes out of the units from now on.
    void forget_slopes() { slopes_.setZero(); }
    Scaling scaling(const Vector& units) const;

private:
    static constexpr double kTiniestRow = 1e-100;
    // A unit is at least this share of x. Functions without Hessians are often noisy, and get the second.
    static constexpr double kFinestUnit = 1e-6;
    static constexpr double kFinestNoisyUnit = 1e-5;

    void read_rows();
    void limit_by_curvature(Vector& units) const;
    void estimate_curvature(const Vector& point);
    void read_hessian();
    bool read_curvature(const Vector& point);
    Vector row_sizes(const Vector& units) const;
    double curvature_size(const Vector& units) const;
    int part_of(Index first, Index count, const std::vector<int>& parts) const;
    Vector part_sizes(const std::vector<int>& parts, const Vector& units) const;

    Model& model_;
    const Shape& shape_;
    const Vector &x_, &values_;
    Vector objective_row_, gradient_, sampled_gradient_;
    Vector bends_, slopes_;  // √|∂²f/∂xⱼ²|, and |∂f/∂xⱼ| where that is zero
    Vector own_bends_;       // at x itself, from a Hessian
    bool knows_hessian_ = false;
    std::vector<int> columns_;
    std::vector<Row> rows_;
    Matrix products_;  // the matrix-free rows, if they are few
    bool knows_rows_ = true;
};

}  // namespace socmpcc
