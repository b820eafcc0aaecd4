// Newton's method on the optimality conditions, from a point that nearly meets them. It leaves their matrix factorised.
#pragma once

#include "socmpcc/sensitivity/conditions.hpp"
#include "socmpcc/sensitivity/singular_system.hpp"

namespace socmpcc::sensitivity {

// The nodes of the system are the program's variables, the forms' free variables, and then the forms.
class LocalSolution {
public:
    // `poll` may be empty, and throws to interrupt.
    LocalSolution(Program stated, Vector x, const Vector& multipliers, double noise, std::function<void()> poll);

    // Both take the point to the last digit: on its present sides, or on the central path.
    void polish();
    void centre(double smoothing);
    // Repeats the one that was used, with a sharper system.
    void sharpen();
    // Refuses a solution at which the curvature vanishes. Unless the system `is_regular`, no variable may be loose.
    void check_flatness(bool is_regular);
    void forget_poll() { poll_ = nullptr; }

    const Vector& x() const { return point_.x; }
    double error() const { return error_; }
    // The least margin that is not zero.
    double verge() const { return verge_; }
    // Without them, the conditions are just equations in x.
    bool has_multipliers() const { return program.has_objective() || (smoothing_ > 0 && conditions.has_cones()); }
    Index primal() const { return program.variables() + forms_.releases; }
    const Forms& forms() const { return forms_; }
    // The right-hand side for these changes of the Lagrangian's gradient and of the rows.
    Vector response_to(const Vector& slope, const Vector& rows) const;

    Program program;
    Conditions conditions;
    SingularSystem system;

private:
    struct Point {
        Vector x, multipliers;
    };
    struct Step {
        Vector x, multipliers;
        double size;
    };

    double measure();
    double merit() const { return std::hypot(gradient_.norm(), gaps_.norm()); }
    void factorise();
    Step correction();
    Step step_of(const Vector& v) const;
    void move(const Point& from, const Step& step, double length);
    void widen_verge();
    bool approach();

    Point point_;
    Vector values_, gaps_, gradient_;
    Forms forms_;
    double noise_, smoothing_ = 0, verge_, error_;
    std::function<void()> poll_;
};

}  // namespace socmpcc::sensitivity
