#include "socmpcc/interior/followers/leader_steps.hpp"

namespace socmpcc {
namespace {

double per_item(double total, Index count) { return total / static_cast<double>(std::max<Index>(count, 1)); }

}  // namespace

LeaderSteps::LeaderSteps(Response& response, double ceiling, double tol)
    : FreePath(response.model, tol),
      response_(response),
      system_(response),
      region_(response.model, response.followers.choices, response.point.x, system_),
      is_guarded_(choices_restrict(response.model.raw(), response.followers)),
      ceiling_(ceiling) {}

Barriers LeaderSteps::barriers(double fall) const {
    const Index count = response_.leader.pairs().cones().count() + region_.bounds();
    return {fall * barrier_, per_item(fall * level_, count)};
}

double LeaderSteps::restraint(double fall) const {
    return per_item(tuning.guard_share * fall * level_, response_.follower.pairs().cones().count());
}

// The guard favours small duals, and so small weights. It is there only where a choice can leave no feasible point.
double LeaderSteps::guard(double fall) const { return is_guarded_ ? restraint(fall) : 0.0; }

double LeaderSteps::softness() const {
    return std::max(tuning.leader_softness * std::sqrt(barriers(1).leader), tuning.least_softness);
}

double LeaderSteps::objective_size() const {
    return response_.objective_size(response_.point.raw[0]) * response_.model.scaling().rows[0];
}

bool LeaderSteps::start(double barrier, double level, bool is_complete) {
    barrier_ = barrier;
    level_ = level;
    region_.start(barriers(1).leader);
    if (!response_.follower.resume(barrier) || !response_.leader.start(barriers(1).leader, softness(), is_complete))
        return false;
    const auto prepare = [&] {
        return centre(1, Vector::Zero(response_.point.x.size()), tuning.answer_steps / 2) && linearise();
    };
    if (!prepare()) return false;
    // The leader's own constraints need be no sharper than the followers'.
    if (tuning.own_share * smoothing_ > level_ && !response_.leader.is_empty()) {
        level_ = tuning.own_share * smoothing_;
        region_.start(barriers(1).leader);
        if (!response_.leader.start(barriers(1).leader, softness(), is_complete) || !prepare()) return false;
    }
    return propose();
}

void LeaderSteps::aim(double fall, Direction& direction) const {
    response_.follower.aim(barriers(fall).follower, 1, direction.follower);
    response_.leader.aim(barriers(fall).leader, 1, direction.leader);
}

// The step that the followers' centring leaves is their part of `stay_`.
bool LeaderSteps::centre(double fall, const Vector& origin, double most_steps) {
    if (!response_.centre(barriers(fall), origin, most_steps)) return false;
    stay_.follower = response_.follower.pending();
    stay_.x.setZero(origin.size());
    response_.follower.spread(stay_.follower, stay_.x);
    return true;
}

// The leader's objective and its barriers, at the end of a direction that leaves the choices as they are.
double LeaderSteps::merit(const Direction& stay, double fall) const {
    const CentralPairs& pairs = response_.follower.pairs();
    const double own = barriers(fall).leader;
    return response_.leader.merit(own) + response_.leader.gradient().dot(stay.x) + own * region_.barrier_function() +
           guard(fall) * (pairs.barrier_function() + (pairs.barrier_slopes() * stay.follower.pairs.v).sum());
}

Vector LeaderSteps::gradient(Direction& stay, double fall) {
    return system_.gradient(stay, guard(fall)) + barriers(fall).leader * region_.barrier_slopes();
}

bool LeaderSteps::linearise() {
    system_.fit_multipliers(guard(1), error() < tuning.late_error * objective_size());
    smoothing_ = system_.smoothing_error(barrier_);
    system_.reduce(restraint(1));
    return std::isfinite(smoothing_);
}

bool LeaderSteps::propose() {
    response_.leader.aim(barriers(1).leader, 1, stay_.leader);
    if (!system_.follow(tuning.step_accuracy, stay_)) return false;
    const auto move = region_.propose(gradient(stay_, 1), error(), tuning.spring * objective_size());
    if (move) proposal_ = *move;
    return move.has_value();
}

// Most pairs are far from their kinks, and add to the error a constant that hides no gain.
double LeaderSteps::tolerance() const {
    const auto choices = static_cast<double>(response_.followers.choices.size());
    return std::min(error(), per_item(tuning.kinks_per_choice * (choices + tuning.spare_choices) * error(),
                                      response_.follower.pairs().cones().count()));
}

// 1, unless the leader has little left to gain at these barriers.
double LeaderSteps::choose_fall() const {
    // A move that the radius has cut short gains less than the leader could.
    const bool is_cut = rejections_ < 2 && proposal_.extent > 0.5 * region_.radius();
    const double gain = proposal_.gain * (is_cut ? std::clamp(1 / region_.radius(), 1.0, 100.0) : 1.0);
    const bool is_sure = is_calm_ || proposal_.gain <= tuning.surely_stationary * tolerance();
    return (is_sure && gain <= tuning.stationary * tolerance()) || idle_ >= tuning.steps_within_errors ? fall_ : 1.0;
}

// Leaves the step in `whole_`. Where the barriers fall, Mehrotra's corrector bends it, the choices' move included.
std::optional<LeaderSteps::Plan> LeaderSteps::plan(double fall) {
    Plan plan{fall, proposal_, 0};
    TrustRegion::Move& move = plan.move;
    const auto follow_barriers = [&] {
        if (!system_.complete(nullptr, tuning.step_accuracy, next_)) return false;
        move = region_.follow(gradient(next_, fall), 0.5 * fall);
        return true;
    };
    const auto complete = [&]() -> std::optional<Plan> {
        whole_.follower = next_.follower;
        whole_.leader = next_.leader;
        return system_.complete(&move.choices, tuning.step_accuracy, whole_) ? std::optional(plan) : std::nullopt;
    };
    aim(fall, next_);
    if (fall < 1 && !follow_barriers()) return {};
    plan.base = merit(fall < 1 ? next_ : stay_, fall);
    if (!complete()) return {};
    if (fall == 1) {
        const double length = daring_ * longest();
        if (length >= 1) return plan;
        move = {length * move.choices, length * (2 - length) * move.gain, length * move.extent};
        return complete();
    }
    if (whole_.follower.longest < 0.5) return plan;
    response_.follower.pairs().extrapolate(whole_.follower.pairs, next_.follower.pairs);
    if (!response_.leader.is_empty() && whole_.leader.longest > 0.5)
        response_.leader.pairs().extrapolate(whole_.leader.pairs, next_.leader.pairs);
    const double gain = move.gain;
    if (!follow_barriers()) return {};
    move.gain = gain;
    return complete();
}

// Takes the step and its correction. Returns what the merit has gained.
double LeaderSteps::take(const Plan& plan) {
    Iterate& point = response_.point;
    const Model& model = response_.model.raw();
    const std::vector<int>& choices = response_.followers.choices;
    const Vector origin = point.x;
    point.x(choices) += plan.move.choices.cwiseProduct(response_.model.units()(choices));
    point.x = point.x.cwiseMax(model.lower()).cwiseMin(model.upper());
    response_.follower.take(whole_.follower);
    if (!response_.leader.is_empty()) response_.leader.take(whole_.leader);
    const bool centred = evaluate(response_.model, point) && centre(plan.fall, origin, tuning.centring_steps);
    return centred ? plan.base - merit(stay_, plan.fall) : -kInfinity;
}

// Returns whether the step stands, and adapts the limits of the next. Its correction has taken `work` factorisations.
bool LeaderSteps::judge(const Plan& plan, double gain, Index work) {
    const bool falls = plan.fall < 1;
    const double promise = plan.move.gain;
    const double doubt = falls ? tuning.falling_doubt * error() + tuning.negligible_gain * objective_size()
                               : tuning.doubt * tolerance() + tuning.noise * objective_size();
    // Where the merit at the next barriers cannot be foreseen, they must fall all the same.
    const bool stands = gain >= 0.1 * promise - doubt || (falls && rejections_ >= 2 && std::isfinite(gain));
    region_.judge(plan.move, stands ? std::max(0.1, (gain + doubt) / promise) : 0.0);
    if (falls && (!stands || work > 4)) fall_ = tuning.slowest_fall;
    if (falls && stands && work <= 2) fall_ = tuning.fastest_fall;
    if (!stands || falls) {
        daring_ = std::max(1.0, 0.3 * (stands ? daring_ : std::min(daring_, 1 / longest())));
    } else if (gain > 0.1 * promise && daring_ * longest() < 2) {
        daring_ *= 2;
    }
    if (stands && gain > std::max(doubt, is_costly() ? tuning.costly_gain * objective_size() : 0.0)) remaining_ *= 0.8;
    idle_ = falls || gain > doubt ? 0 : idle_ + (stands ? 1 : 0);
    is_calm_ = stands && !falls && longest() > 1.01;
    rejections_ = stands ? 0 : rejections_ + 1;
    return stands;
}

bool LeaderSteps::accept(const Plan& plan) {
    region_.update(plan.move, barriers(plan.fall).leader);
    if (plan.fall < 1) steps_ = 0;
    barrier_ *= plan.fall;
    level_ *= plan.fall;
    if (plan.fall < 1 && !response_.leader.is_empty()) {
        response_.leader.anchor_here(softness());
        if (!response_.centre_leader(barriers(1).leader)) return false;
    }
    return linearise() && propose();
}

bool LeaderSteps::go_back(const Response::Snapshot& snapshot) {
    response_.restore(snapshot);
    if (!centre(1, Vector::Zero(snapshot.point.x.size()), tuning.centring_steps)) return false;
    response_.model.weigh_hessians(response_.point.weights);
    return propose();
}

bool LeaderSteps::resume() {
    is_paused_ = false;
    steps_ = fine_steps_ = 0;
    return go_back(response_.snapshot());
}

Index LeaderSteps::advance() {
    const double error_share = error() / objective_size();
    fine_steps_ += error_share < 0.1 * tuning.negligible_gain ? 1 : 0;
    const bool is_slow = ++steps_ > tuning.slow_steps || fine_steps_ > tuning.slow_steps;
    is_paused_ = is_slow && !is_costly() && pauses_ < tuning.crossovers;
    pauses_ += is_paused_ ? 1 : 0;
    if (is_paused_) return 0;
    for (int attempt = 0; attempt < tuning.step_attempts; ++attempt) {
        const std::optional<Plan> planned = plan(choose_fall());
        const double least = response_.point.raw[0] - tuning.errors_above * error() / response_.model.scaling().rows[0];
        has_given_up_ = planned && planned->fall < 1 && least > ceiling_;
        if (!planned || has_given_up_) return 0;
        const Response::Snapshot before = response_.snapshot();
        const Index factorisations = response_.follower.factorisations();
        const double gain = take(*planned);
        if (judge(*planned, gain, response_.follower.factorisations() - factorisations))
            return accept(*planned) ? response_.take_work() + system_.take_work() : 0;
        if (!go_back(before)) return 0;
    }
    return 0;
}

Array LeaderSteps::flat_choices() { return region_.flat_choices(tuning.flat_change * objective_size()); }

bool LeaderSteps::purify(const Array& equations, const Array& cones, Iterate& point, Vector& gaps) {
    const Shape& shape = response_.model.shape();
    const FollowerProgram& follower = response_.follower;
    const CentralPairs& pairs = follower.pairs();
    const Index rows = pairs.cones().rows();
    Vector slacks = Vector::Zero(shape.rows());
    response_.leader.settle(equations, cones, point, slacks);
    region_.settle(follower.zero(), point.x);
    if (point.x != response_.point.x && !evaluate(response_.model, point)) return false;
    double *of_g = point.weights.data() + shape.first_g(), *of_h = point.weights.data() + shape.first_h();
    Array u, v;
    for (double* part : {of_g, of_h}) pairs.frames().enter(part);
    pairs.purify(follower.zeros(), follower.zeros(), of_g, of_h, u, v);
    for (double* part : {of_g, of_h, u.data(), v.data()}) pairs.frames().leave(part);
    slacks.segment(shape.first_g(), rows) = u;
    slacks.segment(shape.first_h(), rows) = v;
    gaps = point.values - slacks;
    for (Index i = 1; i < shape.first_eq(); ++i) gaps[i] = slacks[i] < 0 ? std::max(point.values[i], 0.0) : gaps[i];
    // A gradient may pass the tolerance on a gentle slope that still has far to fall, for either player.
    const bool has_ended = proposal_.gain <= tuning.negligible_gain * objective_size() &&
                           !response_.leads_away(follower.pending(), tuning.far_answer);
    gaps[0] = has_ended ? 0 : kInfinity;
    return true;
}

bool LeaderSteps::settle(Iterate& out, Vector& gaps) {
    out = response_.point;
    return purify(response_.leader.state().equation_duals, response_.leader.duals_in_frames(), out, gaps);
}

// The multipliers at the end of the next step. At a kink, a move that is lost in rounding changes them by their size.
bool LeaderSteps::settle_afresh(Iterate& out, Vector& gaps) {
    const LeaderProgram& leader = response_.leader;
    out = response_.point;
    Array equations = leader.state().equation_duals, cones = leader.duals_in_frames();
    const Vector slopes = barriers(1).leader * region_.barrier_slopes();
    Vector moved = Vector::Zero(slopes.size()), left = gradient(stay_, 1);
    region_.relax_shift(tuning.spring * objective_size());
    aim(1, whole_);
    for (int round = 0; round < tuning.fit_rounds; ++round) {
        Vector move = -left;
        system_.solve(move);
        moved += move;
        if (round > 0) system_.aim_nowhere(whole_);
        if (!system_.complete(&move, tuning.fit_accuracy, whole_)) return false;
        if (!leader.is_empty()) {
            equations += whole_.leader.change.equations;
            cones += whole_.leader.change.cones;
            leader.write_weights(equations, leader.out_of_frames(cones), out.weights);
        }
        left = system_.rebalance(whole_, out.weights) + slopes + region_.stiffness().cwiseProduct(moved);
    }
    return purify(equations, cones, out, gaps);
}

}  // namespace socmpcc
