// Reads the .nl files that AMPL, JuMP and Pyomo write. The format is that of D. M. Gay, "Writing .nl Files" (2005).
#pragma once

#include <string_view>
#include <vector>

#include "socmpcc/expression/graph.hpp"
#include "socmpcc/nl/scanner.hpp"

namespace socmpcc::nl {

struct Limits {
    std::vector<double> lower, upper;
};

struct File {
    std::vector<int> options;    // of the first line; the writer expects them back with the solution
    double bound_tolerance = 0;  // which follows them if the second is 3

    Nodes variables, rows, objectives;
    std::vector<int> maximised;  // 1 or 0 for each objective
    std::vector<double> start;   // NaN where the file gives none
    Limits bounds, ranges;       // of the variables and of the rows
    std::vector<int> integers;   // the variables that are

    // For each row, the variable that it complements, or -1; and which of that variable's bounds belong to the pair.
    std::vector<int> partners, partner_sides;
};

inline constexpr int kLowerSide = 1, kUpperSide = 2;

// Adds the file's functions to `graph`, in time and memory proportional to its length. Throws Unreadable.
File read_file(std::string_view content, Graph& graph);

}  // namespace socmpcc::nl
