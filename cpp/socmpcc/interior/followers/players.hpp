// The two cone programs that the leader's choices leave: the followers', and the leader's own in its auxiliary
// variables.
#pragma once

#include "socmpcc/interior/followers/program.hpp"
#include "socmpcc/model/barrier_bounds.hpp"
#include "socmpcc/model/followers.hpp"

namespace socmpcc {

// Its duals are variables of the model.
class FollowerProgram final : public Program {
public:
    FollowerProgram(ScaledModel& model, const Followers& followers, Iterate& point, Expired expired);

    // Takes the duals from the point, and puts the pairs on the path.
    // A constraint whose dual is below `released` becomes inactive.
    bool resume(double barrier, double released = -kInfinity);
    // The move of the model's variables under a force on its own.
    Vector yield(const Array& force);
    // Starts without duals.
    bool start();
    // What a move of the model's variables adds to the misses.
    void push(const Vector& move, Parts& out);
    // Writes a step's change of its variables and duals into a move of the model's.
    void spread(const ProgramStep& step, Vector& move);
    // Adds to `weights` the multipliers of its rows that balance a force on its variables and duals, and one along
    // the tangents of its pairs. Returns the multipliers of G and of H in the frames, and the share of the force that
    // only the proximal terms hold.
    struct Balance {
        Array of_g, of_h;
        double unbalanced;
    };
    Balance balance(const Vector& force, const Array& along, double accuracy, Vector& weights);

private:
    void read(Parts& values) override;
    void publish() override;
    void absorb() override;
    void gather(const Vector& stacked, Parts& out) const;

    const Followers& followers_;
    Vector pushed_;
    Parts parts_;
    Array work_;
};

// Its cones are the leader's cones, its inequalities, and the bounds of the auxiliary variables. Its duals are weights.
// Fixed choices may leave its constraints no solution, so each may miss by `softness` times the distance of its dual
// from an anchor. That is the augmented Lagrangian.
class LeaderProgram final : public Program {
public:
    LeaderProgram(ScaledModel& model, const Followers& followers, Iterate& point, Expired expired);

    struct Anchor {
        Array equations, cones;
        double softness;
    };
    const Anchor& anchor() const { return anchor_; }
    void set_anchor(Anchor anchor);
    void anchor_here(double softness) { set_anchor({state_.equation_duals, state_.cone_duals, softness}); }
    // Puts the pairs on the path, and the anchor at the present duals or at zero.
    bool start(double barrier, double softness, bool keeps_duals);

    // The gradient of its Lagrangian in all of the model's variables, as last measured.
    const Vector& gradient() const { return gradient_; }
    // The least value of the augmented Lagrangian with this barrier, to second order in the misses.
    double merit(double barrier) const;
    // About what a step would still change in that value, through the variables and the equations.
    double decrement(const ProgramStep& step) const {
        return std::abs((misses_.variables * step.change.variables).sum()) +
               std::abs((misses_.equations * step.change.equations).sum());
    }
    // What a move of the model's variables adds to the misses. `bent` is the Hessian times the move.
    void push(const Vector& move, const Vector& bent, Parts& out) const;
    // Writes a step's change of its variables into a move of the model's.
    void spread(const ProgramStep& step, Vector& move) const;
    // Adds the force of a step's change of the duals.
    void add_force(const ProgramStep& step, Vector& force) const;
    // Writes these duals, with those of the cones in the frames, as weights of a point whose bounds are met where
    // they are active. `slacks` gets the values to which they are normal.
    void settle(const Array& equations, Array cones, Iterate& point, Vector& slacks) const;
    // The model's rows among its cones.
    std::vector<int> rows() const { return {layout().cone_rows.begin(), layout().cone_rows.end() - exact_}; }
    // Writes these duals, which are not in the frames.
    void write_weights(const Array& equations, const Array& cones, Vector& weights) const;
    Array duals_in_frames() const;
    Array out_of_frames(Array cones) const;
    Index bounds() const { return exact_; }
    bool is_empty() const { return layout().variables.empty() && layout().equations.empty() && signs_.size() == 0; }

private:
    void read(Parts& values) override;
    void publish() override;
    void pull(const Array& equations, const Array& cones, Vector& force) const;

    std::vector<Bound> bounds_;
    Anchor anchor_;
    Vector gradient_;
};

}  // namespace socmpcc
