// A sparse symmetric matrix: its diagonal, and one of each two entries that mirror each other.
#pragma once

#include <utility>

#include "socmpcc/linalg/fronts.hpp"

namespace socmpcc {

// Minus this on the diagonal of a row in a run frees the other nodes from that row.
inline constexpr double kLoose = 1e30;

// The entries come in strips, each a part of one row. Entries in the same place add up.
struct SymmetricMatrix {
    Index size() const { return diagonal.size(); }
    // Ends the strip whose columns `strips.items` has been receiving.
    void close_strip(Index row) {
        strips.close();
        rows.push_back(static_cast<int>(row));
    }
    // out −= this·v
    void subtract_product(const Vector& v, Vector& out) const;

    Vector diagonal;
    Lists strips;           // the columns of each
    std::vector<int> rows;  // of each strip
    Vector values;          // one for each item of `strips`
    // Runs of strips that have the same columns, each from its first strip to its end. A row in a run has no other
    // strip, and no column in a run is a row of one.
    std::vector<std::pair<int, int>> runs;
};

}  // namespace socmpcc
