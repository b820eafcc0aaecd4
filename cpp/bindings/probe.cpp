// Opens the Lagrangian and the Newton system to the tests.
#include <map>
#include <string>

#include "bindings/bindings.hpp"
#include "socmpcc/interior/active_set.hpp"
#include "socmpcc/lagrangian/merit.hpp"

namespace socmpcc::bindings {
namespace {

// The value and the gradient. Under "project" also K·direction and K⁻¹·direction (None unless K is positive definite),
// where K is the Newton matrix of the active set plus shift·I.
py::tuple probe(BoundModel& bound, const Doubles& x, const std::string& name, const Doubles& multipliers,
                const Doubles& products, double penalty, const Doubles& direction, double shift) {
    const std::map<std::string, Treatment> treatments{
        {"aggregate", Treatment::Aggregate}, {"relax", Treatment::Relax}, {"project", Treatment::Project}};
    const Shape& shape = bound.model.shape();
    ScaledModel model(bound.model, Scaling::none(shape));
    Lagrangian lagrangian(shape, treatments.at(name), penalty);
    lagrangian.multipliers.tail(shape.rows() - 1) = view(multipliers);
    lagrangian.product_multipliers = view(products).head(lagrangian.product_multipliers.size());
    Iterate point(shape);
    Merit{model, lagrangian}.move(point, view(x));
    if (name != "project" || !bound.model.has_hessians()) return py::make_tuple(point.merit, to_numpy(point.gradient));

    StepSystem system(model, true, [] { return false; });
    ActiveSet active(system);
    model.weigh_hessians(point.weights);
    active.hold(lagrangian.shifted(), point.weights, {}, penalty);
    Vector solution = view(direction), product(solution.size()), pushed(shape.rows()), forces(shape.rows());
    model.push_forward(solution, pushed);
    active.multiply(pushed, forces);
    model.pull_back(forces, product);
    model.add_hessian_product(solution, product);
    product += shift * solution;
    system.stiffness.setConstant(shift);
    system.matrix.assemble();
    const bool definite = system.factorise(0);
    if (definite) system.solve_for_variables(solution);
    return py::make_tuple(point.merit, to_numpy(point.gradient), to_numpy(product),
                          definite ? py::object(to_numpy(solution)) : py::none());
}

}  // namespace

void bind_probe(py::module_& module) { module.def("probe_lagrangian", &probe); }

}  // namespace socmpcc::bindings
