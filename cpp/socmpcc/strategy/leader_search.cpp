#include "socmpcc/strategy/leader_search.hpp"

#include "socmpcc/methods/bilevel/debug.hpp"
#include "socmpcc/model/random.hpp"
#include "socmpcc/strategy/follower_route.hpp"

namespace socmpcc {
namespace {

// The share of the objective that the first barrier may change. A wide barrier smooths small minima away, but may
// state another problem. A multistart takes these in turn; the last also follows a descent that ended too high.
constexpr std::array<double, 3> kFirstShares{0.03, 0.5, 1e-4};
constexpr int kDescentsFromLower = 4;
constexpr int kFreshStarts = 8;
constexpr double kFreshWork = 2e4;  // over the number of variables, the fresh starts that a problem is worth beyond two
constexpr std::array<double, 3> kFreshSpreads{1, 10, 100};  // where a bound is missing, relative to the first start
constexpr double kClearGain = 1e-3;                         // of the objective's size

class LeaderSearch {
public:
    LeaderSearch(Model& model, const Settings& settings, const GeneralRoutes& general, Clock& clock, Outcome& outcome)
        : model_(model),
          followers_(*settings.followers),
          settings_(settings),
          general_(general),
          clock_(clock),
          outcome_(outcome) {}

    void run(const Iterate& start);
    // Makes the best point of all stages the outcome's.
    void conclude();

private:
    void solve_from(const Vector& x, double share, const std::optional<WarmStart>& warm);
    bool follow(const Iterate& start, double share, bool near);
    void take_general_routes(const Vector& x, const std::optional<WarmStart>& warm);
    void confirm_answer();
    void keep();
    void check();
    std::optional<Iterate> evaluated(const Vector& x) const;
    Vector fresh_start(const Vector& first, int number, int count) const;
    bool is_solved() const { return best_ && best_->quality.solved(); }
    bool is_lower(const Assessment& a, const Assessment& b) const;

    Model& model_;
    const Followers& followers_;
    const Settings& settings_;
    const GeneralRoutes& general_;
    Clock& clock_;
    Outcome& outcome_;
    std::optional<FollowerRoute> route_;
    std::optional<Candidate> best_;
    bool unconfirmed_ = false;  // whether the outcome's best point is from a general route
    bool infeasible_ = false;   // whether the first of those has found the problem to be
    bool descended_ = false;    // whether the latest start has led to a solution, best or not
};

std::optional<Iterate> LeaderSearch::evaluated(const Vector& x) const {
    Iterate point(model_.shape());
    point.x = x;
    model_.values(x, point.raw);
    return is_finite(point.raw) ? std::optional(std::move(point)) : std::nullopt;
}

bool LeaderSearch::is_lower(const Assessment& a, const Assessment& b) const {
    return route_ ? route_->is_clearly_lower(a.objective, b.objective)
                  : a.objective < b.objective - 1e-6 * std::abs(b.objective);
}

// A solution gives way to any feasible point that is clearly lower.
void LeaderSearch::keep() {
    const Assessment& found = outcome_.best.quality;
    const auto is_better = [&](const Assessment& kept) {
        if (found.feasible() != kept.feasible()) return found.feasible();
        if (!found.feasible()) return found.violation_ratio < kept.violation_ratio;
        if (found.solved() == kept.solved()) return found.objective < kept.objective;
        return found.solved() ? !is_lower(kept, found) : is_lower(found, kept);
    };
    if (!std::isnan(found.violation_ratio) && (!best_ || is_better(best_->quality))) best_ = outcome_.best;
}

void LeaderSearch::check() {
    if (clock_.expired()) throw Stop{Status::TimeLimit};
    if (static_cast<Index>(outcome_.history.size()) >= settings_.max_iter) throw Stop{Status::MaxIter};
}

// A general route may have used the tolerance on the followers' conditions to move them far from their answer.
void LeaderSearch::confirm_answer() {
    if (!std::exchange(unconfirmed_, false) || !route_ || !outcome_.best.quality.feasible()) return;
    if (!route_->response().is_answer(outcome_.best.x)) outcome_.best.quality = {};
}

void LeaderSearch::take_general_routes(const Vector& x, const std::optional<WarmStart>& warm) {
    check();
    const std::optional<Iterate> start = evaluated(x);
    if (!start) return;
    unconfirmed_ = true;
    try {
        general_(*start, warm);
    } catch (const Stop& stop) {
        if (stop.status != Status::LocallyInfeasible) throw;
        infeasible_ = true;
    }
    confirm_answer();
    descended_ = outcome_.best.quality.solved();
    keep();
}

// Returns whether the followers have an answer at the start.
bool LeaderSearch::follow(const Iterate& start, double share, bool near) {
    FollowerRoute& route = route_.emplace(model_, start, settings_, clock_, outcome_);
    const bool answered = route.answer(near);
    keep();
    if (!answered) return false;
    const Vector answer = outcome_.best.x;
    descended_ = route.descend(share);
    keep();
    if (descended_) {
        if (best_->x == outcome_.best.x) outcome_.loose = route.response().may_be_loose();
        if (is_solved() && route.look_at_edges()) keep();
        return true;
    }
    check();
    const Candidate latest = route.latest();
    route.answer_at_latest();
    keep();
    // What is left is mostly a tie, which only the full space can decide for the leader.
    if (latest.x.size() > 0)
        take_general_routes(latest.x, WarmStart{latest.multipliers.tail(latest.values.size() - 1), latest.penalty});
    if (!descended_) take_general_routes(answer, {});
    outcome_.loose = true;
    return true;
}

void LeaderSearch::solve_from(const Vector& x, double share, const std::optional<WarmStart>& warm) {
    descended_ = false;
    if (followers_.convex) {
        Vector cold = x;
        // A cone program needs no guess, and a poor one would distort its scales.
        for (const std::vector<int>* part : {&followers_.own, &followers_.free, &followers_.paired}) {
            if (followers_.quadratic && !warm) cold(*part).setZero();
        }
        const std::optional<Iterate> start = evaluated(cold);
        if (start && follow(*start, share, warm.has_value())) return;
    }
    take_general_routes(x, warm);
    outcome_.loose = route_.has_value();
}

// The choices of the starts form a Latin hypercube.
Vector LeaderSearch::fresh_start(const Vector& first, int number, int count) const {
    Vector x = first;
    for (const int j : followers_.choices) {
        const double reach = kFreshSpreads[number % kFreshSpreads.size()] * std::max(1.0, std::abs(first[j]));
        const double low = model_.lower()[j] > -kInfinity ? model_.lower()[j] : first[j] - reach;
        const double high = model_.upper()[j] < kInfinity ? model_.upper()[j] : first[j] + reach;
        const int stratum = (number * (2 * j + 3) + j * j + 1) % count;
        x[j] = low + (stratum + 0.5) / count * (high - low);
    }
    return x;
}

void LeaderSearch::run(const Iterate& start) {
    const double share = settings_.warm_start ? kFirstShares.back() : kFirstShares[settings_.first_route % kFirstShares.size()];
    solve_from(start.x, share, settings_.warm_start);
    const int count = model_.shape().variables * kFreshStarts <= kFreshWork / 5 ? kFreshStarts : 2;
    for (int fresh = 0, again = 0; !is_solved();) {
        check();
        if (descended_ && again++ < kDescentsFromLower) {
            solve_from(Vector(best_->x), kFirstShares.back() / std::pow(100, again - 1), {});
        } else if (fresh < count && !followers_.choices.empty()) {
            solve_from(fresh_start(start.x, fresh++, count), kFirstShares.front(), {});
        } else {
            break;
        }
    }
    if (infeasible_ && !best_->quality.feasible()) outcome_.status = Status::LocallyInfeasible;
    if (!is_solved() || !std::exchange(outcome_.loose, false)) return;
    // The followers' own choice among their best answers is the centre of those.
    Response& response = route_->response();
    const bool answered = response.answer_at(best_->x(followers_.choices)), complete = answered && response.complete();
    const double gain = response.point.raw[0] - best_->quality.objective;
    outcome_.loose = answered && response.is_far_from(best_->x) &&
                     (!complete || gain > kClearGain * response.model.objective_size(best_->quality.objective));
    outcome_.inner_iterations += response.take_work();
}

void LeaderSearch::conclude() {
    confirm_answer();
    keep();
    if (route_ && !is_solved()) {
        route_->answer_at_latest();
        keep();
    }
    if (best_) outcome_.best = *best_;
}

}  // namespace

void search_for_leader(Model& model, const Iterate& start, const Settings& settings, const GeneralRoutes& general,
                       Clock& clock, Outcome& outcome) {
    LeaderSearch search(model, settings, general, clock, outcome);
    try {
        search.run(start);
    } catch (const Stop& stop) {
        outcome.loose = false;
        if (stop.status != Status::Unbounded) search.conclude();
        throw;
    } catch (const std::exception&) {  // such as Ctrl-C
        outcome.loose = false;
        search.conclude();
        throw;
    }
    search.conclude();
}

}  // namespace socmpcc
