// How all other variables respond to the leader's choices: exactly, or on the central path.
#pragma once

#include <utility>

#include "socmpcc/interior/followers/players.hpp"

namespace socmpcc {

// A place on the central path: the barriers of the followers' pairs, and of the leader's own constraints.
struct Barriers {
    double follower = 0, leader = 0;
};

class Response {
public:
    using Seen = std::function<void()>;
    struct Snapshot {
        Iterate point;
        Program::State follower, leader;
        LeaderProgram::Anchor anchor;
    };

    // `x` has the first choices. `values` are the model's there.
    Response(Model& raw, Followers roles, const Vector& x, const Vector& values, double tol, Expired is_late);

    // Solves the followers from a point of their own. `seen` is called after each step.
    bool answer_afresh(const Seen& seen = {});
    // The same, from the point's values and duals.
    bool answer_nearby(const Seen& seen);
    // The same at these choices: from the path if they are the present ones, and afresh if that fails.
    bool answer_at(const Vector& choices);
    // Whether a point that meets the followers' conditions to the tolerance has their answer, or one of several.
    // `widely` forces twice the digits, which tell a tiny curvature from none.
    bool is_answer(const Vector& x, bool widely);
    // Whether the prepared followers are all but free to move in a way that matters to the leader.
    bool may_be_at_tie();
    // The same at a solution, where constraints whose duals vanish do not count. A choice that is nearly at a tie
    // leaves them so.
    bool may_be_near_tie(const Vector& x);
    // What a change of the objective is measured against at this value, in the user's units.
    double objective_size(double value) const;
    // Takes that from the point, which is complete.
    void weigh_objective();
    // Whether a step of the followers is longer than this share of their size, and not one along a tie.
    bool leads_away(const ProgramStep& step, double distance);
    // Whether the followers' variables are far from the size that their scales expect.
    bool has_outgrown_scales() const;
    bool is_far_from(const Vector& x) const;
    // The followers' factorisations since the last call.
    Index take_work() { return follower.factorisations() - std::exchange(counted_, follower.factorisations()); }
    // Takes the leader's scales at the point, which has the followers' answer.
    void scale();
    // Solves for the leader's auxiliary variables. Returns whether there are any, and its constraints then hold.
    bool complete();
    // Brings both programs to the path, and leaves them prepared. `origin` is where the latest move began.
    bool centre(Barriers barriers, const Vector& origin, double most_steps);
    bool centre_leader(double barrier);

    // The rows of the followers' conditions that are equations.
    std::vector<int> conditions() const;
    Snapshot snapshot() const { return {point, follower.state(), leader.state(), leader.anchor()}; }
    void restore(const Snapshot& snapshot);

    const Expired expired;
    const Followers followers;  // without the variables that their bounds fix
    ScaledModel model;
    Iterate point;
    FollowerProgram follower;
    LeaderProgram leader;

private:
    bool bends_along(const ProgramStep& step);
    bool centre_follower(double barrier, double most_steps, const Program::Close& close, const Seen& seen);
    bool converge(const Seen& seen);
    bool prepare();
    double distance(const Vector& move) const;
    double size() const { return std::max(1.0, distance(point.x)); }
    void set_zeros();

    Vector guess_;                      // of the followers' variables
    double tol_, varying_ = kInfinity;  // the second is the objective's change if every variable doubles
    Index counted_ = 0;
};

}  // namespace socmpcc
