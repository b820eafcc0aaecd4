// A convex cone program in some of the model's variables, while all others stay fixed.
//
// Its Lagrangian is cost + λᵀ·equations − zᵀ·cones. The slacks u of z and v of the cones follow u∘v = μe. Both exceed
// what they stand for by a small multiple of μ, so the path exists even if the program or its dual has no interior.
#pragma once

#include "socmpcc/interior/central_pairs.hpp"
#include "socmpcc/interior/corrector.hpp"
#include "socmpcc/model/iterate.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {

inline double largest(const Array& values) { return max_norm(values.matrix()); }

// Rows are numbered as in NewtonSystem.
struct ProgramLayout {
    std::vector<int> variables, gradient_rows, equations, cone_rows;
    Cones cones;
};

// Something for each scaled variable, equation and cone row. The last is in the frames.
struct Parts {
    Array variables, equations, cones;
};

struct ProgramStep {
    double barrier = 0;  // that it aims at
    double share = 1;    // of the misses that it removes
    Parts change;        // of the variables, of λ and of z
    PairStep pairs;
    double longest = kInfinity;  // the share of it at which a slack reaches the boundary
};

// The nodes of a program's constraints in a Newton system.
class ProgramRows {
public:
    ProgramRows(const ProgramLayout& layout, const CentralPairs& pairs, NewtonSystem& system);

    // The last `exact` rows of the cones have no softness.
    void fill(double softness, double damping, Index exact);
    Index first_equation() const { return first_equation_; }
    Index first_cone() const { return cones_.first_normal(); }

private:
    const CentralPairs& pairs_;
    NewtonSystem& system_;
    Index first_equation_;
    PairRows cones_;
};

class Program {
public:
    // All that a step changes, beside the point.
    struct State {
        CentralPairs pairs;
        Array equation_duals, cone_duals;  // λ and z
    };
    // Whether the program may count as centred, with this step still to go.
    using Close = std::function<bool(const ProgramStep&)>;

    Program(const Program&) = delete;
    Program& operator=(const Program&) = delete;
    virtual ~Program() = default;

    // Brings the misses to the point.
    void measure();
    void aim(double barrier, double share, ProgramStep& step) const;
    // Completes a step from its aims. `pushed` is what a move of other variables adds to the misses, or null.
    bool solve(ProgramStep& step, double accuracy, const Parts* pushed = nullptr);
    // Takes as much of the step as the slacks allow. The caller evaluates the model.
    void take(const ProgramStep& step) { move(step, safe_length(step.longest)); }

    // Predictor-corrector steps towards this barrier, until `close`. Then the program is prepared: its factorisation
    // is that of the point, and `pending` is the step that is left. `seen` is called after each step.
    bool centre(double barrier, double most_steps, const Close& close, const std::function<void()>& seen = {});
    const ProgramStep& pending() const { return other_; }

    const ProgramLayout& layout() const { return layout_; }
    const CentralPairs& pairs() const { return state_.pairs; }
    const State& state() const { return state_; }
    void restore(const State& state) { state_ = state; }
    const NewtonSystem& system() const { return system_; }
    Index factorisations() const { return factorisations_; }
    double barrier() const { return pairs().barrier(); }
    // The share of the misses that the steps of the latest centring have left.
    double remaining() const { return remaining_; }
    // Sets the misses that count as zero: of the gradient and the equations, and of each cone row.
    void set_zeros(double zero, Array zeros);
    double zero() const { return zero_; }
    const Array& zeros() const { return zeros_; }
    // Whether the misses and one member of each pair are below those.
    bool is_solved() const;
    // The largest miss, and the largest that a step leaves to the proximal terms.
    double largest_miss() const;
    double miss_after(const ProgramStep& step) const {
        return proximal_.softness * std::max(largest(step.change.equations), largest(step.change.cones));
    }
    // Whether the damping, more than the program, has limited a step that is beyond rounding.
    bool is_dragged(const ProgramStep& step) const;
    // Whether the latest factorisation needed no shift.
    bool is_convex() const { return shift_ == 0; }
    bool is_linear() const { return is_linear_; }
    // From now on, factorises with twice the digits. Returns false if it already does.
    bool widen();

private:
    ProgramLayout layout_;

protected:
    Program(ScaledModel& model, ProgramLayout layout, Iterate& point, Expired expired);

    // Sets the gradient and the constraints' values, with the cones not in the frames.
    virtual void read(Parts& values) = 0;
    // Writes the duals into the point.
    virtual void publish() = 0;
    // Removes the misses that need no step.
    virtual void absorb() {}

    // Puts the pairs on the central path, with the differences that they have at the point.
    void place(double barrier);
    // Solves the scaled Newton system for a right side, in place.
    void back_solve(Parts& parts, double accuracy);

    State state_;
    ScaledModel& model_;
    Iterate& point_;
    Proximal proximal_ = tuning.program;
    Index exact_ = 0;           // the last cone rows, which are never soft
    bool is_linear_ = true;     // whether the gradient and the constraints are affine in its variables and duals
    std::vector<int> domains_;  // the places of the variables that are the slacks of those rows, if they are
    Parts misses_;
    Array roots_;  // of the cosines
    Array signs_;  // −1 for a scalar cone that is minus its row; may be empty

private:
    template <class Method, class Step>
    friend bool correct_prediction(Method& method, double least, Step& other, Step& step);

    // The leader's constraints are soft, and need neither the shifts of the slacks nor more digits.
    bool is_follower() const { return !layout_.gradient_rows.empty(); }
    bool prepare();
    void bend(const ProgramStep& predicted, ProgramStep& step) const { pairs().correct(predicted.pairs, step.pairs); }
    void recentre(double barrier, double length, ProgramStep& step) const {
        pairs().recentre(barrier, length, step.pairs);
    }
    void move(const ProgramStep& step, double length);
    bool needs_more_digits(const ProgramStep& step) const;
    bool predict(double barrier);
    double weighed_miss(const State& before) const;
    bool advance();

    Expired expired_;
    NewtonSystem system_;
    ProgramRows rows_;
    Array zeros_, dual_misses_, shifts_, left_;  // the second is z − u, and the others are work space
    Vector solution_;
    ProgramStep step_, other_;
    double zero_ = 0, shift_ = 0, remaining_ = 1;
    Index factorisations_ = 0;
};

// Sets the values from x. Returns whether they are finite.
bool evaluate(ScaledModel& model, Iterate& point);

}  // namespace socmpcc
