// The derivative of a solution in its problem's data: one factorisation, and a back-solve for each direction.
//
// The data enters as a change of the Lagrangian's gradient, the `slope`, and as changes of the `rows`: those of the
// stacked function, then `x − lower` and `x − upper`. Where there is no derivative, a Refusal is thrown.
#pragma once

#include "socmpcc/sensitivity/local_solution.hpp"
#include "socmpcc/sensitivity/refusal.hpp"

namespace socmpcc::sensitivity {

inline constexpr double kDoubleNoise = 1e-13;

struct Request {
    double smoothing = 0;
    double noise = kDoubleNoise;   // the relative rounding of the data and of the sums that it enters
    double tolerated = kInfinity;  // the violation beyond which the point is not this problem's solution
    std::function<void()> poll = {};
};

class Derivative {
public:
    // `multipliers` has an entry for each row of the model, and then one for each variable's bounds.
    // The model is needed only here.
    Derivative(Model& model, const Vector& x, const Vector& multipliers, const Statement& statement,
               const Request& request);

    // The solution to the last digit, or the central point; and its multipliers, one for each of the `rows`.
    const Vector& x() const { return solution_.x(); }
    Vector multipliers() const { return solution_.program.model_multipliers(solution_.conditions.multipliers()); }
    // The variables that are not unique. They get one of their possible derivatives.
    const std::vector<int>& loose() const { return loose_; }

    // A degenerate group is a kink. Unless this is called, it is refused only where a derivative depends on its side.
    void refuse_kinks() const;

    // Neither may be called by two threads at once.
    Vector forward(const Vector& slope, const Vector& rows);
    void backward(const Vector& weights, Vector& slope, Vector& rows);

private:
    Vector null_vector();
    // The changes of the rows and of their multipliers that go with a vector of the system, and the transpose.
    Vector change_of(const Vector& v) const;
    Vector pulled_back(const Vector& change) const;
    bool can_all_grow(const std::vector<Margin>& margins);
    void find_kinks(const Vector& null);
    void check_kinks(const Vector& v, const Vector& row_change) const;
    Refusal refusal_at(const Margin& kink) const;
    void check_curvature(const Vector& null);
    Index row_of(Index node) const;

    LocalSolution solution_;
    std::vector<int> loose_;
    std::vector<Margin> kinks_;
};

}  // namespace socmpcc::sensitivity
