// The default method: tries routes until one solves the problem, and finds out why if none does.
#pragma once

#include "socmpcc/solver/monitor.hpp"

namespace socmpcc {

// `start` has x and raw. The monitor holds the result.
void run_automatic(ScaledModel model, const Iterate& start, const Settings& settings, double runaway, Monitor& monitor);

}  // namespace socmpcc
