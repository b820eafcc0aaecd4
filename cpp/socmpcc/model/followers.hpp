// Which variables and rows of a bilevel problem's single-level form are its followers'.
#pragma once

#include <vector>

#include "socmpcc/model/scaled_model.hpp"

namespace socmpcc {

// All followers count as one. Their pairs come first, each with its dual as G and its constraint as H. Rows are
// numbered as in the stacked function.
struct Followers {
    std::vector<int> own,
        stationary;  // their variables, which follow each other, and their Lagrangian's slopes in those
    std::vector<int> equations, free;  // the rows of their equations, and the variables that are the duals of those
    std::vector<int> paired;           // the variables that are the duals of their cones
    Index cones = 0;
    double equation_sign = 1;  // of the term free·equations in their Lagrangian
    // The leader's variables: those in which it searches, and those in which it is convex and that no follower sees.
    std::vector<int> choices, auxiliary;
    // Whether their conditions are those of one convex program, as they are not in a Nash game.
    bool convex = false;
    bool quadratic = false;  // whether that program is a quadratic one over cones
    // Those of their variables that must stay above zero. Each is the H of one of their last cones.
    std::vector<int> domains = {};
    // Whether the caller has another form of the problem, which it would rather try than the general routes.
    bool has_other_form = false;
};

// Whether the choices occur in the followers' constraints, and not only in their costs. The model is linearised.
bool choices_restrict(const Model& model, const Followers& followers);

// Scales that balance the followers' own Newton matrix at x, and keep it symmetric. The product of a pair has the
// same unit in every cone, so the central path is that of the plain barrier. The leader's scales are 1.
Scaling scale_followers(Model& model, const Followers& followers, Vector x);

// Adds the scales of the leader's variables and rows, and of the objective, at a point with the followers' answer.
void scale_leader(Model& model, const Followers& followers, const Vector& x, const Vector& values, Scaling& scaling);

}  // namespace socmpcc
