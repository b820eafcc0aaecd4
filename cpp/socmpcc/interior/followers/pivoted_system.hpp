// The Newton system of a bilevel problem, pivoted on the followers' own matrix and then on that of the leader's
// auxiliary variables. What is left is the reduced Hessian in the leader's choices.
#pragma once

#include <Eigen/Cholesky>
#include <optional>

#include "socmpcc/interior/followers/response.hpp"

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
    explicit PivotedSystem(Response& response);

    // Sets the point's weights to the multipliers that balance the leader's forces on the followers. Both programs must
    // be prepared. The followers' slacks get the barrier `guard`, which keeps the choices where they have an answer.
    void fit_multipliers(double guard, bool carefully);
    // Forms the reduced Hessian. In the whole matrix, `restraint` prices the move of each pair relative to its size.
    void reduce(double restraint);
    // The change in the leader's objective, to first order, if no pair's gain or loss from a barrier of zero cancelled
    // another's.
    double smoothing_error(double barrier) const;

    // Aims a direction so that it is a derivative: it removes no misses, and keeps the pairs' products.
    void aim_nowhere(Direction& direction) const;
    // Completes a direction from its aims, and from a move of the choices unless that is null.
    bool complete(const Vector* move, double accuracy, Direction& direction);
    // The same, if the followers' step is already there.
    bool follow(double accuracy, Direction& direction);
    // The reduced gradient at the end of a direction. `guard` is the barrier there.
    Vector gradient(Direction& direction, double guard);
    // Adds to `weights` the followers' multipliers that balance a direction's change of the leader's duals, and its
    // turn of the pairs. Returns the reduced gradient that is left.
    Vector rebalance(Direction& direction, Vector& weights);

    // Returns whether the reduced Hessian is positive definite once this diagonal is added.
    bool factorise(const Vector& diagonal);
    void solve(Vector& v);
    // moveᵀ·(reduced Hessian)·move
    double curvature(const Vector& move);
    // Whether a factorisation costs next to nothing. If not, it may leave out some negative curvature.
    bool is_dense() const { return !whole_; }
    bool expired() const { return response_.expired(); }
    // The time of one that is not dense, as in Fronts.
    double cost() const { return whole_ ? whole_->system.cost() : 0.0; }
    // The factorisations of that kind since the last call.
    Index take_work() { return std::exchange(factorisations_, 0); }

private:
    // With many choices, the whole sparse matrix is cheaper to factorise than the reduced Hessian is to form.
    struct Whole {
        explicit Whole(Response& response);

        NewtonSystem system;
        Index first_row;
        PairRows pairs;
        PairBends bends;
        ProgramRows leader;
    };

    bool has_many_choices() const;
    void assemble_whole();
    void respond(const Vector& move, double accuracy, Direction& direction);
    void bend(Direction& direction, double guard);
    Array tangent(const Direction& direction) const;
    Vector of_choices(const Vector& force) const;

    Response& response_;
    ScaledModel& model_;
    FollowerProgram& follower_;
    LeaderProgram& leader_;
    Iterate& point_;
    double guard_ = 0, restraint_ = 0;
    double cure_ = 1;  // the share of the pairs' negative curvature that the whole matrix leaves out
    Array normal_;     // the multipliers of the pairs' paths
    Parts pushed_;
    Direction work_;
    Eigen::MatrixXd moves_, tangents_, hessian_;  // the first two have a column for each choice
    Eigen::LLT<Eigen::MatrixXd> cholesky_;
    std::optional<Whole> whole_;
    Index factorisations_ = 0;
};

}  // namespace socmpcc
