// How the derivatives of some rows are put together from few sparse gradients.
//
// A *base* is a variable, or a node whose gradient is stored: one with several varying operands that is a row, is used
// twice, or enters a curved operation. Its gradient is a sum of terms, each a multiple of an earlier base's. All other
// nodes only add factors to those terms. The Hessian is a sum of outer products of the bases' gradients.
#pragma once

#include "socmpcc/expression/graph.hpp"

namespace socmpcc {

struct Plan {
    static constexpr Node kFirstVariable = 2;

    // coefficient · factor · the gradient of a base, where a base of −1 has none
    struct Term {
        double coefficient = 1;
        Node factor = kOneNode;
        int base = -1;
    };
    // the adjoint of `node` · coefficient · factor · (abᵀ + baᵀ), for the gradients of the bases a >= b
    struct Bend {
        double coefficient;
        Node factor, node;
        int a, b;
    };

    Node first_parameter() const { return kFirstVariable + variables; }
    int bases() const { return variables + static_cast<int>(is_affine.size()); }

    // Its nodes are 0, 1, the variables, the parameters, what only those decide, what the rows need besides, and the
    // factors of the first and of the second derivatives.
    Graph graph;
    int variables = 0, parameters = 0, degree = 0;
    Node first_varying = 0, first_slope = 0, first_bend = 0;
    Nodes rows;
    bool selects = false;  // whether a factor of zero must hide a gradient that is not finite

    std::vector<std::array<Node, 2>> slopes;  // of each varying elementwise node in its operands
    std::vector<Term> terms, row_terms;
    std::vector<int> first_term{0};  // of each base that is no variable
    std::vector<bool> is_affine;     // likewise
    std::vector<Bend> bends;         // ordered by their bases
};

Plan make_plan(const Graph& graph, const Nodes& rows, const Nodes& variables, const Nodes& parameters);

}  // namespace socmpcc
