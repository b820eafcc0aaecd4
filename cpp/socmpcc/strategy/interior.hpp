// The interior stage: follows the central path of the pairs all the way to full accuracy.
#pragma once

#include "socmpcc/methods/interior/interior_steps.hpp"
#include "socmpcc/progress/monitor.hpp"

namespace socmpcc {

// Its steps need Jacobians and, if there is an objective, Hessians.
bool can_follow_interior(const Model& model);
// Whether it should come before the other routes.
bool prefers_interior(const Model& model);

// Afresh: from a start of its own, of which only x is near the given point. Near: from that point and its weights.
enum class InteriorStart : std::uint8_t { Afresh, Near };

// Leaves its last point in `point`, with its multipliers as weights. Returns whether that is solved.
bool follow_interior(ScaledModel& model, InteriorStart start, Iterate& point, Monitor& monitor);
// The same, with steps that have been started.
bool follow_interior(InteriorSteps& steps, const ScaledModel& model, Iterate& point, Monitor& monitor);

}  // namespace socmpcc
