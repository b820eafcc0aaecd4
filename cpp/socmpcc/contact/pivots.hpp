// Finds out whether a problem is a linear complementarity problem in disguise: one member of each pair is made of
// variables, up to scales and shifts, and the other is affine in them.
#pragma once

#include <optional>

#include "socmpcc/model/model.hpp"

namespace socmpcc {

// The unknowns z are the rows of the member that is made of variables. Each goes with a row u of the other member.
struct Pivots {
    struct Unknown {
        int variable;
        double slope;  // of z in that variable
        Index row, partner;
    };
    // A cone of unknowns. Coulomb's law is a scalar pair `r ⊥ u` and a cone pair `(μr, t) ⊥ (s, v)`, where the
    // variable s occurs nowhere else. The two make one group, with unknowns (μr, t) and partners (u, v).
    struct Group {
        int first, size;
        int speed = -1;  // s, under Coulomb's law
        double speed_slope = 0;
        Index speed_row = 0;
    };

    std::vector<Unknown> unknowns;
    std::vector<Group> groups;
    std::vector<int> unknown_of;  // each variable's, or −1 for a speed
};

// `origin` holds the stacked function at zero. The model must be affine, square and linearised.
std::optional<Pivots> find_pivots(const Model& model, const Vector& origin);

}  // namespace socmpcc
