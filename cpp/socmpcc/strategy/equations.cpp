#include "socmpcc/strategy/equations.hpp"

#include "socmpcc/contact/smoothing_newton.hpp"
#include "socmpcc/contact/splitting.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {
namespace {

// Sweeps, then Newton's method from the best point, then Newton's method from the start.
struct Attempt {
    double effort;    // of the sweeps, in solves by Newton's method
    double emphasis;  // of the finish: H's violation weighs this much against G
    Homotopy fresh;
};

// A problem that is not monotone may lose any one path, and these are lost on different problems.
constexpr std::array<Attempt, 3> kAttempts{{{0.5, 0.1, {1, 1, 1}}, {3, 0.01, {0.01, 1, 1}}, {16, 1, {1, 1, 0.1}}}};

class SquareSystem {
public:
    SquareSystem(ScaledModel& model, const Iterate& start, Monitor& monitor)
        : model_(model), start_(start), monitor_(monitor) {
        if (std::optional<Sweeps> sweeps = Sweeps::of(model.raw(), start))
            splitting_.emplace(std::move(*sweeps), model.raw(), start, monitor);
    }

    bool sweep(double effort) {
        if (!splitting_ || !monitor_.begin_route("splitting")) return false;
        const double before = splitting_->least_violation();
        const Splitting::End end = splitting_->run(effort);
        sweeps_gain_ = splitting_->least_violation() < tuning.sweeping_gain * before;
        if (end == Splitting::End::Hopeless) splitting_.reset();
        return end == Splitting::End::Solved;
    }

    bool sweeps_gain() const { return sweeps_gain_; }

    // Where sweeps are slow, some H are tiny, yet their directions decide those of G: contacts that barely creep.
    // Unless H is weighed up to the size of G, the cones' curvature cuts every step short.
    bool finish(double emphasis) {
        const Candidate& best = monitor_.best();
        const Shape& shape = model_.shape();
        for (double last = kInfinity; best.quality.violation_ratio < tuning.reuse * last && best.x != start_.x;) {
            last = best.quality.violation_ratio;
            const double size =
                max_norm(best.values.cwiseProduct(model_.scaling().rows).segment(shape.first_g(), shape.cones.rows()));
            const double balance =
                std::max(1.0, emphasis * size / std::max(best.quality.scaled_violation, kEpsilon * size));
            if (follow({1, 1, balance, tuning.finishing_leeway}, best.x, best.values)) return true;
        }
        return false;
    }

    bool follow(const Homotopy& path, const Vector& x, const Vector& values) {
        if (!monitor_.begin_route("smoothing")) return false;
        if (!newton_) newton_.emplace(model_, monitor_);
        Iterate point(model_.shape());
        point.x = x;
        point.raw = values;
        return newton_->follow(path, point);
    }

private:
    ScaledModel& model_;
    const Iterate& start_;
    Monitor& monitor_;
    std::optional<Splitting> splitting_;
    std::optional<SmoothingNewton> newton_;
    bool sweeps_gain_ = false;
};

}  // namespace

bool solve_equations(ScaledModel& model, const Iterate& start, const Settings& settings, Monitor& monitor) {
    if (model.raw().has_objective() || !SmoothedEquations::is_square(model.raw())) return false;
    SquareSystem system(model, start, monitor);
    for (std::size_t i = 0; i < kAttempts.size(); ++i) {
        const Homotopy& fresh = kAttempts[(settings.first_route + i) % kAttempts.size()].fresh;
        if (system.sweep(kAttempts[i].effort) || system.finish(kAttempts[i].emphasis)) return true;
        if (system.follow(fresh, start.x, start.raw)) return true;
    }
    return system.sweeps_gain() && (system.sweep(tuning.last_effort) || system.finish(kAttempts[0].emphasis));
}

}  // namespace socmpcc
