// The Newton matrix with its multipliers as unknowns: [∇² + D, (CJ)ᵀ; CJ, E], with D and E diagonal.
//
// Its nodes are the variables, in their units, and then combinations C of the model's scaled rows. Those come in
// groups that combine the same few rows. Eliminating a group first condenses it, and the ordering does that
// wherever it costs less.
#pragma once

#include "socmpcc/linalg/factorisation.hpp"
#include "socmpcc/model/scaled_model.hpp"

namespace socmpcc {

class FullSystem {
public:
    // `free` is 1 for a free variable and 0 for a fixed one, whose row and column are left empty.
    FullSystem(ScaledModel& model, const Vector& free);
    // The matrix of some variables alone. If the model has their gradient as rows, one for each, the Jacobian of
    // those takes the place of the Hessians.
    FullSystem(ScaledModel& model, std::vector<int> variables, std::vector<int> gradient_rows);

    // These fix the pattern, and come before all else. Each node beyond the variables is in one group.
    Index add_nodes(Index count);
    // Returns the number of the group. Beyond the model's rows come the variables, in their units.
    Index add_group(const std::vector<int>& nodes, const std::vector<int>& rows);
    // Entries between one node and others, which the caller gives as they are. Returns the number of the link.
    Index add_link(Index node, const std::vector<int>& others);

    // C of a group, node after node.
    double* coefficients(Index group) { return coefficients_.data() + first_coefficient_[group]; }
    double* link(Index number) { return &link_values_[links_.starts[number]]; }
    Index size() const { return diagonal.size(); }
    const SymmetricMatrix& matrix() const { return matrix_; }

    // Forms the entries from the coefficients, and the model's latest Jacobians and Hessians.
    void assemble();
    // Adds `diagonal` to those. Returns whether the matrix has as many negative eigenvalues as E has negative entries.
    bool factorise();
    // v = matrix⁻¹·v, refined until the residual is below `accuracy` times v. Returns the ratio that it reached.
    // An infinite accuracy spares the residual too.
    double solve(Vector& v, double accuracy);

    // The time of a factorisation, as in Fronts, and the entries that a solve reads. Both need `assemble`.
    double cost() const { return elimination_.cost; }
    double entries() const;

    // From now on, factorises with twice the digits.
    void widen();
    bool is_wide() const { return precision_ == Precision::Wide; }

    Vector diagonal;

private:
    template <class Visit>
    void each_entry(int i, Visit&& visit) const;
    template <class Visit, class Close>
    void each_curvature(Visit&& visit, Close&& close) const;
    void analyse();

    ScaledModel& model_;
    std::vector<int> variables_, gradient_rows_, node_of_;  // the last is −1 for a variable that is left out
    Vector free_, scales_, hessian_diagonal_;
    Lists nodes_, rows_, links_;
    std::vector<int> linked_, slots_, first_strip_;
    std::vector<Index> first_coefficient_;
    std::vector<double> coefficients_, link_values_;
    int analysed_version_ = -1;
    SymmetricMatrix matrix_;
    Elimination elimination_;
    Precision precision_ = Precision::Double;
    std::unique_ptr<Factorisation> ldl_;
    Vector target_, residual_, trial_;
};

}  // namespace socmpcc
