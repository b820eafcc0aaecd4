// Expressions as a graph that only grows. A node is one entry of a vector, and comes after its operands. A linear map
// has a node for each row, and the rows of a dense one share their list of operands.
#pragma once

#include <memory>
#include <vector>

#include "socmpcc/expression/operations.hpp"
#include "socmpcc/types.hpp"

namespace socmpcc {

using Node = int;
using Nodes = std::vector<Node>;

inline constexpr Node kZeroNode = 0, kOneNode = 1;
inline constexpr int kWideRow = 8;  // from this length on, rows with equal columns are worth finding

class Graph {
public:
    // Valid until the graph grows.
    struct Operands {
        const Node* first;
        int count;

        const Node* begin() const { return first; }
        const Node* end() const { return first + count; }
        Node operator[](int k) const { return first[k]; }
    };
    struct Entry {
        double number;  // a constant's value, or a linear node's offset
        int operands, coefficients, count;
        Op op;
    };
    struct Storage {
        std::vector<Entry> entries;
        Nodes operands;
        std::vector<double> coefficients;  // of the linear nodes; a symbol has its two limits here
    };

    Graph();
    explicit Graph(Storage storage) : data_(std::move(storage)) {}

    Node symbol();
    Node constant(double value);
    // These fold constants, and may return a node that is already there.
    Node apply(Op op, Node a, Node b = kZeroNode);
    Node if_else(Node condition, Node yes, Node no);
    Node linear(const Node* nodes, const double* coefficients, Index count, double offset = 0);
    // A row of a dense map, which keeps its zeros.
    Node dense_row(const Node* nodes, const double* coefficients, Index count, double offset = 0);
    Node scaled(Node a, double factor) { return linear(&a, &factor, 1); }
    // The operation of another graph's node, on these operands. The other graph may be this one.
    Node repeat(const Graph& source, Node node, const Nodes& operands);

    // Narrows what is known of a symbol. Only `ranges` reads that.
    void limit(Node symbol, double lower, double upper);

    Index size() const { return static_cast<Index>(data_.entries.size()); }
    Op op(Node node) const { return data_.entries[node].op; }
    bool is_constant(Node node) const { return op(node) == Op::Constant; }
    double number(Node node) const { return data_.entries[node].number; }
    Operands operands(Node node) const {
        return {data_.operands.data() + data_.entries[node].operands, data_.entries[node].count};
    }
    const double* coefficients(Node node) const { return data_.coefficients.data() + data_.entries[node].coefficients; }
    // Whether two nodes are rows of one dense map.
    bool share_operands(Node a, Node b) const {
        return operands(a).count >= kWideRow && operands(a).first == operands(b).first && op(b) == Op::Linear;
    }
    // Whether a node is only a multiple of another.
    bool is_multiple(Node node) const {
        return op(node) == Op::Linear && operands(node).count == 1 && number(node) == 0;
    }
    const Storage& storage() const { return data_; }

    // Computes the nodes in [first, end) from those before them. A symbol keeps the value that it has.
    void evaluate(Node first, Node end, double* values) const;

private:
    Node add(Op op, double number, std::size_t operands, std::size_t coefficients, std::size_t count);
    Node add_linear(const Node* nodes, const double* coefficients, Index count, double offset, bool keeps_zeros);
    Node sum(Node a, Node b, double sign);

    Storage data_;
};

// The nodes that some roots depend on, in their order. The cost is that of those nodes, and not of the graph.
class Reach {
public:
    Reach(const Graph& graph, const Nodes& roots);

    const Nodes& nodes() const { return nodes_; }
    bool has(Node node) const { return node < static_cast<Node>(marks_.size()) && marks_[node]; }
    int place(Node node) const { return places_[node]; }

private:
    Nodes nodes_;
    std::vector<bool> marks_;
    std::unique_ptr<int[]> places_;
};

}  // namespace socmpcc
