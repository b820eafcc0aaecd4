// The route for a bilevel problem with convex followers: from one choice of the leader down to a local solution.
#pragma once

#include "socmpcc/interior/followers/leader_steps.hpp"
#include "socmpcc/progress/monitor.hpp"

namespace socmpcc {

// Each stage leaves its own result as the outcome's best point, whatever was there before.
class FollowerRoute {
public:
    // `start` has x and raw.
    FollowerRoute(Model& model, const Iterate& start, const Settings& settings, Clock& clock, Outcome& outcome);

    // Solves the followers at the start, from its own values if those are `near`. Returns whether they have an answer.
    bool answer(bool near);
    // Follows the central path from there. Its first barrier changes the objective by about this share.
    // It gives up once it is sure to end above `ceiling`.
    bool descend(double share, double ceiling);
    bool has_given_up() const { return steps_ && steps_->has_given_up(); }
    // Solves the followers at the latest choice of an unfinished descent, if there is one. It may run a little past a
    // limit.
    void answer_at_latest();
    // After a solution in which some choices do not matter, looks for a lower point where they begin to.
    bool find_lower_edge(const Candidate& solution);
    // Whether a pair has both members zero, and a multiplier that shows descent. Where several pairs meet so, the
    // barrier can leave a dip that is no minimum. Nearby choices show that.
    bool has_open_corner(const Candidate& solution) const;
    bool find_lower_neighbour(const Candidate& solution);

    // After an answer or a descent: whether the followers have ties there that may matter to the leader.
    bool may_be_at_tie() { return response_.may_be_at_tie(); }
    // Whether the descent met no negative curvature in the leader's auxiliary variables at its end.
    bool leader_is_convex() const { return response_.leader.is_convex(); }
    // These two end the descent. Whether a feasible point has the followers' answer, or one of several.
    bool is_answer(const Vector& x);
    // Whether the centre of their best answers is far from a solution, and clearly worse for the leader.
    bool gains_from_tie(const Candidate& solution);

    // Whether the descent factorises the whole problem, and that is dear.
    bool is_costly() const { return steps_ && steps_->is_costly(); }
    // Where the search for an answer has ended, if that is far from the size that the scales expect.
    const std::optional<Vector>& outgrown() const { return outgrown_; }
    bool has_answered() const { return has_answered_; }
    // The descent's latest point, with its multipliers.
    const Candidate& latest() const { return latest_; }
    // Whether the objective `a` is below `b` by more than the errors of the followers' answers.
    bool is_clearly_lower(double a, double b) const;

private:
    bool is_late();
    const Assessment& offer_answer();
    double first_barrier(double level);
    bool cross_over(const Iterate& point);
    double look_at(const Vector& choices);
    bool look_towards(const Vector& end, int strides, const Candidate& solution);

    const Settings& settings_;
    Clock& clock_;
    Outcome& outcome_;
    Response response_;
    std::optional<Monitor> monitor_;
    std::optional<LeaderSteps> steps_;
    std::vector<std::pair<Vector, double>> path_;  // the points and barriers on the way to the first answer
    Candidate latest_;
    std::optional<Vector> outgrown_;
    bool has_answered_ = false, is_complete_ = false, is_descending_ = false, is_crossing_ = false;
    double grace_ = 0;  // the time until which an answer is sought, whatever the limits say
};

}  // namespace socmpcc
