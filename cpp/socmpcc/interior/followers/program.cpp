#include "socmpcc/interior/followers/program.hpp"

namespace socmpcc {

bool evaluate(ScaledModel& model, Iterate& point) {
    model.raw().values(point.x, point.raw);
    point.values = point.raw.cwiseProduct(model.scaling().rows);
    return is_finite(point.values);
}

ProgramRows::ProgramRows(const ProgramLayout& layout, const CentralPairs& pairs, NewtonSystem& system)
    : pairs_(pairs),
      system_(system),
      first_equation_(system.add_single_rows(layout.equations)),
      cones_(pairs.cones(), {{}, layout.cone_rows}, system, false) {}

void ProgramRows::fill(double softness, double damping, Index exact) {
    system_.diagonal.segment(first_equation_, first_cone() - first_equation_).setConstant(-softness);
    cones_.fill(pairs_, {}, softness, damping);
    system_.diagonal.segment(first_cone() + pairs_.sines.size() - exact, exact) = -pairs_.sines.tail(exact);
}

Program::Program(ScaledModel& model, ProgramLayout layout, Iterate& point, Expired expired)
    : layout_(std::move(layout)),
      state_{CentralPairs(layout_.cones, Array::Zero(layout_.cones.rows())),
             Array::Zero(static_cast<Index>(layout_.equations.size())), Array::Zero(layout_.cones.rows())},
      model_(model),
      point_(point),
      expired_(std::move(expired)),
      system_(model, layout_.variables, layout_.gradient_rows),
      rows_(layout_, state_.pairs, system_) {}

void Program::measure() {
    model_.raw().linearise(point_.x);
    read(misses_);
    dual_misses_ = state_.cone_duals;
    pairs().frames().enter(misses_.cones.data());
    pairs().frames().enter(dual_misses_.data());
    misses_.cones -= pairs().v();
    dual_misses_ -= pairs().u();
    // With twice the digits, a singular matrix would turn the rounding of the gradient into a long step.
    if (system_.is_wide())
        misses_.variables = (misses_.variables.abs() > tuning.rounding).select(misses_.variables, 0.0);
}

bool Program::prepare() {
    absorb();
    measure();
    if (!is_follower()) model_.weigh_hessians(point_.weights);
    roots_ = pairs().cosines.sqrt();
    rows_.fill(proximal_.softness, proximal_.damping, exact_);
    system_.assemble();
    shift_ = shift_ > 30 * proximal_.damping ? shift_ / 10 : 0;
    for (; shift_ < 1e20 && !expired_(); shift_ = 10 * std::max(shift_, proximal_.damping)) {
        system_.diagonal.head(misses_.variables.size()).setConstant(proximal_.damping + shift_);
        ++factorisations_;
        if (system_.factorise()) return true;
    }
    return false;
}

bool Program::widen() {
    if (system_.is_wide()) return false;
    system_.set_precision(Precision::Wide);
    proximal_ = tuning.wide;
    shift_ = 0;
    return true;
}

void Program::aim(double barrier, double share, ProgramStep& step) const {
    step.barrier = barrier;
    step.share = share;
    pairs().aim(barrier, step.pairs);
}

void Program::back_solve(Parts& parts, double accuracy) {
    solution_.setZero(system_.size());
    solution_.head(parts.variables.size()) = parts.variables;
    solution_.segment(rows_.first_equation(), parts.equations.size()) = parts.equations;
    if (signs_.size() > 0) parts.cones *= signs_;
    solution_.segment(rows_.first_cone(), parts.cones.size()) = parts.cones;
    system_.solve(solution_, accuracy);
    parts.variables = solution_.head(parts.variables.size());
    parts.equations = solution_.segment(rows_.first_equation(), parts.equations.size());
    parts.cones = solution_.segment(rows_.first_cone(), parts.cones.size());
    if (signs_.size() > 0) parts.cones *= signs_;
}

bool Program::solve(ProgramStep& step, double accuracy, const Parts* pushed) {
    const Array& sines = pairs().sines;
    Parts& change = step.change;
    shifts_ = tuning.slack_shift * pairs().products(step.barrier) * pairs().identity();
    if (is_follower()) shifts_.tail(exact_) /= pairs().v().tail(exact_).max(1.0);  // which may outgrow their units
    left_ = step.share * (dual_misses_ + shifts_);
    change.variables = -step.share * misses_.variables;
    change.equations = -step.share * misses_.equations;
    change.cones = misses_.cones;
    if (is_follower()) change.cones.head(shifts_.size() - exact_) += shifts_.head(shifts_.size() - exact_);
    change.cones *= step.share;
    // Misses that are already negligible are left. Where rows are dependent, removing them would jam the pairs.
    if (is_follower()) change.cones -= change.cones.min(0.5 * zeros_).max(-0.5 * zeros_);
    if (pushed != nullptr) {
        change.variables -= pushed->variables;
        change.equations -= pushed->equations;
        change.cones += pushed->cones;
    }
    change.cones = (step.pairs.normal - sines * left_) / roots_ - roots_ * change.cones;
    back_solve(change, accuracy);
    change.cones *= -roots_;
    step.pairs.u = change.cones + left_;
    step.pairs.v = (step.pairs.normal - sines * step.pairs.u) / pairs().cosines;
    step.longest = pairs().longest(step.pairs);
    return is_finite(solution_);
}

void Program::place(double barrier) {
    model_.raw().linearise(point_.x);
    read(misses_);
    state_.pairs.place(state_.cone_duals - misses_.cones, barrier, tuning.negligible / tuning.zero * zeros_);
    state_.cone_duals = pairs().u();
    pairs().frames().leave(state_.cone_duals.data());
    publish();
}

void Program::move(const ProgramStep& step, double length) {
    const Model& model = model_.raw();
    for (Index k = 0; k < step.change.variables.size(); ++k) {
        const int j = layout_.variables[k];
        const double moved = point_.x[j] + length * step.change.variables[k] * model_.units()[j];
        point_.x[j] = std::clamp(moved, model.lower()[j], model.upper()[j]);
    }
    left_ = step.change.cones;
    pairs().frames().leave(left_.data());
    state_.equation_duals += length * step.change.equations;
    state_.cone_duals += length * left_;
    state_.pairs.advance(step.pairs, length);
    publish();
}

void Program::set_zeros(double zero, Array zeros) {
    zero_ = zero;
    zeros_ = std::move(zeros);
}

double Program::largest_miss() const {
    return std::max({largest(misses_.variables), largest(misses_.equations), largest(misses_.cones)});
}

bool Program::is_solved() const {
    return std::max(largest(misses_.variables), largest(misses_.equations)) <= zero_ &&
           (misses_.cones.abs().max(dual_misses_.abs()) <= zeros_).all() && pairs().are_complementary(zeros_);
}

bool Program::is_dragged(const ProgramStep& step) const {
    const double drag = (proximal_.damping + shift_) * largest(step.change.variables);
    return drag > std::max(tuning.drag_share * largest(misses_.variables), tuning.rounding);
}

// Whether the proximal terms distorted the step.
bool Program::needs_more_digits(const ProgramStep& step) const {
    if (!is_follower()) return false;
    const double violation = std::max(largest(misses_.equations), largest(misses_.cones));
    const double miss = miss_after(step);
    if (miss > tuning.program_miss_share * violation &&
        miss > std::max(zero_, tuning.miss_of_barrier * pairs().barrier()))
        return true;
    const double length = largest(step.change.variables);
    return (proximal_.damping + shift_) * length >
               tuning.drag_share * std::max({largest(misses_.variables), violation, pairs().barrier()}) &&
           length > tuning.dragged_step;
}

// Leaves the step towards this barrier in `other_`.
bool Program::predict(double barrier) {
    for (;;) {
        if (!prepare()) return false;
        aim(barrier, 1, other_);
        if (!solve(other_, tuning.predictor_accuracy)) return false;
        if (!needs_more_digits(other_) || !widen()) return true;
    }
}

// The slope of a logarithm changes much as its argument nears zero, but that calls for a step only of its own size.
double Program::weighed_miss(const State& before) const {
    Array slopes = misses_.variables;
    if (!domains_.empty()) slopes(domains_) *= pairs().v().min(before.pairs.v()).tail(exact_).min(1.0);
    return std::max({largest(slopes), largest(misses_.equations), largest(misses_.cones)});
}

// Where the program is not linear, a step is shortened until the misses are finite and have not grown.
bool Program::advance() {
    double length = safe_length(step_.longest);
    if (is_linear_) {
        move(step_, length);
        remaining_ *= 1 - length * step_.share;
        return evaluate(model_, point_);
    }
    const State before = state_;
    const Vector x = point_.x;
    const double allowed = std::max({weighed_miss(before), std::sqrt(pairs().barrier()), zero_});
    for (; length > 1e-8; length *= 0.5) {
        move(step_, length);
        if (evaluate(model_, point_) && (measure(), weighed_miss(before) <= allowed)) {
            remaining_ *= 1 - length * step_.share;
            return true;
        }
        state_ = before;
        point_.x = x;
    }
    return false;
}

bool Program::centre(double barrier, double most_steps, const Close& close, const std::function<void()>& seen) {
    remaining_ = 1;
    for (int steps = 0; predict(barrier); ++steps) {
        if (close(other_)) return true;
        if (steps >= most_steps || pairs().barrier() > tuning.hopeless_barrier) return false;
        if (pairs().cones().count() == 0) std::swap(step_, other_);
        if (pairs().cones().count() > 0 && !correct_prediction(*this, barrier, other_, step_)) return false;
        if (!advance()) return false;
        if (seen) seen();
    }
    return false;
}

}  // namespace socmpcc
