// Opens the Lagrangian and the Newton matrix to the tests.
#include <map>
#include <string>

#include "bindings/bindings.hpp"
#include "socmpcc/lagrangian/merit.hpp"
#include "socmpcc/linalg/newton_system.hpp"

namespace socmpcc::bindings {
namespace {

// The value, the gradient, K·direction and K⁻¹·direction (None unless K is positive definite),
// where K is the generalised Hessian plus shift·I.
py::tuple probe(BoundModel& bound, const Doubles& x, const std::string& name, const Doubles& multipliers,
                const Doubles& products, double penalty, double smoothing, const Doubles& direction, bool sparse, double shift) {
    const std::map<std::string, Treatment> treatments{{"aggregate", Treatment::Aggregate},
                                                      {"relax", Treatment::Relax},
                                                      {"project", Treatment::Project},
                                                      {"smooth", Treatment::Smooth}};
    const Shape& shape = bound.model.shape();
    ScaledModel model(bound.model, Scaling::none(shape));
    Lagrangian lagrangian(shape, treatments.at(name), penalty);
    lagrangian.multipliers.tail(shape.rows() - 1) = view(multipliers);
    lagrangian.product_multipliers = view(products).head(lagrangian.product_multipliers.size());
    lagrangian.smoothing = smoothing;
    const Merit merit{model, lagrangian};
    Iterate point(shape);
    point.x = view(x);
    merit.evaluate(point);
    merit.differentiate(point);

    NewtonSystem system(model, sparse ? NewtonSystem::Storage::Sparse : NewtonSystem::Storage::Dense);
    model.weigh_hessians(point.weights);
    lagrangian.curvature(point.values, system.curvature);
    system.diagonal.setConstant(shift);
    Vector solution = view(direction), product(solution.size());
    system.multiply(solution, product);
    const bool definite = system.factorise();
    if (definite) system.solve(solution);
    return py::make_tuple(point.merit, to_numpy(point.gradient), to_numpy(product),
                          definite ? py::object(to_numpy(solution)) : py::none());
}

}  // namespace

void bind_probe(py::module_& module) { module.def("probe_lagrangian", &probe); }

}  // namespace socmpcc::bindings
