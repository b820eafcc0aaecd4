#include "socmpcc/interior/followers/response.hpp"

#include <algorithm>

#include "socmpcc/model/random.hpp"

namespace socmpcc {
namespace {

Followers without_fixed(Followers followers, const Model& model) {
    const Vector free = free_variables(model);
    for (std::vector<int>* variables : {&followers.choices, &followers.auxiliary}) {
        const auto end = std::remove_if(variables->begin(), variables->end(), [&](int j) { return free[j] == 0; });
        variables->erase(end, variables->end());
    }
    return followers;
}

}  // namespace

Response::Response(Model& raw, Followers roles, const Vector& x, const Vector& values, double tol, Expired is_late)
    : expired(std::move(is_late)),
      followers(without_fixed(std::move(roles), raw)),
      model(raw, scale_followers(raw, followers, x)),
      point(raw.shape()),
      follower(model, followers, point, expired),
      leader(model, followers, point, expired),
      guess_(x(followers.own)),
      tol_(tol) {
    point.x = x;
    point.raw = values;
    point.values = values.cwiseProduct(model.scaling().rows);
    point.weights = Vector::Unit(values.size(), 0);
    set_zeros();
}

// A miss must be small in these units, and in the user's.
void Response::set_zeros() {
    const Shape& shape = model.shape();
    Array zeros = Array::Ones(shape.rows() + shape.variables);
    zeros.head(shape.rows()) = model.scaling().rows.cwiseMin(1.0);
    zeros = (tuning.zero * tol_ * zeros).max(tuning.least_zero);
    const auto least = [&](const ProgramLayout& layout) {
        double zero = tuning.zero * tol_;
        for (const int i : layout.gradient_rows) zero = std::min(zero, zeros[i]);
        for (const int i : layout.equations) zero = std::min(zero, zeros[i]);
        return zero;
    };
    const Index rows = follower.pairs().cones().rows();
    follower.set_zeros(
        least(follower.layout()),
        zeros.matrix().segment(shape.first_g(), rows).cwiseMin(zeros.matrix().segment(shape.first_h(), rows)));
    leader.set_zeros(least(leader.layout()), zeros(leader.layout().cone_rows));
}

void Response::scale() {
    Scaling scaling = model.scaling();
    scale_leader(model.raw(), followers, point.x, point.raw, scaling);
    model.rescale(std::move(scaling));
    point.values = point.raw.cwiseProduct(model.scaling().rows);
    set_zeros();
}

double Response::distance(const Vector& move) const {
    return max_norm(move(followers.own).cwiseQuotient(model.units()(followers.own)));
}

bool Response::leads_away(const ProgramStep& step, double distance) {
    return largest(step.change.variables) > distance * size() && bends_along(step);
}

// A short step proves nothing if the damping has shortened it.
bool Response::centre_follower(double barrier, double most_steps, const Program::Close& close, const Seen& seen) {
    if (!follower.centre(barrier, most_steps, close, seen)) return false;
    const bool has_hidden_step = follower.is_dragged(follower.pending()) && bends_along(follower.pending());
    return !(has_hidden_step && follower.widen()) || follower.centre(barrier, most_steps, close, seen);
}

// Whether the followers' cost does, as it does not along a tie.
bool Response::bends_along(const ProgramStep& step) {
    const Array& change = step.change.variables;
    Vector move = Vector::Zero(point.x.size());
    move(followers.own) = change * model.units()(followers.own).array();
    Parts pushed;
    follower.push(move, pushed);
    return (change * pushed.variables).sum() > tuning.least_curvature * change.square().sum();
}

// Small misses are not enough: where the cost is nearly flat, they leave the answer far away.
bool Response::converge(const Seen& seen) {
    const auto close = [&](const ProgramStep& step) { return follower.is_solved() && !leads_away(step, tuning.still); };
    return centre_follower(0, tuning.answer_steps, close, seen);
}

bool Response::answer_afresh(const Seen& seen) {
    point.x(followers.own) = guess_;
    return follower.start() && converge(seen);
}

bool Response::answer_nearby(const Seen& seen) { return follower.resume(tuning.answer_barrier) && converge(seen); }

bool Response::answer_at(const Vector& choices) {
    const Vector x = point.x;
    if (distance(x) < kInfinity && x(followers.choices) == choices && evaluate(model, point) && converge({}))
        return true;
    point.x = x;
    point.x(followers.choices) = choices;
    return answer_afresh();
}

bool Response::prepare() {
    return centre_follower(0, 0, [](const ProgramStep& /*step*/) { return true; }, {});
}

bool Response::is_answer(const Vector& x, bool widely) {
    point.x = x;
    if (widely) follower.widen();
    const bool has_step = follower.resume(square(tuning.rounding)) && prepare();
    // The rounding of huge duals excuses no miss.
    if (!(follower.largest_miss() <= std::max(tuning.far_answer, 10 * tol_))) return false;
    return !has_step || !leads_away(follower.pending(), 10 * std::max(tuning.still, tol_));
}

bool Response::may_be_near_tie(const Vector& x) {
    point.x = x;
    return follower.resume(tuning.least_zero, 100 * tol_) && prepare() && may_be_at_tie();
}

// What the objective has beyond the change that its variables make is a constant, which counts only for its rounding.
double Response::objective_size(double value) const {
    const double size = std::abs(value);
    return model.objective_size(std::min(size, std::max(varying_, tuning.constant_share * size)));
}

void Response::weigh_objective() {
    model.raw().linearise(point.x);
    const Row& row = model.raw().row(0);
    varying_ = 0;
    for (Index k = 0; k < row.size; ++k) varying_ += std::abs(row.values[k] * point.x[row.columns[k]]);
}

bool Response::has_outgrown_scales() const {
    constexpr double kFactor = 100;
    return distance(point.x) > kFactor || (distance(point.x) > 0 && distance(point.x) < 1 / kFactor);
}

bool Response::is_far_from(const Vector& x) const { return distance(x - point.x) > tuning.far_answer * size(); }

// A random force of the size of the tolerance moves them along their ties.
bool Response::may_be_at_tie() {
    const Vector force = displaced_point(model.raw(), point.x, model.units(), 1, 0) - point.x;
    Vector move = follower.yield(force(followers.own).cwiseQuotient(model.units()(followers.own))), bent = 0 * move;
    if (tol_ * distance(move) < 0.1 * tuning.far_answer * size()) return false;
    move /= distance(move);
    model.add_hessian_product(move, bent);
    Vector pushed(point.raw.size());
    model.push_forward(move, pushed);
    const double rows = std::max(max_norm(pushed(leader.layout().equations)), max_norm(pushed(leader.rows())));
    return std::max({std::abs(pushed[0]), std::abs(move.dot(bent)), rows}) > tuning.far_answer;
}

bool Response::complete() {
    const double softness = tuning.plain.softness;
    if (!leader.start(1, softness, false)) return false;
    if (followers.auxiliary.empty()) return false;
    // Duals that grow to the inverse of the softness show that the constraints cannot be met.
    const auto diverges = [&] {
        return softness * std::max(largest(leader.state().equation_duals), largest(leader.state().cone_duals)) > 1e-2;
    };
    const auto close = [&](const ProgramStep& /*step*/) { return leader.is_solved() || diverges(); };
    return leader.centre(0, tuning.answer_steps, close, [&] { leader.anchor_here(softness); }) && !diverges();
}

bool Response::centre(Barriers barriers, const Vector& origin, double most_steps) {
    const auto close = [&](const ProgramStep& step) {
        if (follower.pairs().largest_change(step.pairs) > tuning.centred) return false;
        // Where the followers have no feasible point, their duals grow until the step looks small beside them.
        if (follower.miss_after(step) > std::max(tuning.miss_of_barrier * barriers.follower, tol_)) return false;
        const double moved = distance(point.x - origin);
        return (follower.is_linear() && follower.remaining() < 1) ||
               largest(step.change.variables) <= std::max(tuning.centred_move * moved, 0.01 * tuning.still);
    };
    return centre_follower(barriers.follower, most_steps, close, {}) && centre_leader(barriers.leader);
}

bool Response::centre_leader(double barrier) {
    if (leader.is_empty()) {
        leader.measure();
        return true;
    }
    const auto close = [&](const ProgramStep& step) {
        // The merit makes up for a missed equation, but the derivatives would be those of another point.
        if (step.change.equations.size() > 0 && leader.remaining() == 1 &&
            largest(step.change.variables) > tuning.far_answer)
            return false;
        return leader.pairs().largest_change(step.pairs) <= tuning.centred &&
               leader.decrement(step) <=
                   0.1 * barrier * static_cast<double>(1 + leader.pairs().cones().count()) + tuning.rounding;
    };
    return leader.centre(barrier, tuning.answer_steps / 2, close);
}

std::vector<int> Response::conditions() const {
    std::vector<int> rows = followers.stationary;
    rows.insert(rows.end(), followers.equations.begin(), followers.equations.end());
    return rows;
}

void Response::restore(const Snapshot& snapshot) {
    point = snapshot.point;
    follower.restore(snapshot.follower);
    leader.restore(snapshot.leader);
    leader.set_anchor(snapshot.anchor);
}

}  // namespace socmpcc
