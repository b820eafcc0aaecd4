// Moves of the leader's choices: Newton's, within their bounds and a region in which its model is trusted.
#pragma once

#include "socmpcc/interior/followers/pivoted_system.hpp"

namespace socmpcc {

// All vectors are in the choices' units.
class TrustRegion {
public:
    struct Move {
        Vector choices;
        double gain = 0;    // that the model predicts
        double extent = 0;  // the largest entry, relative to the size of its choice
    };

    TrustRegion(const ScaledModel& model, const std::vector<int>& choices, const Vector& x, PivotedSystem& system);

    // Centres the duals of the bounds.
    void start(double barrier);
    // The bounds' barrier function, and its gradient.
    double barrier_function() const;
    Vector barrier_slopes() const;

    // Shifts the reduced Hessian until the move for this gradient is about as long as the radius, and returns that
    // move. `level` is a gain that counts, and `spring` the cost of moving all choices by their sizes.
    std::optional<Move> propose(const Vector& gradient, double level, double spring);
    // The move for another gradient, with the same shift. It keeps this share of the distance to each bound.
    Move follow(const Vector& gradient, double kept);
    // Updates the duals of the bounds, once the point has made this move.
    void update(const Move& move, double barrier);
    // Adapts the radius to the share of its gain that a move achieved.
    void judge(const Move& move, double share);
    // Puts the choices whose bounds are active on them.
    void settle(double zero, Vector& x) const;
    // Factorises with no more shift than would cost `level` over moves of the choices' sizes, if that is enough.
    void relax_shift(double level);
    // 1 for each choice that could change by its size for less than its share of `level`, and 0 for the others.
    Array flat_choices(double level);
    // The move of a choice that counts as large.
    Vector sizes() const;

    const Vector& stiffness() const { return stiffness_; }
    double radius() const { return radius_; }
    // Whether the Hessian needed no shift.
    bool is_convex() const { return convex_; }
    Index bounds() const { return static_cast<Index>(bounds_.size()); }

private:
    Array slacks() const;
    Move confine(Vector choices, const Vector& gradient, double kept);

    const ScaledModel& model_;
    const std::vector<int>& choices_;
    const Vector& x_;
    PivotedSystem& system_;
    std::vector<Bound> bounds_;  // whose variable is a place among the choices
    Array duals_;
    Vector stiffness_;  // of the bounds
    double radius_, shift_ = 0;
    bool convex_ = true;
};

}  // namespace socmpcc
