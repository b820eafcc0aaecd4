#include "socmpcc/expression/gradient.hpp"

#include <algorithm>
#include <tuple>

#include "socmpcc/expression/slopes.hpp"

namespace socmpcc {
namespace {

// A backward sweep. A weight that is free of the symbols is carried beside the adjoint for as long as possible:
// the gradient of w·‖Ax‖² is then w times rows that are affine, and whose Jacobian is formed only once.
class AdjointSweep {
public:
    AdjointSweep(Graph& graph, Node scalar, const Nodes& symbols)
        : graph_(graph), reach_(graph, {scalar}), varies_(reach_.nodes().size()), last_(varies_.size(), -1) {
        for (const Node symbol : symbols) {
            if (reach_.has(symbol)) varies_[reach_.place(symbol)] = true;
        }
        for (const Node node : reach_.nodes()) {
            const Graph::Operands of = graph.operands(node);
            for (int k = 0; k < of.count && !varies(node); ++k)
                varies_[reach_.place(node)] = varies(of[k]) && has_slope(graph.op(node), k);
        }
        give(scalar, {}, 1);
    }

    Nodes run(const Nodes& symbols) {
        const Nodes& nodes = reach_.nodes();
        for (int place = static_cast<int>(nodes.size()) - 1; place >= 0; --place) {
            const Node node = nodes[place];
            if (last_[place] < 0 || graph_.op(node) == Op::Symbol) continue;
            int first = place;
            while (first > 0 && graph_.share_operands(node, nodes[first - 1])) --first;
            if (first < place) {
                pass_dense(first, place + 1);
                place = first;
            } else {
                pass(node, collect(node));
            }
        }
        Nodes result;
        result.reserve(symbols.size());
        for (const Node symbol : symbols) result.push_back(reach_.has(symbol) ? plain(collect(symbol)) : kZeroNode);
        return result;
    }

private:
    // weight · node where the condition holds, and otherwise zero.
    struct Adjoint {
        Node node = kOneNode, weight = kOneNode, condition = kOneNode;

        std::pair<Node, Node> kind() const { return {weight, condition}; }
    };
    struct Share {
        Adjoint adjoint;
        int previous;
        double factor;
    };

    bool varies(Node node) const { return varies_[reach_.place(node)]; }

    void give(Node node, Adjoint adjoint, double factor) {
        if (!varies(node) || adjoint.node == kZeroNode) return;
        int& last = last_[reach_.place(node)];
        shares_.push_back({adjoint, last, factor});
        last = static_cast<int>(shares_.size()) - 1;
    }

    Node plain(const Adjoint& adjoint) {
        return graph_.apply(Op::IfElseZero, adjoint.condition,
                            graph_.apply(Op::Multiply, adjoint.weight, adjoint.node));
    }

    Adjoint collect(Node node) {
        mine_.clear();
        for (int k = last_[reach_.place(node)]; k >= 0; k = shares_[k].previous) mine_.push_back(shares_[k]);
        std::sort(mine_.begin(), mine_.end(), [](const Share& a, const Share& b) {
            return std::pair(a.adjoint.kind(), a.previous) < std::pair(b.adjoint.kind(), b.previous);
        });
        kinds_.clear();
        for (std::size_t k = 0; k < mine_.size();) {
            Adjoint sum = mine_[k].adjoint;
            terms_.clear();
            factors_.clear();
            for (; k < mine_.size() && mine_[k].adjoint.kind() == sum.kind(); ++k) {
                terms_.push_back(mine_[k].adjoint.node);
                factors_.push_back(mine_[k].factor);
            }
            sum.node = graph_.linear(terms_.data(), factors_.data(), static_cast<Index>(terms_.size()));
            if (terms_.size() == mine_.size()) return sum;
            kinds_.push_back(plain(sum));
        }
        factors_.assign(kinds_.size(), 1.0);
        return {graph_.linear(kinds_.data(), factors_.data(), static_cast<Index>(kinds_.size()))};
    }

    // The entries of a vector with one weight get the same new weight.
    Node reweighed(Op op, Node weight, Node by) {
        if (std::tuple(op, weight, by) != asked_) answer_ = graph_.apply(op, weight, by);
        asked_ = {op, weight, by};
        return answer_;
    }

    void pass(Node node, const Adjoint& adjoint) {
        const Op op = graph_.op(node);
        const int count = graph_.operands(node).count;
        for (int k = 0; k < count; ++k) {
            const Node operand = graph_.operands(node)[k], other = graph_.operands(node)[count - 1 - k];
            if (!varies(operand) || !has_slope(op, k)) continue;
            Adjoint next = adjoint;
            if (op == Op::IfElseZero) {
                next.condition = next.condition == kOneNode ? other : graph_.apply(Op::And, next.condition, other);
            } else if ((op == Op::Multiply || (op == Op::Divide && k == 0)) && !varies(other)) {
                next.weight = reweighed(op, next.weight, other);
            } else if (op != Op::Linear) {
                const Node slope = slope_of(graph_, node, k);
                next.node = graph_.apply(Op::Multiply, next.node, slope);
                if (selects(op)) next.node = graph_.apply(Op::IfElseZero, slope, next.node);
            }
            give(operand, next, op == Op::Linear ? graph_.coefficients(node)[k] : 1.0);
        }
    }

    // The transpose of a dense map is one too.
    void pass_dense(int first, int end) {
        const Node* rows = reach_.nodes().data() + first;
        std::vector<Adjoint> adjoints;
        for (int i = 0; i < end - first; ++i) adjoints.push_back(collect(rows[i]));
        const bool are_alike = std::all_of(adjoints.begin(), adjoints.end(),
                                           [&](const Adjoint& each) { return each.kind() == adjoints[0].kind(); });
        Nodes inputs;
        for (const Adjoint& each : adjoints) inputs.push_back(are_alike ? each.node : plain(each));
        Adjoint next = are_alike ? adjoints[0] : Adjoint{};
        std::vector<double> column(inputs.size());
        for (int k = 0; k < graph_.operands(rows[0]).count; ++k) {
            const Node operand = graph_.operands(rows[0])[k];
            if (!varies(operand)) continue;
            for (int i = 0; i < end - first; ++i) column[i] = graph_.coefficients(rows[i])[k];
            next.node = graph_.dense_row(inputs.data(), column.data(), end - first);
            give(operand, next, 1);
        }
    }

    Graph& graph_;
    Reach reach_;
    std::vector<bool> varies_;
    std::vector<int> last_;  // the latest share of each node
    std::vector<Share> shares_, mine_;
    Nodes terms_, kinds_;
    std::vector<double> factors_;
    std::tuple<Op, Node, Node> asked_{Op::Symbol, 0, 0};
    Node answer_ = kZeroNode;
};

}  // namespace

Nodes gradient(Graph& graph, Node scalar, const Nodes& symbols) {
    return AdjointSweep(graph, scalar, symbols).run(symbols);
}

}  // namespace socmpcc
