#include "socmpcc/methods/path/barrier_newton.hpp"

#include "socmpcc/model/barrier_bounds.hpp"

namespace socmpcc {
namespace {

// The start keeps this distance from its bounds, and its slacks are at least this, or the barrier if that is less.
constexpr double kPush = 0.1;
constexpr double kFirstDuals = 10;       // times their central values: too small a dual blocks the first steps
constexpr double kDualSpread = 1e6;      // a dual stays within this factor of its central value
constexpr double kToBoundary = 0.99;     // the share of the way to zero that a slack or a dual may go
constexpr double kLargeMultiplier = 10;  // beyond this, the dual error counts relative to the multipliers
// Times the barrier. Without a price, a slack that nothing limits drifts off, and drags its pair on to one branch.
constexpr double kSlackPrice = 1;
constexpr double kBarrierDamping = 1e-4;  // times the barrier: keeps steps finite where the solution is not unique
// A step that the search cut below this share adds damping to the next; a nearly full one removes some.
constexpr double kCutShort = 0.2;
constexpr double kFirstDamping = 1e-3;
constexpr double kDampingFactor = 10;
constexpr int kCorrections = 2;
constexpr double kFilterGivesUp = 1e-4;  // of the first length tried
constexpr double kActiveRatio = 0.1;     // a bound looks active if its slack is below this times its dual

}  // namespace

BarrierNewton::BarrierNewton(ScaledModel& model, NewtonDirection& direction, bool relax_scalars,
                             std::vector<Lock> locks, double objective_weight)
    : model_(model),
      direction_(direction),
      constraints_(model.shape(), relax_scalars, std::move(locks)),
      objective_weight_(objective_weight),
      inequalities_(static_cast<Index>(constraints_.inequalities().size())),
      now_{Iterate(model.shape()), Vector(constraints_.rows()), {}, Vector::Zero(constraints_.rows())},
      trial_(now_),
      multipliers_(Vector::Zero(constraints_.rows())),
      centres_(multipliers_),
      miss_step_(multipliers_.size()),
      free_(free_variables(model.raw())),
      stiffness_(multipliers_.size()),
      step_(free_.size()),
      multiplier_step_(multipliers_.size()),
      aim_(multipliers_.size()),
      corrected_(multipliers_.size()),
      pushed_(model.shape().rows()),
      work_(free_.size()) {
    for (const auto& [j, value, sign] : barrier_bounds(model.raw(), free_))
        bounds_.push_back({j, value, sign / model.units()[j]});
    for (Vector* v : {&now_.slacks, &trial_.slacks, &duals_, &slack_step_, &dual_step_}) {
        v->setZero(inequalities_ + static_cast<Index>(bounds_.size()));
    }
}

bool BarrierNewton::start(const Vector& x, const Target& target) {
    const auto [barrier, relaxation, softness] = target;
    softness_ = softness;
    Iterate& point = now_.iterate;
    point.x = x;
    const double push = std::min(kPush, barrier);
    for (const auto& [j, value, factor] : bounds_) {
        const double room = (model_.raw().upper()[j] - model_.raw().lower()[j]) * std::abs(factor);
        const double margin = std::min(push * std::max(1.0, kPush * std::abs(value * factor)), push * room);
        if ((point.x[j] - value) * factor < margin) point.x[j] = value + margin / factor;
    }
    model_.raw().values(point.x, point.raw);
    barrier_ = barrier;
    constraints_.width = barrier;
    constraints_.relaxation = relaxation;
    now_.slacks.setConstant(push);
    measure(now_, true);
    duals_ = (kFirstDuals * barrier * now_.slacks.cwiseInverse()).cwiseMin(1.0);
    filter_ = Filter(now_.measures.violation);
    return std::isfinite(now_.measures.violation + now_.measures.objective) && differentiate();
}

void BarrierNewton::set_target(const Target& target) {
    barrier_ = target.barrier;
    constraints_.width = target.barrier;
    constraints_.relaxation = target.relaxation;
    softness_ = target.softness;
    centres_ = multipliers_;
    centres_[0] = 0;
    now_.misses.setZero();
    filter_.clear();
    measure(now_, true);
    differentiate();
}

// From raw and the inequalities' slacks. Raising a slack to its constraint's room lowers both measures.
void BarrierNewton::measure(Point& point, bool raise_slacks) const {
    Iterate& iterate = point.iterate;
    iterate.values = iterate.raw.cwiseProduct(model_.scaling().rows);
    constraints_.evaluate(iterate.values, point.residuals);
    point.residuals -= point.misses;
    Index k = 0;
    for (const int row : constraints_.inequalities()) {
        if (raise_slacks) point.slacks[k] = std::max(point.slacks[k], -point.residuals[row]);
        point.residuals[row] += point.slacks[k++];
    }
    for (const auto& [j, value, factor] : bounds_) point.slacks[k++] = (iterate.x[j] - value) * factor;
    const double logs = point.slacks.array().min(1e8).log().sum() - kSlackPrice * point.slacks.sum();
    point.measures = {point.residuals.lpNorm<1>(), objective_weight_ * iterate.values[0] - barrier_ * logs +
                                                       point.misses.dot(centres_ + point.misses / (2 * softness_))};
}

bool BarrierNewton::differentiate() {
    Iterate& point = now_.iterate;
    for (Index k = 0; k < inequalities_; ++k)
        multipliers_[constraints_.inequalities()[k]] = duals_[k] - kSlackPrice * barrier_;
    multipliers_[0] = objective_weight_;
    model_.raw().linearise(point.x);
    constraints_.linearise(point.values);
    constraints_.pull_back(multipliers_, point.weights);
    model_.pull_back(point.weights, point.gradient);
    Index k = inequalities_;
    for (const auto& [j, value, factor] : bounds_) point.gradient[j] -= factor * (duals_[k++] - kSlackPrice * barrier_);
    return is_finite(point.gradient);
}

double BarrierNewton::error() const {
    const double gradient = max_norm(now_.iterate.gradient.cwiseProduct(free_).cwiseProduct(model_.units()));
    const double centring = max_norm((now_.slacks.cwiseProduct(duals_).array() - barrier_).matrix());
    const double size = std::max(1.0, max_norm(now_.iterate.weights) / kLargeMultiplier);
    const Index rows = multipliers_.size() - 1;
    const double drift = max_norm((now_.misses - softness_ * (multipliers_ - centres_)).tail(rows));
    return worse(worse(gradient, centring) / size, worse(drift, max_norm(now_.residuals)));
}

bool BarrierNewton::factorise() {
    stiffness_.setConstant(1 / softness_);
    Index k = 0;
    for (const int row : constraints_.inequalities()) {
        stiffness_[row] = 1 / (softness_ + now_.slacks[k] / duals_[k]);
        ++k;
    }
    work_.setZero();
    for (const auto& [j, value, factor] : bounds_) {
        work_[j] += factor * factor * duals_[k] / now_.slacks[k];
        ++k;
    }
    model_.raw().linearise(now_.iterate.x);
    model_.weigh_hessians(now_.iterate.weights);
    const double damping = damping_ + kBarrierDamping * barrier_;
    // Negative curvature in a few pairs is cured there, so that it does not shorten the step everywhere.
    if (model_.shape().cones.count() > 0) {
        for (convexity_ = convexity_ > 0.3 ? 0.5 * convexity_ : 0.0; convexity_ < 1;
             convexity_ = std::min(convexity_ + 0.5, 1.0)) {
            constraints_.curvature(multipliers_, stiffness_, convexity_, direction_.curvature());
            if (direction_.prepare(free_, work_, damping, false)) return true;
        }
    }
    constraints_.curvature(multipliers_, stiffness_, convexity_, direction_.curvature());
    return direction_.prepare(free_, work_, damping, true);
}

// Newton's step that removes these residuals, with the latest matrix.
bool BarrierNewton::find_step(const Vector& residuals) {
    const Vector& slacks = now_.slacks;
    miss_step_ = softness_ * (multipliers_ - centres_) - now_.misses;
    miss_step_[0] = 0;
    aim_ = residuals - miss_step_;
    for (Index k = 0; k < inequalities_; ++k) aim_[constraints_.inequalities()[k]] += barrier_ / duals_[k] - slacks[k];
    multiplier_step_ = stiffness_.cwiseProduct(aim_);
    constraints_.pull_back(multiplier_step_, pushed_);
    model_.pull_back(pushed_, step_);
    step_ = -step_ - now_.iterate.gradient;
    Index k = inequalities_;
    for (const auto& [j, value, factor] : bounds_) {
        step_[j] += factor * (barrier_ / slacks[k] - duals_[k]);
        ++k;
    }
    direction_.solve(step_);

    model_.push_forward(step_, pushed_);
    constraints_.push_forward(pushed_, multiplier_step_);
    multiplier_step_ = stiffness_.cwiseProduct(multiplier_step_ + aim_);
    miss_step_ += softness_ * multiplier_step_;
    k = 0;
    for (const int row : constraints_.inequalities()) {
        dual_step_[k] = multiplier_step_[row];
        slack_step_[k] = (barrier_ - slacks[k] * (duals_[k] + dual_step_[k])) / duals_[k];
        ++k;
    }
    for (const auto& [j, value, factor] : bounds_) {
        slack_step_[k] = factor * step_[j];
        dual_step_[k] = (barrier_ - duals_[k] * (slacks[k] + slack_step_[k])) / slacks[k];
        ++k;
    }
    return is_finite(step_) && is_finite(multiplier_step_);
}

// The share of a step, at most 1, that keeps every entry clearly positive.
double BarrierNewton::longest(const Vector& positive, const Vector& change) const {
    return positive.size() == 0 ? 1.0 : kToBoundary / std::max(kToBoundary, -change.cwiseQuotient(positive).minCoeff());
}

void BarrierNewton::try_step(double length) {
    const Model& model = model_.raw();
    trial_.iterate.x = (now_.iterate.x + length * step_).cwiseMax(model.lower()).cwiseMin(model.upper());
    trial_.misses = now_.misses + length * miss_step_;
    trial_.slacks = now_.slacks + length * slack_step_;
    model_.raw().values(trial_.iterate.x, trial_.iterate.raw);
    measure(trial_, true);
}

// Leaves the accepted point in `trial_`.
double BarrierNewton::search() {
    const double slope = objective_weight_ * pushed_[0] + miss_step_.dot(centres_ + now_.misses / softness_) -
                         barrier_ * (slack_step_.cwiseQuotient(now_.slacks).sum() - kSlackPrice * slack_step_.sum());
    const double first = longest(now_.slacks, slack_step_);
    try_step(first);
    if (filter_.accept(now_.measures, trial_.measures, slope, first)) return first;

    // Second-order corrections cancel what the constraints' curvature added.
    double length = first, violation = kInfinity;
    corrected_ = now_.residuals;
    int corrections = 0;
    while (corrections < kCorrections && trial_.measures.violation < 0.9 * violation &&
           trial_.measures.violation >= now_.measures.violation) {
        ++corrections;
        violation = trial_.measures.violation;
        corrected_ += (trial_.residuals - (1 - length) * now_.residuals) / length;
        if (!find_step(corrected_)) break;
        length = longest(now_.slacks, slack_step_);
        try_step(length);
        if (filter_.accept(now_.measures, trial_.measures, slope, first)) return length;
    }
    if (corrections > 0) find_step(now_.residuals);
    for (length = 0.5 * first; length > kFilterGivesUp * first; length *= 0.5) {
        try_step(length);
        if (filter_.accept(now_.measures, trial_.measures, slope, length)) return length;
    }
    return 0;
}

// With the misses set to the constraints' values, the filter's objective is the augmented Lagrangian itself, and
// the step goes down it. This needs no restoration phase, but may take short steps.
double BarrierNewton::descend() {
    now_.misses += now_.residuals;
    measure(now_, false);
    find_step(now_.residuals);
    filter_.clear();
    for (double length = longest(now_.slacks, slack_step_); length > 1e-10; length *= 0.3) {
        try_step(length);
        trial_.misses += trial_.residuals;
        measure(trial_, false);
        if (trial_.measures.objective < now_.measures.objective) return length;
    }
    return 0;
}

// Teaches the direction the Hessians that the model lacks. `trial_` holds the point before the step.
void BarrierNewton::learn() {
    model_.raw().linearise(now_.iterate.x);
    constraints_.advance(now_.iterate.values);
    model_.pull_back(pushed_, step_);
    work_ = step_ - work_;
    step_ = now_.iterate.x - trial_.iterate.x;
    direction_.learn(step_, work_);
}

double BarrierNewton::step() {
    if (!factorise() || !find_step(now_.residuals)) return 0;
    const double full = longest(now_.slacks, slack_step_);
    double length = search();
    if (length == 0) length = descend();
    const double dual_length = longest(duals_, dual_step_);
    if (length < kCutShort * full) {
        damping_ = std::max(kDampingFactor * damping_, kFirstDamping);
    } else if (length >= full || length > 0.7) {
        damping_ = damping_ > 1e-6 ? damping_ / kDampingFactor : 0.0;
    }
    if (length == 0) {
        filter_.clear();
        return 0;
    }
    std::swap(now_, trial_);
    multipliers_ += length * multiplier_step_;
    duals_ = (duals_ + dual_length * dual_step_)
                 .cwiseMax(barrier_ / kDualSpread * now_.slacks.cwiseInverse())
                 .cwiseMin(barrier_ * kDualSpread * now_.slacks.cwiseInverse());
    if (direction_.is_exact()) {
        constraints_.advance(now_.iterate.values);
        return differentiate() ? length : 0.0;
    }

    for (Index k = 0; k < inequalities_; ++k)
        multipliers_[constraints_.inequalities()[k]] = duals_[k] - kSlackPrice * barrier_;
    multipliers_[0] = objective_weight_;
    constraints_.pull_back(multipliers_, pushed_);
    model_.pull_back(pushed_, work_);
    learn();
    return differentiate() ? length : 0.0;
}

void BarrierNewton::round_to_bounds(Vector& out) const {
    out = now_.iterate.x;
    Index k = inequalities_;
    for (const auto& [j, value, factor] : bounds_) {
        if (now_.slacks[k] < kActiveRatio * duals_[k]) out[j] = value;
        ++k;
    }
}

}  // namespace socmpcc
