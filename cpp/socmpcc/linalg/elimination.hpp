// How a symmetric matrix is eliminated: first some runs of rows are condensed, and then fronts take the rest.
#pragma once

#include "socmpcc/linalg/symmetric_matrix.hpp"

namespace socmpcc {

struct Elimination {
    std::vector<std::pair<int, int>> condensed;  // among the matrix's runs
    std::vector<int> kept;                       // the number of each node in the fronts; −1 if it is condensed
    Fronts fronts;
    double cost = 0;  // as in Fronts
};

// Scattering a product costs about the square of this times as much as the dense kernel does.
inline constexpr double kDenseShare = 3;

// Condensing a row couples all its columns. The plan is the cheapest of those that condense all rows into one dense
// front, only the shortest, or all that could pay.
Elimination plan_elimination(const SymmetricMatrix& pattern);

}  // namespace socmpcc
