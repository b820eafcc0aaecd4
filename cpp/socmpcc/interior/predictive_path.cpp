#include "socmpcc/interior/predictive_path.hpp"

#include "socmpcc/interior/corrector.hpp"

namespace socmpcc {

PredictivePath::PredictivePath(StepSystem& system, double tol)
    : FreePath(system.model(), tol),
      point_(system, Statement(system.model(), false, {}), {0, tuning.plain}, tol),
      trial_(point_.now) {
    system.forget();
    system.matrix.set_precision(Precision::Double);
}

bool PredictivePath::start_near(const Iterate& point, double barrier) {
    point_.terms.barrier = barrier;
    point_.terms.is_regularised = true;
    return point_.place_near(point);
}

bool PredictivePath::start(const Vector& x) {
    ScaledModel& model = point_.system().model();
    const Shape& shape = model.shape();
    if (!point_.place(x, 1)) return false;
    point_.duals = tuning.first_barrier / point_.now.slacks;

    // With tiny u = v, a step meets the equations and G + H = 0. That shows how large the pairs must be.
    point_.pairs.place(Vector::Zero(shape.cones.rows()), 1e-9);
    point_.terms.proximal = tuning.sizing;
    if (!point_.prepare()) return false;
    point_.aim(0, 1, step_);
    if (!point_.solve(step_, 1)) return false;
    Vector reached(shape.rows());
    model.push_forward(step_.x, reached);
    reached += point_.now.iterate.values;
    double size = 1;
    for (const Index first : {shape.first_g(), shape.first_h()}) {
        for (Index cone = 0; cone < shape.cones.count(); ++cone)
            size = std::max(size, reached.segment(first + shape.cones.start(cone), shape.cones.size(cone)).norm());
    }
    point_.place_pairs(square(size));
    at_outset_ = model.raw().has_objective();
    point_.terms.proximal = at_outset_ ? tuning.outset : tuning.plain;
    point_.terms.is_regularised = !at_outset_;
    return true;
}

bool PredictivePath::needs_more_digits() const {
    if (at_outset_) return point_.misses_constraints();
    const bool is_stuck = barrier() <= tuning.late_barrier && last_length_ <= tuning.short_step;
    return is_stuck || point_.system().accuracy() > tuning.predictor_accuracy;
}

// Leaves the step towards a barrier of zero in `other_`.
bool PredictivePath::predict() {
    const auto attempt = [&] {
        if (!point_.prepare()) return false;
        point_.aim(0, 1, other_);
        return point_.solve(other_, tuning.predictor_accuracy);
    };
    const auto attempt_with = [&](const Proximal& proximal) {
        point_.terms.proximal = proximal;
        point_.terms.is_regularised = true;
        at_outset_ = false;
        point_.system().unshift();
        point_.refactorise();
        return attempt();
    };
    if (!(at_outset_ && remaining() < tuning.outset_share ? attempt_with(tuning.plain) : attempt())) return false;
    if (point_.terms.proximal.softness == tuning.wide.softness || !needs_more_digits()) return true;
    if (at_outset_) return attempt_with(tuning.plain);
    point_.system().matrix.set_precision(Precision::Wide);
    return attempt_with(tuning.wide);
}

// No step changes the average pair by more than its size.
Index PredictivePath::advance() {
    if (!predict() || !correct_prediction(point_, 0, other_, step_)) return 0;
    last_length_ = std::min(safe_length(step_.longest), 1 / point_.pairs.mean_change(step_.pairs));
    jams_ = last_length_ < square(tuning.jammed) ? jams_ + 1 : 0;
    for (double length = last_length_; jams_ < tuning.jams && length > 1e-8; length *= 0.5) {
        if (!point_.try_step(step_, length, trial_)) continue;
        point_.accept(step_, length, length, trial_);
        return 1;
    }
    return 0;
}

bool PredictivePath::settle_afresh(Iterate& out, Vector& gaps) {
    if (!point_.prepare()) return false;
    point_.aim(0, 0, other_);
    other_.pairs.normal.setZero();
    other_.centring.setZero();
    other_.kept = 0;
    return point_.solve(other_, tuning.fit_accuracy) &&
           point_.settle(point_.multipliers + other_.multipliers, out, gaps);
}

}  // namespace socmpcc
