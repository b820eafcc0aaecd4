#include "factorisation.hpp"

#include <Eigen/Cholesky>
#include <Eigen/SparseCholesky>
#include <set>

namespace socmpcc::micro {
namespace {

using SparseMatrix = Eigen::SparseMatrix<double>;

// The identity, plus ones wherever a cone pair couples two variables.
SparseMatrix coupled_by_cones(const Problem& problem) {
    Model model = problem.model();
    model.linearise(problem.start);
    const Shape& shape = problem.shape;
    std::vector<Eigen::Triplet<double>> entries;
    for (int j = 0; j < shape.variables; ++j) entries.emplace_back(j, j, 1.0);
    for (Index cone = 0; cone < shape.cones.count(); ++cone) {
        std::set<int> support;
        for (Index i = shape.cones.start(cone); i < shape.cones.start(cone + 1); ++i) {
            for (const Row& row : {model.row(shape.first_g() + i), model.row(shape.first_h() + i)}) {
                support.insert(row.columns, row.columns + row.size);
            }
        }
        for (const int i : support) {
            for (const int j : support) entries.emplace_back(i, j, 1.0);
        }
    }
    SparseMatrix matrix(shape.variables, shape.variables);
    matrix.setFromTriplets(entries.begin(), entries.end());
    return matrix;
}

}  // namespace

Limit bare_factorisation(const Problem& problem, bool sparse) {
    if (sparse) {
        const SparseMatrix matrix = coupled_by_cones(problem);
        const auto factors = std::make_shared<Eigen::SimplicialLDLT<SparseMatrix>>(matrix);
        return {"Eigen's SimplicialLDLT", [=] { factors->factorize(matrix); }};
    }
    Eigen::MatrixXd matrix = Eigen::MatrixXd::Ones(problem.shape.variables, problem.shape.variables);
    matrix.diagonal().setConstant(2.0);
    const auto factors = std::make_shared<Eigen::LLT<Eigen::MatrixXd>>(matrix.rows());
    return {"Eigen's LLT", [=] { factors->compute(matrix); }};
}

}  // namespace socmpcc::micro
