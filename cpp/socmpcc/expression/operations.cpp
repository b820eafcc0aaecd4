#include "socmpcc/expression/operations.hpp"

#include <algorithm>

#include "socmpcc/types.hpp"

namespace socmpcc {
namespace {

// Newton's method on the logarithm of erfc, which is concave, keeps the digits of the tails.
double inverse_erf(double a) {
    const double size = std::abs(a), slope_at_zero = 2 / std::sqrt(std::acos(-1.0));
    if (!(size < 1)) return size == 1 ? a * kInfinity : kNaN;
    double x = std::sqrt(-std::log1p(-size * size));
    for (int step = 0; step < 8; ++step) {
        const double tail = std::erfc(x), logarithm = size < 0.5 ? std::log1p(-std::erf(x)) : std::log(tail);
        x += (logarithm - std::log1p(-size)) * tail * std::exp(x * x) / slope_at_zero;
    }
    return std::copysign(x, a);
}

}  // namespace

// clang-format off
double operate(Op op, double a, double b) {
    switch (op) {
        case Op::Symbol: case Op::Constant: case Op::Linear: break;
        case Op::Copy: case Op::Detach: return a;
        case Op::Negate: return -a;
        case Op::Twice: return 2 * a;
        case Op::Inverse: return 1 / a;
        case Op::Square: return a * a;
        case Op::Sqrt: return std::sqrt(a);
        case Op::Exp: return std::exp(a);
        case Op::Expm1: return std::expm1(a);
        case Op::Log: return std::log(a);
        case Op::Log1p: return std::log1p(a);
        case Op::Log10: return std::log10(a);
        case Op::Sin: return std::sin(a);
        case Op::Cos: return std::cos(a);
        case Op::Tan: return std::tan(a);
        case Op::Asin: return std::asin(a);
        case Op::Acos: return std::acos(a);
        case Op::Atan: return std::atan(a);
        case Op::Sinh: return std::sinh(a);
        case Op::Cosh: return std::cosh(a);
        case Op::Tanh: return std::tanh(a);
        case Op::Asinh: return std::asinh(a);
        case Op::Acosh: return std::acosh(a);
        case Op::Atanh: return std::atanh(a);
        case Op::Erf: return std::erf(a);
        case Op::Erfinv: return inverse_erf(a);
        case Op::Softplus: return std::max(a, 0.0) + std::log1p(std::exp(-std::abs(a)));
        case Op::Sigmoid: return 1 / (1 + std::exp(-a));
        case Op::XLogX: return a == 0 ? 0 : a * std::log(a);
        case Op::Abs: return std::abs(a);
        case Op::Sign: return a > 0 ? 1 : (a < 0 ? -1 : a);
        case Op::Floor: return std::floor(a);
        case Op::Ceil: return std::ceil(a);
        case Op::Trunc: return std::trunc(a);
        case Op::Round: return std::round(a);
        case Op::Not: return a == 0;
        case Op::Add: return a + b;
        case Op::Subtract: return a - b;
        case Op::Multiply: return a * b;
        case Op::Divide: return a / b;
        case Op::Power: return std::pow(a, b);
        case Op::Atan2: return std::atan2(a, b);
        case Op::Hypot: return std::hypot(a, b);
        case Op::Min: return -worse(-a, -b);
        case Op::Max: return worse(a, b);
        case Op::Fmod: return std::fmod(a, b);
        case Op::Remainder: return std::remainder(a, b);
        case Op::Copysign: return std::copysign(a, b);
        case Op::Less: return a < b;
        case Op::LessEqual: return a <= b;
        case Op::Equal: return a == b;
        case Op::NotEqual: return a != b;
        case Op::And: return a != 0 && b != 0;
        case Op::Or: return a != 0 || b != 0;
        case Op::IfElseZero: return a != 0 ? b : 0;
    }
    return kNaN;
}
// clang-format on

}  // namespace socmpcc
