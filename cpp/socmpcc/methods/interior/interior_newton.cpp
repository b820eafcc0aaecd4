#include "socmpcc/methods/interior/interior_newton.hpp"

namespace socmpcc {
namespace {

constexpr double kLargestSlackProduct = 0.1;  // inequalities and bounds need not grow with the pairs
constexpr double kHopelessShift = 1e20;
constexpr double kLeastLength = 1e-8;

// For each row of a pair, the tolerance on both its members, in the user's units and in the scaled ones.
Array pair_tolerances(const ScaledModel& model, double tol) {
    const Vector& scales = model.scaling().rows;
    const Index rows = model.shape().cones.rows();
    return tol * scales.segment(model.shape().first_g(), rows).cwiseMin(scales.tail(rows)).cwiseMin(1.0);
}

}  // namespace

InteriorNewton::InteriorNewton(ScaledModel& model, double tol, Expired expired)
    : model_(model),
      shape_(model.shape()),
      expired_(std::move(expired)),
      free_(free_variables(model.raw())),
      bounds_(barrier_bounds(model.raw(), free_)),
      pairs_(shape_.cones, kInterior.negligible * pair_tolerances(model, tol)),
      system_(model, free_),
      first_row_(system_.add_nodes(shape_.first_g() - 1)),
      rows_(PairRows::Members::of_pairs(shape_, shape_.cones.rows()), pairs_, system_, model.raw().has_objective()),
      now_(shape_),
      trial_(shape_),
      zeros_(kInterior.zero * tol * model.scaling().rows.cwiseMin(1.0)),
      pushed_(shape_.rows()) {
    zeros_[0] = kInterior.zero * tol;  // serves the bounds
    for (int i = 1; i < shape_.first_g(); ++i) {
        *system_.coefficients(system_.add_group({static_cast<int>(first_row_) + i - 1}, {i})) = 1;
    }
    slacks_.setZero(shape_.ineq + static_cast<Index>(bounds_.size()));
}

bool InteriorNewton::evaluate(Iterate& point) const {
    model_.raw().values(point.x, point.raw);
    point.values = point.raw.cwiseProduct(model_.scaling().rows);
    return is_finite(point.values);
}

// The parts of G and of H, each in the frames.
InteriorNewton::Sides InteriorNewton::in_frames(const Vector& stacked, Array& out) const {
    const Index rows = shape_.cones.rows();
    out = stacked.tail(2 * rows);
    pairs_.frames().enter(out.data());
    pairs_.frames().enter(out.data() + rows);
    return {out.head(rows), out.tail(rows)};
}

// Moves to x, with at least `room` inside each inequality, and this product of each slack and its dual.
bool InteriorNewton::place(const Vector& x, double room, double product) {
    const Model& model = model_.raw();
    now_.x = x;
    for (const auto& [j, value, sign] : bounds_) {
        const double margin = 0.1 * std::min(room * model_.units()[j], model.upper()[j] - model.lower()[j]);
        if (sign * (now_.x[j] - value) < margin) now_.x[j] = value + sign * margin;
    }
    if (!evaluate(now_)) return false;
    slacks_.head(shape_.ineq) = (-now_.values.segment(1, shape_.ineq)).cwiseMax(room);
    Index k = shape_.ineq;
    for (const auto& [j, value, sign] : bounds_) slacks_[k++] = sign * (now_.x[j] - value) / model_.units()[j];
    duals_ = product / slacks_;
    now_.weights[0] = 1;
    now_.weights.segment(1, shape_.ineq) = duals_.head(shape_.ineq);
    return true;
}

bool InteriorNewton::start_near(const Iterate& point, double barrier) {
    const Index rows = shape_.cones.rows();
    now_.weights = point.weights;
    if (!place(point.x, kInterior.near_barrier, barrier)) return false;
    pairs_.place(now_.values.segment(shape_.first_g(), rows) - now_.values.tail(rows), barrier);
    remaining_ = 0;
    return true;
}

bool InteriorNewton::start(const Vector& x) {
    const Cones& cones = shape_.cones;
    now_.weights.setZero();
    if (!place(x, 1, kLargestSlackProduct)) return false;

    // With tiny u = v, a step meets the equations and G + H = 0. That shows how large the pairs must be.
    pairs_.place(Vector::Zero(cones.rows()), 1e-9);
    proximal_ = kInterior.sizing;
    if (!prepare()) return false;
    aim(0, 1, step_);
    if (!solve(step_, 1)) return false;
    const Vector reached = now_.values + pushed_;
    double size = 1;
    for (const Index first : {shape_.first_g(), shape_.first_h()}) {
        for (Index cone = 0; cone < cones.count(); ++cone)
            size = std::max(size, reached.segment(first + cones.start(cone), cones.size(cone)).norm());
    }
    pairs_.place(now_.values.segment(shape_.first_g(), cones.rows()) - now_.values.tail(cones.rows()), square(size));
    at_outset_ = model_.raw().has_objective();
    proximal_ = at_outset_ ? kInterior.outset : kInterior.plain;
    factorised_ = false;
    return true;
}

// Measures the misses, and keeps of the pairs' multipliers what is normal to their paths.
void InteriorNewton::linearise() {
    model_.weigh_hessians(now_.weights);
    if (!model_.raw().has_objective()) now_.weights.tail(shape_.rows() - shape_.first_eq()).setZero();
    const auto [of_g, of_h] = in_frames(now_.weights, both_);
    normal_ = pairs_.sines * of_g + pairs_.cosines * of_h;
    if (remaining_ > kInterior.early_share) normal_.setZero();
    auto [g, h] = in_frames(now_.values, misses_);
    g -= pairs_.u();
    h -= pairs_.v();
    pushed_ = now_.values;
    pushed_.segment(1, shape_.ineq) += slacks_.head(shape_.ineq).matrix();
    pushed_.tail(misses_.size()) = misses_;
    feasible_ = (pushed_.array().abs() <= zeros_.array()).tail(shape_.rows() - 1).all();
    violation_ = std::max(max_norm(misses_.matrix()), max_norm(now_.values.segment(shape_.first_eq(), shape_.eq)));
}

// Negative curvature is cured first in the pairs, so that it does not shorten the step everywhere.
bool InteriorNewton::factorise() {
    Vector& diagonal = system_.diagonal;
    diagonal.segment(first_row_, shape_.ineq) = -proximal_.softness - (slacks_ / duals_).head(shape_.ineq);
    diagonal.segment(first_row_ + shape_.ineq, shape_.eq).setConstant(-proximal_.softness);
    const auto attempt = [&] {
        diagonal.head(shape_.variables).setConstant(proximal_.damping + shift_);
        Index k = shape_.ineq;
        for (const Bound& bound : bounds_) {
            diagonal[bound.variable] += duals_[k] / slacks_[k];
            ++k;
        }
        return system_.factorise();
    };
    const auto assemble = [&](bool convex) {
        convexified_ = convex;
        const double restraint = proximal_.restraint * std::min(1.0, barrier());
        rows_.bend(normal_, convex, restraint / static_cast<double>(shape_.cones.rows()));
        rows_.fill(proximal_.softness, proximal_.damping);
        system_.assemble();
    };
    shift_ = shift_ > 30 * proximal_.damping ? shift_ / 10 : 0;
    assemble(false);
    if (attempt()) return true;
    if (model_.raw().has_objective()) {
        assemble(true);
        if (attempt()) return true;
    }
    while (shift_ < kHopelessShift && !expired_()) {
        shift_ = 10 * std::max(shift_, proximal_.damping);
        if (attempt()) return true;
    }
    return false;
}

// Brings the model's derivatives and the factorisation to the point.
bool InteriorNewton::prepare() {
    model_.raw().linearise(now_.x);
    if (factorised_) return true;
    linearise();
    factorised_ = factorise();
    return factorised_;
}

// Misses that are already negligible are left. Where rows are dependent, removing them would jam the pairs.
void InteriorNewton::aim(double barrier, double share, Step& step) const {
    step.share = feasible_ ? 0.0 : share;
    step.kept = 1;
    pairs_.aim(barrier, step.pairs);
    step.centring = std::min(barrier, kLargestSlackProduct) - slacks_ * duals_;
}

// Completes the pairs' step from `move_`, and sets their multipliers: these along the normals, and the turned ones.
void InteriorNewton::weigh_pairs(const Array& normal, Step& step) {
    const Index rows = shape_.cones.rows();
    pairs_.complete(move_, step.pairs);
    pairs_.turn(normal_, step.pairs, force_);
    force_ += rows_.added() * move_;
    step.weights.segment(shape_.first_g(), rows) = pairs_.sines * normal + pairs_.cosines * force_;
    step.weights.tail(rows) = pairs_.cosines * normal - pairs_.sines * force_;
    pairs_.frames().leave(step.weights.data() + shape_.first_g());
    pairs_.frames().leave(step.weights.data() + shape_.first_h());
}

void InteriorNewton::write_right_side(Step& step) {
    const Index n = shape_.variables, rows = shape_.cones.rows(), ineq = shape_.ineq, singles = shape_.first_g() - 1;
    const auto miss_g = step.share * misses_.head(rows), miss_h = step.share * misses_.tail(rows);
    move_ = pairs_.cosines * miss_g - pairs_.sines * miss_h;
    step.weights = now_.weights;
    step.weights.segment(shape_.first_eq(), shape_.eq) *= step.kept;
    weigh_pairs(step.kept * normal_, step);
    step.x.resize(n);
    model_.pull_back(step.weights, step.x);
    solution_.setZero(system_.size());
    solution_.head(n) = -step.x.cwiseProduct(model_.units()).cwiseProduct(free_);
    Index k = ineq;
    for (const Bound& bound : bounds_) {
        solution_[bound.variable] += bound.sign * (duals_[k] + step.centring[k] / slacks_[k]);
        ++k;
    }
    gradient_ = max_norm(solution_.head(n));
    solution_.segment(first_row_, singles) = -step.share * now_.values.segment(1, singles);
    solution_.segment(first_row_, ineq).array() -= (step.share * slacks_ + step.centring / duals_).head(ineq);
    solution_.segment(rows_.first_normal(), rows) = step.pairs.normal - pairs_.sines * miss_g - pairs_.cosines * miss_h;
}

void InteriorNewton::read_solution(Step& step) {
    const Index ineq = shape_.ineq, singles = shape_.first_g() - 1;
    step.x = solution_.head(shape_.variables).cwiseProduct(model_.units()).cwiseProduct(free_);
    model_.push_forward(step.x, pushed_);
    const auto [g, h] = in_frames(pushed_, both_);
    move_ += pairs_.cosines * g - pairs_.sines * h;
    step.weights.segment(1, singles) += solution_.segment(first_row_, singles);
    weigh_pairs(step.kept * normal_ + solution_.segment(rows_.first_normal(), shape_.cones.rows()).array(), step);

    step.duals.setZero(slacks_.size());
    step.duals.head(ineq) = solution_.segment(first_row_, ineq);
    step.slacks = (step.centring - slacks_ * step.duals) / duals_;
    Index k = ineq;
    for (const Bound& bound : bounds_) {
        step.slacks[k] = bound.sign * solution_[bound.variable];
        step.duals[k] = (step.centring[k] - duals_[k] * step.slacks[k]) / slacks_[k];
        ++k;
    }
    const double fall = slacks_.size() == 0 ? 0.0 : -(step.slacks / slacks_).min(step.duals / duals_).minCoeff();
    step.longest = std::min(pairs_.longest(step.pairs), fall > 0 ? 1 / fall : kInfinity);
}

// Completes a step from its aims.
bool InteriorNewton::solve(Step& step, double accuracy) {
    write_right_side(step);
    system_.solve(solution_, accuracy);
    read_solution(step);
    return is_finite(solution_);
}

// Whether the proximal terms distorted the latest solution.
bool InteriorNewton::needs_more_digits() const {
    const Index rows = shape_.eq + shape_.cones.rows();
    const double miss = proximal_.softness * max_norm(solution_.segment(first_row_ + shape_.ineq, rows));
    if (!feasible_ && miss > kInterior.miss_share * violation_) return true;
    const double drag = proximal_.damping * max_norm(solution_.head(shape_.variables));
    const bool dragged = model_.raw().has_objective() && drag > kInterior.drag_share * gradient_;
    return barrier() <= kInterior.late_barrier && (dragged || last_length_ <= kInterior.short_step);
}

// Leaves the step towards a barrier of zero in `other_`.
bool InteriorNewton::predict() {
    const auto attempt = [&] {
        if (!prepare()) return false;
        aim(0, 1, other_);
        return solve(other_, kInterior.predictor_accuracy);
    };
    const auto attempt_with = [&](const Proximal& proximal) {
        proximal_ = proximal;
        at_outset_ = false;
        shift_ = 0;
        factorised_ = false;
        return attempt();
    };
    if (!(at_outset_ && remaining_ < kInterior.outset_share ? attempt_with(kInterior.plain) : attempt())) return false;
    if (system_.is_wide() || !needs_more_digits()) return true;
    if (at_outset_) return attempt_with(kInterior.plain);
    system_.widen();
    return attempt_with(kInterior.wide);
}

void InteriorNewton::bend(const Step& predicted, Step& step) const {
    pairs_.correct(predicted.pairs, step.pairs);
    step.centring -= predicted.slacks * predicted.duals;
}

void InteriorNewton::recentre(double barrier, double length, Step& step) {
    pairs_.recentre(barrier, length, step.pairs);
    move_ = (slacks_ + length * step.slacks) * (duals_ + length * step.duals);
    force_.setConstant(slacks_.size(), std::min(barrier, kLargestSlackProduct));
    step.centring += towards(move_, force_);
}

bool InteriorNewton::advance(double length) {
    trial_.x = (now_.x + length * step_.x).cwiseMax(model_.raw().lower()).cwiseMin(model_.raw().upper());
    if (!evaluate(trial_)) return false;
    trial_.weights = now_.weights + length * (step_.weights - now_.weights);
    std::swap(now_, trial_);
    slacks_ += length * step_.slacks;
    duals_ += length * step_.duals;
    pairs_.advance(step_.pairs, length);
    remaining_ *= 1 - length * step_.share;
    factorised_ = false;
    return true;
}

// No step changes the average pair by more than its size.
Index InteriorNewton::step() {
    if (!predict() || !correct_prediction(*this, 0, other_, step_)) return 0;
    last_length_ = std::min(safe_length(step_.longest), 1 / pairs_.mean_change(step_.pairs));
    double length = last_length_;
    while (length > kLeastLength && !advance(length)) length *= 0.5;
    return length > kLeastLength ? 1 : 0;
}

}  // namespace socmpcc
