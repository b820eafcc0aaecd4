// The policy for a bilevel problem: which routes to take from which choices, and which point to return.
#pragma once

#include "socmpcc/progress/monitor.hpp"

namespace socmpcc {

// The routes that know nothing of followers, from a point that has x and raw.
using GeneralRoutes = std::function<void(const Iterate&, const std::optional<WarmStart>&)>;

// However it ends, the outcome's best point is never clearly above a feasible one that was seen.
void search_for_leader(Model& model, const Vector& start, const Settings& settings, const GeneralRoutes& general,
                       Clock& clock, Outcome& outcome);

}  // namespace socmpcc
