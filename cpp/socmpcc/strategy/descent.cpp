#include "socmpcc/strategy/descent.hpp"

#include <algorithm>

#include "socmpcc/model/bounds.hpp"
#include "socmpcc/model/random.hpp"
#include "socmpcc/strategy/second_order.hpp"

namespace socmpcc {
namespace {

// A side below this counts as zero, and a fall must exceed this share of the objective. A problem too large for one
// whole probe has many pairs near their corners, and each descent is dear, so it gets the second figure.
constexpr std::array<double, 2> kVanishingSide{1e-5, 1e-8};
constexpr std::array<double, 2> kRealFall{2e-6, 1e-4};

// What a fall is measured against. Beside weak forces, a large value is mostly a constant, and only its rounding
// counts.
double size_of(const ScaledModel& model, double objective) {
    return model.objective_size(model.scaling().is_magnified ? tuning.least_descent * objective : objective);
}

// The search around one solution. Each of its parts returns whether it has found a lower point.
class Descent {
public:
    Descent(ScaledModel& model, const LazyStages& stages, Monitor& monitor)
        : model_(model),
          stages_(stages),
          monitor_(monitor),
          steps_(static_cast<Index>(tuning.probe_work) / (model.shape().variables + model.shape().rows())),
          large_(steps_ < static_cast<Index>(tuning.probe_steps) ? 1 : 0),
          at_(model, monitor.best(), kVanishingSide[large_]),
          level_(monitor.best().quality.objective -
                 std::max(kRealFall[large_] * size_of(model, monitor.best().quality.objective),
                          tuning.least_descent / model.scaling().rows[0])) {
        steps_ = std::max(
            steps_, static_cast<Index>(tuning.probe_share * static_cast<double>(monitor.outcome().inner_iterations)));
        for (const PairState& pair : at_.pairs) {
            if (pair.is_corner()) corners_.push_back(locks_.size());
            locks_.push_back(pair.is_corner() ? Lock::None : pair.own_lock());
        }
    }

    bool on_other_branches();
    bool by_curvature();
    bool by_sampling(const Vector& start);

    std::optional<Vector> unsolved;  // the lower point, if it is only feasible

private:
    bool probe(const Vector& x, const std::vector<Lock>& locks);
    bool follow(const std::vector<Lock>& locks);
    bool learn(const Vector& multipliers, Choices& choices, Choices::Choice& choice) const;
    bool by_sliding(SecondOrder& matrix, const std::vector<std::size_t>& pulled);
    bool may_probe() const;

    ScaledModel& model_;
    const LazyStages& stages_;
    Monitor& monitor_;
    Index steps_;  // left for probes
    std::size_t large_;
    Solution at_;
    double level_;  // that a lower point must be below
    std::vector<std::size_t> corners_;
    std::vector<Lock> locks_;
    Vector estimates_;  // the multipliers at the end of the latest probe
};

bool Descent::may_probe() const {
    if (monitor_.expired()()) throw Stop{Status::TimeLimit};
    return steps_ > 0;
}

// Minimises the Lagrangian from x for a few steps, off the record, and goes on if that promises a lower point.
bool Descent::probe(const Vector& x, const std::vector<Lock>& locks) {
    Stages& stages = stages_();
    Lagrangian& lagrangian = stages.lagrangian;
    stages.begin(stages.point, tuning.penalty_growth * tuning.first_penalty);
    lagrangian.locks = locks;
    lagrangian.multipliers.tail(at_.values.size() - 1) = at_.multipliers.tail(at_.values.size() - 1);
    estimates_ = at_.multipliers;
    const Index allowed = std::min(steps_--, static_cast<Index>(tuning.probe_steps));
    if (!stages.move_to(x)) return false;
    const double reach = std::sqrt(stages.runaway) + model_.step_norm(at_.x);
    steps_ -= stages.probe({tuning.least_descent, allowed, &reach});
    estimates_ = lagrangian.estimates();
    // To first order, this is the objective once the gaps are closed.
    const double forecast = stages.point.values[0] + estimates_.dot(lagrangian.gaps());
    return forecast < level_ * model_.scaling().rows[0] && follow(locks);
}

bool Descent::follow(const std::vector<Lock>& locks) {
    Stages& stages = stages_();
    const Index before = monitor_.outcome().inner_iterations;
    monitor_.begin_route("descent");
    stages.lagrangian.update_multipliers();
    stages.lagrangian.penalty = tuning.first_penalty;
    if (stages.converge(level_, Stages::kFewCrawls)) {
        if (monitor_.latest().solved() &&
            monitor_.latest().objective < std::min(level_, monitor_.best().quality.objective))
            monitor_.outcome().best = monitor_.latest_candidate();
    } else if (stages.point.raw[0] < level_) {
        stages.restore(locks, 1);
        if (monitor_.latest().feasible() && monitor_.latest().objective < level_) unsolved = stages.point.x;
    }
    steps_ -= monitor_.outcome().inner_iterations - before;
    if (monitor_.best().quality.objective >= level_) return unsolved.has_value();
    unsolved.reset();
    return true;
}

// Clears the choices on which these multipliers show no descent. Returns whether `choice` is one of them, and
// changes it to the sides that are pulled most.
bool Descent::learn(const Vector& multipliers, Choices& choices, Choices::Choice& choice) const {
    std::vector<Choices::Opening> pulled;
    bool cleared = true, clears_any = true;
    for (int k = 0; k < static_cast<int>(corners_.size()); ++k) {
        const PairState& pair = at_.pairs[corners_[k]];
        const std::array<double, 2> pulls{pair.pull(0, at_.values, multipliers), pair.pull(1, at_.values, multipliers)};
        cleared = cleared && pulls[choice[k]] <= tuning.vanishing;
        clears_any = clears_any && std::min(pulls[0], pulls[1]) <= tuning.vanishing;
        choice[k] = pulls[1] > pulls[0] ? 1 : 0;
        if (pulls[choice[k]] > tuning.vanishing) pulled.push_back({k, choice[k]});
    }
    if (clears_any) choices.clear_all_but(std::move(pulled));
    return cleared;
}

// A probe that finds no descent on one branch ends with multipliers that clear it, and usually many others.
bool Descent::on_other_branches() {
    Choices choices;
    Choices::Choice wish(corners_.size());
    learn(at_.multipliers, choices, wish);
    bool probed = false;
    for (std::optional<Choices::Choice> choice; (choice = choices.next(wish)) && may_probe(); probed = true) {
        std::vector<Lock> locks = locks_;
        std::vector<Choices::Opening> others;
        for (int k = 0; k < static_cast<int>(corners_.size()); ++k) {
            locks[corners_[k]] = at_.pairs[corners_[k]].opening((*choice)[k]);
            others.push_back({k, 1 - (*choice)[k]});
        }
        if (probe(at_.x, locks)) return true;
        wish = *choice;
        if (!learn(estimates_, choices, wish)) choices.clear_all_but(std::move(others));
    }
    // At the apex of a larger cone, both sides may also open together along the boundary.
    const auto is_apex = [](const PairState& pair) { return pair.size > 1 && pair.zero[0] && pair.zero[1]; };
    return probed && std::any_of(at_.pairs.begin(), at_.pairs.end(), is_apex) && may_probe() && probe(at_.x, locks_);
}

// Where the solution is not isolated, an open side may close at no cost, so that the side that is pulled can open.
bool Descent::by_sliding(SecondOrder& matrix, const std::vector<std::size_t>& pulled) {
    // Row by row, the derivative of the open side's lower spectral value.
    Vector inwards = Vector::Zero(at_.values.size()), force(at_.x.size()), moved(inwards.size());
    const auto open_part = [&](auto& rows, std::size_t cone) {
        return rows.segment(at_.pairs[cone].first[at_.pairs[cone].zero[0] ? 1 : 0], at_.pairs[cone].size);
    };
    for (const std::size_t cone : pulled) {
        const Index tail = at_.pairs[cone].size - 1;
        open_part(inwards, cone) << 1, -open_part(at_.values, cone).tail(tail).normalized();
    }
    model_.pull_back(inwards, force);
    const Vector slide = matrix.slide(-force);
    model_.push_forward(slide, moved);
    std::vector<std::pair<double, std::size_t>> closings;
    for (const std::size_t cone : pulled) {
        const double rate = -open_part(inwards, cone).dot(open_part(moved, cone));
        if (rate > tuning.slide_rate)
            closings.emplace_back(open_part(inwards, cone).dot(open_part(at_.values, cone)) / rate, cone);
    }
    std::sort(closings.begin(), closings.end());
    closings.resize(std::min(closings.size(), static_cast<std::size_t>(tuning.fewest_branches)));
    Vector x(at_.x.size());
    return std::any_of(closings.begin(), closings.end(), [&](const auto& closing) {
        const PairState& pair = at_.pairs[closing.second];
        std::vector<Lock> locks = locks_;
        locks[closing.second] = pair.opening(pair.zero[0] ? 0 : 1);
        advance(model_.raw(), at_.x, slide, closing.first, x);
        return may_probe() && probe(x, locks);
    });
}

bool Descent::by_curvature() {
    if (!model_.raw().has_hessians() || !model_.raw().has_jacobians()) return false;
    const Convexity convexity = evident_convexity(model_, at_);
    if (convexity == Convexity::Strict) return false;
    std::vector<std::size_t> pulled;
    for (std::size_t cone = 0; cone < locks_.size() && large_ == 0; ++cone) {
        const int held = locks_[cone] == Lock::GZero ? 0 : 1;
        if (locks_[cone] != Lock::None && at_.pairs[cone].pull(held, at_.values, at_.multipliers) > tuning.vanishing)
            pulled.push_back(cone);
    }
    if (convexity == Convexity::Weak && pulled.empty()) return false;

    SecondOrder matrix(at_, stages_());
    if (matrix.is_convex()) return !pulled.empty() && by_sliding(matrix, pulled);
    steps_ = std::max(steps_, static_cast<Index>(tuning.probe_steps));
    if (convexity == Convexity::Weak || !may_probe()) return false;
    Vector x(at_.x.size());
    for (const Vector& direction : matrix.negative_directions()) {
        for (const double length : {tuning.sample_step, -tuning.sample_step}) {
            advance(model_.raw(), at_.x, direction, length, x);
            if (may_probe() && probe(x, locks_)) return true;
        }
    }
    return false;
}

// A Hessian may be missing, or vanish with the slope, as that of a product of three variables does at zero. So the
// objective is sampled in the variables in which it shows neither. A convex one never falls there.
bool Descent::by_sampling(const Vector& start) {
    Model& raw = model_.raw();
    if (raw.is_affine(0) || raw.is_quadratic()) return false;
    const Vector& units = model_.units();
    Vector changes(units.size()), x(units.size()), values = Vector::Unit(at_.values.size(), 0);
    raw.linearise(at_.x);
    model_.pull_back(values, changes);
    const Vector slopes = changes.cwiseProduct(units).cwiseAbs();
    if (slopes.minCoeff() >= tuning.vanishing) return false;
    model_.weigh_hessians(values);
    raw.hessian_diagonal(changes);
    changes.array() *= units.array().square();
    // With every Hessian known, negative curvature has had its own search.
    if (raw.has_hessians() && raw.has_jacobians()) changes = changes.cwiseAbs();
    const Vector lengths = ((slopes + changes).array() < tuning.vanishing).select(units.cwiseProduct(at_.free), 0.0);
    if (!(max_norm(lengths) > 0)) return false;
    const auto leads_down = [&] {
        raw.values(x, values);
        return values[0] < level_ && may_probe() && probe(x, locks_);
    };
    // A barrier may have pushed them out of the start's basin, on to a plateau.
    x = (lengths.array() > 0).select(start, at_.x);
    if (leads_down()) return true;
    for (unsigned seed = 0; seed < tuning.flat_samples; ++seed) {
        const Vector direction = displaced_point(raw, at_.x, lengths, 1.0, seed) - at_.x;
        for (const double length : {tuning.sample_step, -tuning.sample_step}) {
            advance(raw, at_.x, direction, length, x);
            if (leads_down()) return true;
        }
    }
    return false;
}

}  // namespace

std::optional<Vector> descend(ScaledModel& model, const Vector& start, const LazyStages& stages, Monitor& monitor) {
    // Near a corner from which both sides lead down, the central path has negative curvature. So its inertia has
    // already shown what the few probes that a large problem can afford would.
    if (monitor.best().convex &&
        static_cast<Index>(tuning.probe_work) <
            static_cast<Index>(tuning.probe_steps) * (model.shape().variables + model.shape().rows()))
        return {};
    try {
        for (int round = 0; round < tuning.descents; ++round) {
            Descent descent(model, stages, monitor);
            if (!descent.on_other_branches() && !descent.by_curvature() && !descent.by_sampling(start)) return {};
            if (descent.unsolved) return descent.unsolved;
        }
    } catch (const Stop&) {  // a point whose search a limit cuts short is not solved
        monitor.outcome().best.quality.stationarity_ratio = kInfinity;
        throw;
    }
    return monitor.best().x;
}

void stay_below(const Candidate& start, ScaledModel& model, const LazyStages& lazy_stages, Monitor& monitor) {
    const Candidate& best = monitor.best();
    // A start that only just passes as feasible may owe its low objective to that.
    const double worth = best.multipliers.cwiseQuotient(model.scaling().rows).tail(best.values.size() - 1).lpNorm<1>();
    const double level = start.quality.objective + kRealFall[0] * model.objective_size(start.quality.objective) +
                         10 * worth * start.quality.scaled_violation;
    if (best.quality.objective <= level) return;
    Stages& stages = lazy_stages();
    const auto retreat = [&] {
        if (best.quality.objective <= level) return;
        const Vector* lower = monitor.lower_feasible_point();
        if (!stages.move_to(lower != nullptr ? *lower : start.x)) return;
        monitor.outcome().best.quality = {};
        monitor.offer(stages.point);
    };
    try {
        monitor.begin_route("descent");
        stages.polish(start.x, level, [&] { return best.quality.objective <= level; });
    } catch (const Stop& stop) {
        if (stop.status != Status::Unbounded) retreat();
        throw;
    }
    retreat();
}

}  // namespace socmpcc
