// The values and exact derivatives of a tape. Each is computed at most once at a point.
#pragma once

#include "socmpcc/expression/tape.hpp"

namespace socmpcc {

// The tape must outlive it. The matrices' entries are written in the order of the tape's patterns.
class Evaluator {
public:
    explicit Evaluator(const Tape& tape);

    void values(const double* x, double* out);
    void jacobian(const double* x, double* out);
    // Σ weightsᵢ∇²rowᵢ, with both triangles
    void hessian(const double* x, const double* weights, double* out);
    // Jᵀ·weights, without forming J
    void pull_back(const double* x, const double* weights, double* out);

private:
    void compute(const double* x, Node end);
    double weight(const Plan::Term& term) const { return term.coefficient * values_[term.factor]; }
    double* gradient(int base) { return gradients_.data() + pattern_->first_value[base]; }
    void find_gradients(const double* x);
    void find_gradient(int stored);
    void multiply_panel(int number);
    void find_adjoints(const double* weights);
    void add_panel(const HessianPattern& pattern, const std::vector<int>& members, double* out);

    const Tape& tape_;
    const Plan& plan_;
    const JacobianPattern* pattern_ = nullptr;
    Node computed_ = 0;  // the end of the nodes that have their value at the point
    bool has_gradients_ = false;
    Vector values_, gradients_, adjoints_, pair_weights_;
    Vector sums_;  // one for each variable, and zero between uses
    std::vector<Vector> products_;
    std::vector<bool> has_product_;
    Vector left_, right_, product_;
    std::vector<int> cursors_;
};

}  // namespace socmpcc
