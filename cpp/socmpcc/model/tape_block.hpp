// Rows that come from an expression graph.
#pragma once

#include "socmpcc/expression/tape.hpp"
#include "socmpcc/model/matrix_blocks.hpp"

namespace socmpcc {

std::unique_ptr<Block> make_block(std::shared_ptr<const Tape> tape);

// A matrix of zeros with this pattern.
Matrix zeros_with(const ColumnLists& pattern, Index columns);

// The coefficients of affine rows, or of an objective of degree two at most.
MatrixData expand(const Tape& tape, bool is_objective);

}  // namespace socmpcc
