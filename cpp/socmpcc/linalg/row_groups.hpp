// JᵀWJ as a sum of terms weight·rrᵀ, where each r combines a fixed group of the Jacobian's rows.
#pragma once

#include <cstdint>

#include "socmpcc/linalg/curvature.hpp"
#include "socmpcc/linalg/fronts.hpp"
#include "socmpcc/model/scaled_model.hpp"

namespace socmpcc {

struct RowGroup {
    enum class Kind : std::uint8_t {
        Single,  // one row of g or h
        Pair,    // one row of G and the same row of H
        Cone,    // all rows of Gᵢ and Hᵢ
        Shared,  // all rows of G and H
    };

    int max_terms() const { return kind == Kind::Cone ? Curvature::kMaxTerms : (kind == Kind::Pair ? 2 : 1); }

    Kind kind;
    int index;
};

// Lists the groups, and for each the variables that its rows touch.
void list_groups(const Model& model, bool shared, std::vector<RowGroup>& groups, Lists& supports);

// Adds one term's r to `out`, and returns its weight. A term of weight zero adds nothing.
double add_term(const ScaledModel& model, const Curvature& curvature, RowGroup group, int term, Vector& out);

}  // namespace socmpcc
