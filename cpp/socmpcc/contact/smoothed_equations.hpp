// The constraints as a square system: h = 0, and G − Π_μ(G − H − pull·(G − G₀)) = 0 for each cone.
#pragma once

#include "socmpcc/linalg/lu.hpp"
#include "socmpcc/model/scaled_model.hpp"

namespace socmpcc {

struct Smoothing {
    double mu;
    double pull;     // makes H strongly monotone in G, so that a singular problem has a unique path
    double balance;  // multiplies H
};

class SmoothedEquations {
public:
    static bool is_square(const Model& model) {
        const Shape& shape = model.shape();
        return model.has_jacobians() && shape.eq + shape.cones.rows() == shape.variables;
    }

    explicit SmoothedEquations(ScaledModel& model);

    // Sets G₀ from scaled values.
    void anchor(const Vector& values) { anchor_ = values.segment(model_.shape().first_g(), shifted_.size()); }
    // `values` are scaled. `out` has one entry per equation.
    void residual(const Vector& values, const Smoothing& smoothing, Vector& out);
    // Newton's step at the model's latest linearisation. Returns whether the linear solve was accurate enough.
    bool step(const Vector& values, const Smoothing& smoothing, const Vector& residual, Vector& out);

private:
    void match();
    void analyse();
    void fill(const Vector& values, const Smoothing& smoothing);
    void fill_cone(Index cone, const Smoothing& smoothing, Index& border);
    void shift(const Vector& values, const Smoothing& smoothing);
    void add(Index row, double factor);
    void store(Index node);
    double& entry(Index row, Index column);

    ScaledModel& model_;
    int analysed_version_ = -1;
    std::vector<int> node_of_;  // each equation sits on the diagonal of one variable
    Matrix matrix_;
    Lu lu_;
    Vector shifted_, anchor_, direction_, row_, right_side_;
};

}  // namespace socmpcc
