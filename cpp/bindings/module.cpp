#include <string>

#include "bindings/bindings.hpp"
#include "socmpcc/cones/complementarity.hpp"
#include "socmpcc/cones/projection.hpp"
#include "socmpcc/memory.hpp"

namespace socmpcc::bindings {
namespace {

py::dict build_info() {
    py::dict info;
    info["version"] = SOCMPCC_VERSION;
    info["module"] = SOCMPCC_VARIANT;
    info["simd"] = Eigen::SimdInstructionSetsInUse();
    info["compiler"] = SOCMPCC_COMPILER;
    info["eigen"] = py::str("{}.{}.{}").format(EIGEN_WORLD_VERSION, EIGEN_MAJOR_VERSION, EIGEN_MINOR_VERSION);
    return info;
}

Doubles project_one(const Doubles& v, const Integers& sizes, bool polar) {
    Doubles out(v.size());
    if (polar) {
        project_polar(to_cones(sizes), v.data(), out.mutable_data());
    } else {
        project_cone(to_cones(sizes), v.data(), out.mutable_data());
    }
    return out;
}

py::tuple project_both(const Doubles& u, const Doubles& v, const Integers& sizes) {
    Doubles a(u.size()), b(v.size());
    project_complementarity(to_cones(sizes), u.data(), v.data(), a.mutable_data(), b.mutable_data());
    return py::make_tuple(a, b);
}

}  // namespace
}  // namespace socmpcc::bindings

PYBIND11_MODULE(SOCMPCC_MODULE, module) {
    namespace bindings = socmpcc::bindings;
    module.def("build_info", &bindings::build_info);
    module.def("available_memory", &socmpcc::available_memory);
    module.def("project_cone", &bindings::project_one);
    module.def("project_complementarity", &bindings::project_both);
    bindings::bind_model(module);
    bindings::bind_contacts(module);
    bindings::bind_solve(module);
    bindings::bind_probe(module);
    bindings::bind_expression(module);
    bindings::bind_nl(module);
    bindings::bind_sensitivity(module);
}
