// Slacks u and v for G and H, strictly inside K, on their way along u∘v = μe.
//
// The two members of a pair always share their frame, and vectors here are in those frames. So the linearisation
// of u∘v is diagonal, it is the true one, as a leader needs, and a spectral value that is far below the rounding
// of the other keeps all its digits. What a step turns them apart is left to G − u and H − v.
#pragma once

#include "socmpcc/kkt/pair_rows.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {

struct PairStep {
    Array normal, u, v;
};

// Gondzio's correction: the change that brings products near their target, and lowers none by very much.
template <class Target>
auto towards(const Array& products, const Target& target) {
    constexpr double kBand = 10;
    return (products.max(target / kBand).min(kBand * target) - products).max(-kBand * target);
}

class CentralPairs : public PairPaths {
public:
    // `negligible` holds, for each row, a slack that counts as zero.
    CentralPairs(const Cones& cones, Array negligible);

    // The central pairs with these differences u − v, which are not in the frames.
    void place(const Vector& differences, double barrier);
    // The same, with other slacks that count as zero, and no memory of earlier pairs.
    void place(const Vector& differences, double barrier, const Array& negligible) {
        negligible_ = negligible;
        floors_.setZero();
        place(differences, barrier);
    }

    // Places them after a step. Near a kink, Newton's step on u + v = √((u − v)² + 4μ) overshoots. So the slope of that
    // root is an unknown of its own, in [−1, 1], as in Chan, Golub and Mulet's primal-dual method for total variation.
    void follow(const Vector& differences, double barrier);
    // The u of the central pairs with these differences, without moving there. Neither is in the frames.
    void project(const Vector& differences, double barrier, double* u) const;

    // These set what sine·du + cosine·dv must be. The first aims at a barrier.
    void aim(double barrier, PairStep& step) const;
    // Makes up for the second-order term of a predicted step.
    void correct(const PairStep& predicted, PairStep& step) const;
    // The same, but exact for a degenerate pair: where both members fall, it lengthens the step that each expects.
    void extrapolate(const PairStep& predicted, PairStep& step) const;
    // Adds what would bring the pairs near that barrier at the given share of the step.
    void recentre(double barrier, double length, PairStep& step) const;
    // Completes the step from its cosine·du − sine·dv.
    void complete(const Array& tangent, PairStep& step) const;
    // The share of the step at which a slack reaches the boundary.
    double longest(const PairStep& step) const;
    // Moves the slacks, and so the frames.
    void advance(const PairStep& step, double length);
    double barrier() const { return barrier_; }

    // The second derivative of the Lagrangian along the tangents has this diagonal, and `arms` couple the two
    // spectral coordinates with the others: arms₀,₁·arms₂…ᵀ and its transpose. `normal` holds the multipliers.
    void curvature(const Array& normal, Array& diagonal, Array& arms) const;
    // That curvature, less the share `cure` of its negative parts, or all of them where a pair's smaller member is
    // below the share `decided` of the larger. `restraint` prices the move of a pair relative to its size, which keeps
    // it from drifting where the solutions are unbounded.
    void bend(const Array& normal, double cure, double decided, double restraint, PairBends& out) const;
    // The multipliers along the tangents, by which those of the normals have turned at the end of the step.
    void turn(const Array& normal, const PairStep& step, Array& out) const;

    const Array& radii() const { return radii_; }
    // The step's mean change of the pairs, relative to their size.
    double mean_change(const PairStep& step) const { return ((step.u.abs() + step.v.abs()) / radii_).mean(); }
    auto u() const { return u_ * identity_; }
    auto v() const { return v_ * identity_; }
    // The Jordan identity, and for each coordinate the product that it aims at under this barrier.
    const Array& identity() const { return identity_; }
    auto products(double barrier) const { return (barrier * weights_).max(floors_); }
    // The barrier function of v, its gradient, and the diagonal that is its Hessian.
    double barrier_function() const { return -(weights_ * identity_.square() * v_.log()).sum(); }
    auto barrier_slopes() const { return -weights_ * identity_ / v_; }
    auto barrier_curvature() const { return weights_ / v_.square(); }
    // The largest change of a slack, relative to its own size.
    double largest_change(const PairStep& step) const;
    // Whether one member of each pair is below `zeros`, along each of its two axes.
    bool are_complementary(const Array& zeros) const { return (u().min(v()) <= zeros).all(); }

    // Of each slack and its partner, the smaller counts as zero, and the larger loses its multiplier. `of_g` and
    // `of_h` are the multipliers in the frames, and are changed. `u` and `v` get the complementary slacks.
    void purify(const Array& zeros_g, const Array& zeros_h, double* of_g, double* of_h, Array& u, Array& v) const;

private:
    void linearise(Index cone);
    void update_barrier();

    Array u_, v_;  // the spectral values, and then their geometric mean
    Array negligible_, weights_, floors_, radii_, identity_;
    Array slopes_;  // empty until the pairs `follow`
    double barrier_ = 0;
    mutable Array work_, u_work_, v_work_;
};

}  // namespace socmpcc
