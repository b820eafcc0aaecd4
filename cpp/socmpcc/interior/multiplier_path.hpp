// The loop's rules without a barrier. A round minimises the augmented Lagrangian, and then the multipliers move. With
// Jacobians its steps are the crossover's under a line search; without, they are those of L-BFGS.
#pragma once

#include "socmpcc/interior/crossover.hpp"
#include "socmpcc/interior/loop.hpp"
#include "socmpcc/lagrangian/minimiser.hpp"

namespace socmpcc {

// A single round. It serves work that must stay beside a point, which a barrier would push away.
class MultiplierPath : public Path {
public:
    MultiplierPath(Minimiser& minimiser, Iterate& point, const char* stage, const InnerGoal& goal);

    Index advance() override;
    bool offer(Monitor& monitor) override;
    Verdict review(const Assessment& /*quality*/) override { return Verdict::Last; }
    const char* stage() const override { return stage_; }

    // The point at which the latest round began.
    const Iterate& before() const { return before_; }

protected:
    void raise_penalty(double factor);

    Minimiser& minimiser_;
    Lagrangian& lagrangian_;
    Iterate& point_;
    InnerGoal goal_;
    Ending ending_ = Ending::Converged;
    double last_gap_ = kInfinity;
    int rounds_ = 0;

private:
    const char* stage_;
    Iterate before_;
};

// The method of multipliers on the complementarity set.
class ProjectedPath final : public MultiplierPath {
public:
    // With a crossover, it gives up after `crawls` rounds that used all their steps.
    ProjectedPath(Minimiser& minimiser, Iterate& point, const InnerGoal& goal, Crossover* crossover, int crawls);

    Verdict review(const Assessment& quality) override;
    bool cross_over() override { return has_crossed_ = crossover_ != nullptr && crossover_->finish(); }
    void lower_barrier() override;

    bool has_crossed() const { return has_crossed_; }

private:
    void lock_branches();

    Crossover* crossover_;
    int crawls_, slow_ = 0, stuck_ = 0;
    double least_gap_ = kInfinity, crossed_at_ = kInfinity, needed_ = 0;
    bool is_quick_ = false, has_crossed_ = false;
};

// The paper's Lagrangian, with GᵢᵀHᵢ <= t for a falling t. It only chooses branches, so it is short and loose.
class RelaxedPath final : public MultiplierPath {
public:
    RelaxedPath(Minimiser& minimiser, Iterate& point, const InnerGoal& goal)
        : MultiplierPath(minimiser, point, "relax", goal) {}

    Verdict review(const Assessment& quality) override;
    void lower_barrier() override;
};

}  // namespace socmpcc
