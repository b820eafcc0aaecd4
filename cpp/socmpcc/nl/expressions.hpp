// The expressions of an .nl file, which are in prefix notation, as nodes of the graph.
#pragma once

#include <vector>

#include "socmpcc/expression/graph.hpp"
#include "socmpcc/nl/scanner.hpp"

namespace socmpcc::nl {

inline constexpr std::size_t kDeepestNesting = 100000;
inline constexpr Node kUnread = -1;

class ExpressionReader {
public:
    // `variables` holds the file's own, and then its defined ones, which are kUnread until their turn.
    ExpressionReader(Scanner& scanner, Graph& graph, const Nodes& variables)
        : scanner_(scanner), graph_(graph), variables_(variables) {}

    Node expression();
    // `terms` records of a variable and its coefficient.
    Node linear(int terms);

private:
    // An operator that waits for operands, which lie in operands_[begin, end).
    struct Open {
        int code;
        std::size_t begin, end;
    };

    Node variable();
    Node leaf(char kind);
    Open open();
    Node close(int code, const Node* operands, std::size_t count);
    Node piecewise_linear(const Node* operands, std::size_t count);
    Node to_places(Op op, Node value, Node places);

    Scanner& scanner_;
    Graph& graph_;
    const Nodes& variables_;
    std::vector<Open> open_;
    Nodes operands_;
    std::vector<double> coefficients_;
};

}  // namespace socmpcc::nl
