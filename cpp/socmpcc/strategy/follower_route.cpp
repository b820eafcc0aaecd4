#include "socmpcc/strategy/follower_route.hpp"

#include "socmpcc/interior/predictive_path.hpp"
#include "socmpcc/model/random.hpp"
#include "socmpcc/strategy/stages.hpp"

namespace socmpcc {
namespace {

double graceful_end(double seconds) { return seconds + std::max(tuning.grace_share * seconds, tuning.least_grace); }

// Between two values of one sign, their geometric mean.
double midway(double a, double b) { return a * b > 0 ? std::copysign(std::sqrt(a * b), a) : 0.5 * (a + b); }

}  // namespace

FollowerRoute::FollowerRoute(Model& model, const Iterate& start, const Settings& settings, Clock& clock,
                             Outcome& outcome)
    : settings_(settings),
      clock_(clock),
      outcome_(outcome),
      response_(model, *settings.followers, start.x, start.raw, settings.tol, [this] { return is_late(); }) {}

bool FollowerRoute::is_late() {
    const bool expired = clock_.expired();
    return grace_ > 0 ? clock_.seconds() > grace_ : expired;
}

bool FollowerRoute::is_clearly_lower(double a, double b) const {
    return a < b - std::max(tuning.same_objective, 10 * settings_.tol) * response_.objective_size(b);
}

const Assessment& FollowerRoute::offer_answer() {
    is_complete_ = response_.complete();
    outcome_.best.quality = {};
    return monitor_->offer(response_.point);
}

bool FollowerRoute::answer(bool near) {
    const auto seen = [&] { path_.emplace_back(response_.point.x, response_.follower.pairs().barrier()); };
    grace_ = outcome_.history.empty() ? graceful_end(settings_.time_limit) : 0;
    const Iterate start = response_.point;
    const bool answered = (near && response_.answer_nearby(seen)) || (path_.clear(), response_.answer_afresh(seen));
    has_answered_ = answered;
    if (!response_.followers.quadratic && response_.has_outgrown_scales()) outgrown_ = response_.point.x;
    if (answered) response_.scale();
    if (!answered) response_.point = start;
    const Assessor assessor(response_.model.raw(), response_.model.scaling(), response_.point, settings_.tol);
    monitor_.emplace(assessor, settings_, clock_, outcome_).begin_route("followers");
    if (answered) {
        offer_answer();
        response_.weigh_objective();
    } else {
        monitor_->offer(response_.point);
    }
    grace_ = 0;
    monitor_->record("answer", response_.take_work());
    return answered;
}

// Moves the point back along the path that led to the answer, until the objective is about `level` off.
double FollowerRoute::first_barrier(double level) {
    Iterate& point = response_.point;
    response_.leader.measure();
    response_.model.weigh_hessians(point.weights);
    const Vector exact = point.x;
    double barrier = tuning.near_barrier;
    for (auto at = path_.rbegin(); at != path_.rend(); ++at) {
        Vector change = at->first - exact, bent = Vector::Zero(change.size());
        change(response_.followers.auxiliary).setZero();
        response_.model.add_hessian_product(change, bent);
        const double error = std::abs(response_.leader.gradient().dot(change)) + 0.5 * std::abs(change.dot(bent));
        point.x = exact + change;
        barrier = at->second * std::min(1.0, level / error);
        if (error > level) break;
    }
    path_ = {};
    return barrier;
}

bool FollowerRoute::descend(double share, double ceiling) {
    Iterate& point = response_.point;
    const Model& model = response_.model.raw();
    const double size = response_.objective_size(point.raw[0]) * response_.model.scaling().rows[0];
    const double level = share * std::max(std::min(size, std::abs(point.values[0])), tuning.least_objective);
    const double barrier = first_barrier(level);
    for (const int j : response_.followers.choices) {
        const double margin = std::min(tuning.off_bounds, share) * response_.model.units()[j];
        point.x[j] = std::clamp(point.x[j], model.lower()[j] + margin, model.upper()[j] - margin);
    }
    outcome_.best.quality = {};
    if (!steps_.emplace(response_, ceiling, settings_.tol).start(barrier, level, is_complete_)) return false;
    is_descending_ = true;
    do {
        steps_->forget_progress();
        const bool solved = follow(*steps_, *monitor_) == PathEnd::Solved;
        latest_ = monitor_->latest_candidate();
        is_descending_ = !(solved || (steps_->is_paused() && can_predict(model) && cross_over(steps_->settled())));
    } while (is_descending_ && steps_->is_paused() && steps_->resume());
    const bool solved = !is_descending_;
    is_descending_ = is_descending_ && !steps_->has_given_up();
    return solved;
}

// The steps in the full space need no regular matrix of the followers, and no centred point between two kinks. But no
// merit judges them, so their end must be checked.
bool FollowerRoute::cross_over(const Iterate& point) {
    const Candidate before = outcome_.best;
    const Response::Snapshot path = response_.snapshot();
    const double ceiling = point.raw[0] + tuning.clear_gain * response_.objective_size(point.raw[0]) +
                           steps_->error() / response_.model.scaling().rows[0];
    is_crossing_ = true;
    StepSystem system(response_.model, true, monitor_->expired());
    PredictivePath full(system, settings_.tol);
    const bool solved = full.start_near(point, std::max(steps_->barrier(), tuning.near_barrier)) &&
                        follow(full, *monitor_) == PathEnd::Solved && full.settled().raw[0] <= ceiling &&
                        response_.is_answer(full.settled().x, false);
    is_crossing_ = false;
    if (solved) {
        latest_ = outcome_.best = monitor_->latest_candidate();
    } else {
        outcome_.best = before;
        response_.restore(path);
    }
    return solved;
}

void FollowerRoute::answer_at_latest() {
    if (!std::exchange(is_descending_, false)) return;
    if (is_crossing_) outcome_.best.quality = {};  // a feasible point there may lack the followers' answer
    const std::vector<int>& choices = response_.followers.choices;
    const Vector wanted = (is_crossing_ ? latest_ : monitor_->latest_candidate()).x(choices);
    grace_ = graceful_end(clock_.seconds());
    if (response_.answer_at(wanted)) offer_answer();
    outcome_.inner_iterations += response_.take_work();
    grace_ = 0;
    steps_.reset();
}

// Returns the objective at these choices, or infinity if they are not feasible.
double FollowerRoute::look_at(const Vector& choices) {
    const bool answered = response_.answer_at(choices);
    const Assessment& quality = answered ? offer_answer() : monitor_->offer(response_.point);
    monitor_->record("look", response_.take_work());
    return answered && quality.feasible() ? quality.objective : kInfinity;
}

// The edge is where the objective first changes. Once a stride has passed it, bisection nears it.
bool FollowerRoute::look_towards(const Vector& end, int strides, const Candidate& solution) {
    const double level = solution.quality.objective;
    Vector flat = solution.x(response_.followers.choices);
    std::optional<Vector> changed;
    for (int bisections = 0; flat != end && monitor_->has_half_left();) {
        if (changed ? bisections++ == static_cast<int>(tuning.edge_bisections) : strides-- == 0) break;
        const Vector choices =
            changed ? Vector(flat.binaryExpr(*changed, &midway)) : Vector(end + tuning.off_edge * (flat - end));
        const double found = look_at(choices);
        if (is_clearly_lower(found, level)) return true;
        if (found < kInfinity && !is_clearly_lower(level, found)) {
            flat = choices;
        } else {
            changed = choices;
        }
    }
    return false;
}

bool FollowerRoute::find_lower_edge(const Candidate& solution) {
    const Model& model = response_.model.raw();
    const std::vector<int>& choices = response_.followers.choices;
    const Array flat = steps_->flat_choices(), here = solution.x(choices);
    const Array size = here.abs().max(response_.model.units()(choices).array());
    for (const double sign : {-1.0, 1.0}) {
        const Array bound = (sign < 0 ? model.lower() : model.upper())(choices);
        const Array end = here + sign * flat * (sign * (bound - here)).min(tuning.edge_reach * size);
        // Only towards zero do further strides pass further orders of magnitude.
        const bool nears_zero = (end.abs() < tuning.off_edge * here.abs()).any();
        if (look_towards(end, nears_zero ? static_cast<int>(tuning.edge_strides) : 1, solution)) return true;
    }
    return false;
}

bool FollowerRoute::has_open_corner(const Candidate& solution) const {
    const Shape& shape = response_.model.shape();
    const Vector& rows = response_.model.scaling().rows;
    const auto is_zero = [&](Index i) { return std::abs(solution.values[i]) * rows[i] <= settings_.tol; };
    const auto pull = [&](Index i) { return solution.multipliers[i] * rows[0] / rows[i]; };
    for (Index cone = 0; cone < response_.followers.cones; ++cone) {
        const Index g = shape.first_g() + shape.cones.start(cone), h = g + shape.cones.rows();
        if (is_zero(g) && is_zero(h) && std::max(pull(g), pull(h)) > tuning.clear_gain) return true;
    }
    return false;
}

bool FollowerRoute::find_lower_neighbour(const Candidate& solution) {
    const Model& model = response_.model.raw();
    const std::vector<int>& choices = response_.followers.choices;
    const Vector here = solution.x(choices), size = here.cwiseAbs().cwiseMax(response_.model.units()(choices));
    const bool has_few = here.size() <= static_cast<int>(tuning.neighbour_directions);
    for (Index k = 0; k < std::min<Index>(here.size(), static_cast<int>(tuning.neighbour_directions)); ++k) {
        const Vector random =
            nearby_point(model, solution.x, response_.model.units(), tuning.neighbour, k)(choices) - here;
        const Vector move = has_few ? Vector(tuning.neighbour * size[k] * Vector::Unit(here.size(), k)) : random;
        for (const double sign : {1.0, -1.0}) {
            const Vector moved = (here + sign * move).cwiseMax(model.lower()(choices)).cwiseMin(model.upper()(choices));
            if (moved == here || !monitor_->has_half_left()) continue;
            if (is_clearly_lower(look_at(moved), solution.quality.objective)) return true;
        }
    }
    return false;
}

bool FollowerRoute::is_answer(const Vector& x) {
    steps_.reset();
    grace_ = graceful_end(clock_.seconds());
    const bool result = response_.is_answer(x, true);
    outcome_.inner_iterations += response_.take_work();
    grace_ = 0;
    return result;
}

bool FollowerRoute::gains_from_tie(const Candidate& solution) {
    steps_.reset();
    const bool is_far =
        response_.may_be_near_tie(solution.x) && response_.answer_afresh() && response_.is_far_from(solution.x);
    outcome_.inner_iterations += response_.take_work();
    if (!is_far) return false;
    const Assessment& centre = offer_answer();
    const double level = solution.quality.objective;
    return !centre.feasible() || centre.objective > level + tuning.clear_gain * response_.objective_size(level);
}

}  // namespace socmpcc
