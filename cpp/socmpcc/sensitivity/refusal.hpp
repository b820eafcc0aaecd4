// Why there is no derivative, and where.
#pragma once

#include <cstdint>

#include "socmpcc/types.hpp"

namespace socmpcc::sensitivity {

enum class Reason : std::uint8_t {
    Degenerate,      // a row is on the verge of changing sides
    Tangent,         // a row depends on others here, but bends away from them
    Flat,            // the curvature in a variable vanishes at the solution
    Conflict,        // the change asks for something of a row that the others rule out
    Unresisted,      // the change pushes on a variable that nothing holds
    NotUnique,       // the weights see a variable that is not unique
    NoCentre,        // the central path does not reach the barrier
    Inexact,         // the point does not meet the conditions
    NeedsJacobians,  // of all blocks
    NeedsHessians,
};

// Rows are numbered as in the stacked function, which `x − lower` and then `x − upper` follow.
struct Refusal {
    Reason reason;
    Index place = 0;  // a row or a variable
};

}  // namespace socmpcc::sensitivity
