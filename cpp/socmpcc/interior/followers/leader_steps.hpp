// The interior method's steps where the followers are known. Each is a Newton step of the whole problem, through the
// followers' own matrix, and a correction that brings them back to their central path. So the leader's objective,
// with their smoothed answer in it, can judge the step.
#pragma once

#include "socmpcc/interior/followers/trust_region.hpp"
#include "socmpcc/interior/loop.hpp"

namespace socmpcc {

class LeaderSteps final : public FreePath {
public:
    // The steps give up once they are sure to end above `ceiling`, which is in the user's units.
    LeaderSteps(Response& response, double ceiling, double tol);

    // Begins from the response's point, at this barrier of the followers. The leader's barriers then cost its scaled
    // objective about `level`. If the response `is_complete`, the leader's duals there are its first anchor.
    bool start(double barrier, double level, bool is_complete);

    Index advance() override;
    bool settle(Iterate& out, Vector& gaps) override;
    bool settle_afresh(Iterate& out, Vector& gaps) override;
    double barrier() const override { return barrier_; }
    // Shrinks with each step that gains more than the errors.
    double remaining() const override { return remaining_; }
    bool is_convex() const override { return region_.is_convex(); }

    // Whether the steps have stopped so that a crossover may be tried: they crawl at one barrier, or do not end.
    bool is_paused() const { return is_paused_; }
    bool has_given_up() const { return has_given_up_; }
    // Goes on after a pause, even if the model has been at other points.
    bool resume();
    // The error that the barriers cause in the scaled objective.
    double error() const { return std::max(level_, smoothing_); }
    // 1 for each choice on which the objective does not depend here, and 0 for the others.
    Array flat_choices();
    // Whether the steps factorise the whole problem, and that is dear.
    bool is_costly() const { return system_.cost() > tuning.costly_factorisation; }

private:
    struct Plan {
        double fall;  // of the barriers
        TrustRegion::Move move;
        double base;  // the merit at the new barriers without that move
    };

    double objective_size() const;
    Barriers barriers(double fall) const;
    double restraint(double fall) const;
    double guard(double fall) const;
    double softness() const;
    double longest() const { return std::min(whole_.follower.longest, whole_.leader.longest); }
    double merit(const Direction& stay, double fall) const;
    Vector gradient(Direction& stay, double fall);
    void aim(double fall, Direction& direction) const;
    bool centre(double fall, const Vector& origin, double most_steps);
    bool linearise();
    bool propose();
    double tolerance() const;
    double choose_fall() const;
    std::optional<Plan> plan(double fall);
    double take(const Plan& plan);
    bool judge(const Plan& plan, double gain, Index work);
    bool accept(const Plan& plan);
    bool go_back(const Response::Snapshot& snapshot);
    bool purify(const Array& equations, const Array& cones, Iterate& point, Vector& gaps);

    Response& response_;
    PivotedSystem system_;
    TrustRegion region_;
    bool is_guarded_;
    double barrier_ = 0, level_ = 0, smoothing_ = 0, remaining_ = 1;
    double fall_ = tuning.slowest_fall, daring_ = tuning.first_daring;
    int rejections_ = 0;              // in a row
    int idle_ = 0;                    // steps in a row at these barriers that gained less than the errors
    int steps_ = 0, fine_steps_ = 0;  // since the latest pause: at these barriers, and with a negligible error
    int pauses_ = 0;
    bool is_paused_ = false, has_given_up_ = false;
    double ceiling_;
    bool is_calm_ = false;           // whether the latest step stayed at its barriers, and crossed no kink
    Direction stay_, next_, whole_;  // with fixed choices to the present barriers and to the next; and the step itself
    TrustRegion::Move proposal_;
};

}  // namespace socmpcc
