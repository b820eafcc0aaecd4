#include "socmpcc/strategy/solve.hpp"
#include "socmpcc/tuning.hpp"

#include <pybind11/stl.h>

#include "bindings/bindings.hpp"
#include "bindings/gil.hpp"
#include "socmpcc/linalg/reuse.hpp"
#include "socmpcc/memory.hpp"

namespace socmpcc::bindings {
namespace {

constexpr std::array<const char*, 9> kStatusNames{"solved",     "feasible",    "locally_infeasible",
                                                  "unbounded",  "stalled",     "max_iter",
                                                  "time_limit", "interrupted", "not_finite"};

const char* name_of(Status status) { return kStatusNames.at(static_cast<std::size_t>(status)); }

struct BoundOutcome {
    Outcome outcome;
    Index evaluations = 0, gradient_evaluations = 0;
    py::object interrupt = py::none();  // a KeyboardInterrupt for the caller to raise
};

py::tuple fields(const Record& record) {
    const Assessment& quality = record.quality;
    const auto paper = [&](std::size_t i) { return record.paper ? py::cast((*record.paper)[i]) : py::none(); };
    return py::make_tuple(record.iteration, record.stage, quality.objective, quality.feasibility,
                          quality.complementarity, quality.stationarity, record.penalty, record.inner_iterations,
                          paper(0), paper(1), paper(2), paper(3), py::none(), record.route, record.barrier,
                          record.seconds);
}

ReferenceSettings to_reference(const py::dict& values) {
    const auto number = [&](const char* name) { return values[name].cast<double>(); };
    const auto range = [&](const char* name) { return values[name].cast<std::pair<double, double>>(); };
    return {number("initial_penalty"),
            number("penalty_growth"),
            number("progress_ratio"),
            number("step_tol"),
            values["inner_tol"].cast<std::vector<double>>(),
            number("ineq_max"),
            range("eq_range"),
            range("product_range"),
            number("cone_radius"),
            view(values["multipliers"].cast<Doubles>()),
            number("product_multiplier"),
            values["max_inner_iter"].cast<Index>()};
}

Followers to_followers(const py::dict& values) {
    const auto indices = [&](const char* name) {
        const auto array = values[name].cast<Integers>();
        return std::vector<int>(array.data(), array.data() + array.size());
    };
    return {indices("own"),
            indices("stationary"),
            indices("equations"),
            indices("free"),
            indices("paired"),
            values["cones"].cast<Index>(),
            values["equation_sign"].cast<double>(),
            indices("choices"),
            indices("auxiliary"),
            values["convex"].cast<bool>(),
            values["quadratic"].cast<bool>(),
            indices("domains"),
            values["has_other_form"].cast<bool>()};
}

BoundOutcome run(BoundModel& bound, const Doubles& x0, double tol, double time_limit, Index max_iter,
                 std::optional<double> initial_penalty, int route, const py::object& warm_start,
                 const py::object& reference, const py::object& observer, std::vector<std::string> skipped_routes,
                 std::optional<Index> search_steps, const py::object& reuse, const Followers* followers,
                 const py::object& should_stop) {
    Settings settings{tol, time_limit, max_iter, initial_penalty,           route,       {},
                      {},  {},         {},       std::move(skipped_routes), search_steps};
    settings.followers = followers;
    if (!warm_start.is_none()) {
        const auto [multipliers, penalty] = warm_start.cast<std::pair<Doubles, double>>();
        settings.warm_start = {view(multipliers), penalty};
    }
    if (!reference.is_none()) settings.reference = to_reference(reference);

    const Vector start = view(x0);
    const Reuse::Scope scope(reuse.is_none() ? nullptr : reuse.cast<Reuse*>());
    BoundOutcome result;
    try {
        const WithoutGil unlocked(!bound.calls_python);
        if (!observer.is_none()) {
            settings.observer = [&](const Record& record, const Vector& x) {
                return unlocked.with_gil(
                    [&] { return call_python(observer, fields(record), to_numpy(x)).cast<bool>(); });
            };
        }
        settings.poll = [&] {
            unlocked.with_gil([&] {
                if (PyErr_CheckSignals() != 0) throw py::error_already_set();
                if (!should_stop.is_none() && call_python(should_stop).cast<bool>()) throw Stop{Status::Interrupted};
            });
        };
        solve(bound.model, start, settings, result.outcome);
    } catch (py::error_already_set& error) {
        if (!error.matches(PyExc_KeyboardInterrupt)) throw;
        result.outcome.status = Status::Interrupted;
        result.interrupt = error.value();
    } catch (const OutOfMemory&) {
        throw;
    } catch (const std::bad_alloc&) {
        throw OutOfMemory("The problem is too large for memory: the solve ran out with " +
                          std::to_string(start.size()) + " variables and " +
                          std::to_string(bound.model.shape().rows() - 1) +
                          " constraints. Use sparse matrices with short rows, or state a block as Function(fun, "
                          "vjp=...) with no jac, so that the solve forms no matrix.");
    }
    result.evaluations = bound.model.evaluations();
    result.gradient_evaluations = bound.model.linearisations();
    return result;
}

// All that a Result holds, in one call: each call from Python costs as much as a small solve's iteration.
py::tuple parts(const BoundOutcome& self, Index ineq, Index eq) {
    const Candidate& best = self.outcome.best;
    const Assessment& quality = best.quality;
    const Index g = 1 + ineq + eq, rows = (best.values.size() - g) / 2;
    py::list history;
    for (const Record& record : self.outcome.history) history.append(fields(record));
    return py::make_tuple(
        to_numpy(best.x), quality.objective, to_numpy(best.values.segment(g, rows)), to_numpy(best.values.tail(rows)),
        py::make_tuple(to_numpy(best.multipliers.segment(1, ineq)), to_numpy(best.multipliers.segment(1 + ineq, eq)),
                       to_numpy(best.multipliers.segment(g, rows)), to_numpy(best.multipliers.tail(rows)),
                       to_numpy(best.bound_multipliers)),
        py::make_tuple(quality.feasibility, quality.complementarity, quality.stationarity), best.penalty,
        py::make_tuple(self.outcome.inner_iterations, self.evaluations, self.gradient_evaluations), history);
}

}  // namespace

void bind_solve(py::module_& module) {
    py::class_<BoundOutcome>(module, "Outcome", py::module_local())
        .def_property_readonly("status", [](const BoundOutcome& self) { return name_of(self.outcome.status); })
        .def_readonly("interrupt", &BoundOutcome::interrupt)
        .def_property_readonly("loose", [](const BoundOutcome& self) { return self.outcome.loose; })
        .def("parts", &parts)
        .def("diagnosis", [](const BoundOutcome& self) {
            const Assessment& quality = self.outcome.best.quality;
            return py::make_tuple(py::make_tuple(quality.worst_row, quality.worst_violation), self.outcome.step_test,
                                  self.outcome.search_failed,
                                  self.outcome.suspected ? name_of(*self.outcome.suspected) : nullptr);
        });
    py::class_<Reuse>(module, "Reuse", py::module_local()).def(py::init()).def("counts", &Reuse::counts);
    py::class_<Followers>(module, "Followers", py::module_local()).def(py::init(&to_followers));
    module.def("solve", &run);
    module.def("tuning", [module] {
        return py::array_t<double>(sizeof(Tuning) / sizeof(double), reinterpret_cast<double*>(&tuning), module);
    });
}

}  // namespace socmpcc::bindings
