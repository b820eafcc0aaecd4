// The evidence behind a status is a vector of multipliers y, whose forces yᵢ·Jᵢⱼ cancel on each variable j. Each sum is
// judged against its own terms, which no units can change, and never against the largest in the problem.
#pragma once

#include "socmpcc/model/scaled_model.hpp"
#include "socmpcc/progress/outcome.hpp"

namespace socmpcc {

// Distant limits, or a large cost beside small ones, can make the units far longer than any move that matters. These
// are cut down to the size of x, or to the user's own unit if that is more.
Vector lengths_at(const Vector& x, const Vector& units);

// How far a solution's forces are from cancelling.
struct Imbalance {
    double ratio = 0;  // at most 1 if they do
    double size = 0;   // of the weakest force that is not resolved, over one unit of its variable
};

// A penalty can make some forces 1e9 times the others, so the sums must resolve the weak ones too.
Imbalance weigh_forces(Model& model, const Candidate& at, const Vector& units, double tol);

// Whether multipliers close to these scaled `violations` cancel at x, as in Farkas's lemma. Then no step lowers every
// violation, and constraints that are convex have no common point.
bool violations_cancel(ScaledModel& model, const Vector& x, const Vector& violations);

}  // namespace socmpcc
