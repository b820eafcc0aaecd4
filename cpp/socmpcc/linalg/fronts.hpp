// Symbolic analysis: an elimination order, cut into dense fronts. A dense matrix is a single front.
#pragma once

#include <vector>

#include "socmpcc/types.hpp"

namespace socmpcc {

// A list of integer lists, in two arrays.
struct Lists {
    struct Range {
        const int *first, *last;
        const int* begin() const { return first; }
        const int* end() const { return last; }
        Index size() const { return last - first; }
    };

    Index size() const { return static_cast<Index>(starts.size()) - 1; }
    Range operator[](Index i) const { return {items.data() + starts[i], items.data() + starts[i + 1]}; }
    // Ends the list that `items` has been receiving.
    void close() { starts.push_back(static_cast<Index>(items.size())); }
    // List j of the result holds every i whose list holds j.
    Lists transposed(Index count) const;

    std::vector<Index> starts{0};
    std::vector<int> items;
};

// What handling a front costs beside its arithmetic, in multiply-adds.
inline constexpr double kCostPerEntry = 6, kCostPerFront = 600;

struct Fronts {
    struct Front {
        int pivots, children;
    };

    static Fronts dense(Index size);
    // `graph` lists the neighbours of each node, itself included, and is symmetric.
    static Fronts sparse(const Lists& graph);
    static Fronts in_order(const Lists& graph, std::vector<int> order);

    Index size() const { return static_cast<Index>(position.size()); }
    Index largest() const;  // the size of the largest front
    // The time of a factorisation, in multiply-adds of the dense kernel.
    double cost() const;

    std::vector<int> position;  // of each node in the elimination order
    std::vector<int> front_of;  // the front that eliminates each node
    std::vector<Front> fronts;  // children before parents
    Lists nodes;                // of each front, by position: its pivots come first
};

}  // namespace socmpcc
