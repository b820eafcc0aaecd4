#include <pybind11/stl.h>

#include <mutex>

#include "bindings/bindings.hpp"
#include "bindings/gil.hpp"
#include "socmpcc/linalg/reuse.hpp"
#include "socmpcc/sensitivity/contact_batch.hpp"
#include "socmpcc/sensitivity/contact_terms.hpp"

namespace socmpcc::bindings {
namespace {

using sensitivity::ContactBatch;
using sensitivity::Derivative;
using sensitivity::Refusal;

sensitivity::Poll signal_poll(const WithoutGil& unlocked) {
    return [&unlocked] {
        unlocked.with_gil([] {
            if (PyErr_CheckSignals() != 0) throw py::error_already_set();
        });
    };
}

// A derivative that threads may share.
class BoundDerivative {
public:
    BoundDerivative(BoundModel& bound, const Doubles& x, const Doubles& multipliers, const Doubles& lower,
                    const Doubles& upper, const Doubles& barriers, const py::object& followers, bool alone,
                    double smoothing, double tolerated, const py::object& reuse) {
        const sensitivity::Statement statement{view(lower), view(upper), view(barriers),
                                               followers.is_none() ? nullptr : followers.cast<const Followers*>(),
                                               alone};
        const Reuse::Scope scope(reuse.is_none() ? nullptr : reuse.cast<Reuse*>());
        const WithoutGil unlocked(!bound.calls_python);
        derivative_.emplace(
            bound.model, view(x), view(multipliers), statement,
            sensitivity::Request{smoothing, sensitivity::kDoubleNoise, tolerated, signal_poll(unlocked)});
    }

    const Derivative& get() const { return *derivative_; }

    Doubles forward(const Doubles& slope, const Doubles& rows) {
        Vector change;
        exclusively([&] { change = derivative_->forward(view(slope), view(rows)); });
        return to_numpy(change);
    }

    py::tuple backward(const Doubles& weights) {
        Vector slope, rows;
        exclusively([&] { derivative_->backward(view(weights), slope, rows); });
        return py::make_tuple(to_numpy(slope), to_numpy(rows));
    }

private:
    template <class Work>
    void exclusively(Work work) {
        const WithoutGil unlocked;
        const std::lock_guard lock(mutex_);
        work();
    }

    std::optional<Derivative> derivative_;
    std::mutex mutex_;
};

// W, q and mu have a leading dimension of 1 or of the batch's size. Nobody changes them, or the forces.
class BoundBatch {
public:
    BoundBatch(Doubles W, Doubles q, Doubles mu, Doubles forces, int dim, bool coulomb, double tol, double time_limit,
               double smoothing, double noise, bool differentiable, int threads)
        : W_(std::move(W)),
          q_(std::move(q)),
          mu_(std::move(mu)),
          forces_(std::move(forces)),
          batch_({W_.data(), q_.data(), mu_.data()}, {stride(W_), stride(q_), stride(mu_)}, forces_.shape(0),
                 static_cast<int>(mu_.shape(1)),
                 {dim, coulomb, tol, time_limit, smoothing, std::max(noise, sensitivity::kDoubleNoise), differentiable,
                  threads}) {}

    py::object solve() {
        double* forces = forces_.mutable_data();
        return run([&](const sensitivity::Poll& poll) { return batch_.solve(forces, poll); });
    }

    py::tuple backward(const Doubles& weights) {
        Doubles of_q({forces_.shape(0), forces_.shape(1)}), of_mu({forces_.shape(0), mu_.shape(1)});
        double *q = of_q.mutable_data(), *mu = of_mu.mutable_data();
        const py::object failure = run([&](const sensitivity::Poll& poll) {
            return batch_.backward(forces_.data(), weights.data(), q, mu, poll);
        });
        return py::make_tuple(failure, of_q, of_mu);
    }

private:
    static Index stride(const Doubles& array) { return array.shape(0) > 1 ? array.size() / array.shape(0) : 0; }

    // None, or the member that failed, its status, and the reason and place of a refusal.
    template <class Work>
    py::object run(Work work) {
        std::optional<ContactBatch::Failure> failure;
        {
            const WithoutGil unlocked;
            const std::lock_guard lock(mutex_);
            failure = work(signal_poll(unlocked));
        }
        if (!failure) return py::none();
        return py::make_tuple(failure->member, static_cast<int>(failure->status),
                              static_cast<int>(failure->refusal.reason), failure->refusal.place);
    }

    Doubles W_, q_, mu_, forces_;
    ContactBatch batch_;
    std::mutex mutex_;
};

void bind_refusal(py::module_& module) {
    static const py::handle type = py::exception<Refusal>(module, "Refusal").release();
    py::register_local_exception_translator([](std::exception_ptr thrown) {  // NOLINT(performance-*)
        try {
            if (thrown) std::rethrow_exception(thrown);
        } catch (const Refusal& refusal) {
            py::set_error(type, py::make_tuple(static_cast<int>(refusal.reason), refusal.place));
        }
    });
}

void bind_contact_terms(py::module_& module) {
    module.def("contact_barriers",
               [](const Contacts& contacts) { return to_numpy(sensitivity::contact_barriers(contacts)); });
    module.def("raise_speeds", [](const Contacts& contacts, const Doubles& velocities, const Doubles& x) {
        Doubles raised = to_numpy(view(x));
        sensitivity::raise_speeds(contacts, velocities.data(), raised.mutable_data());
        return raised;
    });
    module.def("contact_change",
               [](const Contacts& contacts, const Doubles& x, const Doubles& of_velocities, const Doubles& of_mu) {
                   return to_numpy(sensitivity::contact_change(contacts, x.data(), view(of_velocities), of_mu.data()));
               });
    module.def("contact_gradient", [](const Contacts& contacts, const Doubles& x, const Doubles& of_pairs) {
        Doubles of_q(contacts.q().size()), of_mu(contacts.mu().size());
        sensitivity::contact_gradient(contacts, x.data(), of_pairs.data(), nullptr, of_q.mutable_data(),
                                      of_mu.mutable_data());
        return py::make_tuple(of_q, of_mu);
    });
}

}  // namespace

// The Python layer checks all sizes.
void bind_sensitivity(py::module_& module) {
    bind_refusal(module);
    bind_contact_terms(module);
    py::class_<BoundDerivative>(module, "Derivative", py::module_local())
        .def(py::init<BoundModel&, const Doubles&, const Doubles&, const Doubles&, const Doubles&, const Doubles&,
                      const py::object&, bool, double, double, const py::object&>())
        .def("x", [](const BoundDerivative& self) { return to_numpy(self.get().x()); })
        .def("multipliers", [](const BoundDerivative& self) { return to_numpy(self.get().multipliers()); })
        .def("loose",
             [](const BoundDerivative& self) {
                 const std::vector<int>& loose = self.get().loose();
                 return Integers(static_cast<Index>(loose.size()), loose.data());
             })
        .def("refuse_kinks", [](const BoundDerivative& self) { self.get().refuse_kinks(); })
        .def("forward", &BoundDerivative::forward)
        .def("backward", &BoundDerivative::backward);
    py::class_<BoundBatch>(module, "ContactBatch", py::module_local())
        .def(py::init<Doubles, Doubles, Doubles, Doubles, int, bool, double, double, double, double, bool, int>())
        .def("solve", &BoundBatch::solve)
        .def("backward", &BoundBatch::backward);
}

}  // namespace socmpcc::bindings
