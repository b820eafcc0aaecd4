#include "socmpcc/solver/stages.hpp"

#include "socmpcc/cones/complementarity.hpp"
#include "socmpcc/inner/matrix_free_stepper.hpp"
#include "socmpcc/inner/newton_stepper.hpp"
#include "socmpcc/tune.hpp"

namespace socmpcc {
namespace {

constexpr Index kMatrixFreeMemory = 30;
constexpr Index kNewtonSteps = 100;
constexpr Index kMatrixFreeSteps = 3000;
constexpr double kLargestPenalty = 1e10;
constexpr double kLargestMultiplier = 1e12;

std::unique_ptr<Stepper> make_stepper(Merit merit, const Monitor& monitor) {
    if (merit.model.raw().has_jacobians()) return std::make_unique<NewtonStepper>(merit, monitor.expired());
    return std::make_unique<MatrixFreeStepper>(merit, kMatrixFreeMemory, monitor.expired());
}

}  // namespace

Stages::Stages(ScaledModel& model, const Iterate& start, double runaway, Monitor& monitor)
    : point(start),
      lagrangian(model.shape(), Treatment::Project, 1.0),
      merit_{model, lagrangian},
      monitor_(monitor),
      runaway_(runaway),
      stepper_(make_stepper(merit_, monitor)),
      minimiser_(merit_, *stepper_, monitor.expired()),
      before_(start) {
    if (!stepper_->is_matrix_free()) finisher_.emplace(merit_, static_cast<NewtonStepper&>(*stepper_).direction(), monitor);
}

void Stages::begin(const Iterate& from, double penalty) {
    point = from;
    lagrangian.switch_to(Treatment::Project);
    lagrangian.multipliers.setZero();
    lagrangian.penalty = penalty;
    stepper_->reset();
}

Ending Stages::minimise(const char* stage, const InnerGoal& goal) {
    monitor_.check();
    const Index steps = minimiser_.steps();
    const Ending ending = minimiser_.minimise(point, goal);
    TRACE(2, "  ending %d gap %.1e tol %.1e\n", (int)ending, lagrangian.largest_gap(), goal.tolerance);
    if (ending == Ending::SearchFailed && max_norm(point.gradient) > 1e-4) monitor_.outcome().search_failed = true;
    if (lagrangian.treatment() == Treatment::Relax && lagrangian.smoothing > 0) monitor_.offer(point); else monitor_.offer(merit_, point);
    monitor_.record(stage, minimiser_.steps() - steps);
    return ending;
}

// A point that ran away proves the problem unbounded only if a feasible point near it is about as low.
bool Stages::ends_feasible_and_lower(const Iterate& before) {
    const double level = before.raw[0] + 1e-3 * (point.raw[0] - before.raw[0]);
    if (!(point.values[0] < before.values[0] - 1e-6 * runaway_)) return false;
    if (monitor_.latest_is_feasible_at_its_size()) return true;
    const Lagrangian kept = lagrangian;
    lagrangian.switch_to(Treatment::Project);
    lagrangian.multipliers.setZero();
    lagrangian.objective_weight = 0;
    lagrangian.penalty = 1;
    minimise("restore", {0.0, 20});
    lagrangian = kept;
    return point.raw[0] < level && monitor_.latest_is_feasible_at_its_size();
}

// One outer iteration, without its updates. A subproblem that runs away is repeated with a larger penalty.
Ending Stages::iterate(const char* stage, double tolerance) {
    const Index steps = stepper_->is_matrix_free() ? kMatrixFreeSteps : TUNE(STEPS, kNewtonSteps);
    merit_.reweigh(point);
    before_ = point;
    for (;;) {
        const Ending ending = minimise(stage, {tolerance, steps, runaway_, false, 1});
        if (ending != Ending::RanAway) return ending;
        if (ends_feasible_and_lower(before_)) monitor_.conclude(Status::Unbounded);
        point = before_;
        stepper_->reset();
        if (lagrangian.penalty >= kLargestPenalty) return ending;
        lagrangian.penalty = std::min(100 * lagrangian.penalty, kLargestPenalty);
    }
}

// Takes the path's point and multipliers. With this penalty, both the distance to the constraints and the
// shift by the multipliers are small beside the values that should stay positive.
bool Stages::leave_path(const BarrierNewton& newton, double barrier) {
    begin(newton.point(), TUNE(XRHO, 1) / std::sqrt(barrier));
    lagrangian.multipliers.tail(point.raw.size() - 1) = point.weights.tail(point.raw.size() - 1) / TUNE(FW, 1);
    newton.round_to_bounds(point.x);
    if (point.x != newton.point().x) merit_.evaluate(point);
    if (merit_.refresh(point)) return true;
    point = newton.point();
    return merit_.refresh(point);
}

bool Stages::follow(double barrier, bool relax_scalars) {
    if (!finisher_) return false;
    BarrierNewton newton(merit_.model, static_cast<NewtonStepper&>(*stepper_).direction(), relax_scalars, TUNE(FW, 1));
    const auto width = [&] { return TUNE(WIDTH, 1) * std::pow(barrier, TUNE(WPOW, 1)); };
    double softness = TUNE(SOFT, 1e-3);
    if (!newton.start(point.x, {barrier, width(), softness})) return false;
    double tried_at = kInfinity, last_miss = kInfinity;
    int stuck = 0, slow = 0;
    for (;;) {
        monitor_.check();
        Index steps = 0;
        int failures = 0;
        const auto expired = monitor_.expired();
        bool near = false;
        while (!near && failures < TUNE(BFAILS, 4) && steps < TUNE(BSTEPS, 80) && !expired()) {
            ++steps;
            const double length = newton.step();
            failures = length < 1e-6 ? failures + 1 : 0;
            near = newton.error() <= TUNE(KEPS, 10) * std::pow(barrier, TUNE(KPOW, 1));
            if (merit_.model.step_norm(newton.point().x) > 1e-3 * runaway_) break;
        }
        monitor_.offer(newton.point());
        monitor_.record("path", steps);
        TRACE(1, "     mu %.1e near %d soft %.1e miss %.1e\n", barrier, near, softness, newton.largest_miss());
        const double miss = newton.largest_miss(), allowed = TUNE(MISS, 10) * barrier;
        stuck = miss > allowed && miss > TUNE(MPROG, 0.8) * last_miss ? stuck + 1 : 0;
        last_miss = miss;
        if (stuck >= TUNE(MSTUCK, 2)) return point = newton.point(), false;
        if (near && miss > allowed && softness > TUNE(SOFTMIN, 1e-9)) {
            softness = std::max(softness * std::clamp(allowed / miss, TUNE(SOFTJUMP, 0.01), 0.1), TUNE(SOFTMIN, 1e-9));
            newton.set_target({barrier, width(), softness});
            continue;
        }
        softness = std::max(softness * TUNE(SOFTFALL, 0.2), TUNE(SOFTMIN, 1e-9));
        if (!near && (failures > 0 || ++slow > TUNE(BSLOW, 3)) && barrier > TUNE(BGIVEUP, 1e-5)) return point = newton.point(), false;
        if ((!near && barrier <= TUNE(BGIVEUP, 1e-5)) || barrier <= TUNE(BEND, 1e-9)) return leave_path(newton, barrier) && (finish() || project());
        if (barrier <= TUNE(XAT, 1e-4) && barrier < TUNE(XAGAIN, 0.05) * tried_at) {
            tried_at = barrier;
            if (leave_path(newton, barrier) && finish()) return true;
        }
        barrier = std::max(std::min(TUNE(BFALL, 0.2) * barrier, std::pow(barrier, TUNE(BPOW, 1.3))), TUNE(BEND, 1e-9));
        newton.set_target({barrier, width(), softness});
    }
}

void Stages::relax(double relaxation) {
    const Shape& shape = merit_.model.shape();
    lagrangian.switch_to(Treatment::Relax);
    lagrangian.relaxation = relaxation;
    double last_gap = kInfinity, tolerance = TUNE(RTOL, 1e-2), mu = TUNE(MU, 0);
    for (int round = 0; round < TUNE(RROUNDS, 8); ++round) {
        lagrangian.smoothing = std::sqrt(mu / lagrangian.penalty);
        if (iterate("relax", tolerance) == Ending::RanAway) return begin(point, lagrangian.penalty);
        const double gap = lagrangian.largest_gap();
        lagrangian.update_multipliers();
        if (monitor_.latest().scaled_violation < TUNE(REXIT, 1e-3) && mu < 1e-4) break;
        if (gap > TUNE(RPROG, 0.1) * last_gap || TUNE(RALWAYS, 0)) lagrangian.penalty = std::min(TUNE(RGROWTH, 5) * lagrangian.penalty, kLargestPenalty);
        last_gap = gap;
        lagrangian.relaxation *= TUNE(TFALL, 0.1);
        mu *= TUNE(MUFALL, 0.1);
        tolerance = std::max(tolerance * TUNE(RTOLFALL, 0.3), 1e-5);
    }
    (void)shape;
    lagrangian.smoothing = 0;
    lagrangian.switch_to(Treatment::Project);
    lagrangian.multipliers = point.weights;
    lagrangian.multipliers[0] = 0;
    lagrangian.penalty = std::min(TUNE(PJUMP, 3) * lagrangian.penalty, kLargestPenalty);
}

bool Stages::finish() {
    if (!finisher_) return false;
    monitor_.check();
    const Index steps = finisher_->finish(point);
    const bool solved = monitor_.offer(merit_, point).solved();
    monitor_.record("finish", steps);
    return solved;
}

bool Stages::resume(const Vector& multipliers) {
    lagrangian.multipliers = multipliers;
    if (!merit_.refresh(point)) return false;
    return monitor_.offer(merit_, point).solved() || finish();
}

void Stages::lock_branches() {
    const Shape& shape = merit_.model.shape();
    lagrangian.locks.assign(shape.cones.count(), Lock::None);
    const Vector shifted = point.values + lagrangian.multipliers / lagrangian.penalty;
    Vector nearest(shifted.size());
    for (Index cone = 0; cone < shape.cones.count(); ++cone) {
        const Index g = shape.first_g() + shape.cones.start(cone), h = g + shape.cones.rows();
        const Branch branch = project_pair(&shifted[g], &shifted[h], shape.cones.size(cone), &nearest[g], &nearest[h]);
        if (branch != Branch::Boundary) lagrangian.locks[cone] = branch == Branch::GZero ? Lock::GZero : Lock::HZero;
    }
}

bool Stages::project() {
    double last_gap = kInfinity, least_gap = kInfinity, tolerance = TUNE(PTOL, 1e-3), finished_at = kInfinity;
    int slow = 0, stuck = 0;
    for (int round = 0; round < TUNE(PROUNDS, 40); ++round) {
        const Ending ending = iterate("project", tolerance);
        if (ending == Ending::RanAway) return false;
        const bool solved = monitor_.latest().solved();
        double gap = lagrangian.largest_gap();
        if (solved ? monitor_.latest().ratio() > 1e-4 : (gap < TUNE(FINAT, 1e-2) && gap < finished_at && ending != Ending::OutOfSteps)) {
            finished_at = TUNE(FINAGAIN, 0.3) * gap;
            if (finish()) return true;
            gap = lagrangian.largest_gap();
        }
        if (solved) return true;

        const bool quick = gap <= TUNE(PPROG, 0.2) * last_gap || monitor_.latest().gap_ratio < 0.3;
        slow += quick ? 0 : 1;
        stuck = gap < 0.8 * least_gap || (ending == Ending::OutOfSteps && quick) ? 0 : stuck + 1;
        if (stuck >= TUNE(STUCK, 5)) return false;
        if (slow >= TUNE(LOCKSLOW, 2) && gap < TUNE(LOCKAT, 1e-3) && lagrangian.locks.empty()) {
            lock_branches();
            TRACE(1, "  locked\n");
            finished_at = kInfinity;
        }
        lagrangian.update_multipliers();
        lagrangian.multipliers = lagrangian.multipliers.cwiseMax(-kLargestMultiplier).cwiseMin(kLargestMultiplier);
        if (!quick) lagrangian.penalty = std::min(TUNE(PGROWTH, 10) * lagrangian.penalty, kLargestPenalty);
        last_gap = gap;
        least_gap = std::min(least_gap, gap);
        const Assessment& quality = monitor_.latest();
        const double needed = 0.1 * quality.scaled_stationarity / quality.stationarity_ratio;
        tolerance = std::max(std::min(0.1 * tolerance, 10 * gap), std::isfinite(needed) ? std::min(needed, 1e-7) : 1e-7);
    }
    return false;
}

bool Stages::swap_locks() {
    const Shape& shape = merit_.model.shape();
    bool swapped = false;
    for (Index cone = 0; cone < static_cast<Index>(lagrangian.locks.size()); ++cone) {
        Lock& lock = lagrangian.locks[cone];
        if (lock == Lock::None) continue;
        const Index size = shape.cones.size(cone), g = shape.first_g() + shape.cones.start(cone), h = g + shape.cones.rows();
        const Index held = lock == Lock::GZero ? g : h, other = g + h - held;
        // A multiplier outside −K says that the held side would rather move into the cone.
        const double descent = point.weights[held] + point.weights.segment(held + 1, size - 1).norm();
        if (point.values[other] > 1e-6 || descent <= 1e-6) continue;
        lock = lock == Lock::GZero ? Lock::HZero : Lock::GZero;
        swapped = true;
    }
    return swapped;
}

void Stages::switch_branches() {
    for (int round = 0; round < TUNE(SWITCHES, 5) && swap_locks(); ++round) {
        const double objective = point.values[0];
        TRACE(1, "  switch\n");
        lagrangian.update_multipliers();
        lagrangian.penalty = std::min(lagrangian.penalty, TUNE(SWITCHRHO, 1e4));
        if (!project() || point.values[0] > objective - 1e-7 * (1 + std::abs(objective))) return;
    }
}

bool Stages::restore(double smoothing) {
    const Index steps = stepper_->is_matrix_free() ? kMatrixFreeSteps : TUNE(STEPS, kNewtonSteps);
    begin(point, 1.0);
    lagrangian.objective_weight = 0;
    lagrangian.switch_to(Treatment::Smooth);
    for (double mu = smoothing; mu > 1e-7 && !monitor_.latest().feasible(); mu *= 0.2) {
        lagrangian.smoothing = mu;
        minimise("restore", {1e-2 * mu, 30});
        if (monitor_.latest().scaled_violation > 1e3 * mu) break;
    }
    lagrangian.smoothing = 0;
    lagrangian.switch_to(Treatment::Project);
    minimise("restore", {1e-14, steps});
    lagrangian.objective_weight = 1;
    return monitor_.latest().feasible();
}

}  // namespace socmpcc
