// The bounds as a barrier method sees them.
#pragma once

#include <vector>

#include "socmpcc/model/model.hpp"

namespace socmpcc {

// sign·(x[variable] − value) >= 0
struct Bound {
    Index variable;
    double value, sign;
};

// 0 for a variable whose bounds leave no room for a barrier, and 1 for the others.
inline Vector free_variables(const Model& model) {
    const auto low = model.lower().array(), high = model.upper().array();
    return (low > -kInfinity && high - low < 1e-10 * low.abs().max(1.0)).select(0.0, Vector::Ones(low.size()));
}

// The finite bounds of the free variables.
inline std::vector<Bound> barrier_bounds(const Model& model, const Vector& free) {
    std::vector<Bound> bounds;
    for (Index j = 0; j < free.size() && model.has_bounds(); ++j) {
        if (free[j] == 0) continue;
        if (model.lower()[j] > -kInfinity) bounds.push_back({j, model.lower()[j], 1});
        if (model.upper()[j] < kInfinity) bounds.push_back({j, model.upper()[j], -1});
    }
    return bounds;
}

}  // namespace socmpcc
