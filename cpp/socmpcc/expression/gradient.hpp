// A gradient as new nodes of the graph, so that it can be differentiated again.
#pragma once

#include "socmpcc/expression/graph.hpp"

namespace socmpcc {

Nodes gradient(Graph& graph, Node scalar, const Nodes& symbols);

}  // namespace socmpcc
