// What a solve returns: why it stopped, and apart from that, what its best point is.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <vector>

#include "socmpcc/types.hpp"

namespace socmpcc {

enum class Status : std::uint8_t {
    Solved,
    Feasible,
    LocallyInfeasible,
    Unbounded,
    Stalled,
    MaxIter,
    TimeLimit,
    Interrupted,
    NotFinite,
};

// Thrown to end a solve from any depth. The best point so far is kept.
struct Stop {
    Status status;
};

// The quality of a point. Unless it says otherwise, a figure is in the user's units.
struct Assessment {
    double objective = kNaN, feasibility = kNaN, complementarity = kNaN, stationarity = kNaN;
    double scaled_violation = kNaN, scaled_stationarity = kNaN;
    // Each is at most 1 if its tests hold, in both the user's and the equilibrated units.
    double violation_ratio = kNaN, gap_ratio = kNaN, stationarity_ratio = kNaN;
    Index worst_row = -1;  // among the constraints; −1 if none is violated
    double worst_violation = 0;

    bool feasible() const { return violation_ratio <= 1; }
    double ratio() const { return worse(violation_ratio, worse(gap_ratio, stationarity_ratio)); }
    bool solved() const { return ratio() <= 1; }
};

struct Candidate {
    Vector x, values;  // `values` and `multipliers` have a row for the objective
    Vector multipliers, bound_multipliers;
    Assessment quality;
    double penalty = 1;
    bool convex = false;  // whether the method has shown that no curvature is negative here
};

// One outer iteration.
struct Record {
    Index iteration;
    const char* stage;
    Assessment quality;
    double penalty;
    Index inner_iterations;
    std::optional<std::array<double, 4>> paper;  // the sizes of ζ, δ, V and U
    const char* route;
    std::optional<double> barrier;
    double seconds;  // since the solve began
};

struct Outcome {
    Status status = Status::Stalled;
    Candidate best;
    std::vector<Record> history;
    Index inner_iterations = 0;
    std::optional<Status> suspected;  // a diagnosis whose evidence fell short
    bool step_test = false;           // the paper's step test ended the solve
    bool search_failed = false;       // a line search failed far from stationarity
    bool loose = false;  // a bilevel solution needs followers who choose among distant ties as the leader likes
};

}  // namespace socmpcc
