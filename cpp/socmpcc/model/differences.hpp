// Jacobians by finite differences that stay within the bounds.
#pragma once

#include "socmpcc/model/block.hpp"

namespace socmpcc {

// Accurate to second order. A fixed variable gets a zero column.
Matrix difference_jacobian(Block& block, const Vector& x, const Vector& lower, const Vector& upper);

}  // namespace socmpcc
