#include "socmpcc/expression/graph.hpp"

#include <algorithm>
#include <climits>
#include <new>

namespace socmpcc {

Graph::Graph() {
    data_.coefficients = {-kInfinity, kInfinity};  // the limits of every symbol that has none of its own
    add(Op::Constant, 0, 0, 0, 0);
    add(Op::Constant, 1, 0, 0, 0);
}

Node Graph::add(Op op, double number, std::size_t operands, std::size_t coefficients, std::size_t count) {
    if (std::max({data_.entries.size(), data_.operands.size(), data_.coefficients.size()}) >= INT_MAX)
        throw std::bad_alloc();
    data_.entries.push_back(
        {number, static_cast<int>(operands), static_cast<int>(coefficients), static_cast<int>(count), op});
    return static_cast<Node>(size() - 1);
}

Node Graph::symbol() { return add(Op::Symbol, 0, 0, 0, 0); }

void Graph::limit(Node symbol, double lower, double upper) {
    if (data_.entries[symbol].coefficients == 0) {
        data_.entries[symbol].coefficients = static_cast<int>(data_.coefficients.size());
        data_.coefficients.insert(data_.coefficients.end(), {-kInfinity, kInfinity});
    }
    double* limits = data_.coefficients.data() + data_.entries[symbol].coefficients;
    limits[0] = std::max(limits[0], lower);
    limits[1] = std::min(limits[1], upper);
}

Node Graph::constant(double value) {
    if (value == 0) return kZeroNode;
    return value == 1 ? kOneNode : add(Op::Constant, value, 0, 0, 0);
}

Node Graph::linear(const Node* nodes, const double* coefficients, Index count, double offset) {
    return add_linear(nodes, coefficients, count, offset, false);
}

Node Graph::dense_row(const Node* nodes, const double* coefficients, Index count, double offset) {
    return add_linear(nodes, coefficients, count, offset, count >= kWideRow);
}

Node Graph::add_linear(const Node* nodes, const double* coefficients, Index count, double offset, bool keeps_zeros) {
    Nodes& all = data_.operands;
    std::size_t first = all.size();
    const std::size_t first_coefficient = data_.coefficients.size();
    for (Index k = 0; k < count; ++k) {
        Node node = nodes[k];
        double factor = coefficients[k];
        if (is_constant(node)) {
            if (factor != 0 && node != kZeroNode) offset += factor * number(node);
        } else if (factor != 0 || keeps_zeros) {
            if (is_multiple(node)) {
                factor *= *this->coefficients(node);
                node = operands(node)[0];
            }
            all.push_back(node);
            data_.coefficients.push_back(factor);
        }
    }
    const std::size_t kept = all.size() - first;
    if (kept == 0) return constant(offset);
    if (kept == 1 && offset == 0 && data_.coefficients.back() == 1) {
        const Node same = all.back();
        all.pop_back();
        data_.coefficients.pop_back();
        return same;
    }
    const Operands before = operands(static_cast<Node>(size() - 1));
    if (kept >= kWideRow && std::equal(before.begin(), before.end(), all.data() + first, all.data() + all.size())) {
        all.resize(first);
        first = data_.entries.back().operands;
    }
    return add(Op::Linear, offset, first, first_coefficient, kept);
}

Node Graph::sum(Node a, Node b, double sign) {
    const std::array<Node, 2> nodes{a, b};
    const std::array<double, 2> signs{1, sign};
    return linear(nodes.data(), signs.data(), 2);
}

Node Graph::apply(Op op, Node a, Node b) {
    if (!is_binary(op)) b = kZeroNode;
    if (op == Op::Copy) return a;
    if (is_constant(a) && is_constant(b)) return constant(operate(op, number(a), number(b)));
    switch (op) {
        case Op::Negate:
            return scaled(a, -1);
        case Op::Twice:
            return scaled(a, 2);
        case Op::Log10:
            return scaled(apply(Op::Log, a), 1 / std::log(10.0));
        case Op::Add:
            return sum(a, b, 1);
        case Op::Subtract:
            return sum(a, b, -1);
        case Op::Multiply:
            if (is_constant(a)) return scaled(b, number(a));
            if (is_constant(b)) return scaled(a, number(b));
            if (a == b) return apply(Op::Square, a);
            break;
        case Op::Divide:
            if (a == kZeroNode || b == kOneNode) return a;
            if (a == kOneNode) return apply(Op::Inverse, b);
            break;
        case Op::Power:
            if (b == kZeroNode) return kOneNode;
            if (b == kOneNode) return a;
            if (is_constant(b) && number(b) == 2) return apply(Op::Square, a);
            if (is_constant(b) && number(b) == 0.5) return apply(Op::Sqrt, a);
            if (is_constant(b) && number(b) == -1) return apply(Op::Inverse, a);
            break;
        case Op::IfElseZero:
            if (a == kZeroNode) return a;
            if (is_constant(a) || b == kZeroNode) return b;
            break;
        default:
            break;
    }
    const std::size_t first = data_.operands.size();
    data_.operands.push_back(a);
    if (is_binary(op)) data_.operands.push_back(b);
    return add(op, 0, first, 0, data_.operands.size() - first);
}

Node Graph::if_else(Node condition, Node yes, Node no) {
    const Node taken = apply(Op::IfElseZero, condition, yes);
    return sum(taken, apply(Op::IfElseZero, apply(Op::Not, condition), no), 1);
}

Node Graph::repeat(const Graph& source, Node node, const Nodes& operands) {
    if (source.is_constant(node)) return constant(source.number(node));
    if (source.op(node) != Op::Linear) return apply(source.op(node), operands.front(), operands.back());
    // The coefficients must not move while they are read.
    std::vector<double>& all = data_.coefficients;
    if (all.capacity() < all.size() + operands.size()) all.reserve(2 * all.size() + operands.size());
    return dense_row(operands.data(), source.coefficients(node), static_cast<Index>(operands.size()),
                     source.number(node));
}

void Graph::evaluate(Node first, Node end, double* values) const {
    for (Node node = first; node < end; ++node) {
        const Entry& entry = data_.entries[node];
        const Node* of = data_.operands.data() + entry.operands;
        if (entry.op == Op::Linear) {
            const double* factors = data_.coefficients.data() + entry.coefficients;
            double total = 0;
            int k = 0;
            if (entry.count >= kWideRow) {  // sums that do not wait for each other
                std::array<double, 4> lanes{};
                for (; k + 4 <= entry.count; k += 4) {
                    for (int lane = 0; lane < 4; ++lane) lanes[lane] += factors[k + lane] * values[of[k + lane]];
                }
                total = (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]);
            }
            for (; k < entry.count; ++k) {
                // Fused with the sum, c·x − c·y would not be zero where x = y.
                const volatile double product = factors[k] * values[of[k]];
                total += product;
            }
            values[node] = total + entry.number;
        } else if (entry.op == Op::Multiply) {
            values[node] = values[of[0]] * values[of[1]];
        } else if (entry.op == Op::Constant) {
            values[node] = entry.number;
        } else if (entry.op != Op::Symbol) {
            values[node] = operate(entry.op, values[of[0]], values[of[entry.count - 1]]);
        }
    }
}

Reach::Reach(const Graph& graph, const Nodes& roots)
    : marks_(roots.empty() ? 0 : *std::max_element(roots.begin(), roots.end()) + 1), places_(new int[marks_.size()]) {
    const auto mark = [&](Node node) {
        if (marks_[node]) return;
        marks_[node] = true;
        nodes_.push_back(node);
    };
    for (const Node root : roots) mark(root);
    for (std::size_t next = 0; next < nodes_.size(); ++next) {
        if (next > 0 && graph.share_operands(nodes_[next], nodes_[next - 1])) continue;
        for (const Node operand : graph.operands(nodes_[next])) mark(operand);
    }
    if (32 * nodes_.size() < marks_.size()) {
        std::sort(nodes_.begin(), nodes_.end());
    } else {
        nodes_.clear();
        for (Node node = 0; node < static_cast<Node>(marks_.size()); ++node) {
            if (marks_[node]) nodes_.push_back(node);
        }
    }
    for (int place = 0; place < static_cast<int>(nodes_.size()); ++place) places_[nodes_[place]] = place;
}

}  // namespace socmpcc
