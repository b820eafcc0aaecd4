// LDLᵀ without pivoting, for positive definite and quasi-definite matrices.
#pragma once

#include "socmpcc/linalg/multifrontal.hpp"
#include "socmpcc/linalg/wide.hpp"

namespace socmpcc {

template <class Scalar>
class BasicLdl {
public:
    BasicLdl() = default;
    explicit BasicLdl(Fronts fronts);

    const Fronts& fronts() const { return sweep_.fronts(); }
    Index largest_front() const { return sweep_.largest(); }

    // `assemble` adds to each front the lower triangle of the entries that belong there.
    // Returns whether the matrix is regular and has exactly `negatives` negative eigenvalues.
    template <class Assemble>
    bool factorise(Index negatives, Assemble&& assemble) {
        Scalar* panel = factor_.data();
        const bool regular = sweep_.template sweep<true>([&](const BasicFront<Scalar>& front) {
            assemble(front);
            if (!eliminate(front, negatives)) return false;
            panel = std::copy_n(front.entries, front.size * front.pivots, panel);
            return true;
        });
        return regular && negatives == 0;
    }

    void solve(Scalar* v);

private:
    bool eliminate(const BasicFront<Scalar>& front, Index& negatives_left);

    Multifrontal<Scalar> sweep_;
    std::vector<Scalar> factor_, unscaled_, gathered_;
};

}  // namespace socmpcc
