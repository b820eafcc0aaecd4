// One iteration of the inner loop: a direction, and a search along it.
#pragma once

#include "socmpcc/lagrangian/merit.hpp"

namespace socmpcc {

class Stepper {
public:
    virtual ~Stepper() = default;

    // Sets `next` to a point of lower merit, with its gradient. `free` marks the variables that may move.
    virtual bool step(const Iterate& current, const Vector& free, Iterate& next) = 0;
    // Forgets what earlier steps taught. Returns whether there was anything to forget.
    virtual bool reset() = 0;
    virtual bool is_matrix_free() const = 0;
};

}  // namespace socmpcc
