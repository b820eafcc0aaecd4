// Where the derivatives of a plan have entries, and which of their sums are products of dense matrices.
#pragma once

#include "socmpcc/expression/plan.hpp"

namespace socmpcc {

// Lists of increasing columns, one after another.
struct ColumnLists {
    std::vector<int> starts{0}, columns;

    int size() const { return static_cast<int>(starts.size()) - 1; }
    Graph::Operands operator[](int list) const {
        return {columns.data() + starts[list], starts[list + 1] - starts[list]};
    }
    void close();
};

struct JacobianPattern {
    // Bases that each have a run of terms in the same earlier bases, which all have the same columns.
    struct Panel {
        std::vector<int> runs;  // the first term of each
        int depth, list;
    };
    struct Membership {
        int panel = -1, place = 0;
    };

    explicit JacobianPattern(const Plan& plan);
    Graph::Operands columns_of(int base) const { return lists[list_of[base]]; }

    ColumnLists lists;
    std::vector<int> list_of;        // for each base; wide gradients with the same columns have the same list
    std::vector<Index> first_value;  // of each base's gradient, and then their end
    std::vector<Panel> panels;
    std::vector<Membership> memberships;  // of each base that is no variable
    ColumnLists matrix;
};

struct HessianPattern {
    // Two bases, and the end of their bends.
    struct Pair {
        int a, b, end;
    };
    // An entry of one gradient of a pair, which multiplies the other gradient.
    struct Visit {
        Index value;
        int pair, other;
    };

    HessianPattern(const Plan& plan, const JacobianPattern& gradients);

    std::vector<Pair> pairs;
    std::vector<std::vector<int>> panels;  // many pairs with the same two lists of columns
    std::vector<Visit> visits;             // the other pairs, row by row
    std::vector<Index> first_visit;
    ColumnLists matrix;
};

}  // namespace socmpcc
