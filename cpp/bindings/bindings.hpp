// The parts of the extension module. python/socmpcc/_core.pyi lists what they define.
#pragma once

#include "bindings/arrays.hpp"
#include "socmpcc/model/model.hpp"

namespace socmpcc::bindings {

struct BoundModel {
    Model model;
    bool calls_python;
};

void bind_model(py::module_& module);
void bind_contacts(py::module_& module);
void bind_solve(py::module_& module);
void bind_probe(py::module_& module);
void bind_nl(py::module_& module);
void bind_sensitivity(py::module_& module);
void bind_expression(py::module_& module);

}  // namespace socmpcc::bindings
