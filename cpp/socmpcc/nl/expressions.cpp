#include "socmpcc/nl/expressions.hpp"

#include <array>
#include <initializer_list>

namespace socmpcc::nl {
namespace {

// The operators that are more than one operation of the graph, by their numbers in D. M. Gay, "Writing .nl Files".
enum Compound : int {
    kExcess = 6,
    kGreaterEqual = 28,
    kGreater = 29,
    kIf = 35,
    kSum = 54,
    kWholeQuotient = 55,
    kRoundToPlaces = 57,
    kTruncateToPlaces = 58,
    kPiecewiseLinear = 64,
    kImplies = 72,
};

constexpr int kListed = -1;  // the number of operands follows the operator

struct Operator {
    int operands = 0;  // none, for an operator that is not supported
    Op op = Op::Copy;
};

Operator operator_of(int code) {
    static const auto table = [] {
        std::array<Operator, 79> made{};
        const auto add = [&](int operands, std::initializer_list<std::pair<int, Op>> members) {
            for (const auto& [number, op] : members) made[number] = {operands, op};
        };
        add(1, {{13, Op::Floor}, {14, Op::Ceil},  {15, Op::Abs},  {16, Op::Negate}, {34, Op::Not},   {37, Op::Tanh},
                {38, Op::Tan},   {39, Op::Sqrt},  {40, Op::Sinh}, {41, Op::Sin},    {42, Op::Log10}, {43, Op::Log},
                {44, Op::Exp},   {45, Op::Cosh},  {46, Op::Cos},  {47, Op::Atanh},  {49, Op::Atan},  {50, Op::Asinh},
                {51, Op::Asin},  {52, Op::Acosh}, {53, Op::Acos}, {77, Op::Square}});
        add(2, {{0, Op::Add}, {1, Op::Subtract}, {2, Op::Multiply}, {3, Op::Divide}, {4, Op::Fmod}});
        add(2, {{5, Op::Power}, {76, Op::Power}, {78, Op::Power}, {48, Op::Atan2}, {20, Op::Or}, {21, Op::And}});
        add(2, {{22, Op::Less}, {23, Op::LessEqual}, {24, Op::Equal}, {30, Op::NotEqual}});
        add(2, {{kGreaterEqual, Op::LessEqual}, {kGreater, Op::Less}, {kExcess, Op::Max}});
        add(2, {{kWholeQuotient, Op::Trunc}, {kRoundToPlaces, Op::Round}, {kTruncateToPlaces, Op::Trunc}});
        add(3, {{kIf, Op::Copy}, {kImplies, Op::Copy}});
        add(kListed, {{11, Op::Min}, {12, Op::Max}, {70, Op::And}, {71, Op::Or}});
        add(kListed, {{kSum, Op::Add}, {kPiecewiseLinear, Op::Add}});
        return made;
    }();
    return code >= 0 && code < static_cast<int>(table.size()) ? table[code] : Operator{};
}

std::string refusal_of(int code) {
    const std::pair<int, const char*> names[] = {
        {56, "precision"},   {59, "count"},       {60, "numberof"}, {61, "numberof"},    {62, "atleast"},
        {63, "atmost"},      {65, "symbolic if"}, {66, "exactly"},  {67, "not atleast"}, {68, "not atmost"},
        {69, "not exactly"}, {73, "<==>"},        {74, "alldiff"},  {75, "not alldiff"}};
    const std::string start = "the operator o" + std::to_string(code);
    for (const auto& [number, name] : names) {
        if (number == code) return start + " (" + name + ") is not supported";
    }
    return start + " is unknown";
}

}  // namespace

Node ExpressionReader::variable() {
    const int index = scanner_.index(static_cast<Index>(variables_.size()), "variable");
    if (variables_[index] == kUnread) scanner_.fail("v" + std::to_string(index) + " is used before it is defined");
    return variables_[index];
}

Node ExpressionReader::linear(int terms) {
    operands_.clear();
    coefficients_.clear();
    for (int k = 0; k < terms; ++k) {
        const Node node = variable();
        const double coefficient = scanner_.real();
        if (std::isinf(coefficient)) scanner_.fail("a coefficient is infinite");
        scanner_.end_record();
        if (coefficient == 0) continue;  // which only marks a variable of the nonlinear part
        operands_.push_back(node);
        coefficients_.push_back(coefficient);
    }
    return graph_.linear(operands_.data(), coefficients_.data(), static_cast<Index>(operands_.size()));
}

Node ExpressionReader::expression() {
    operands_.clear();
    do {
        if (const char kind = scanner_.letter(); kind == 'o') {
            open_.push_back(open());
        } else {
            operands_.push_back(leaf(kind));
        }
        scanner_.end_record();
        while (!open_.empty() && operands_.size() == open_.back().end) {
            const auto [code, begin, end] = open_.back();
            open_.pop_back();
            const Node node = close(code, operands_.data() + begin, end - begin);
            operands_.resize(begin);
            operands_.push_back(node);
        }
    } while (!open_.empty());
    return operands_[0];
}

Node ExpressionReader::leaf(char kind) {
    if (kind == 'v') return variable();
    if (kind == 'n') return graph_.constant(scanner_.real());
    if (kind == 'l') return graph_.constant(scanner_.integer());
    if (kind == 's') return graph_.constant(scanner_.short_integer());
    if (kind == 'f') scanner_.fail("calls of external functions are not supported");
    if (kind == 'h') scanner_.fail("strings are not supported");
    scanner_.fail("expected an operator, a variable or a number, but found " + nl::quoted({&kind, 1}));
}

ExpressionReader::Open ExpressionReader::open() {
    const int code = scanner_.integer();
    Index count = operator_of(code).operands;
    if (count == 0) scanner_.fail(refusal_of(code));
    if (open_.size() == kDeepestNesting) {
        scanner_.fail("operators are nested more than " + std::to_string(kDeepestNesting) + " deep");
    }
    if (count == kListed) {
        scanner_.end_record();
        count = scanner_.count("operands");
        if (count == 0 && code != kSum) scanner_.fail("the operator o" + std::to_string(code) + " has no operands");
        if (code == kPiecewiseLinear) count *= 2;  // the slopes, the breakpoints between them, and the argument
    }
    return {code, operands_.size(), operands_.size() + count};
}

Node ExpressionReader::close(int code, const Node* operands, std::size_t count) {
    const Op op = operator_of(code).op;
    switch (code) {
        case kSum:
            coefficients_.assign(count, 1.0);
            return graph_.linear(operands, coefficients_.data(), static_cast<Index>(count));
        case kIf:
        case kImplies:
            return graph_.if_else(operands[0], operands[1], operands[2]);
        case kGreaterEqual:
        case kGreater:
            return graph_.apply(op, operands[1], operands[0]);
        case kExcess:
            return graph_.apply(op, graph_.apply(Op::Subtract, operands[0], operands[1]), graph_.constant(0));
        case kWholeQuotient:
            return graph_.apply(op, graph_.apply(Op::Divide, operands[0], operands[1]));
        case kRoundToPlaces:
        case kTruncateToPlaces:
            return to_places(op, operands[0], operands[1]);
        case kPiecewiseLinear:
            return piecewise_linear(operands, count);
        default:
            break;
    }
    Node node = operands[0];
    if (operator_of(code).operands == 1) return graph_.apply(op, node);
    for (std::size_t k = 1; k < count; ++k) node = graph_.apply(op, node, operands[k]);
    return node;
}

Node ExpressionReader::to_places(Op op, Node value, Node places) {
    const Node scale = graph_.apply(Op::Power, graph_.constant(10), graph_.apply(Op::Trunc, places));
    return graph_.apply(Op::Divide, graph_.apply(op, graph_.apply(Op::Multiply, value, scale)), scale);
}

// The first slope times the argument, and a hinge for each change of slope. The whole is 0 at 0.
Node ExpressionReader::piecewise_linear(const Node* operands, std::size_t count) {
    const Node argument = operands[count - 1], zero = graph_.constant(0);
    Node total = graph_.apply(Op::Multiply, operands[0], argument);
    for (std::size_t k = 1; k + 1 < count; k += 2) {
        const Node hinge = graph_.apply(Op::Subtract, graph_.apply(Op::Max, argument, operands[k]),
                                        graph_.apply(Op::Max, zero, operands[k]));
        const Node change = graph_.apply(Op::Subtract, operands[k + 1], operands[k - 1]);
        total = graph_.apply(Op::Add, total, graph_.apply(Op::Multiply, change, hinge));
    }
    return total;
}

}  // namespace socmpcc::nl
