// Where a tape is not smooth, for the message of a solve that has failed.
#pragma once

#include <map>

#include "socmpcc/expression/tape.hpp"

namespace socmpcc {

// For each kind of operation on the tape that has a kink or a step, how near to one its operands come at x.
std::map<Op, double> kink_gaps(const Tape& tape, const double* x);

}  // namespace socmpcc
