// Projection on D = {(a, b): K ∋ a ⊥ b ∈ K}. Outputs must not overlap inputs.
#pragma once

#include <cstdint>

#include "socmpcc/cones/cones.hpp"

namespace socmpcc {

// The pieces of D for one cone: (K, 0), (0, K), and the pairs (s(1, ω), t(1, −ω)) with s, t > 0.
enum class Branch : std::uint8_t { HZero, GZero, Boundary };

Branch project_pair(const double* u, const double* v, Index size, double* a, double* b);
void project_complementarity(const Cones& cones, const double* u, const double* v, double* a, double* b);

}  // namespace socmpcc
