// The sparse factorisations, against Eigen's dense results.
#include <gtest/gtest.h>

#include <Eigen/LU>
#include <algorithm>
#include <set>

#include "draws.hpp"
#include "socmpcc/linalg/factorisation.hpp"
#include "socmpcc/linalg/lu.hpp"
#include "socmpcc/linalg/ordering.hpp"
#include "socmpcc/linalg/wide.hpp"

namespace socmpcc::tests {
namespace {

// [A, Cᵀ; C, −softness·I]. A is tridiagonal and dominant, and the rows of C come in twos that share `length` columns.
struct QuasiDefinite {
    QuasiDefinite(int variables, int rows, std::size_t length, double softness) : negatives(rows) {
        Draws draws;
        sparse.diagonal = Vector::Constant(variables + rows, -softness);
        sparse.diagonal.head(variables).setConstant(3);
        for (int j = 1; j < variables; ++j) {
            sparse.strips.items.push_back(j - 1);
            sparse.close_strip(j);
        }
        for (int row = variables; row < variables + rows; row += 2) {
            std::set<int> columns;
            while (columns.size() < length) columns.insert(draws.below(variables));
            sparse.runs.emplace_back(row - 1, row + 1);
            for (const int node : {row, row + 1}) {
                sparse.strips.items.insert(sparse.strips.items.end(), columns.begin(), columns.end());
                sparse.close_strip(node);
            }
        }
        sparse.values = draws.vector(static_cast<Index>(sparse.strips.items.size()));
        dense = sparse.diagonal.asDiagonal();
        const double* value = sparse.values.data();
        for (Index strip = 0; strip < sparse.strips.size(); ++strip) {
            for (const int j : sparse.strips[strip])
                dense(sparse.rows[strip], j) = dense(j, sparse.rows[strip]) = *value++;
        }
    }

    // The relative error of one solve, without refinement.
    double error(Precision precision) const {
        const auto ldl = make_ldl(sparse, plan_elimination(sparse), precision);
        if (!ldl->factorise(sparse, negatives)) return kInfinity;
        Vector v = Draws().vector(sparse.size());
        const Vector expected = dense.partialPivLu().solve(v);
        ldl->solve(sparse, v);
        return (v - expected).norm() / expected.norm();
    }

    Index negatives;
    SymmetricMatrix sparse;
    Eigen::MatrixXd dense;
};

TEST(Ldl, SolvesWithShortMiddlingAndLongRows) {
    for (const std::size_t length : {1, 5, 30, 120}) {
        const QuasiDefinite system(150, 60, length, 0.1);
        EXPECT_LT(system.error(Precision::Double), 1e-12) << length;
        EXPECT_LT(system.error(Precision::Wide), 1e-12) << length;
    }
}

TEST(Ldl, CondensesShortRowsAndKeepsLongOnes) {
    EXPECT_EQ(plan_elimination(QuasiDefinite(150, 60, 5, 0.1).sparse).condensed.size(), 30U);
    EXPECT_TRUE(plan_elimination(QuasiDefinite(150, 4, 120, 0.1).sparse).condensed.empty());
}

TEST(Ldl, WideKeepsTheDigitsThatCondensingLoses) {
    const QuasiDefinite system(150, 60, 5, 1e-13);
    EXPECT_GT(system.error(Precision::Double), 1e-7);
    EXPECT_LT(system.error(Precision::Wide), 1e-11);
}

TEST(Ldl, CountsNegativeEigenvalues) {
    QuasiDefinite system(40, 10, 5, 0.1);
    const auto ldl = make_ldl(system.sparse, plan_elimination(system.sparse), Precision::Double);
    EXPECT_FALSE(ldl->factorise(system.sparse, 9));
    EXPECT_FALSE(ldl->factorise(system.sparse, 11));
    system.sparse.diagonal[0] = -1e3;
    EXPECT_FALSE(ldl->factorise(system.sparse, 10));
    EXPECT_TRUE(ldl->factorise(system.sparse, 11));
}

TEST(Ordering, DissectionOfACubeIsCheaperThanMinimumDegree) {
    constexpr int kSide = 24;
    Lists graph;
    for (int node = 0; node < kSide * kSide * kSide; ++node) {
        graph.items.push_back(node);
        for (const int stride : {1, kSide, kSide * kSide}) {
            if (node / stride % kSide > 0) graph.items.push_back(node - stride);
            if (node / stride % kSide < kSide - 1) graph.items.push_back(node + stride);
        }
        graph.close();
    }
    std::vector<int> greedy = minimum_degree_order(graph), dissected = dissection_order(graph, greedy);
    EXPECT_LT(Fronts::in_order(graph, dissected).cost(), 0.8 * Fronts::in_order(graph, greedy).cost());
    std::sort(greedy.begin(), greedy.end());
    std::sort(dissected.begin(), dissected.end());
    EXPECT_EQ(dissected, greedy);
}

TEST(SymmetricMatrix, MultipliesWithBothTriangles) {
    const QuasiDefinite system(40, 10, 5, 0.1);
    const Vector v = Draws().vector(50);
    Vector rest = system.dense * v;
    system.sparse.subtract_product(v, rest);
    EXPECT_LT(max_norm(rest), 1e-13);
}

TEST(Lu, SolvesUnsymmetricSystems) {
    for (const bool dense : {false, true}) {
        constexpr Index kSize = 200;
        Draws draws;
        Eigen::MatrixXd transposed = 4 * Eigen::MatrixXd::Identity(kSize, kSize);
        for (Index k = 0; k < 2 * kSize; ++k) transposed(draws.below(kSize), draws.below(kSize)) += draws.real();
        const Matrix matrix = Matrix::from_dense(kSize, kSize, transposed.data());
        Lu lu(matrix, dense);
        lu.factorise(matrix);
        Vector v = draws.vector(kSize);
        const Vector expected = Eigen::MatrixXd(transposed.transpose()).partialPivLu().solve(v);
        lu.solve(matrix, v);
        EXPECT_EQ(lu.is_dense(), dense);
        EXPECT_LT(max_norm(v - expected), 1e-12);
    }
}

TEST(Wide, KeepsWhatDoublesRoundAway) {
    const double small = std::ldexp(1.0, -40);
    EXPECT_EQ(static_cast<double>(Wide(1 + small) * Wide(1 - small) - Wide(1)), -small * small);
    EXPECT_LT(std::abs(static_cast<double>(reciprocal(Wide(3)) * Wide(3) - Wide(1))), 1e-31);
}

}  // namespace
}  // namespace socmpcc::tests
