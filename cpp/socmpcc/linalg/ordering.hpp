// Orders in which to eliminate the nodes of a symmetric graph, whose lists hold each node's neighbours and itself.
#pragma once

#include "socmpcc/linalg/fronts.hpp"

namespace socmpcc {

std::vector<int> minimum_degree_order(const Lists& graph);

// Nested dissection, by least cuts near the levels of breadth-first searches. Within each part, the nodes keep their
// `order`.
std::vector<int> dissection_order(const Lists& graph, std::vector<int> order);

}  // namespace socmpcc
