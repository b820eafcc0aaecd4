// The stages that routes are made of. They move one point, and share one Lagrangian and one Newton system.
#pragma once

#include <memory>
#include <optional>

#include "socmpcc/interior/monotone_path.hpp"
#include "socmpcc/interior/multiplier_path.hpp"

namespace socmpcc {

// Where minimising the violation ended.
struct Restored {
    double distance;  // from the scaled values to their sets
    double slope;     // of that distance, for a move of a free variable by its unit or its size
};

// Where a fall began.
struct Origin {
    explicit Origin(const Iterate& point) : x(point.x), objective(point.raw[0]) {}

    Vector x;
    double objective;
};

// Whether the predictive rule can serve a model. It has no line search, so it needs the true curvature.
bool can_predict(const Model& model);

class Stages {
public:
    static constexpr int kManyCrawls = 8;
    static constexpr int kFewCrawls = 2;  // where another route is the better bet
    static constexpr int kThorough = 3;

    Stages(ScaledModel& model, const Iterate& start, double runaway, Monitor& monitor);

    // Moves to a point, with zero multipliers.
    void begin(const Iterate& from, double penalty);
    // Moves to x, and keeps the multipliers. Returns whether the functions and their derivatives are finite there.
    bool move_to(const Vector& x) { return merit_.move(point, x); }

    // These follow a path from the point, and leave its end there. The problem must have Jacobians. A start that is
    // near a solution keeps the point's weights as multipliers.
    PathEnd follow_predictive(std::optional<double> near_barrier = {});
    // The monotone rule, and whatever its end calls for. Without the objective, a feasible point counts as solved.
    PathEnd follow_path(const PathPlan& plan);
    // Seeks a solution near the point, with the Lagrangian's multipliers and locks, and if it can with an objective no
    // higher than `ceiling`. Returns whether it finds one.
    bool converge(double ceiling, int crawls = kManyCrawls);
    // The same from a feasible point, with no multipliers, until `is_done`.
    void polish(const Vector& x, double ceiling, const std::function<bool()>& is_done);
    // Takes given multipliers, and tries the crossover. Where larger cones defeat that, the predictive rule goes
    // on, as at the end of a path. Returns whether the point is solved.
    bool resume(const Vector& multipliers);

    // Chooses branches for a matrix-free problem: GᵢᵀHᵢ <= t for a falling t that starts at `relaxation`.
    void relax(double relaxation);
    // The method of multipliers on the complementarity set. Returns whether the point is solved. With Jacobians, its
    // steps are those of the crossover under a line search, and it gives up after `crawls` subproblems that used all.
    bool project(int crawls = kManyCrawls);
    // One round of that, without telling the monitor. Returns the steps taken.
    Index probe(const InnerGoal& goal);
    // Minimises the violation alone, with any locked pairs held on their branches.
    // `effort` multiplies the steps that a subproblem usually gets.
    Restored restore(const std::vector<Lock>& locks = {}, double effort = kThorough);

    ScaledModel& model() const { return merit_.model; }
    // The problem must have Jacobians.
    ActiveSet& active() { return newton_->active; }

    Iterate point;
    Lagrangian lagrangian;
    double runaway;  // the size at which a point counts as having run away

private:
    // What a problem with Jacobians has.
    struct Newton {
        Newton(Merit merit, Iterate& point, Monitor& monitor)
            : system(merit.model, true, monitor.expired()), active(system), crossover(merit, point, active, monitor) {}

        StepSystem system;
        ActiveSet active;
        Crossover crossover;
    };

    // How a monotone path ended. The barrier is zero if it could not start.
    struct Followed {
        PathEnd end;
        double barrier;
        bool is_curved;
    };

    std::unique_ptr<Stepper> make_stepper();
    Index round_steps() const;
    void adopt_weights(double penalty);
    Followed follow_monotone(const PathPlan& plan);
    PathEnd follow_multipliers(MultiplierPath& path);
    bool end_game(const Followed& path);
    // The point has run away. Ends the solve if the problem is unbounded. If the fall ends farther out, returns true
    // and leaves all as it was.
    bool falls_far(const Origin& from);

    Merit merit_;
    Monitor& monitor_;
    std::unique_ptr<Newton> newton_;
    std::unique_ptr<Stepper> stepper_;
    Minimiser minimiser_;
};

}  // namespace socmpcc
