// The nodes that the pairs have in the Newton system.
//
// In each coordinate of its frame, a pair has a stiff row normal to its path and a weighted row along it. Two more
// weighted rows carry the arms of the curvature. A large cone would fill its rows, so there the rows keep the
// cone's own coordinates, and the system reflects their unknowns into the frame.
#pragma once

#include "socmpcc/cones/frames.hpp"
#include "socmpcc/kkt/newton_system.hpp"

namespace socmpcc {

// The directions in which pairs may move. In each coordinate of its frame, (sine, cosine) is normal to a pair's path
// in the plane of its two members, and (cosine, −sine) is tangent.
class PairPaths {
public:
    explicit PairPaths(const Cones& cones)
        : sines(Array::Zero(cones.rows())), cosines(sines), cones_(&cones), frames_(cones) {}

    const Cones& cones() const { return *cones_; }
    const Frames& frames() const { return frames_; }

    Array sines, cosines;

protected:
    const Cones* cones_;
    Frames frames_;
};

// The second derivative along the tangents has the diagonal `bends`, and `arms` couple the two spectral coordinates
// with the others: arms₀,₁·arms₂…ᵀ and its transpose.
struct PairBends {
    Array bends, arms;
    Array added;               // the part of `bends` that is not the true curvature
    double negative_arms = 1;  // the share of their negative part that is kept
};

class PairRows {
public:
    // The model's rows for the two members. Where u is the multiplier of v in a cone program, it has no rows: the
    // unknown of a normal row is then −du/√cosine, which keeps the matrix symmetric.
    struct Members {
        std::vector<int> u, v;
        // The first `count` rows of G and of H.
        static Members of_pairs(const Shape& shape, Index count);
    };

    // Unless they are `curved`, the pairs have only their normal rows.
    PairRows(const Cones& cones, const Members& members, NewtonSystem& system, bool curved);

    // These write the coefficients, and the diagonal of E. A stiff row may miss by `softness` times the step of its
    // multiplier. `own` is the number that the cone has in `paths`.
    void fill(const PairPaths& paths, const PairBends& bends, double softness, double damping);
    void fill(Index cone, const PairPaths& paths, Index own, const PairBends& bends, double softness, double damping);
    // Gives a pair of size 1 the matrix [gg gh; gh hh], whose diagonal must be positive.
    void fill_scalar(Index cone, double gg, double gh, double hh);
    // Drops the normal rows of a cone that has been filled.
    void release(Index cone);

    Index first_normal() const { return first_normal_; }

private:
    struct Entry {
        Index group, first_extra, first_tail, mirror;
    };

    int node(Index kind, Index row) const { return static_cast<int>(first_normal_ + kind * cones_.rows() + row); }
    int tail_node(Index cone, Index kind, Index k) const;
    double weigh(Index node, double weight);

    const Cones& cones_;
    NewtonSystem& system_;
    Index sides_, kinds_;  // that have rows: one or both members; normal, or tangent too
    Index first_normal_, first_tangent_;
    std::vector<Entry> entries_;
};

}  // namespace socmpcc
