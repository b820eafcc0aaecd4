// LDLᵀ without pivoting, for positive definite and quasi-definite matrices.
#pragma once

#include "socmpcc/linalg/multifrontal.hpp"

namespace socmpcc {

class Ldl {
public:
    Ldl() = default;
    explicit Ldl(Fronts fronts);

    const Fronts& fronts() const { return sweep_.fronts(); }
    Index largest_front() const { return sweep_.largest(); }

    // `assemble` adds to each front the lower triangle of the entries that belong there.
    // Returns whether the matrix is regular and has exactly `negatives` negative eigenvalues.
    template <class Assemble>
    bool factorise(Index negatives, Assemble&& assemble) {
        double* panel = factor_.data();
        const bool regular = sweep_.sweep<true>([&](const FrontMatrix& front) {
            assemble(front);
            if (!eliminate(front, negatives)) return false;
            panel = std::copy_n(front.entries, front.size * front.pivots, panel);
            return true;
        });
        return regular && negatives == 0;
    }

    void solve(Vector& v);

private:
    bool eliminate(const FrontMatrix& front, Index& negatives_left);

    Multifrontal sweep_;
    Vector factor_, unscaled_, gathered_;
};

}  // namespace socmpcc
