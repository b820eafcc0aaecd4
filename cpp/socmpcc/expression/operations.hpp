// The elementwise operations of an expression graph, and their values. Outside its domain, each gives NaN.
#pragma once

#include <array>
#include <cmath>
#include <cstdint>
#include <string_view>

namespace socmpcc {

// clang-format off
enum class Op : std::uint8_t {
    Symbol, Constant, Linear,
    // Unary. Detach is the identity, with a derivative of zero.
    Copy, Negate, Twice, Inverse, Square, Sqrt, Exp, Expm1, Log, Log1p, Log10, Sin, Cos, Tan, Asin, Acos, Atan,
    Sinh, Cosh, Tanh, Asinh, Acosh, Atanh, Erf, Erfinv, Softplus, Sigmoid, XLogX, Abs, Sign, Floor, Ceil, Trunc, Round,
    Not, Detach,
    // Binary. Where c is 0, so are IfElseZero(c, a) and its derivatives, even if a is not finite.
    Add, Subtract, Multiply, Divide, Power, Atan2, Hypot, Min, Max, Fmod, Remainder, Copysign,
    Less, LessEqual, Equal, NotEqual, And, Or, IfElseZero
};

inline constexpr std::array<std::string_view, static_cast<int>(Op::IfElseZero) + 1> kOperationNames{
    "Symbol", "Constant", "Linear",
    "Copy", "Negate", "Twice", "Inverse", "Square", "Sqrt", "Exp", "Expm1", "Log", "Log1p", "Log10", "Sin", "Cos", "Tan",
    "Asin", "Acos", "Atan", "Sinh", "Cosh", "Tanh", "Asinh", "Acosh", "Atanh", "Erf", "Erfinv", "Softplus", "Sigmoid",
    "XLogX", "Abs", "Sign", "Floor", "Ceil", "Trunc", "Round", "Not", "Detach",
    "Add", "Subtract", "Multiply", "Divide", "Power", "Atan2", "Hypot", "Min", "Max", "Fmod", "Remainder", "Copysign",
    "Less", "LessEqual", "Equal", "NotEqual", "And", "Or", "IfElseZero"};
// clang-format on

inline bool is_binary(Op op) { return op >= Op::Add; }

// Whether the derivative in this operand can be other than zero.
inline bool has_slope(Op op, int operand) {
    if (op == Op::IfElseZero) return operand == 1;
    if (op == Op::Copysign) return operand == 0;
    return op < Op::Sign || (op >= Op::Add && op < Op::Less);
}

// Whether a slope of zero means that the operand is not used, and so may be anything.
inline bool selects(Op op) { return op == Op::IfElseZero || op == Op::Min || op == Op::Max; }

// A unary operation ignores b.
double operate(Op op, double a, double b);

}  // namespace socmpcc
