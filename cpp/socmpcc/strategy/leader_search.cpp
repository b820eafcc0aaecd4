#include "socmpcc/strategy/leader_search.hpp"

#include "socmpcc/strategy/follower_route.hpp"

namespace socmpcc {
namespace {

// The share of the objective that the first barrier may change. A wide barrier smooths small minima away, but may
// state another problem. A multistart takes these in turn, and a start near a solution takes the last.
constexpr std::array<double, 3> kFirstShares{0.05, 0.5, 1e-4};
constexpr double kLeastShare = 1e-9;
constexpr std::array<double, 3> kFreshSpreads{1, 10, 100};  // where a bound is missing, relative to the first start

// The choices of `count` such starts form a Latin hypercube.
Vector fresh_start(const Model& model, const std::vector<int>& choices, Vector x, int number, int count) {
    for (const int j : choices) {
        const double reach = kFreshSpreads[number % kFreshSpreads.size()] * std::max(1.0, std::abs(x[j]));
        const double low = model.lower()[j] > -kInfinity ? model.lower()[j] : x[j] - reach;
        const double high = model.upper()[j] < kInfinity ? model.upper()[j] : x[j] + reach;
        const int stratum = (number * (2 * j + 3) + j / 2 + 1) % count;
        x[j] = low + (stratum + 0.5) / count * (high - low);
    }
    return x;
}

class LeaderSearch {
public:
    LeaderSearch(Model& model, const Settings& settings, const GeneralRoutes& general, Clock& clock, Outcome& outcome)
        : model_(model),
          followers_(*settings.followers),
          settings_(settings),
          general_(general),
          clock_(clock),
          outcome_(outcome) {}

    void run(const Vector& start);
    // Makes the best point of all stages the outcome's.
    void conclude();

private:
    bool solve_from(const Vector& x, double share, const std::optional<WarmStart>& warm);
    void descend_from_best();
    void start_afresh(const Vector& start);
    std::optional<Vector> answer(const Vector& x, bool near, int rescalings = 2);
    bool descend(double share);
    bool finish(const Candidate& from);
    bool take_general_routes(const Vector& x, const std::optional<WarmStart>& warm);
    void keep(bool by_followers);
    void check();
    std::optional<Iterate> evaluated(const Vector& x) const;
    bool is_solved() const { return best_ && best_->quality.solved(); }
    bool is_lower(const Assessment& a, const Assessment& b) const;
    bool is_tiny() const { return model_.shape().variables <= static_cast<Index>(tuning.tiny_problem); }

    Model& model_;
    const Followers& followers_;
    const Settings& settings_;
    const GeneralRoutes& general_;
    Clock& clock_;
    Outcome& outcome_;
    std::optional<FollowerRoute> route_;
    std::optional<Candidate> best_;
    // Whether the followers' route has ended at the best point, or has started from it and found nothing lower.
    bool best_is_followed_ = false;
    bool in_general_route_ = false;
    bool is_decided_ = false;  // whether the followers' answer leaves the leader nothing to gain
    bool infeasible_ = false;  // whether a general route has found the problem to be
};

std::optional<Iterate> LeaderSearch::evaluated(const Vector& x) const {
    Iterate point(model_.shape());
    point.x = x;
    model_.values(x, point.raw);
    return is_finite(point.raw) ? std::optional(std::move(point)) : std::nullopt;
}

bool LeaderSearch::is_lower(const Assessment& a, const Assessment& b) const {
    return route_ && route_->has_answered()
               ? route_->is_clearly_lower(a.objective, b.objective)
               : a.objective < b.objective - tuning.same_objective * std::abs(b.objective) - settings_.tol;
}

// A solution gives way only to a feasible point that is clearly lower.
void LeaderSearch::keep(bool by_followers) {
    const Assessment& found = outcome_.best.quality;
    // A general route may have used the tolerance on the followers' conditions to move them far from their answer.
    const bool in_doubt = std::exchange(in_general_route_, false) && route_ && found.feasible();
    if (in_doubt && !route_->is_answer(outcome_.best.x)) outcome_.best.quality = {};
    const auto is_better = [&](const Assessment& kept) {
        if (found.feasible() != kept.feasible()) return found.feasible();
        if (!found.feasible()) return found.violation_ratio < kept.violation_ratio;
        if (kept.solved()) return is_lower(found, kept);
        return found.solved() ? !is_lower(kept, found) : found.objective < kept.objective;
    };
    if (std::isnan(found.violation_ratio) || (best_ && !is_better(best_->quality))) return;
    best_ = outcome_.best;
    best_is_followed_ = by_followers && found.solved();
}

void LeaderSearch::check() {
    if (clock_.expired()) throw Stop{Status::TimeLimit};
    if (static_cast<Index>(outcome_.history.size()) >= settings_.max_iter) throw Stop{Status::MaxIter};
}

// These return whether they have led to a solution, best or not.
bool LeaderSearch::take_general_routes(const Vector& x, const std::optional<WarmStart>& warm) {
    check();
    const std::optional<Iterate> start = evaluated(x);
    if (!start) return false;
    in_general_route_ = true;
    try {
        general_(*start, warm);
    } catch (const Stop& stop) {
        if (stop.status != Status::LocallyInfeasible) throw;
        infeasible_ = true;
    }
    keep(false);
    return outcome_.best.quality.solved();
}

bool LeaderSearch::finish(const Candidate& from) {
    return take_general_routes(Vector(from.x), WarmStart{from.multipliers.tail(from.values.size() - 1), from.penalty});
}

// The path leads to the centre of the followers' ties. Only the full space can decide those for the leader.
bool LeaderSearch::descend(double share) {
    const bool has_ceiling = share > kFirstShares.back() && best_ && best_->quality.feasible();
    const bool starts_at_tie = route_->may_be_at_tie();
    const bool solved = route_->descend(share, has_ceiling && !starts_at_tie ? best_->quality.objective : kInfinity);
    if (route_->has_given_up()) return true;
    const Candidate latest = route_->latest();
    if (!solved) {
        // The general routes would need thousands of those factorisations.
        const bool is_hopeless = route_->is_costly();
        route_->answer_at_latest();
        keep(true);
        check();
        if (is_hopeless && best_->quality.feasible()) throw Stop{Status::Stalled};
        if (!(latest.quality.scaled_violation < tuning.nearly_there) ||
            (is_solved() && !is_lower(latest.quality, best_->quality)))
            return false;
        const bool finished = finish(latest);
        // Unless that has led elsewhere, it is where the path ends.
        if (finished && !is_lower(best_->quality, latest.quality)) best_is_followed_ = true;
        return finished;
    }
    keep(true);
    if (!is_solved() || is_lower(best_->quality, latest.quality)) return true;
    best_is_followed_ = true;
    const bool has_ties = starts_at_tie || route_->may_be_at_tie(), is_convex = route_->leader_is_convex();
    if ((!settings_.warm_start && route_->find_lower_edge(latest)) ||
        ((is_tiny() || route_->has_open_corner(latest)) && route_->find_lower_neighbour(latest))) {
        keep(true);
    } else if (has_ties || !is_convex || is_tiny()) {
        finish(latest);
    }
    return true;
}

// Begins a route. Returns x with the followers' answer, if they have one.
std::optional<Vector> LeaderSearch::answer(const Vector& x, bool near, int rescalings) {
    if (!followers_.convex || !model_.has_jacobians() || !model_.has_hessians()) return {};
    Vector cold = x;
    // A cone program needs no guess, and a poor one would distort its scales.
    for (const std::vector<int>* part : {&followers_.own, &followers_.free, &followers_.paired}) {
        if (followers_.quadratic && !near) cold(*part).setZero();
    }
    std::optional<Iterate> start = evaluated(cold);
    if (!start) start = evaluated(x);
    if (!start) return {};
    const bool answered = route_.emplace(model_, *start, settings_, clock_, outcome_).answer(near);
    // The scales of a smooth cost come from the guess, and so may not be those of the answer.
    if (route_->outgrown() && rescalings > 0 && !clock_.expired()) {
        const Vector reached = *route_->outgrown();
        if (evaluated(reached)) return answer(reached, false, rescalings - 1);
    }
    keep(true);
    return answered ? std::optional(outcome_.best.x) : std::nullopt;
}

bool LeaderSearch::solve_from(const Vector& x, double share, const std::optional<WarmStart>& warm) {
    const std::optional<Vector> start = answer(x, warm.has_value());
    if (!start && followers_.has_other_form) throw Stop{Status::Stalled};
    if (!start) return take_general_routes(x, warm);
    // If the leader has nothing to choose, only the multipliers are missing.
    const Row& slopes = model_.row(0);
    const bool wants_nothing = model_.is_affine(0) && ConstSpan(slopes.values, slopes.size).isZero(0);
    is_decided_ = followers_.choices.empty() &&
                  ((wants_nothing && is_solved()) || (followers_.auxiliary.empty() && !route_->may_be_at_tie()));
    if (is_decided_ && !is_solved()) {
        if (!route_->descend(kLeastShare, kInfinity)) route_->answer_at_latest();
        keep(true);
        if (!is_solved() && !answer(*start, false)) return take_general_routes(x, warm);
    }
    is_decided_ = is_decided_ && is_solved();
    if (is_decided_) return best_is_followed_ = true;
    const bool solved = descend(share);
    if (!solved && !is_solved() && followers_.has_other_form) throw Stop{Status::Stalled};
    if (solved && (warm || !is_tiny())) return true;
    return take_general_routes(*start, {}) || solved;
}

// A solution in the full space holds for the followers' present duals. With others, the leader may be able to go on.
void LeaderSearch::descend_from_best() {
    // A point that is only feasible may be far from a solution. The barrier narrows while descents end above it.
    double share = kFirstShares.front();
    for (int count = 0; count < tuning.descents_from_best && !best_is_followed_ && best_ && best_->quality.feasible();
         ++count) {
        check();
        const Candidate from = *best_;
        share = is_solved() ? kFirstShares.back() : tuning.share_narrowing * share;
        if (!(answer(from.x, share <= kFirstShares.back()) && descend(share)) && !is_solved()) finish(from);
        if (best_->x == from.x && (is_solved() || share < square(kFirstShares.back()))) return;
    }
}

void LeaderSearch::start_afresh(const Vector& start) {
    const int count = model_.shape().variables <= static_cast<Index>(tuning.small_problem)
                          ? static_cast<int>(tuning.many_starts)
                          : static_cast<int>(tuning.few_starts);
    for (int fresh = 0; fresh < count && !is_solved() && !followers_.choices.empty(); ++fresh) {
        check();
        if (solve_from(fresh_start(model_, followers_.choices, start, fresh, count), kFirstShares.front(), {}))
            descend_from_best();
    }
}

void LeaderSearch::run(const Vector& start) {
    const std::size_t turn = settings_.warm_start ? kFirstShares.size() - 1 : settings_.first_route;
    if (solve_from(start, kFirstShares[turn % kFirstShares.size()], settings_.warm_start)) descend_from_best();
    try {
        start_afresh(start);
    } catch (const Stop& stop) {
        // A limit that only these tries have reached does not change what the first has found.
        if (stop.status != Status::MaxIter && stop.status != Status::TimeLimit) throw;
        conclude();
    }
    if (infeasible_ && !(best_ && best_->quality.feasible())) outcome_.status = Status::LocallyInfeasible;
    outcome_.loose = is_solved() && !is_decided_ && route_ && route_->has_answered() && route_->gains_from_tie(*best_);
}

void LeaderSearch::conclude() {
    try {
        if (route_) route_->answer_at_latest();
        keep(true);
    } catch (const Stop&) {            // the grace is over, so the best point so far stands
    } catch (const std::exception&) {  // such as a second Ctrl-C
        if (best_) outcome_.best = *best_;
        throw;
    }
    if (best_) outcome_.best = *best_;
}

}  // namespace

void search_for_leader(Model& model, const Vector& start, const Settings& settings, const GeneralRoutes& general,
                       Clock& clock, Outcome& outcome) {
    LeaderSearch search(model, settings, general, clock, outcome);
    try {
        search.run(start);
    } catch (const Stop& stop) {
        if (stop.status != Status::Unbounded) search.conclude();
        throw;
    } catch (const std::exception&) {  // such as Ctrl-C
        search.conclude();
        throw;
    }
    search.conclude();
}

}  // namespace socmpcc
