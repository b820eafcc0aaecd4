// Finds out why routes fail. Each search ends the solve if its evidence holds, and otherwise notes what it suspects.
#pragma once

#include "socmpcc/strategy/stages.hpp"

namespace socmpcc {

// If the stages' point is far from the start and far lower, goes that way in search of `unbounded`. Returns whether
// the fall goes on beyond the runaway size and may end there, and then raises that size.
bool seek_ray(const Origin& start, Stages& stages, Monitor& monitor);

// Minimises the violation from the best point. That may find a feasible point, or show `locally_infeasible`.
void seek_feasibility(Stages& stages, Monitor& monitor);

}  // namespace socmpcc
