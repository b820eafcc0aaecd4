// The interior method's steps where the followers are known. Each is a Newton step of the whole problem, through the
// followers' own matrix, and a correction that brings them back to their central path. So the leader's objective,
// with their smoothed answer in it, can judge the step.
#pragma once

#include "socmpcc/methods/bilevel/response.hpp"
#include "socmpcc/methods/bilevel/trust_region.hpp"
#include "socmpcc/methods/interior/interior_steps.hpp"

namespace socmpcc {

class LeaderSteps final : public InteriorSteps {
public:
    explicit LeaderSteps(Response& response);

    // Begins from the response's point, at this barrier of the followers. The leader's barriers then cost its scaled
    // objective about `level`.
    bool start(double barrier, double level);

    Index step() override;
    bool settle(Iterate& out, Vector& gaps) override;
    bool settle_afresh(Iterate& out, Vector& gaps) override;
    double barrier() const override { return barrier_; }
    double remaining() const override { return remaining_; }
    bool is_convex() const override { return region_.is_convex(); }

    // The error that the barriers cause in the scaled objective.
    double error() const { return std::max(level_, smoothing_); }
    // 1 for each choice on which the objective does not depend here, and 0 for the others.
    Array flat_choices();

private:
    Barriers barriers(double fall) const;
    double guard(double fall) const;
    double softness() const;
    double merit(const Direction& stay, double fall) const;
    Vector gradient(Direction& stay, double fall);
    void aim(double fall, Direction& direction) const;
    bool find_stay();
    bool linearise();
    bool propose();
    bool plan(double fall, TrustRegion::Move& move, double& base);
    double longest() const;
    double objective_size() const;
    bool attempt();
    bool purify(const Array& equations, const Array& cones, Iterate& point, Vector& gaps);

    Response& response_;
    PivotedSystem system_;
    TrustRegion region_;
    double barrier_ = 0, level_ = 0, smoothing_ = 0, fall_ = 0.1, remaining_ = 1, daring_ = 10;
    bool rejected_ = false;
    int rejections_ = 0, crawled_ = 0;
    double gained_ = 0;
    Direction stay_, next_, whole_;  // with fixed choices to the present barriers and to the next; and the step itself
    TrustRegion::Move proposal_;
    Index counted_ = 0;
};

}  // namespace socmpcc
