// The augmented Lagrangian's value and gradient, beside the matrix-vector products that they need.
#include <utility>

#include "measure.hpp"
#include "problems.hpp"

namespace socmpcc::micro {
namespace {

constexpr double kDenseLagrangianTarget = 1.3;

void time_lagrangian(benchmark::State& state, const NamedProblem& named, Treatment treatment) {
    const Problem problem = named.make();
    Subproblem subproblem(problem.model(), problem.start, treatment);
    Iterate& point = subproblem.point;
    Random random;
    point.x = random.vector(point.x.size());
    Vector other = random.vector(point.x.size());
    const auto evaluate = [&] {
        point.x.swap(other);  // the model would remember a repeated point
        subproblem.merit.evaluate(point);
        subproblem.merit.differentiate(point);
    };

    // One product with P, and one with each constraint matrix and its transpose.
    const Vector weights = random.vector(problem.shape.rows());
    Vector values = Vector::Zero(weights.size()), gradient = Vector::Zero(other.size());
    const auto multiply = [&] {
        for (const auto& data : problem.data) {
            data->matrix.add_product(other.data(), 1.0, (data->is_objective ? gradient : values).data());
        }
        for (const auto& data : problem.data) {
            if (!data->is_objective) data->matrix.add_transposed_product(weights.data(), gradient.data());
        }
    };
    compare(state, evaluate, {"the products", multiply, named.sparse ? 0 : kDenseLagrangianTarget});
    if (!std::isfinite(point.merit)) fail(state, "the value is not finite");
}

}  // namespace

void add_lagrangian_benchmarks() {
    for (const auto& treatment : {std::pair{"aggregate", Treatment::Aggregate}, std::pair{"relax", Treatment::Relax},
                                  std::pair{"project", Treatment::Project}}) {
        for (const NamedProblem& problem : standard_problems()) {
            add_benchmark("lagrangian/" + std::string(treatment.first) + "/" + problem.name,
                          [=](auto& state) { time_lagrangian(state, problem, treatment.second); });
        }
    }
}

}  // namespace socmpcc::micro
