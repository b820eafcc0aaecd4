// The constraints of the smooth problem that the interior method solves at one barrier μ.
//
// A relaxed pair, of size 1, has the inequalities −G <= 0, −H <= 0 and GH − t <= 0. A lock puts its side alone in the
// last. A central pair has the equations G = u and H = v, with u∘v = μe. In the vector of constraints come the bounds,
// the relaxed pairs and the model's inequalities, which all have slacks; then its equations, and the central pairs.
#pragma once

#include "socmpcc/kkt/pair_rows.hpp"
#include "socmpcc/lagrangian/lagrangian.hpp"
#include "socmpcc/model/barrier_bounds.hpp"
#include "socmpcc/model/iterate.hpp"

namespace socmpcc {

class Statement {
public:
    // A pair of size 1 is relaxed if `relax` is set, or if it has a lock. There is one for each cone, or none.
    Statement(const ScaledModel& model, bool relax, const std::vector<Lock>& locks);

    Index first_relaxed() const { return static_cast<Index>(bounds.size()); }
    Index first_single() const { return first_relaxed() + 3 * static_cast<Index>(relaxed_.size()); }
    Index inequalities() const { return first_single() + shape_.ineq; }
    Index first_central() const { return inequalities() + shape_.eq; }
    Index size() const { return first_central() + 2 * central.rows(); }

    // The constraints, without u and v.
    void evaluate(const Iterate& point, Array& out) const;
    // Their change over a step in units, which changes the values by `pushed`.
    void push_forward(const Vector& values, const Vector& step, const Vector& pushed, Array& out) const;
    // The weights of the values in Σ multipliersᵢ·constraintᵢ, apart from the objective's.
    void pull_back(const Vector& values, const Array& multipliers, Vector& weights) const;
    // Multipliers that have about these weights.
    void distribute(const Vector& values, const Vector& weights, Array& multipliers) const;
    // Gives the relaxed pairs Σ multipliersᵢ·∇²constraintᵢ + stiffnessᵢ·∇constraintᵢ∇constraintᵢᵀ, less the share
    // `cure` of what makes it indefinite.
    void fill(const Vector& values, const Array& multipliers, const Array& stiffness, double cure,
              PairRows& rows) const;

    Vector free;  // 0 for a variable whose bounds leave no room for a barrier
    std::vector<Bound> bounds;
    Cones central;
    std::vector<int> central_cones, central_rows;  // their numbers among all cones, and among the rows of G
    double width = 0, relaxation = 0;              // t of the locked pairs, and of the others

private:
    struct Relaxed {
        Index cone, g, h;
        Lock lock;
    };

    // The derivatives of a relaxed pair's last inequality in G and in H.
    static std::pair<double, double> slopes(const Relaxed& pair, const Vector& values);
    void gather(const Vector& stacked, Array& out) const;

    const Shape& shape_;
    const Vector& units_;
    std::vector<Relaxed> relaxed_;
};

}  // namespace socmpcc
