#include "socmpcc/lagrangian/reference.hpp"

#include "socmpcc/cones/projection.hpp"
#include "socmpcc/lagrangian/matrix_free_stepper.hpp"
#include "socmpcc/lagrangian/minimiser.hpp"

namespace socmpcc {
namespace {

constexpr Index kPaperMemory = 10;
constexpr double kPaperPenaltyCap = 1e20;

// The quantities of Step 2 that Step 3 tests.
struct Progress {
    double zeta, delta, eq, v, u;

    bool improves_on(const Progress& last, double ratio) const {
        return std::max({zeta, delta, eq}) <= ratio * std::max({last.zeta, last.delta, last.eq}) &&
               v <= ratio * last.v && u <= ratio * last.u;
    }
};

Progress measure_progress(const Shape& shape, const Lagrangian& lagrangian, const Vector& values) {
    const Index g = shape.first_g(), h = shape.first_h(), rows = h - g;
    const double product = values.segment(g, rows).dot(values.segment(h, rows));
    return {max_norm(lagrangian.estimates().segment(1, shape.ineq).cwiseMin(-values.segment(1, shape.ineq))),
            std::abs(std::min(lagrangian.product_estimates()[0], -product)),
            max_norm(values.segment(shape.first_eq(), shape.eq)), lagrangian.gaps().segment(g, rows).norm(),
            lagrangian.gaps().segment(h, rows).norm()};
}

// Projects the multipliers on their boxes and on B.
void safeguard(const Shape& shape, const ReferenceSettings& settings, Lagrangian& lagrangian) {
    const auto clip = [](auto&& part, std::pair<double, double> range) {
        part = part.cwiseMax(range.first).cwiseMin(range.second);
    };
    clip(lagrangian.multipliers.segment(1, shape.ineq), {0.0, settings.ineq_max});
    clip(lagrangian.multipliers.segment(shape.first_eq(), shape.eq), settings.eq_range);
    clip(lagrangian.product_multipliers, settings.product_range);
    for (const Index first : {shape.first_g(), shape.first_h()}) {
        auto part = lagrangian.multipliers.segment(first, shape.cones.rows());
        const Vector before = part;
        project_polar(shape.cones, before.data(), part.data());
        if (part.norm() > settings.cone_radius) part *= settings.cone_radius / part.norm();
    }
}

}  // namespace

void run_reference(Model& model, Iterate& point, const Settings& settings, double runaway, Monitor& monitor) {
    const ReferenceSettings& paper = *settings.reference;  // NOLINT(bugprone-unchecked-optional-access)
    const Shape& shape = model.shape();
    ScaledModel unscaled(model, Scaling::none(shape));
    const auto& warm = settings.warm_start;
    Lagrangian lagrangian(shape, Treatment::Aggregate, warm ? warm->penalty : paper.initial_penalty);
    lagrangian.multipliers.tail(shape.rows() - 1) = warm ? warm->multipliers : paper.multipliers;
    lagrangian.product_multipliers[0] = paper.product_multiplier;
    const Merit merit{unscaled, lagrangian};
    MatrixFreeStepper stepper(merit, kPaperMemory, monitor.expired());
    Minimiser minimiser(merit, stepper, monitor.expired());

    monitor.begin_route("reference");
    Progress last{};
    for (std::size_t k = 0;; ++k) {
        monitor.check();
        // Step 1
        safeguard(shape, paper, lagrangian);
        const Vector previous = point.x;
        const Index steps = minimiser.steps();
        const double tolerance = paper.inner_tol[std::min(k, paper.inner_tol.size() - 1)];
        stepper.reset();
        const Ending ending = minimiser.minimise(point, {tolerance, paper.max_inner_iter, &runaway, true});
        monitor.outcome().search_failed |= k == 0 && minimiser.was_blocked(ending, point);

        // Step 2
        const Progress progress = measure_progress(shape, lagrangian, point.values);
        const Assessment& quality = merit.offer(point, monitor);
        monitor.record("reference", minimiser.steps() - steps, {},
                       {{progress.zeta, progress.delta, progress.v, progress.u}});
        if (ending == Ending::Expired) monitor.check();
        if (ending == Ending::RanAway) return;
        if (k > 0 && (point.x - previous).norm() <= paper.step_tol) {
            monitor.outcome().step_test = !quality.solved();
            monitor.conclude(Status::Stalled);
        }
        lagrangian.update_multipliers();

        // Step 3
        if (k > 0 && !progress.improves_on(last, paper.progress_ratio)) {
            lagrangian.penalty = std::min(paper.penalty_growth * lagrangian.penalty, kPaperPenaltyCap);
        }
        last = progress;
    }
}

}  // namespace socmpcc
