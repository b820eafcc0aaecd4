// Blocks that call into Python. They need the interpreter's lock.
#pragma once

#include <memory>

#include "bindings/arrays.hpp"
#include "socmpcc/model/block.hpp"

namespace socmpcc::bindings {

// From a CheckedCallbacks, or from the buffers of a compiled CasADi function.
std::unique_ptr<Block> make_python_block(const py::object& source, const Vector& lower, const Vector& upper);

}  // namespace socmpcc::bindings
