#include "socmpcc/methods/bilevel/program.hpp"

#include "socmpcc/methods/bilevel/debug.hpp"

namespace socmpcc {
namespace {

double largest(const Array& values) { return max_norm(values.matrix()); }

}  // namespace

bool evaluate(ScaledModel& model, Iterate& point) {
    model.raw().values(point.x, point.raw);
    point.values = point.raw.cwiseProduct(model.scaling().rows);
    return is_finite(point.values);
}

Index add_single_rows(const std::vector<int>& rows, FullSystem& system) {
    const Index first = system.add_nodes(static_cast<Index>(rows.size()));
    auto node = static_cast<int>(first);
    for (const int row : rows) *system.coefficients(system.add_group({node++}, {row})) = 1;
    return first;
}

ProgramRows::ProgramRows(const ProgramLayout& layout, const CentralPairs& pairs, FullSystem& system)
    : pairs_(pairs),
      system_(system),
      first_equation_(add_single_rows(layout.equations, system)),
      cones_({{}, layout.cone_rows}, pairs, system, false) {}

void ProgramRows::fill(double softness, double damping, Index exact) {
    system_.diagonal.segment(first_equation_, first_cone() - first_equation_).setConstant(-softness);
    cones_.fill(softness, damping);
    system_.diagonal.segment(first_cone() + pairs_.sines.size() - exact, exact) = -pairs_.sines.tail(exact);
}

Program::Program(ScaledModel& model, ProgramLayout layout, Iterate& point, Expired expired)
    : layout_(std::move(layout)),
      state{CentralPairs(layout_.cones, Array::Zero(layout_.cones.rows())),
            Array::Zero(static_cast<Index>(layout_.equations.size())), Array::Zero(layout_.cones.rows())},
      model_(model),
      point_(point),
      proximal_{TUNE(SOFT, 1e-8), TUNE(DAMP, 1e-8)},
      expired_(std::move(expired)),
      system_(model, layout_.variables, layout_.gradient_rows),
      rows_(layout_, state.pairs, system_) {}

void Program::measure() {
    model_.raw().linearise(point_.x);
    read(misses_);
    dual_misses_ = state.cone_duals;
    pairs().frames().enter(misses_.cones.data());
    pairs().frames().enter(dual_misses_.data());
    misses_.cones -= pairs().v();
    dual_misses_ -= pairs().u();
    // With twice the digits, a singular matrix would turn the rounding of the gradient into a long step.
    if (system_.is_wide()) misses_.variables = (misses_.variables.abs() > TUNE(NOISE, 2e-15)).select(misses_.variables, 0.0);
}

bool Program::prepare() {
    measure();
    prepare_curvature();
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
    LOG(1, "   widen\n");
    system_.widen();
    proximal_ = kInterior.wide;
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
    if (flips_.size() > 0) parts.cones *= flips_;
    solution_.segment(rows_.first_cone(), parts.cones.size()) = parts.cones;
    system_.solve(solution_, accuracy);
    parts.variables = solution_.head(parts.variables.size());
    parts.equations = solution_.segment(rows_.first_equation(), parts.equations.size());
    parts.cones = solution_.segment(rows_.first_cone(), parts.cones.size());
    if (flips_.size() > 0) parts.cones *= flips_;
}

bool Program::solve(ProgramStep& step, const Parts* pushed, double accuracy) {
    const Array& sines = pairs().sines;
    Parts& change = step.change;
    shifts_ = TUNE(SHIFT, 1e-3) * pairs().products(step.barrier) * pairs().identity();
    left_ = step.share * (dual_misses_ + shifts_);
    change.variables = -step.share * misses_.variables;
    change.equations = -step.share * misses_.equations;
    change.cones = misses_.cones;
    add_shifts(shifts_, change.cones);
    change.cones *= step.share;
    // Misses that are already negligible are left. Where rows are dependent, removing them would jam the pairs.
    if (step.share > 0 && TUNE(DEAD, 0.5) > 0) {
        change.cones -= change.cones.min(TUNE(DEAD, 0.5) * zeros).max(-TUNE(DEAD, 0.5) * zeros) * (layout_.gradient_rows.empty() ? 0.0 : 1.0);
    }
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
    state.pairs.place(state.cone_duals - misses_.cones, barrier, kInterior.negligible / kInterior.zero * zeros);
    state.cone_duals = pairs().u();
    pairs().frames().leave(state.cone_duals.data());
    publish();
}

double Program::safe_length(const ProgramStep& step) const {
    return std::min(1.0, (0.9 + 0.09 * std::min(1.0, step.longest)) * step.longest);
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
    state.equation_duals += length * step.change.equations;
    state.cone_duals += length * left_;
    state.pairs.advance(step.pairs, length);
    publish();
}

void Program::take(const ProgramStep& step) { move(step, safe_length(step)); }

double Program::largest_miss() const {
    return std::max({largest(misses_.variables), largest(misses_.equations), largest(misses_.cones)});
}

bool Program::is_solved() const {
    return std::max(largest(misses_.variables), largest(misses_.equations)) <= zero &&
           (misses_.cones.abs().max(dual_misses_.abs()) <= zeros).all() && pairs().are_complementary(zeros);
}

// Whether the proximal terms distorted the step.
bool Program::needs_more_digits(const ProgramStep& step) const {
    if (layout_.gradient_rows.empty()) return false;
    const double violation = std::max(largest(misses_.equations), largest(misses_.cones));
    const double miss = proximal_.softness * std::max(largest(step.change.equations), largest(step.change.cones));
    if (miss > TUNE(MISS, 0.3) * violation && miss > std::max(zero, TUNE(MISSB, 1e-2) * pairs().barrier())) return true;
    const double length = largest(step.change.variables);
    return proximal_.damping * length > kInterior.drag_share * std::max({largest(misses_.variables), violation, pairs().barrier()}) && length > TUNE(DRAG, 1e-6);
}

// Leaves the step towards this barrier in `other_`.
bool Program::predict(double barrier) {
    for (;;) {
        if (!prepare()) return false;
        aim(barrier, 1, other_);
        if (!solve(other_, nullptr, TUNE(PACC, 1e-3))) return false;
        if (!needs_more_digits(other_) || !widen()) return true;
    }
}

bool Program::correct(double least) {
    const double predicted = std::min(1.0, other_.longest), barrier = pairs().barrier();
    if (pairs().cones().count() == 0) {
        std::swap(step_, other_);
        return true;
    }
    double target = std::max(least, std::max(TUNE(LFALL, 0.01), std::pow(1 - predicted, 3)) * barrier);
    if (predicted < TUNE(SHORT, 0.1) && remaining_ > kInterior.early_share) {
        target = std::max(least, TUNE(GROW, 4) * barrier);
        aim(target, TUNE(GSH, 2) * predicted, step_);
    } else {
        aim(target, 1, step_);
        pairs().correct(other_.pairs, step_.pairs);
    }
    if (!solve(step_, nullptr, TUNE(ACC, 1e-6))) return false;
    if (step_.longest < 0.7 * predicted + kInterior.short_step && step_.share == 1) {
        aim(std::max(least, std::min(target, 0.5 * barrier)), 1, other_);
        if (solve(other_, nullptr, TUNE(ACC, 1e-6)) && other_.longest > step_.longest) std::swap(step_, other_);
    }
    for (int round = 0; round < TUNE(GOND, 2) && step_.longest < kInterior.long_step; ++round) {
        other_ = step_;
        pairs().recentre(target, std::min(1.0, 1.5 * step_.longest + 0.1), other_.pairs);
        if (!solve(other_, nullptr, TUNE(ACC, 1e-6)) || other_.longest < 1.05 * step_.longest) break;
        std::swap(step_, other_);
    }
    return true;
}

// Where the program is not linear, a step is shortened until the misses are finite and have not grown.
bool Program::advance() {
    double length = safe_length(step_);
    if (is_linear_) {
        move(step_, length);
        remaining_ *= 1 - length * step_.share;
        return evaluate(model_, point_);
    }
    const State before = state;
    const Vector x = point_.x;
    const double allowed = std::max({largest_miss(), std::sqrt(pairs().barrier()), zero});
    for (; length > 1e-8; length *= 0.5) {
        move(step_, length);
        if (evaluate(model_, point_) && (measure(), largest_miss() <= allowed)) {
            remaining_ *= 1 - length * step_.share;
            return true;
        }
        state = before;
        point_.x = x;
    }
    return false;
}

bool Program::centre(double barrier, int most_steps, const Close& close, const std::function<void()>& seen) {
    remaining_ = 1;
    for (int steps = 0; predict(barrier); ++steps) {
        LOG(2, "      %s mu %.1e to %.1e miss %.1e %.1e %.1e longest %.2g change %.2g dx %.1e dz %.1e shift %.0e\n", layout_.gradient_rows.empty() ? "L" : "F", pairs().barrier(), barrier, largest(misses_.variables), largest(misses_.equations), largest(misses_.cones), other_.longest, pairs().largest_change(other_.pairs), largest(other_.change.variables), largest(other_.change.cones), shift_);
        if (close(other_)) return true;
        if (steps == most_steps || !correct(barrier) || !advance()) return false;
        if (seen) seen();
    }
    return false;
}

}  // namespace socmpcc
