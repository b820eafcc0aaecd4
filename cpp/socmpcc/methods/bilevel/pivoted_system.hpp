// The Newton system of a bilevel problem, pivoted on the followers' own matrix and then on that of the leader's
// auxiliary variables. What is left is the reduced Hessian in the leader's choices.
#pragma once

#include <Eigen/Cholesky>
#include <optional>

#include "socmpcc/methods/bilevel/players.hpp"

namespace socmpcc {

struct Direction {
    Vector x;  // all of the model's variables
    ProgramStep follower, leader;
    // What it changes in the gradient of the Lagrangian: in the variables, and along the tangents of the pairs.
    Vector force;
    Array turned;
};

// Choices and their gradients are in the choices' units.
class PivotedSystem {
public:
    PivotedSystem(ScaledModel& model, const Followers& followers, FollowerProgram& follower, LeaderProgram& leader,
                  Iterate& point);

    // Sets the point's weights to the multipliers that balance the leader's forces on the followers. Both programs must
    // be prepared. The followers' slacks get the barrier `guard`, which keeps the choices where they have an answer.
    void fit_multipliers(double guard, bool thorough);
    // Forms the reduced Hessian.
    void reduce();
    // The change in the leader's objective, to first order, if no pair's gain or loss from a barrier of zero cancelled
    // another's.
    double smoothing_error(double barrier) const;

    // Completes a direction from its aims, and from a move of the choices unless that is null.
    bool complete(const Vector* move, double accuracy, Direction& direction);
    // The same, if the followers' step is already there.
    bool follow(double accuracy, Direction& direction);
    // The derivative of everything along a move of the choices.
    void respond(const Vector& move, double accuracy, Direction& direction);
    // The reduced gradient at the end of a direction. `guard` is the barrier there.
    Vector gradient(Direction& direction, double guard);
    // Changes the followers' multipliers in `weights` so that they balance the others at the point, with the pairs
    // turned as at the end of a direction. Returns the reduced gradient that they leave.
    Vector rebalance(Direction& direction, Vector& weights);

    // Returns whether the reduced Hessian is positive definite once this diagonal is added.
    bool factorise(const Vector& diagonal);
    void solve(Vector& v);
    // moveᵀ·(reduced Hessian)·move
    double curvature(const Vector& move);
    // Whether a factorisation costs next to nothing.
    bool is_dense() const { return !whole_; }
    Index factorisations() const { return factorisations_; }

private:
    // With many choices, the whole sparse matrix is cheaper to factorise than the reduced Hessian is to form.
    struct Whole {
        Whole(ScaledModel& model, const Followers& followers, const Program& follower, const Program& leader);

        FullSystem system;
        Index first_row;
        PairRows pairs;
        ProgramRows leader;
    };

    Array balance(Array along, bool thorough, Vector& weights, Vector& force);
    Vector of_choices(const Vector& force) const;
    void bend(Direction& direction, double guard);
    Array tangent(const Direction& direction) const;

    ScaledModel& model_;
    const Followers& followers_;
    FollowerProgram& follower_;
    LeaderProgram& leader_;
    Iterate& point_;
    double guard_ = 0;
    Array normal_;  // the multipliers of the pairs' paths
    Parts pushed_;
    Direction work_;
    Eigen::MatrixXd moves_, tangents_, hessian_;  // the first two have a column for each choice
    Eigen::LLT<Eigen::MatrixXd> cholesky_;
    std::optional<Whole> whole_;
    bool is_chosen_ = false, convexified_ = false;
    Index factorisations_ = 0;
};

}  // namespace socmpcc
