#include "bindings/bindings.hpp"

namespace socmpcc::bindings {

void bind_expression(py::module_&) {}

}  // namespace socmpcc::bindings
