#include "bindings/bindings.hpp"

namespace socmpcc::bindings {

void bind_nl(py::module_&) {}

}  // namespace socmpcc::bindings
