// An orthonormal basis for each cone, in which a given vector is diagonal.
//
// The coordinates are along (1, −ω)/√2, along (1, ω)/√2, and then across ω, where ω is the direction of that
// vector's tail. A reflection of the tail gives them, so a change of basis costs O(size).
#pragma once

#include "socmpcc/cones/cones.hpp"

namespace socmpcc {

inline const double kHalfRoot = std::sqrt(0.5);

class Frames {
public:
    explicit Frames(const Cones& cones) : cones_(&cones), mirrors_(cones.rows()) {}

    // Aligns one cone's basis with v, and returns the norm of its tail.
    double align(Index cone, const double* v);

    // Both work in place, on one cone or on all.
    void enter(Index cone, double* v) const;
    void leave(Index cone, double* v) const;
    void enter(double* v) const;
    void leave(double* v) const;

    // Entry k >= 2 of the coordinates is vₖ − mirrorₖ·Σ mirrorᵢvᵢ, where the sum is over the tail.
    const double* mirror(Index cone) const { return &mirrors_[cones_->start(cone)]; }

private:
    void reflect(Index cone, double* v) const;

    const Cones* cones_;
    Vector mirrors_;  // at a cone's head, the sign that the reflection gives to ω
};

}  // namespace socmpcc
