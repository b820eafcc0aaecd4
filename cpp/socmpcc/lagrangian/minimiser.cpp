#include "socmpcc/lagrangian/minimiser.hpp"

#include <utility>

#include "socmpcc/model/bounds.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {

Ending Minimiser::minimise(Iterate& point, const InnerGoal& goal) {
    if (!merit_.refresh(point)) return Ending::Stalled;
    const Ending ending = descend(point, goal);
    merit_.reweigh(point);
    return ending;
}

Ending Minimiser::descend(Iterate& point, const InnerGoal& goal) {
    const ScaledModel& model = merit_.model;
    // Steps in a row that gain only rounding. The gradient of plain L-BFGS falls far less steadily.
    const int patience =
        stepper_.is_matrix_free() ? static_cast<int>(tuning.round_steps) : static_cast<int>(tuning.jams);
    double least_gradient = kInfinity, last_merit = kInfinity;
    int idle = 0;
    for (Index count = 0;; ++count) {
        mark_free(model.raw(), point.x, point.gradient, free_);
        const auto gradient = point.gradient.cwiseProduct(free_).cwiseProduct(model.units());
        const double size = goal.euclidean ? gradient.norm() : max_norm(gradient);
        if (size <= (count < goal.least_steps ? 1e-14 : goal.tolerance)) return Ending::Converged;
        if (goal.runaway != nullptr &&
            (model.step_norm(point.x) > *goal.runaway || point.merit < -square(*goal.runaway)))
            return Ending::RanAway;
        if (size < 0.9 * least_gradient || point.merit < last_merit - merit_.noise(point)) {
            idle = 0;
            least_gradient = std::min(least_gradient, size);
            last_merit = point.merit;
        } else if (++idle >= patience) {
            return Ending::Stalled;
        }
        if (count >= goal.steps) return Ending::OutOfSteps;
        if (expired_()) return Ending::Expired;

        ++steps_;
        if (stepper_.step(point, free_, next_)) {
            std::swap(point, next_);
        } else if (!stepper_.reset()) {
            return expired_() ? Ending::Expired : (size <= goal.tolerance ? Ending::Converged : Ending::SearchFailed);
        }
    }
}

}  // namespace socmpcc
