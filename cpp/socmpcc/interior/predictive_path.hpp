// Mehrotra's rule for the barrier: each step predicts how far it can fall. The pairs are central, and the only test of
// a step is that it stays inside.
#pragma once

#include "socmpcc/interior/loop.hpp"
#include "socmpcc/interior/primal_dual.hpp"

namespace socmpcc {

class PredictivePath final : public FreePath {
public:
    PredictivePath(StepSystem& system, double tol);

    // Returns whether the functions are finite at the start, which is near x.
    bool start(const Vector& x);
    // The same, for a point that is nearly a solution, with its multipliers as weights.
    bool start_near(const Iterate& point, double barrier);

    Index advance() override;
    double barrier() const override { return point_.barrier(); }
    const Iterate& point() const { return point_.now.iterate; }

private:
    bool settle(Iterate& out, Vector& gaps) override { return point_.settle(point_.multipliers, out, gaps); }
    // The multipliers of the steps lag behind the point, and gather errors where constraints are dependent. The next
    // step reuses the factorisation.
    bool settle_afresh(Iterate& out, Vector& gaps) override;
    double remaining() const override { return point_.remaining(); }
    bool is_convex() const override { return point_.is_convex(); }

    bool needs_more_digits() const;
    bool predict();

    PrimalDual point_;
    Position trial_;
    NewtonStep step_, other_;
    double last_length_ = 1;
    int jams_ = 0;
    bool at_outset_ = false;
};

}  // namespace socmpcc
