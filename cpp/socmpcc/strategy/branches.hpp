// The branches of the complementarity set that meet at a point, and which of them multipliers have cleared.
#pragma once

#include <array>
#include <optional>

#include "socmpcc/lagrangian/lagrangian.hpp"

namespace socmpcc {

// What a pair looks like at a point. Index 0 is G, and index 1 is H.
struct PairState {
    PairState(const Shape& shape, Index cone, const Vector& values, double vanishing);

    // Whether two branches meet here: each side is zero or on the boundary, and one is zero.
    bool is_corner() const { return (zero[0] || zero[1]) && edge[0] && edge[1]; }
    // The rate at which the objective falls as this side opens, by these multipliers.
    double pull(int side, const Vector& values, const Vector& multipliers) const;
    // What holds the pair on the branch on which this side opens.
    Lock opening(int side) const;
    // What holds a pair that is no corner on its own branch.
    Lock own_lock() const { return zero[0] ? Lock::GZero : (zero[1] ? Lock::HZero : Lock::None); }

    Index size;
    std::array<Index, 2> first;  // rows
    std::array<bool, 2> zero{}, edge{};
};

// A choice names the side that opens at each corner. Multipliers clear every choice on which no open side is pulled.
class Choices {
public:
    using Choice = std::vector<int>;
    struct Opening {
        int corner, side;
    };

    // Clears all choices that have none of these openings.
    void clear_all_but(std::vector<Opening> openings) { exceptions_.push_back(std::move(openings)); }
    // A choice that is not cleared, as near to `wish` as comes easily. None if all are, or the search takes too long.
    std::optional<Choice> next(const Choice& wish);

private:
    bool extend(std::size_t met, Choice& choice);

    std::vector<std::vector<Opening>> exceptions_;
    Index effort_ = 0;
};

}  // namespace socmpcc
