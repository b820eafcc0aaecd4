// The routes of the default method. They differ in the branches that they choose, so one often succeeds where
// another is trapped.
#pragma once

#include "socmpcc/strategy/descent.hpp"

namespace socmpcc {

// Restored is a path from a feasible point. Relax and Project are the Lagrangian's treatments of the pairs.
enum class Opening : std::uint8_t { Interior, Path, Restored, Relax, Project };

struct Route {
    const char* name;
    Opening opening;
    PathPlan plan;    // the other openings use only its penalty, and Relax its relaxation
    int reheats = 0;  // how often a path that is trapped starts again from there, with pairs that are free to cross
    bool is_retry = false;  // of the first route, which is needed only if that one lost patience
};

// A small barrier under a wide relaxation, as in a homotopy that solves each relaxed problem to the end.
PathPlan wide_path();

// The routes that suit a model, in the order in which they are tried.
std::vector<Route> routes_for(const Model& model);

// The monitor holds the result.
PathEnd take(const Route& route, const Iterate& start, Stages& stages, Monitor& monitor);

}  // namespace socmpcc
