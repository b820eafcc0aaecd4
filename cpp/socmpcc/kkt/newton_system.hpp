// The Newton matrix with its multipliers as unknowns: [∇² + D, (CJ)ᵀ; CJ, E], with D and E diagonal.
//
// Its nodes are the variables, in their units, and then combinations C of the model's scaled rows. Those come in
// groups that combine the same few rows. Eliminating a group first condenses it, and the ordering does that
// wherever it costs less.
#pragma once

#include "socmpcc/linalg/factorisation.hpp"
#include "socmpcc/model/scaled_model.hpp"

namespace socmpcc {

class NewtonSystem {
public:
    NewtonSystem(ScaledModel& model, const Vector& free);
    // The matrix of some variables alone. If the model has their gradient as rows, one for each, the Jacobian of
    // those takes the place of the Hessians.
    NewtonSystem(ScaledModel& model, std::vector<int> variables, std::vector<int> gradient_rows);

    // These fix the pattern, and come before all else. Each added node is in one group.
    Index add_nodes(Index count) { return (size_ += count) - count; }
    // Adds the node of an unknown that enters like a variable. Returns its row.
    int add_auxiliary();
    // Returns the number of the group. Beyond the model's rows come the variables, in their units.
    Index add_group(const std::vector<int>& nodes, const std::vector<int>& rows);
    // Has the unknowns and the right sides of these nodes reflected by I − mmᵀ. Returns the number of m.
    Index add_mirror(const std::vector<int>& nodes);
    // Gives each of these rows a node of its own, and returns the first.
    Index add_single_rows(const std::vector<int>& rows);
    // Gives `diagonal` the size of the nodes so far.
    void close() { diagonal.setZero(size_); }

    // C of a group, node after node.
    double* coefficients(Index group) { return coefficients_.data() + first_coefficient_[group]; }
    double* mirror(Index number) { return &mirrors_[mirrored_.starts[number]]; }
    Index size() const { return size_; }
    const SymmetricMatrix& matrix() const { return matrix_; }

    // Forms the entries from the coefficients, and the model's latest Jacobians and Hessians.
    void assemble();
    // Adds `diagonal` to those. Returns whether the matrix has as many negative eigenvalues as E has negative entries.
    bool factorise();
    // v = matrix⁻¹·v, refined until the residual is below `accuracy` times v. Returns the ratio that it reached.
    // An infinite accuracy spares the residual too.
    double solve(Vector& v, double accuracy);

    // Completes a step of the variables, which is at the head of `step`, so that all other rows of the matrix hold.
    // `product` gets the matrix times that.
    void extend(Vector& step, Vector& product);

    // The time of a factorisation, as in Fronts, and the entries that a solve reads. Both need `assemble`.
    double cost() const { return elimination_.cost; }
    double entries() const;
    // Whether all rows are eliminated before the variables, which is stable without refinement.
    bool is_condensed() const { return elimination_.condensed.size() == matrix_.runs.size(); }

    void set_precision(Precision precision);
    bool is_wide() const { return precision_ == Precision::Wide; }

    Vector diagonal;
    // The part of that which only makes the factorisation stable, or empty. Refinement is against the matrix without
    // it.
    Vector regularisation;
    Vector free;  // 1 for a free variable, and 0 for a fixed one, whose row and column are left empty

private:
    template <class Visit>
    void each_entry(int i, Visit&& visit) const;
    template <class Visit, class Close>
    void each_curvature(Visit&& visit, Close&& close) const;
    void analyse();
    void reflect(Vector& v) const;
    double refine(Vector& v, double accuracy);
    void follow(Vector& step, Vector& product) const;

    ScaledModel& model_;
    std::vector<int> variables_, gradient_rows_, node_of_;  // the last is −1 for a variable that is left out
    Vector scales_, hessian_diagonal_;
    Lists nodes_, rows_, mirrored_;
    std::vector<int> auxiliary_, slots_, first_strip_;
    std::vector<Index> first_coefficient_;
    std::vector<double> coefficients_, mirrors_;
    std::vector<bool> is_constant_;  // for each group, whether its entries change only with the scales
    Vector assembled_scales_, assembled_rows_;
    Index size_;
    int analysed_version_ = -1;
    SymmetricMatrix matrix_;
    Elimination elimination_;
    Precision precision_ = Precision::Double;
    std::unique_ptr<Factorisation> ldl_;
    Vector target_, residual_, trial_;
};

}  // namespace socmpcc
