// Predictor-corrector steps along the central path of the pairs, the inequalities and the bounds.
//
// Each linearised constraint may miss by softness·(the change of its multiplier). That is a proximal step of the
// augmented Lagrangian, and it makes the Newton matrix quasi-definite.
#pragma once

#include "socmpcc/methods/interior/corrector.hpp"
#include "socmpcc/methods/interior/interior_steps.hpp"
#include "socmpcc/methods/interior/pair_rows.hpp"
#include "socmpcc/model/barrier_bounds.hpp"

namespace socmpcc {

class InteriorNewton final : public InteriorSteps {
public:
    InteriorNewton(ScaledModel& model, double tol, Expired expired);

    // Returns whether the functions are finite at the start, which is near x.
    bool start(const Vector& x);
    // The same, for a point that is nearly a solution, with its multipliers as weights.
    bool start_near(const Iterate& point, double barrier = kInterior.near_barrier);

    Index step() override;
    bool settle(Iterate& out, Vector& gaps) override;
    // The multipliers of the steps lag behind the point, and gather errors where constraints are dependent. The next
    // step reuses the factorisation.
    bool settle_afresh(Iterate& out, Vector& gaps) override;
    double barrier() const override { return pairs_.barrier(); }
    // The share of the start's violation that the steps have not yet removed.
    double remaining() const override { return remaining_; }
    bool is_convex() const override { return !convexified_ && shift_ <= kInterior.plain.damping; }
    const FullSystem& system() const { return system_; }

private:
    struct Step {
        double share = 1;  // of the violations that it removes
        double kept = 1;   // of the equations' and the pairs' multipliers, as the centre of its proximal term
        PairStep pairs;
        Array centring, slacks, duals;  // the first is the change that it aims at in their products
        Vector x, weights;              // the multipliers at its end
        double longest = 0;             // the share of it at which a slack or a dual reaches zero
    };

    template <class Method, class AnyStep>
    friend bool correct_prediction(Method& method, double least, AnyStep& other, AnyStep& step);

    using Sides = std::pair<Eigen::VectorBlock<Array>, Eigen::VectorBlock<Array>>;

    bool evaluate(Iterate& point) const;
    Sides in_frames(const Vector& stacked, Array& out) const;
    bool place(const Vector& x, double room, double product);
    void linearise();
    bool factorise();
    bool prepare();
    void aim(double barrier, double share, Step& step) const;
    void weigh_pairs(const Array& normal, Step& step);
    void write_right_side(Step& step);
    void read_solution(Step& step);
    bool solve(Step& step, double accuracy);
    bool needs_more_digits() const;
    bool predict();
    void bend(const Step& predicted, Step& step) const;
    void recentre(double barrier, double length, Step& step);
    bool advance(double length);
    bool purify(Iterate& point, Vector& gaps);

    ScaledModel& model_;
    const Shape& shape_;
    Expired expired_;
    Vector free_;
    std::vector<Bound> bounds_;
    CentralPairs pairs_;
    FullSystem system_;
    Index first_row_;
    PairRows rows_;
    Iterate now_, trial_;
    Vector zeros_;  // for each row, the size that counts as zero
    Proximal proximal_ = kInterior.plain;
    double shift_ = 0, remaining_ = 1, last_length_ = 1;
    double violation_ = 0, gradient_ = 0;  // the largest entries, at the point and in the latest right side
    bool at_outset_ = false, factorised_ = false, convexified_ = false, feasible_ = false;
    Array slacks_, duals_;  // of the inequalities, then of the bounds
    // For the pairs, in their frames: G − u and H − v, the multipliers along the normals, and work space.
    Array misses_, normal_, both_, move_, force_;
    Step step_, other_;
    Vector solution_, pushed_;
};

}  // namespace socmpcc
