// What each group of rows asks of its values c and its multipliers λ, and the linearisation of that.
//
// With Π the projection on K, or its smoothed form, a cone asks for `c = Π(c + λ)`. A pair asks for `G = Π(G − H)`,
// and for multipliers that are normal to that surface.
#pragma once

#include <array>

#include "socmpcc/linalg/fronts.hpp"
#include "socmpcc/sensitivity/program.hpp"

namespace socmpcc::sensitivity {

// The linearisation is `B·dc + diagonal∘y = 0` and `dλ = Bᵀy`. A form is a row of B. Beyond the program's rows, its
// columns are free variables: each releases a large cone's forms along the axis, which keeps them sparse.
struct Forms {
    Index size() const { return columns.size(); }
    // Both leave out the free variables.
    void product(const Vector& change, double* out) const;
    Vector transposed_product(const double* y) const;

    Index rows = 0, releases = 0;
    Lists columns;
    std::vector<double> values, diagonal;
};

// What is zero, but must not be if a group is to keep its side under every small change. It is made of the entries
// of `(c, λ)` from two places on.
struct Margin {
    Vector part_of(const Vector& change) const;
    // A subgradient of the margin's change, which is then its product with that of `(c, λ)`.
    Vector slope(const Vector& change) const;
    double gain(const Vector& change) const;
    double motion(const Vector& change) const;
    void add_slope(const Vector& change, Vector& out) const;

    int group, size;
    std::array<Index, 2> first;
    std::array<double, 2> sign;
    Vector direction;  // empty if the whole vector must enter the cone
};

class Conditions {
public:
    Conditions(std::vector<Group> groups, Index rows);

    const Group& group(int index) const { return groups_[index]; }
    bool has_cones() const;

    // Finds the pairs within `near` of a corner whose multipliers keep them there.
    void hold_corners(const Vector& values, const Vector& multipliers, double near);
    // Where a group is within `verge` of changing sides, it takes the side that suits multipliers and forces
    // that are not unique: an inequality is active, and a pair has its G free if its multipliers allow.
    void project(const Vector& values, const Vector& multipliers, double smoothing, double verge);

    // Everything below refers to the last projection.
    const Vector& values() const { return values_; }
    const Vector& multipliers() const { return multipliers_; }
    std::vector<char> sides() const;
    // Pairs have curvature only if their multipliers can be other than zero.
    Forms linearised(bool curved) const;
    // A margin that is clearly negative is refused, with its group's first row as the place.
    std::vector<Margin> margins(double verge) const;

    // The low and the high spectral value of Π's argument, with Π and the projection's derivative in each.
    struct Spectrum {
        std::array<double, 2> value{}, plus{}, minus{};  // value = plus − minus
        std::array<double, 2> up{}, down{}, bend{};      // the slope of plus, 1 less that, and its curvature
        double across_up = 0, across_down = 0, radius = 0;
    };

private:
    void split(int index, const Vector& values, const Vector& other, double side_sign);
    void take_sides(int index, double barrier, double verge, bool up);
    // Sets a pair's multipliers to the nearest normal ones, and returns how far that moved them.
    double fit_multipliers(int index, const Vector& given);
    void add_guard(int index, double verge, std::vector<Margin>& margins) const;
    Vector eigenvector(int index, int which) const;

    std::vector<Group> groups_;
    std::vector<Spectrum> spectra_;
    Vector values_, multipliers_;
    Vector axes_;  // in the tail of each group's rows, the direction of the tail of Π's argument
    bool smooth_ = false;
};

}  // namespace socmpcc::sensitivity
