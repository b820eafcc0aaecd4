// The evaluation interface: some rows of the stacked function (f, g, h, G, H).
#pragma once

#include <stdexcept>

#include "socmpcc/model/matrix.hpp"

namespace socmpcc {

struct WeightedMatrix {
    const Matrix* matrix = nullptr;
    double factor = 0;
};

class Block {
public:
    struct Traits {
        Index rows = 0;
        bool affine = false;
        bool quadratic = false;  // of degree two at most
        bool has_jacobian = true;
        bool has_hessian = true;
    };

    explicit Block(Traits traits) : traits_(traits) {}
    virtual ~Block() = default;

    const Traits& traits() const { return traits_; }
    // Grows whenever a Jacobian or Hessian changes its pattern, and so its storage.
    int pattern_version() const { return pattern_version_; }

    virtual void values(const Vector& x, double* out) = 0;
    // Needs has_jacobian. The matrix stays valid, and is overwritten by the next call.
    virtual const Matrix& jacobian(const Vector& x) = 0;
    // out += J(x)ᵀ·weights, for a block without a Jacobian.
    virtual void add_product(const Vector& /*x*/, const double* /*weights*/, Vector& /*out*/) {
        throw std::logic_error("this block has no matrix-free product");
    }
    // Σ weightsᵢ∇²cᵢ(x), with both triangles. Needs has_hessian; an affine block is never asked.
    virtual WeightedMatrix hessian(const Vector& /*x*/, const double* /*weights*/) { return {}; }

protected:
    void absorb(Matrix& kept, const Matrix& fresh) { pattern_version_ += kept.absorb(fresh) ? 1 : 0; }

private:
    Traits traits_;
    int pattern_version_ = 0;
};

}  // namespace socmpcc
