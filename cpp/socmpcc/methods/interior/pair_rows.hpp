// The nodes that the pairs have in the full Newton system.
//
// In each coordinate of its frame, a pair has a stiff row normal to its path and a weighted row along it. Two more
// weighted rows carry the arms of the curvature. A large cone would fill its rows, so there the reflection of the
// frame is an unknown of its own.
#pragma once

#include "socmpcc/kkt/full_system.hpp"
#include "socmpcc/methods/interior/central_pairs.hpp"

namespace socmpcc {

class PairRows {
public:
    // The model's rows for the two members. Where u is the multiplier of v in a cone program, it has no rows: the
    // unknown of a normal row is then −du/√cosine, which keeps the matrix symmetric.
    struct Members {
        std::vector<int> u, v;
        // The first `count` rows of G and of H.
        static Members of_pairs(const Shape& shape, Index count);
    };

    // Without an objective the multipliers vanish, and so does the curvature.
    PairRows(const Members& members, const CentralPairs& pairs, FullSystem& system, bool curved);

    // Sets the curvature. With `convex`, its diagonal has no negative entry. `restraint` prices the move of
    // a pair relative to its size, which keeps it from drifting where the solutions are unbounded.
    void bend(const Eigen::ArrayXd& normal_multipliers, bool convex, double restraint);
    // The true curvature, less this share of all its negative parts.
    void bend_partly(const Eigen::ArrayXd& normal_multipliers, double cure, double restraint);
    // Writes the coefficients, and the diagonal of E. A stiff row may miss by `softness` times its multiplier's step.
    void fill(double softness, double damping);
    // What both added to that diagonal.
    const Array& added() const { return added_; }

    Index first_normal() const { return first_normal_; }

private:
    struct Entry {
        Index group, first_extra, link;
    };

    void add_cone(Index cone, const Members& members);
    void fill_cone(Index cone, double softness, double damping);
    double weigh(Index node, double weight);

    const Cones& cones_;
    const CentralPairs& pairs_;
    FullSystem& system_;
    bool curved_;
    double negative_arms_ = 1;  // the share that is kept
    Index sides_;               // that have rows
    Index first_normal_, first_tangent_, next_extra_;
    std::vector<Entry> entries_;
    Eigen::ArrayXd diagonal_, arms_, added_, of_v_;
};

}  // namespace socmpcc
