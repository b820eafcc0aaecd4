// Seeded matrix problems, and the objects that the inner loop needs to work on one.
#pragma once

#include <functional>
#include <memory>
#include <random>
#include <string>
#include <vector>

#include "socmpcc/lagrangian/merit.hpp"
#include "socmpcc/model/matrix_blocks.hpp"

namespace socmpcc::micro {

// Uniform numbers in [−1, 1], the same on every platform.
class Random {
public:
    double operator()() { return 2.0 * static_cast<double>(engine_()) / std::mt19937::max() - 1; }
    Vector vector(Index size);

private:
    std::mt19937 engine_{1};
};

struct Problem {
    Model model() const;
    std::vector<std::unique_ptr<Block>> blocks() const;
    Model model(std::vector<std::unique_ptr<Block>> blocks) const;

    std::vector<std::shared_ptr<const MatrixData>> data;  // the objective first
    Shape shape;
    Vector start;
    double bound = kInfinity;  // on the size of each variable
};

// Cones of one size that fill `rows`, and one more for the remainder.
Cones equal_cones(Index rows, Index size);

// The paper's Example 4.5 in (x, y, z): dense equalities, with G and H selecting variables.
Problem example_45(Index rows, Index cone_size);
// A convex quadratic objective with G and H of n/2 rows each, all of them dense.
Problem dense_problem(Index variables, Index cone_size);
// min ‖x‖² + ‖y‖² with K ∋ y ⊥ Nx + My + q ∈ K, for a banded M and cones of size 3.
Problem banded_problem(Index cones);
// The weight of total-variation denoising on a square picture of one disc, as in bench/problems/conic.py.
Problem denoising_problem(int side);

// A problem that is built only if its benchmark runs.
struct NamedProblem {
    std::string name;
    std::function<Problem()> make;
    bool sparse = false;
};

const std::vector<NamedProblem>& standard_problems();

// The equilibrated augmented Lagrangian of a model, evaluated at `start`.
struct Subproblem {
    Subproblem(Model raw_model, const Vector& start, Treatment treatment);
    Subproblem(const Subproblem&) = delete;  // the members refer to each other

    Model model;
    ScaledModel scaled;
    Lagrangian lagrangian;
    Merit merit;
    Iterate point;
};

inline bool never_expired() { return false; }

}  // namespace socmpcc::micro
