#include "socmpcc/expression/queries.hpp"

#include <algorithm>
#include <stdexcept>

namespace socmpcc {
namespace {

Range spanned(double a, double b) { return a <= b ? Range{a, b} : (b < a ? Range{b, a} : Range{}); }

Range range_of_product(Range a, Range b) {
    const auto times = [](double u, double v) { return u == 0 || v == 0 ? 0.0 : u * v; };
    const auto [lower, upper] = std::minmax(
        {times(a.lower, b.lower), times(a.lower, b.upper), times(a.upper, b.lower), times(a.upper, b.upper)});
    return spanned(lower, upper);
}

Range range_of_inverse(Range a) {
    if (a.lower >= 0) return spanned(1 / std::abs(a.upper), 1 / std::abs(a.lower));
    return a.upper <= 0 ? spanned(-1 / std::abs(a.upper), 1 / a.lower) : Range{};
}

Range range_of_size(Range a) { return {std::max({a.lower, -a.upper, 0.0}), std::max(-a.lower, a.upper)}; }

Range range_of_power(Range a, Range b) {
    if (b.lower != b.upper) return a.lower >= 0 ? Range{0, kInfinity} : Range{};
    const double remainder = std::abs(std::fmod(b.lower, 2));
    if (remainder == 0) a = range_of_size(a);
    if (remainder != 1) a.lower = a.lower > 0 ? a.lower : 0.0;
    if (b.lower < 0 && a.lower < 0 && a.upper >= 0) return {};
    return spanned(std::pow(a.lower, b.lower), std::pow(a.upper, b.lower));
}

Range range_of(Op op, Range a, Range b) {
    const auto monotone = [&](Range of, double least = -kInfinity) {
        return spanned(operate(op, std::max(of.lower, least), b.lower), operate(op, of.upper, b.upper));
    };
    // clang-format off
    switch (op) {
        case Op::Multiply: return range_of_product(a, b);
        case Op::Divide: return range_of_product(a, range_of_inverse(b));
        case Op::Inverse: return range_of_inverse(a);
        case Op::Power: return range_of_power(a, b);
        case Op::Square: case Op::Abs: case Op::Cosh: return monotone(range_of_size(a));
        case Op::Sqrt: case Op::Log: return monotone(a, 0);
        case Op::Log1p: return monotone(a, -1);
        case Op::Sin: case Op::Cos: return {-1, 1};
        case Op::Exp: case Op::Expm1: case Op::Atan: case Op::Sinh: case Op::Tanh: case Op::Asinh: case Op::Erf:
        case Op::Softplus: case Op::Sigmoid: case Op::Detach: case Op::Min: case Op::Max: return monotone(a);
        default: return {};
    }
    // clang-format on
}

}  // namespace

std::vector<std::uint8_t> degrees(const Graph& graph, const Reach& reach, const Nodes& variables) {
    std::vector<std::uint8_t> result(reach.nodes().size());
    for (const Node variable : variables) {
        if (reach.has(variable)) result[reach.place(variable)] = 1;
    }
    const auto of = [&](Node node) -> int { return result[reach.place(node)]; };
    Node before = kZeroNode;
    for (const Node node : reach.nodes()) {
        const Graph::Operands operands = graph.operands(node);
        if (operands.count == 0) continue;
        const Op op = graph.op(node);
        const int a = of(operands[0]), b = of(operands[operands.count - 1]);
        int degree = a + b > 0 ? kNotQuadratic : 0;
        if (graph.share_operands(node, before)) {
            degree = of(before);
        } else if (op == Op::Linear) {
            degree = 0;
            for (const Node operand : operands) degree = std::max(degree, of(operand));
        } else if (op == Op::Multiply || op == Op::Square || (op == Op::Divide && b == 0) ||
                   (op == Op::IfElseZero && a == 0)) {
            degree = std::min(a + b, kNotQuadratic);
        }
        result[reach.place(node)] = static_cast<std::uint8_t>(degree);
        before = node;
    }
    return result;
}

std::vector<Range> ranges(const Graph& graph, const Reach& reach) {
    std::vector<Range> result;
    result.reserve(reach.nodes().size());
    for (const Node node : reach.nodes()) {
        const Graph::Operands operands = graph.operands(node);
        const double* factors = graph.coefficients(node);
        const auto of = [&](int k) { return result[reach.place(operands[k])]; };
        Range range{graph.number(node), graph.number(node)};
        if (graph.op(node) == Op::Symbol) {
            range = {factors[0], factors[1]};
        } else if (graph.op(node) == Op::Linear) {
            for (int k = 0; k < operands.count; ++k) {
                const Range term = range_of_product({factors[k], factors[k]}, of(k));
                range = {range.lower + term.lower, range.upper + term.upper};
            }
        } else if (operands.count > 0) {
            range = range_of(graph.op(node), of(0), of(operands.count - 1));
        }
        result.push_back(range.lower <= range.upper ? range : Range{});
    }
    return result;
}

Nodes transplant(Graph& target, const Graph& source, const Nodes& roots, const Nodes& old, const Nodes& replacements) {
    const Reach reach(source, roots);
    Nodes images(reach.nodes().size(), -1), operands;
    for (std::size_t k = 0; k < old.size(); ++k) {
        if (reach.has(old[k])) images[reach.place(old[k])] = replacements[k];
    }
    for (const Node node : reach.nodes()) {
        Node& image = images[reach.place(node)];
        if (image >= 0) continue;
        operands.clear();
        for (const Node operand : source.operands(node)) operands.push_back(images[reach.place(operand)]);
        if (&target == &source && std::equal(operands.begin(), operands.end(), source.operands(node).begin())) {
            image = node;
        } else if (source.op(node) == Op::Symbol) {
            throw std::invalid_argument("an expression has a symbol that is neither a variable nor a parameter");
        } else {
            image = target.repeat(source, node, operands);
        }
    }
    Nodes result;
    result.reserve(roots.size());
    for (const Node root : roots) result.push_back(images[reach.place(root)]);
    return result;
}

}  // namespace socmpcc
