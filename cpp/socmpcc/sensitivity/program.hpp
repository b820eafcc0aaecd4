// What is differentiated, in natural units: a whole problem, or the followers' convex program within a bilevel one.
#pragma once

#include <cstdint>
#include <vector>

#include "socmpcc/model/followers.hpp"

namespace socmpcc::sensitivity {

enum class Kind : std::uint8_t {
    Equation,  // the rows are zero
    Cone,      // they lie in a cone, as an inequality or a bound does
    Pair,      // they are complementary to their partners
    Held,      // a pair that its multipliers keep in a corner: the rows lie in a cone, and their partners are zero
};

struct Group {
    Kind kind;
    int first, size;
    int partner = -1;
    double barrier = 0;  // a smoothing of 1, in the units of these rows
    // Whether it only keeps a follower within a function's domain. The curvature is infinite at that edge, so both
    // sides have the same derivative there.
    bool is_domain = false;
};

struct Statement {
    Vector lower, upper;                   // the bounds that are constraints; the model's own only limit the steps
    Vector barriers;                       // for each cone, `G∘H` at a smoothing of 1
    const Followers* followers = nullptr;  // of a bilevel problem
    bool followers_alone = false;          // the leader's variables stay as they are
};

// A point is the model's x. Steps, values and multipliers are the program's own, and so are scaled.
class Program {
public:
    // The model and the followers are not used after the last call of `values`, `linearise` or `advance`.
    Program(Model& model, const Vector& x, const Statement& statement);

    Index variables() const { return units_.size(); }
    Index rows() const { return static_cast<Index>(sources_.size()); }
    const std::vector<Group>& groups() const { return groups_; }
    bool has_objective() const { return has_objective_; }
    Index variable_source(Index j) const { return columns_[j]; }
    Index row_source(Index i) const { return sources_[i]; }
    double size_of(const Vector& x) const;

    // `given` has an entry for each row of the model, and then one for each variable's bounds.
    Vector multipliers(const Vector& x, const Vector& given) const;
    void advance(Vector& x, const Vector& step, double length) const;
    // Zeroes the entries of the variables that a domain limits.
    void clear_domains(Vector& step) const {
        for (const int j : domains_) step[local_[j]] = 0;
    }
    void values(const Vector& x, Vector& out);
    // Gives the Lagrangian's gradient, and sets the Jacobian. The followers' duals in x become the multipliers.
    void linearise(Vector& x, const Vector& multipliers, Vector& gradient);
    const Matrix& jacobian() const { return jacobian_; }
    // The lower triangles of the terms of the Lagrangian's Hessian there; or of the constraints' part of it, for other
    // multipliers. Followers that are alone have no such part.
    std::vector<Matrix> hessians();
    std::vector<Matrix> constraint_hessians(const Vector& multipliers);

    // From changes in the model's gradient and rows to the program's, and the transposes of those maps.
    Vector slope_change(const Vector& slope, const Vector& rows) const;
    Vector row_change(const Vector& rows) const;
    void pull_back(const Vector& of_slope, const Vector& of_rows, Vector& slope, Vector& rows) const;
    Vector model_step(const Vector& step) const;
    Vector step_weights(const Vector& weights) const;
    // One for each row and bound of the model. Followers that are alone leave them zero.
    Vector model_multipliers(const Vector& multipliers) const;

private:
    void state_problem(const Vector& x, const Vector& values, const Scaling& scaling, const Statement& statement);
    void state_followers(const Scaling& scaling, const Statement& statement);
    void mark_domains(const Followers& followers);
    int add_rows(Index first, Index count, double scale);
    // `source(i)` gives row i of the model's and its scale. With `lower`, only that triangle is kept.
    template <class Source>
    Matrix gathered(Index count, bool lower, Source source) const;

    Model* model_;
    Index model_variables_, model_rows_;
    bool has_objective_;
    double objective_scale_ = 1;
    std::vector<Group> groups_;
    std::vector<int> columns_, local_;  // each variable's number in the model, and the reverse or −1
    std::vector<int> sources_, domains_;
    std::vector<double> scales_, limits_;  // of each row; the limits of those that are bounds
    Vector units_;
    // For followers that are alone: the rows of their gradient, and for each row its dual and the sign of that.
    std::vector<int> stationary_, duals_;
    std::vector<double> dual_signs_;
    Matrix jacobian_;
    Vector raw_, weights_;
};

}  // namespace socmpcc::sensitivity
