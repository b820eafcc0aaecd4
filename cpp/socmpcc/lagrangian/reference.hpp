// The paper's Algorithm 1, step for step.
#pragma once

#include "socmpcc/progress/monitor.hpp"

namespace socmpcc {

// `point` has x and raw. The monitor holds the result. Returns only if the point runs away, and leaves it there.
void run_reference(Model& model, Iterate& point, const Settings& settings, double runaway, Monitor& monitor);

}  // namespace socmpcc
