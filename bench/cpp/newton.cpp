// A whole step of the interior method at a fixed barrier: curvature, assembly, factorisation, filter and the next
// gradient.
#include "factorisation.hpp"
#include "walk.hpp"

namespace socmpcc::micro {
namespace {

void time_newton_step(benchmark::State& state, const NamedProblem& named) {
    const Problem problem = named.make();
    Walk walk(problem.model(), problem.start);
    // Beside the path the matrix has the inertia of a minimum, so that a step takes one factorisation.
    for (int round = 0; round < 10; ++round) walk.path.advance();
    Index most = 0;
    compare(state, [&] { most = std::max(most, walk.path.advance()); }, bare_factorisation(problem, named.sparse));
    if (most != 1) fail(state, "the steps left the path");
}

}  // namespace

void add_newton_benchmarks() {
    for (const NamedProblem& problem : standard_problems()) {
        add_benchmark("newton_step/" + problem.name, [=](auto& state) { time_newton_step(state, problem); });
    }
}

}  // namespace socmpcc::micro
