#include "bindings/bindings.hpp"

namespace socmpcc::bindings {

void bind_sensitivity(py::module_&) {}

}  // namespace socmpcc::bindings
