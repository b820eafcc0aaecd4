// The augmented Lagrangian as a function of the stacked values (f, g, h, G, H). It knows nothing of x.
#pragma once

#include <cstdint>
#include <vector>

#include "socmpcc/model/model.hpp"

namespace socmpcc {

// How the cone pairs enter.
enum class Treatment : std::uint8_t {
    Aggregate,  // G ∈ K, H ∈ K and GᵀH <= 0, as in the paper
    Relax,      // G ∈ K, H ∈ K and GᵢᵀHᵢ <= relaxation for each cone
    Project,    // (G, H) ∈ D, the complementarity set
};

// Project can hold a pair on one convex piece of D.
enum class Lock : std::uint8_t { None, GZero, HZero };

class Lagrangian {
public:
    Lagrangian(const Shape& shape, Treatment treatment, double penalty);

    // Returns the value, and sets `weights` to its derivative: the gradient in x is Jᵀ·weights.
    double evaluate(const Vector& values, Vector& weights);

    // These describe the latest evaluation. The estimates are the multipliers after an update. A gap is
    // (estimate − multiplier)/penalty, the distance to a feasible value at which the estimate is normal.
    const Vector& estimates() const { return estimates_; }
    const Vector& shifted() const { return shifted_; }  // values + multipliers/penalty
    const Vector& product_estimates() const { return product_estimates_; }
    auto gaps() const { return (estimates_ - multipliers) / penalty; }
    double largest_gap() const;
    void update_multipliers();

    // Changes the treatment, and forgets the products' multipliers and the locks.
    void switch_to(Treatment treatment);
    Treatment treatment() const { return treatment_; }

    double penalty;
    double objective_weight = 1;
    double relaxation = 0;
    Vector multipliers;          // one per row; the objective's is unused
    Vector product_multipliers;  // η
    std::vector<Lock> locks;     // one per cone, or empty

private:
    double add_products(const Vector& values, Vector& weights);
    void project_pairs();

    const Shape* shape_;
    Treatment treatment_;
    Vector shifted_, estimates_, product_estimates_;
};

}  // namespace socmpcc
