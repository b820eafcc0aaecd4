#include "socmpcc/interior/active_stepper.hpp"

#include "socmpcc/lagrangian/line_search.hpp"
#include "socmpcc/model/bounds.hpp"

namespace socmpcc {
namespace {

constexpr double kFlatness = 0.1;
constexpr int kModelSamples = 14;
constexpr int kBacktracks = 30;
constexpr double kGoodForecast = 0.3;     // below this share of the forecast decrease, the path is bent
constexpr double kLongestExactStep = 4;   // only an exact model is trusted beyond Newton's own step
constexpr double kLargestCorrection = 5;  // as a multiple of the step
// The radius starts well beyond the size of the data, grows after a nearly full step, and shrinks after a short one.
constexpr double kFirstRadius = 10;
constexpr double kGoodLength = 0.7;
constexpr double kPoorLength = 0.2;
constexpr double kRadiusFactor = 4;
constexpr double kLargestRadius = 1e30;

}  // namespace

ActiveStepper::ActiveStepper(Merit merit, ActiveSet& active, Expired expired)
    : merit_(merit),
      expired_(expired),
      active_(active),
      radius_(kFirstRadius * merit.model.scaling().reach),
      step_(merit.model.shape().variables),
      correction_(step_.size()),
      path_(step_.size()),
      pushed_(merit.model.shape().rows()),
      values_(pushed_.size()),
      weights_(pushed_.size()) {}

bool ActiveStepper::reset() {
    radius_ = kFirstRadius * merit_.model.scaling().reach;
    return active_.system().forget();
}

// The model is ψ(values + length·J·step) + ½·length²·stepᵀ∇²·step.
ActiveStepper::Forecast ActiveStepper::search_model(const Iterate& current, double slope, double noise) {
    merit_.model.push_forward(step_, pushed_);
    path_.setZero();
    merit_.model.add_hessian_product(step_, path_);
    double bend = step_.dot(path_);
    if (!active_.system().is_exact()) {
        active_.multiply(pushed_, weights_);
        bend = std::max(bend, -slope - pushed_.dot(weights_));
    }
    const auto probe = [&](double length) -> Sample {
        values_ = current.values + length * pushed_;
        const double value = merit_.lagrangian.evaluate(values_, weights_) + 0.5 * length * length * bend;
        return {length, value, weights_.dot(pushed_) + length * bend};
    };
    const Model& model = merit_.model.raw();
    const double longest =
        std::clamp(room(model, current.x, step_), 1.0, model.is_quadratic() ? kLongestExactStep : 1.0);
    const Sample best = search_line({0, current.merit, slope}, {1.0, longest, kFlatness, noise, kModelSamples}, probe);
    return {best.length, current.merit - best.value};
}

// A second-order correction: the move that cancels what the constraints' curvature added at `trial`.
bool ActiveStepper::correct(const Iterate& current, const Iterate& trial) {
    values_ = trial.values - current.values - pushed_;
    values_[0] = 0;
    correction_.setZero();
    active_.solve(correction_, values_, correction_);
    const double size = merit_.model.step_norm(correction_);
    if (size > 0 && size < kLargestCorrection * merit_.model.step_norm(step_)) return true;
    correction_.setZero();
    return false;
}

// Follows x + share·step + share²·correction from share 1 down. Returns the accepted share, or 0.
double ActiveStepper::backtrack(const Iterate& current, Forecast forecast, double noise, Iterate& next) {
    const Model& model = merit_.model.raw();
    step_ *= forecast.length;
    pushed_ *= forecast.length;
    correction_.setZero();
    const double slope = current.gradient.dot(step_);
    double share = 1;
    for (int trial = 0; trial < kBacktracks && !(trial > 0 && expired_()); ++trial) {
        path_ = step_ + share * correction_;
        advance(model, current.x, path_, share, next.x);
        merit_.evaluate(next);
        const double decrease = current.merit - next.merit;
        if (trial == 0 && !model.is_quadratic() && decrease < kGoodForecast * forecast.decrease - noise &&
            correct(current, next))
            continue;
        const bool enough = decrease >= -kSufficientDecrease * share * slope ||
                            (decrease >= -noise && -share * slope <= 100 * noise && share > 0.1);
        if (enough && std::isfinite(decrease) && complete(current, next)) return share;
        // The minimiser of the parabola through both values and the first slope.
        const double parabola = 0.5 * share * slope / (decrease + share * slope);
        share *= parabola > 0 ? std::clamp(parabola, 0.25, 0.5) : 0.25;
    }
    return 0;
}

// Adds the gradient to an accepted point, and learns from the step.
bool ActiveStepper::complete(const Iterate& current, Iterate& next) {
    if (active_.system().is_exact()) return merit_.differentiate(next);
    merit_.model.raw().linearise(current.x);
    merit_.model.pull_back(next.weights, path_);
    if (!merit_.differentiate(next)) return false;
    correction_ = next.gradient - path_;
    path_ = next.x - current.x;
    active_.system().learn(path_, correction_);
    return true;
}

bool ActiveStepper::step(const Iterate& current, const Vector& free, Iterate& next) {
    ScaledModel& model = merit_.model;
    model.raw().linearise(current.x);
    model.weigh_hessians(current.weights);
    values_ = current.values + merit_.lagrangian.multipliers / merit_.lagrangian.penalty;
    active_.hold(values_, current.weights, merit_.lagrangian.locks, merit_.lagrangian.penalty);
    const double steepness = max_norm(current.gradient.cwiseProduct(free).cwiseProduct(model.units()));
    values_.setZero();
    if (!active_.find_step(current.x, current.gradient, values_, free, steepness / radius_, step_)) return false;
    const double slope = current.gradient.dot(step_), noise = merit_.noise(current), size = model.step_norm(step_);
    if (!(slope < 0)) return false;

    const Forecast forecast = search_model(current, slope, noise);
    const double share = forecast.length > 0 ? backtrack(current, forecast, noise, next) : 0.0;
    const double length = share * forecast.length;
    if (length > kGoodLength) radius_ = std::min(kRadiusFactor * radius_, kLargestRadius);
    if (length < kPoorLength) radius_ = std::max(radius_ / kRadiusFactor, size * std::sqrt(length));
    return share > 0;
}

}  // namespace socmpcc
