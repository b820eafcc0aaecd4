#include "socmpcc/expression/tape.hpp"

#include <numeric>

#include "socmpcc/expression/queries.hpp"

namespace socmpcc {

Tape::Tape(const Graph& graph, const Nodes& rows, const Nodes& variables, const Nodes& parameters, const double* values)
    : shared_(std::make_shared<Shared>()) {
    shared_->plan = make_plan(graph, rows, variables, parameters);
    set_parameters(values);
}

void Tape::set_parameters(const double* values) {
    fixed_.setZero(plan().first_varying);
    std::copy_n(values, plan().parameters, fixed_.data() + plan().first_parameter());
    plan().graph.evaluate(0, plan().first_varying, fixed_.data());
}

Tape Tape::with_parameters(const double* values) const {
    Tape other = *this;
    other.set_parameters(values);
    return other;
}

Nodes Tape::copy_into(Graph& graph, const Nodes& variables) const {
    Nodes replacements = variables, symbols(plan().variables + plan().parameters);
    for (const double value : parameters()) replacements.push_back(graph.constant(value));
    std::iota(symbols.begin(), symbols.end(), Plan::kFirstVariable);
    return transplant(graph, plan().graph, plan().rows, symbols, replacements);
}

const JacobianPattern& Tape::jacobian_pattern() const {
    const std::lock_guard held(shared_->lock);
    if (!shared_->jacobian) shared_->jacobian.emplace(plan());
    return *shared_->jacobian;
}

const HessianPattern& Tape::hessian_pattern() const {
    const JacobianPattern& gradients = jacobian_pattern();
    const std::lock_guard held(shared_->lock);
    if (!shared_->hessian) shared_->hessian.emplace(plan(), gradients);
    return *shared_->hessian;
}

}  // namespace socmpcc
