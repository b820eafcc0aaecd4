// The limit of a Newton step: Eigen's Cholesky factorisation of a matrix like the Newton matrix.
#pragma once

#include "measure.hpp"
#include "problems.hpp"

namespace socmpcc::micro {

// Dense and of the same size, or sparse with the same pattern and its symbolic analysis done.
Limit bare_factorisation(const Problem& problem, bool sparse);

}  // namespace socmpcc::micro
