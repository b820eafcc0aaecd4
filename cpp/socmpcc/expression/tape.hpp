// Some rows of a graph, compiled as a function of some of its symbols. The others are parameters.
#pragma once

#include <mutex>
#include <optional>

#include "socmpcc/expression/patterns.hpp"

namespace socmpcc {

// It never changes, so threads may share it. An Evaluator computes with it.
class Tape {
public:
    Tape(const Graph& graph, const Nodes& rows, const Nodes& variables, const Nodes& parameters, const double* values);

    // The same function at other values of the parameters. Nothing is compiled again.
    Tape with_parameters(const double* values) const;
    // The rows as nodes of another graph, in these variables, with the parameters' values as constants.
    Nodes copy_into(Graph& graph, const Nodes& variables) const;

    Index rows() const { return static_cast<Index>(plan().rows.size()); }
    Index columns() const { return plan().variables; }
    int degree() const { return plan().degree; }
    ConstSpan parameters() const { return {fixed_.data() + plan().first_parameter(), plan().parameters}; }

    const Plan& plan() const { return shared_->plan; }
    // The values of the plan's nodes before `first_varying`.
    const Vector& fixed() const { return fixed_; }
    // Each is found when it is first needed, since it may be far larger than the graph.
    const JacobianPattern& jacobian_pattern() const;
    const HessianPattern& hessian_pattern() const;

private:
    struct Shared {
        Plan plan;
        std::mutex lock;
        std::optional<JacobianPattern> jacobian;
        std::optional<HessianPattern> hessian;
    };

    void set_parameters(const double* values);

    std::shared_ptr<Shared> shared_;
    Vector fixed_;
};

}  // namespace socmpcc
