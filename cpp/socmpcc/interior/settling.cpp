// Turns a point near the central path into a candidate for a solution.
#include "socmpcc/interior/primal_dual.hpp"

namespace socmpcc {

// Of each slack and its partner, the smaller counts as zero, and the larger loses its multiplier.
bool PrimalDual::settle(const Array& from, Iterate& out, Vector& gaps) {
    const Shape& shape = model_.shape();
    const Index rows = shape.cones.rows();
    out = now.iterate;
    Index k = 0;
    for (const Bound& bound : statement.bounds) {
        if (now.slacks[k] < std::min(duals[k], zeros_[0])) out.x[bound.variable] = bound.value;
        ++k;
    }
    if (out.x != now.iterate.x) {
        model_.raw().values(out.x, out.raw);
        out.values = out.raw.cwiseProduct(model_.scaling().rows);
    }
    work_ = from;
    work_.head(duals.size()) = (now.slacks < duals).select(work_.head(duals.size()).max(0.0), 0.0);
    enter_frames(work_);
    pairs.purify(zeros_.segment(shape.first_g(), rows), zeros_.tail(rows), central(work_, 0).data(),
                 central(work_, 1).data(), move_, force_);
    for (double* part : {central(work_, 0).data(), central(work_, 1).data(), move_.data(), force_.data()})
        pairs.frames().leave(part);
    weigh(work_, out.weights);
    gaps = out.values;
    gaps[0] = 0;
    for (Index i = 1; i <= shape.ineq; ++i, ++k) {
        if (now.slacks[k] >= duals[k]) gaps[i] = std::max(gaps[i], 0.0);
    }
    gaps.segment(shape.first_g(), rows) -= move_.matrix();
    gaps.tail(rows) -= force_.matrix();
    return is_finite(out.values);
}

Vector PrimalDual::rounded_to_bounds() const {
    Vector x = now.iterate.x;
    Index k = 0;
    for (const Bound& bound : statement.bounds) {
        if (now.slacks[k] < tuning.active_ratio * duals[k]) x[bound.variable] = bound.value;
        ++k;
    }
    return x;
}

}  // namespace socmpcc
