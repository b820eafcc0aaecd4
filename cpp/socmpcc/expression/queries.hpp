// What can be told about nodes without values for their symbols, and copies of them with some parts replaced.
#pragma once

#include <cstdint>

#include "socmpcc/expression/graph.hpp"

namespace socmpcc {

inline constexpr int kNotQuadratic = 3;

// The degree in the variables of each node of the reach, as far as its form shows it, up to kNotQuadratic.
std::vector<std::uint8_t> degrees(const Graph& graph, const Reach& reach, const Nodes& variables);

struct Range {
    double lower = -kInfinity, upper = kInfinity;
};

// An interval for each node of the reach that holds its values, wherever it is defined within its symbols' limits.
std::vector<Range> ranges(const Graph& graph, const Reach& reach);

// The roots of `source` as nodes of `target`, with the replacements for the nodes `old`. Unless the two graphs are the
// same, those must include every symbol that the roots depend on.
Nodes transplant(Graph& target, const Graph& source, const Nodes& roots, const Nodes& old, const Nodes& replacements);

}  // namespace socmpcc
