// The derivatives of one elementwise node in its own operands, as new nodes. All other derivatives come from these.
#pragma once

#include "socmpcc/expression/graph.hpp"

namespace socmpcc {

// At a kink, the mean of both sides.
Node slope_of(Graph& graph, Node node, int operand);

// The second derivative in the operands `first <= second`. `slope` is the derivative in the first of them.
Node bend_of(Graph& graph, Node node, int first, int second, Node slope);

// Whether that can be other than zero.
inline bool has_bend(Op op, int first, int second) {
    if (op == Op::Multiply) return first != second;
    if (op == Op::Divide) return second == 1;
    return (op > Op::Linear && op < Op::Abs) || op == Op::Power || op == Op::Atan2 || op == Op::Hypot;
}

}  // namespace socmpcc
