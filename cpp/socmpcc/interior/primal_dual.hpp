// A point of the interior method with its slacks and multipliers, and the Newton equations there.
//
// The constraints are elastic. Each may miss by softness·(its multiplier − a centre), which is a proximal step of the
// augmented Lagrangian, and makes the Newton matrix quasi-definite. Bounds never miss.
#pragma once

#include "socmpcc/interior/central_pairs.hpp"
#include "socmpcc/interior/filter.hpp"
#include "socmpcc/interior/statement.hpp"
#include "socmpcc/kkt/step_system.hpp"

namespace socmpcc {

// What a step may change beside the multipliers.
struct Position {
    Position(const Shape& shape, const Statement& statement);

    Iterate iterate;  // its weights are the multipliers of the stacked function
    Array slacks, misses;
    Array residuals;  // each constraint, with its slack and without its miss
    Filter::Entry measures{};
};

struct NewtonStep {
    // What it aims at: to remove these residuals, and to change the products of slacks and duals by `centring`.
    Array residuals, centring;
    double share = 1;  // that those are of the point's own
    double kept = 1;   // of the equations' and the pairs' multipliers, as the centre of its proximal term
    PairStep pairs;

    Vector x;
    Array slacks, misses, multipliers;  // the duals change as their multipliers do
    double objective = 0;               // its slope along the step
    double longest = 0;                 // the share of the step at which a slack or a dual reaches zero
};

// The terms of the smooth problem, and of its Newton matrix.
struct Terms {
    double barrier = 0;
    Proximal proximal{};
    double objective_weight = 1;
    // Whether the barrier stays for several steps. Then u and v follow from G and H, and slacks have a price.
    bool is_fixed = false;
    bool is_regularised = false;  // whether the proximal terms serve only the factorisation, and not the step
};

class PrimalDual {
public:
    PrimalDual(StepSystem& system, Statement stated, const Terms& terms, double tol);

    // Moves to x, or at least `room` inside its bounds, with slacks of at least that. Returns whether all is finite.
    bool place(const Vector& x, double room);
    // Moves to a point whose weights are nearly the multipliers of a solution.
    bool place_near(const Iterate& point);
    void place_pairs(double barrier);
    // Makes the multipliers the centres.
    void centre_misses();

    // Evaluates the model at the position's x. Returns whether it is finite.
    bool evaluate(Position& position) const;
    // Finds the residuals and the measures. Raising a slack to its constraint's room lowers both of those.
    void measure(Position& position, bool raise_slacks);
    // Brings the derivatives to the point. Returns whether they are finite.
    bool linearise();
    // The same, and factorises the Newton matrix.
    bool prepare();
    void refactorise() { is_factorised_ = false; }

    // These make a step for `correct_prediction`. The last completes it from its aims.
    void aim(double barrier, double share, NewtonStep& step) const;
    void bend(const NewtonStep& predicted, NewtonStep& step) const;
    void recentre(double barrier, double length, NewtonStep& step);
    bool solve(NewtonStep& step, double accuracy);

    // Sets `trial` to the position after this share of a step. Returns whether the functions are finite there.
    bool try_step(const NewtonStep& step, double length, Position& trial);
    // Moves there. `trial` gets the position that is left.
    void accept(const NewtonStep& step, double length, double dual_length, Position& trial);

    // The point with its active bounds met, and with these multipliers made normal to the constraints' sets at values
    // that are `gaps` away from its own. Returns whether the functions are finite there.
    bool settle(const Array& from, Iterate& out, Vector& gaps);
    // x, with each variable whose bound looks active moved on it.
    Vector rounded_to_bounds() const;

    double barrier() const;
    // The share of the start's violation that the steps have not yet removed.
    double remaining() const { return remaining_; }
    // How far the point is from the solution of the smooth problem.
    double error() const;
    // The scaled objective without the misses, to first order, less this share of the barrier's duality gap.
    double outlook(double share) const;
    // Whether the latest Newton matrix had the inertia of a minimum, with no shift beyond rounding.
    bool is_convex() const { return cure_ == 0 && system_.shift() <= tuning.plain.damping; }
    // Whether the proximal terms distorted the latest solution: its constraints, or its gradient.
    bool misses_constraints() const;
    bool is_dragged() const;

    StepSystem& system() const { return system_; }
    const Array& centres() const { return centres_; }
    double price() const { return terms.is_fixed ? terms.barrier : 0.0; }

    Statement statement;
    Terms terms;
    CentralPairs pairs;
    Position now;
    Array multipliers;  // of the constraints. Those of the inequalities are their duals, less the price
    Array duals;

private:
    auto central(Array& of_constraints, int side) const {
        return of_constraints.segment(statement.first_central() + side * pairs.sines.size(), pairs.sines.size());
    }
    const Vector& differences();
    void enter_frames(Array& of_constraints) const;
    void set_pulls(const Array& normal, const Array& tangent, Array& of_constraints) const;
    void weigh(const Array& of_constraints, Vector& weights) const;
    void assemble();
    bool factorise();
    void pull_pairs(const Array& normal, NewtonStep& step);
    void write_right_side(NewtonStep& step);
    void read_solution(NewtonStep& step);
    void learn(const Position& before);

    StepSystem& system_;
    ScaledModel& model_;
    Vector zeros_;                                    // for each row, the size that counts as zero
    double remaining_ = 1, cure_ = 0, gradient_ = 0;  // the last is the size of the latest right side
    bool is_linearised_ = false, is_factorised_ = false, is_feasible_ = false;
    Array centres_, stiffness_, aims_, work_;
    PairBends bends_;
    // For the central pairs, in their frames: the multipliers along the normals, and work space.
    Array normal_, new_normal_, move_, force_;
    Vector solution_, pushed_, differences_, before_, after_;
};

}  // namespace socmpcc
