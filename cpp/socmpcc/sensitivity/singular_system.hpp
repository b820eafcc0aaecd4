// A symmetric system that may be singular, solved by refinement on the factors of a shifted one. That converges for
// every consistent right-hand side, and adds nothing along the null space.
#pragma once

#include <memory>

#include "socmpcc/linalg/factorisation.hpp"

namespace socmpcc::sensitivity {

class SingularSystem {
public:
    // An eigenvalue below `noise`, relative to the largest, is zero.
    explicit SingularSystem(double noise);

    Index size() const { return matrix_.size(); }
    // The first `primal` nodes are variables, and the others constraints.
    void factorise(SymmetricMatrix matrix, Index primal);
    // From the next factorisation on, takes twice the digits and the least shift that this noise allows.
    void sharpen(double noise);
    bool is_sharp() const { return is_sharp_; }

    struct Remainder {
        bool consistent;
        Index node;  // that has the largest residual
    };
    // Only the residuals of the first `judged` nodes must vanish.
    Remainder solve(Vector& v, Index judged);
    Remainder solve(Vector& v) { return solve(v, size()); }

    // Projects on the null space. Returns false if what is left may instead belong to small eigenvalues.
    bool keep_null_part(Vector& v);
    // The same for a random vector. Entries that are only rounding become zero.
    bool random_null_vector(Vector& v);
    // Below this share of a null vector's largest entry, another is rounding.
    double negligible() const;

private:
    void balance(SymmetricMatrix& matrix);
    void refactorise();
    // Sets `residual_` to `target − matrix·v`, without the shift, and returns its size.
    double measure(const Vector& target, const Vector& v);
    bool deflate(Vector& v);

    double noise_, shift_size_;
    bool is_sharp_ = false, is_wide_ = false;
    SymmetricMatrix matrix_;  // balanced and shifted
    Vector scales_, shift_, residual_;
    Elimination elimination_;
    std::unique_ptr<Factorisation> factors_;
};

}  // namespace socmpcc::sensitivity
