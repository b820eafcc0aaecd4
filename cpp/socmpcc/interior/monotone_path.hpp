// Fiacco and McCormick's rule for the barrier: it stays until the point is near the solution of its smooth problem. A
// filter tests the steps.
#pragma once

#include "socmpcc/interior/crossover.hpp"
#include "socmpcc/interior/filter_search.hpp"
#include "socmpcc/interior/loop.hpp"

namespace socmpcc {

struct PathPlan {
    double barrier;  // the first one
    // Pairs of size 1 keep GH <= relaxation·barrier. With 0 they are central, as larger cones always are.
    double relaxation;
    double penalty;  // the inverse of the softness
    bool with_objective = true;
    double narrowing = 0;                // the power of the barrier by which `relaxation` falls too
    std::vector<Lock> locks = {};        // one for each cone, or none. They hold only pairs of size 1
    double cutoff = kInfinity;           // the path is left once it cannot be expected to end below this objective
    std::function<bool()> goes_on = {};  // it is also left once this is given and false
    // Whether it gives way to the predictive rule, if it has become dear and a barrier or the crossover resists.
    bool is_impatient = false;
    bool is_near = false;  // whether the start is near a solution, and its weights are multipliers
};

class MonotonePath final : public Path {
public:
    // A point larger than `runaway` has run away.
    MonotonePath(const PathPlan& plan, StepSystem& system, Crossover& crossover, double runaway, Monitor& monitor);

    // Both return whether the functions are finite at the start. The second keeps the point's weights as multipliers.
    bool start(const Vector& x);
    bool start_near(const Iterate& point);

    Index advance() override;
    bool offer(Monitor& monitor) override;
    Verdict review(const Assessment& quality) override;
    bool cross_over() override;
    void lower_barrier() override;
    const char* stage() const override { return plan_.with_objective ? "path" : "restore"; }
    double barrier() const override { return point_.terms.barrier; }

    // Whether a whole step of the latest round met negative curvature, where only the filter keeps to a path.
    bool is_curved() const { return is_curved_; }
    const Iterate& point() const { return point_.now.iterate; }

private:
    enum class Approach : std::uint8_t { Near, Slow, Failed, RanAway };

    void set_target(double barrier);
    bool is_impatient() const { return plan_.is_impatient && work_ > tuning.cheap_work; }
    bool begin();
    void restart();
    double step();
    // The barrier, or the one that usually goes with this relaxation.
    double width() const { return std::max(barrier(), point_.statement.relaxation / tuning.usual_relaxation); }

    const PathPlan& plan_;
    PrimalDual point_;
    Crossover& crossover_;
    Expired expired_;
    std::optional<FilterSearch> search_;
    NewtonStep step_;
    Approach approach_ = Approach::Slow;
    double runaway_, penalty_, last_barrier_, next_barrier_ = 0, last_miss_ = kInfinity, crossed_at_ = kInfinity;
    double work_ = 0;  // of its factorisations, as in Fronts
    double damping_share_ = tuning.barrier_damping;
    bool is_curved_ = false;
    int stuck_ = 0, slow_ = 0;
};

}  // namespace socmpcc
