#include "socmpcc/expression/slopes.hpp"

namespace socmpcc {
namespace {

// A node that can be written in formulas.
struct Formula {
    Graph& graph;
    Node node;

    Formula to(Op op) const { return {graph, graph.apply(op, node)}; }
    Formula with(Op op, const Formula& other) const { return {graph, graph.apply(op, node, other.node)}; }
    Formula number(double value) const { return {graph, graph.constant(value)}; }
    Formula squared() const { return to(Op::Square); }
    Formula inverse() const { return to(Op::Inverse); }

    Formula operator-() const { return to(Op::Negate); }
    Formula operator+(const Formula& other) const { return with(Op::Add, other); }
    Formula operator-(const Formula& other) const { return with(Op::Subtract, other); }
    Formula operator*(const Formula& other) const { return with(Op::Multiply, other); }
    Formula operator/(const Formula& other) const { return with(Op::Divide, other); }
    Formula operator*(double factor) const { return {graph, graph.scaled(node, factor)}; }
    Formula operator+(double offset) const {
        const double one = 1;
        return {graph, graph.linear(&node, &one, 1, offset)};
    }
};

// factor · a^exponent, which is zero with the factor even where the power is infinite.
Formula power_term(const Formula& factor, const Formula& a, const Formula& exponent) {
    return factor.with(Op::IfElseZero, factor * a.with(Op::Power, exponent));
}

// clang-format off
Formula first_derivative(Op op, int operand, const Formula& a, const Formula& b, const Formula& value) {
    const double root_of_pi = std::sqrt(std::acos(-1.0));
    switch (op) {
        case Op::Inverse: return -value.squared();
        case Op::Square: return a * 2;
        case Op::Sqrt: return value.inverse() * 0.5;
        case Op::Exp: return value;
        case Op::Expm1: return a.to(Op::Exp);
        case Op::Log: return a.inverse();
        case Op::Log1p: return (a + 1).inverse();
        case Op::Sin: return a.to(Op::Cos);
        case Op::Cos: return -a.to(Op::Sin);
        case Op::Tan: return value.squared() + 1;
        case Op::Asin: return (-a.squared() + 1).to(Op::Sqrt).inverse();
        case Op::Acos: return -(-a.squared() + 1).to(Op::Sqrt).inverse();
        case Op::Atan: return (a.squared() + 1).inverse();
        case Op::Sinh: return a.to(Op::Cosh);
        case Op::Cosh: return a.to(Op::Sinh);
        case Op::Tanh: return -value.squared() + 1;
        case Op::Asinh: return (a.squared() + 1).to(Op::Sqrt).inverse();
        case Op::Acosh: return (a.squared() + -1).to(Op::Sqrt).inverse();
        case Op::Atanh: return (-a.squared() + 1).inverse();
        case Op::Erf: return (-a.squared()).to(Op::Exp) * (2 / root_of_pi);
        case Op::Erfinv: return value.squared().to(Op::Exp) * (root_of_pi / 2);
        case Op::Softplus: return a.to(Op::Sigmoid);
        case Op::Sigmoid: return value * (-a).to(Op::Sigmoid);
        case Op::XLogX: return a.to(Op::Log) + 1;
        case Op::Abs: return a.to(Op::Sign);
        case Op::Multiply: return operand == 0 ? b : a;
        case Op::Divide: return operand == 0 ? b.inverse() : -(value / b);
        case Op::Power: return operand == 0 ? power_term(b, a, b + -1) : value.with(Op::IfElseZero, value * a.to(Op::Log));
        case Op::Atan2: return (operand == 0 ? b : -a) / (a.squared() + b.squared());
        case Op::Hypot: return (operand == 0 ? a : b) / value;
        case Op::Min: return (operand == 0 ? b - a : a - b).to(Op::Sign) * 0.5 + 0.5;
        case Op::Max: return (operand == 0 ? a - b : b - a).to(Op::Sign) * 0.5 + 0.5;
        case Op::Fmod: case Op::Remainder: return operand == 0 ? a.number(1) : ((value - a) / b).to(Op::Round);
        case Op::Copysign: return a.to(Op::Sign) * a.number(1).with(Op::Copysign, b);
        case Op::IfElseZero: return a.with(Op::NotEqual, a.number(0));
        default: return a.number(0);
    }
}

// `twice` counts how often the derivative is in b.
Formula second_derivative(Op op, int twice, const Formula& a, const Formula& b, const Formula& value,
                          const Formula& slope) {
    switch (op) {
        case Op::Inverse: return value * slope * -2;
        case Op::Square: return a.number(2);
        case Op::Sqrt: return slope / a * -0.5;
        case Op::Exp: case Op::Expm1: return slope;
        case Op::Log: case Op::Log1p: return -slope.squared();
        case Op::Sin: case Op::Cos: return -value;
        case Op::Tan: return value * slope * 2;
        case Op::Asin: case Op::Acos: return a * slope * slope.squared();
        case Op::Atan: return a * slope.squared() * -2;
        case Op::Sinh: case Op::Cosh: return value;
        case Op::Tanh: return value * slope * -2;
        case Op::Asinh: case Op::Acosh: return -(a * slope * slope.squared());
        case Op::Atanh: return a * slope.squared() * 2;
        case Op::Erf: return a * slope * -2;
        case Op::Erfinv: return value * slope.squared() * 2;
        case Op::Softplus: return slope * (-a).to(Op::Sigmoid);
        case Op::Sigmoid: return slope * (value * -2 + 1);
        case Op::XLogX: return a.inverse();
        case Op::Multiply: return a.number(1);
        case Op::Divide: return twice == 1 ? -slope.squared() : slope / b * -2;
        case Op::Power:
            if (twice == 0) return power_term(b * (b + -1), a, b + -2);
            if (twice == 2) return slope.with(Op::IfElseZero, slope * a.to(Op::Log));
            return power_term(b * a.to(Op::Log) + 1, a, b + -1);
        case Op::Atan2:
            return (twice == 1 ? a.squared() - b.squared() : a * b * (twice == 0 ? -2 : 2)) /
                   (a.squared() + b.squared()).squared();
        case Op::Hypot: return (twice == 1 ? -(a * b) : (twice == 0 ? b : a).squared()) / (value * value.squared());
        default: return a.number(0);
    }
}
// clang-format on

}  // namespace

Node slope_of(Graph& graph, Node node, int operand) {
    const Graph::Operands of = graph.operands(node);
    return first_derivative(graph.op(node), operand, {graph, of[0]}, {graph, of[of.count - 1]}, {graph, node}).node;
}

Node bend_of(Graph& graph, Node node, int first, int second, Node slope) {
    const Graph::Operands of = graph.operands(node);
    const Formula a{graph, of[0]}, b{graph, of[of.count - 1]};
    return second_derivative(graph.op(node), first + second, a, b, {graph, node}, {graph, slope}).node;
}

}  // namespace socmpcc
