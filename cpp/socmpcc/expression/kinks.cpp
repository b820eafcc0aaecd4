#include "socmpcc/expression/kinks.hpp"

#include <algorithm>
#include <optional>

namespace socmpcc {
namespace {

// Nothing for a smooth operation.
std::optional<double> gap_to_kink(Op op, double a, double b, double value) {
    switch (op) {
        case Op::Abs:
        case Op::Sqrt:
        case Op::Hypot:
            return value;
        case Op::Sign:
        case Op::Copysign:
            return b;
        case Op::Min:
        case Op::Max:
        case Op::Less:
        case Op::LessEqual:
            return a - b;
        case Op::Floor:
        case Op::Ceil:
        case Op::Trunc:
            return a - std::round(a);
        case Op::Round:
            return a - std::floor(a) - 0.5;
        default:
            return std::nullopt;
    }
}

}  // namespace

std::map<Op, double> kink_gaps(const Tape& tape, const double* x) {
    const Plan& plan = tape.plan();
    std::vector<double> values(plan.first_slope);
    std::copy_n(tape.fixed().data(), plan.first_varying, values.data());
    std::copy_n(x, plan.variables, values.data() + Plan::kFirstVariable);
    plan.graph.evaluate(plan.first_varying, plan.first_slope, values.data());

    std::map<Op, double> gaps;
    for (Node node = plan.first_varying; node < plan.first_slope; ++node) {
        const Graph::Operands of = plan.graph.operands(node);
        const Op op = plan.graph.op(node);
        if (of.count == 0) continue;
        if (const auto gap = gap_to_kink(op, values[of[0]], values[of[of.count - 1]], values[node])) {
            double& least = gaps.try_emplace(op, kInfinity).first->second;
            least = std::fmin(least, std::abs(*gap));
        }
    }
    return gaps;
}

}  // namespace socmpcc
