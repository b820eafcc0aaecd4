// The Hessians that a model lacks, learnt by L-BFGS around the factorised matrix. Steps and gradients are in units.
#pragma once

#include "socmpcc/kkt/newton_system.hpp"
#include "socmpcc/linalg/lbfgs.hpp"

namespace socmpcc {

class Secant {
public:
    Secant(Index variables, Index nodes);

    // `change` is the change of the Lagrangian's gradient over `step` that the known Hessians do not explain.
    void learn(const Vector& step, const Vector& change);
    // Returns whether there was anything to forget.
    bool forget();

    // The first guess, which the matrix must hold.
    const Vector& diagonal() const { return diagonal_; }
    double size() const { return size_; }
    // Completes the pairs with the known part of today's matrix, so that old penalties leave no trace in them.
    void complete(NewtonSystem& system);
    // Corrects `solve`, which applies the inverse of that matrix in place.
    template <class Solve>
    void solve(Vector& v, Solve&& solve) {
        completed_.solve(v, solve);
    }

private:
    void fit_diagonal();

    Lbfgs missing_, completed_;
    double size_ = 1;
    Vector diagonal_, fitted_, squares_, step_, product_;
};

}  // namespace socmpcc
