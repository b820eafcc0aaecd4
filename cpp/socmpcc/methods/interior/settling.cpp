// Turns a point near the central path into a candidate for a solution.
#include "socmpcc/methods/interior/interior_newton.hpp"

namespace socmpcc {

bool InteriorNewton::settle(Iterate& out, Vector& gaps) {
    out = now_;
    return purify(out, gaps);
}

bool InteriorNewton::settle_afresh(Iterate& out, Vector& gaps) {
    if (!prepare()) return false;
    aim(0, 0, other_);
    other_.pairs.normal.setZero();
    other_.centring.setZero();
    other_.kept = 0;
    if (!solve(other_, kInterior.fit_accuracy)) return false;
    out = now_;
    out.weights = other_.weights;
    out.weights.segment(1, shape_.ineq) = out.weights.segment(1, shape_.ineq).cwiseMax(0.0);
    return purify(out, gaps);
}

// Of each slack and its partner, the smaller counts as zero, and the larger loses its multiplier.
bool InteriorNewton::purify(Iterate& point, Vector& gaps) {
    const Index rows = shape_.cones.rows(), g = shape_.first_g(), h = shape_.first_h();
    Index k = shape_.ineq;
    for (const Bound& bound : bounds_) {
        if (slacks_[k] < std::min(duals_[k], zeros_[0])) point.x[bound.variable] = bound.value;
        ++k;
    }
    if (point.x != now_.x && !evaluate(point)) return false;
    gaps = point.values;
    gaps[0] = 0;
    for (Index i = 1; i <= shape_.ineq; ++i) {
        if (slacks_[i - 1] < duals_[i - 1]) continue;
        point.weights[i] = 0;
        gaps[i] = std::max(gaps[i], 0.0);
    }
    auto [of_g, of_h] = in_frames(point.weights, both_);
    Array u, v;
    pairs_.purify(zeros_.segment(g, rows), zeros_.tail(rows), of_g.data(), of_h.data(), u, v);
    point.weights.tail(2 * rows) = both_;
    for (double* part : {&point.weights[g], &point.weights[h], u.data(), v.data()}) pairs_.frames().leave(part);
    gaps.segment(g, rows) -= u.matrix();
    gaps.tail(rows) -= v.matrix();
    return true;
}

}  // namespace socmpcc
