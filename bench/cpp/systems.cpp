// Our LDLᵀ beside Eigen's sparse factorisations, on Newton matrices from late on the central path.
#include <Eigen/SparseCholesky>
#include <Eigen/SparseLU>
#include <sstream>

#include "measure.hpp"
#include "problems.hpp"
#include "socmpcc/interior/predictive_path.hpp"

namespace socmpcc::micro {
namespace {

using EigenMatrix = Eigen::SparseMatrix<double>;

constexpr double kLateBarrier = 1e-5;  // plain digits still suffice there

SymmetricMatrix late_matrix(const Problem& problem) {
    Subproblem subproblem(problem.model(), problem.start, Treatment::Project);
    StepSystem system(subproblem.scaled, true, never_expired);
    PredictivePath path(system, 1e-8);
    path.start(problem.start);
    for (int step = 0; step < 50 && path.barrier() > kLateBarrier; ++step) path.advance();
    return system.matrix.matrix();
}

EigenMatrix for_eigen(const SymmetricMatrix& matrix) {
    std::vector<Eigen::Triplet<double>> entries;
    entries.reserve(matrix.size() + 2 * matrix.values.size());
    for (int i = 0; i < matrix.size(); ++i) entries.emplace_back(i, i, matrix.diagonal[i]);
    const double* value = matrix.values.data();
    for (Index strip = 0; strip < matrix.strips.size(); ++strip) {
        for (const int column : matrix.strips[strip]) {
            entries.emplace_back(matrix.rows[strip], column, *value);
            entries.emplace_back(column, matrix.rows[strip], *value++);
        }
    }
    EigenMatrix result(matrix.size(), matrix.size());
    result.setFromTriplets(entries.begin(), entries.end());
    return result;
}

// The ordering is done once on both sides. The label gives the relative residuals of a solve without refinement.
template <class Peer>
void time_system(benchmark::State& state, const NamedProblem& named, Precision precision, const char* peer_name) {
    const SymmetricMatrix matrix = late_matrix(named.make());
    const EigenMatrix copy = for_eigen(matrix);
    const Index negatives = (matrix.diagonal.array() < 0).count();
    const auto ours = make_ldl(matrix, plan_elimination(matrix), precision);
    if (!ours->factorise(matrix, negatives)) return fail(state, "the matrix has the wrong inertia");
    Peer peer(copy);
    const Vector target = copy * Random().vector(matrix.size());
    Vector solution = target;
    ours->solve(matrix, solution);
    const auto residual = [&](const Vector& x) { return (copy * x - target).norm() / target.norm(); };
    std::ostringstream label;
    label.precision(1);
    label << peer_name << "; residual " << residual(solution) << " against "
          << (peer.info() == Eigen::Success ? residual(peer.solve(target)) : kInfinity);
    compare(state, [&] { ours->factorise(matrix, negatives); }, {label.str(), [&] { peer.factorize(copy); }});
}

}  // namespace

void add_system_benchmarks() {
    const std::vector<NamedProblem> problems{{"denoising_24", [] { return denoising_problem(24); }},
                                             {"sparse_2000_threes", [] { return banded_problem(2000); }},
                                             {"example45_m200_threes", [] { return example_45(200, 3); }}};
    for (const NamedProblem& problem : problems) {
        add_benchmark("factorise/double/" + problem.name, [=](auto& state) {
            time_system<Eigen::SimplicialLDLT<EigenMatrix>>(state, problem, Precision::Double, "SimplicialLDLT");
        });
        add_benchmark("factorise/wide/" + problem.name, [=](auto& state) {
            time_system<Eigen::SparseLU<EigenMatrix>>(state, problem, Precision::Wide, "SparseLU");
        });
    }
}

}  // namespace socmpcc::micro
