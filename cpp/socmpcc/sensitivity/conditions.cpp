#include "socmpcc/sensitivity/conditions.hpp"

#include <algorithm>

#include "socmpcc/cones/frames.hpp"
#include "socmpcc/cones/projection.hpp"
#include "socmpcc/sensitivity/refusal.hpp"

namespace socmpcc::sensitivity {
namespace {

constexpr double kMultiplierNoise = 1e-5;  // ten times the tolerance on stationarity

// The low spectral value: positive inside the cone.
double depth(const double* v, Index size, double sign) { return sign * v[0] - safe_norm(v + 1, size - 1); }

// The eigenvector of that value, for `sign·v`.
Vector outward(const double* v, Index size, double sign) {
    Vector normal = -sign * ConstSpan(v, size);
    const double radius = safe_norm(v + 1, size - 1);
    if (radius > 0) normal /= radius;
    normal[0] = 1;
    return normal;
}

}  // namespace

Vector Margin::part_of(const Vector& change) const {
    return sign[0] * change.segment(first[0], size) + sign[1] * change.segment(first[1], size);
}

Vector Margin::slope(const Vector& change) const {
    return direction.size() > 0 ? direction : outward(part_of(change).data(), size, 1);
}

double Margin::gain(const Vector& change) const { return slope(change).dot(part_of(change)); }

double Margin::motion(const Vector& change) const {
    return direction.size() > 0 ? std::abs(gain(change)) : max_norm(part_of(change));
}

void Margin::add_slope(const Vector& change, Vector& out) const {
    const Vector along = slope(change);
    for (const int k : {0, 1}) out.segment(first[k], size) += sign[k] * along;
}

Conditions::Conditions(std::vector<Group> groups, Index rows)
    : groups_(std::move(groups)), spectra_(groups_.size()), values_(rows), multipliers_(rows), axes_(rows) {}

bool Conditions::has_cones() const {
    return std::any_of(groups_.begin(), groups_.end(), [](const Group& group) { return group.kind == Kind::Cone; });
}

// Decomposes Π's argument: the group's values, plus `side_sign` times the entries of `other` that belong to it.
void Conditions::split(int index, const Vector& values, const Vector& other, double side_sign) {
    const Group& group = groups_[index];
    const int second = group.kind == Kind::Pair ? group.partner : group.first;
    double* axis = &axes_[group.first];
    for (int k = 0; k < group.size; ++k) axis[k] = values[group.first + k] + side_sign * other[second + k];
    const double radius = group.size > 1 ? safe_norm(axis + 1, group.size - 1) : 0.0;
    spectra_[index].radius = radius;
    spectra_[index].value = {axis[0] - radius, axis[0] + radius};
    for (int k = 1; k < group.size; ++k) axis[k] = radius > 0 ? axis[k] / radius : (k == 1 ? 1.0 : 0.0);
}

void Conditions::take_sides(int index, double barrier, double verge, bool up) {
    Spectrum& s = spectra_[index];
    for (const int i : {0, 1}) {
        if (barrier > 0) {
            const SmoothPlus plus(s.value[i], std::sqrt(barrier)), minus(-s.value[i], std::sqrt(barrier));
            s.plus[i] = plus.value, s.minus[i] = minus.value;
            s.up[i] = plus.slope, s.down[i] = minus.slope;
            s.bend[i] = 2 * plus.slope * minus.slope / plus.root;
        } else {
            s.up[i] = (std::abs(s.value[i]) <= verge ? up : s.value[i] > 0) ? 1 : 0;
            s.down[i] = 1 - s.up[i];
            s.plus[i] = s.up[i] * s.value[i], s.minus[i] = -s.down[i] * s.value[i];
            s.bend[i] = 0;
        }
    }
    s.across_up = s.up[0], s.across_down = s.down[0];
    if (barrier == 0 && s.up[0] == s.up[1]) return;
    // The divided differences of `plus` and `minus`, in a form that does not cancel.
    const double above = std::max(s.plus[0] + s.plus[1], 0.0), below = std::max(s.minus[0] + s.minus[1], 0.0);
    s.across_up = above / (above + below), s.across_down = below / (above + below);
}

// With D the derivative of Π and y the sum of both multipliers, H's is D·y and G's the rest.
double Conditions::fit_multipliers(int index, const Vector& given) {
    const Group& group = groups_[index];
    const Spectrum& s = spectra_[index];
    const double *axis = &axes_[group.first], *of_g = &given[group.first], *of_h = &given[group.partner];
    double along = 0, misfit = 0;
    for (int k = 1; k < group.size; ++k) along += axis[k] * (of_g[k] + of_h[k]);
    const double head = of_g[0] + of_h[0];
    const double low = s.up[0] * (head - along) / 2, high = s.up[1] * (head + along) / 2;
    for (int k = 0; k < group.size; ++k) {
        const double sum = of_g[k] + of_h[k];
        const double fitted = k == 0 ? low + high : (high - low) * axis[k] + s.across_up * (sum - along * axis[k]);
        multipliers_[group.partner + k] = fitted;
        multipliers_[group.first + k] = sum - fitted;
        misfit = std::max(misfit, std::abs(fitted - of_h[k]));
    }
    return misfit;
}

void Conditions::hold_corners(const Vector& values, const Vector& multipliers, double near) {
    for (int index = 0; index < static_cast<int>(groups_.size()); ++index) {
        Group& group = groups_[index];
        if (group.kind != Kind::Pair || group.is_domain) continue;
        split(index, values, values, -1);
        const auto [low, high] = spectra_[index].value;
        if (std::min(std::abs(low), std::abs(high)) > near) continue;
        double misfit = kInfinity;
        for (const bool up : {true, false}) {
            take_sides(index, 0, near, up);
            misfit = std::min(misfit, fit_multipliers(index, multipliers));
        }
        if (misfit <= kMultiplierNoise) continue;
        group.kind = Kind::Held;
        if (low + high < 0) std::swap(group.first, group.partner);
        const double* pull = &multipliers[group.first];
        if (depth(pull, group.size, -1) < -kMultiplierNoise * std::max(1.0, std::abs(pull[0])))
            throw Refusal{Reason::Degenerate, group.first};
    }
}

void Conditions::project(const Vector& values, const Vector& multipliers, double smoothing, double verge) {
    smooth_ = smoothing > 0;
    values_.setZero();
    multipliers_ = multipliers;
    for (int index = 0; index < static_cast<int>(groups_.size()); ++index) {
        const Group& group = groups_[index];
        if (group.kind == Kind::Equation) continue;
        const bool is_pair = group.kind == Kind::Pair;
        split(index, values, is_pair ? values : multipliers, is_pair ? -1 : 1);
        const bool up = is_pair != group.is_domain;
        take_sides(index, smoothing * group.barrier, verge, up);
        if (is_pair && fit_multipliers(index, multipliers) > kMultiplierNoise) {
            take_sides(index, smoothing * group.barrier, verge, !up);
            fit_multipliers(index, multipliers);
        }
        const Spectrum& s = spectra_[index];
        double* rest = is_pair ? &values_[group.partner] : &multipliers_[group.first];
        for (int k = 0; k < group.size; ++k) {
            const double high = k == 0 ? 0.5 : 0.5 * axes_[group.first + k], low = k == 0 ? 0.5 : -high;
            values_[group.first + k] = low * s.plus[0] + high * s.plus[1];
            rest[k] = (is_pair ? 1 : -1) * (low * s.minus[0] + high * s.minus[1]);
        }
    }
}

std::vector<char> Conditions::sides() const {
    std::vector<char> sides;
    sides.reserve(spectra_.size());
    for (const Spectrum& s : spectra_) sides.push_back(static_cast<char>(s.up[0] + s.up[1]));
    return sides;
}

Vector Conditions::eigenvector(int index, int which) const {
    const Group& group = groups_[index];
    Vector vector = (which == 0 ? -kHalfRoot : kHalfRoot) * axes_.segment(group.first, group.size);
    vector[0] = group.size > 1 ? kHalfRoot : 1.0;
    return vector;
}

// The partners of a held pair stay zero if their multiplier resists every way in which they could leave.
void Conditions::add_guard(int index, double verge, std::vector<Margin>& margins) const {
    const Group& group = groups_[index];
    const Spectrum& s = spectra_[index];
    if (s.up[0] > 0) return;
    const double* pull = &multipliers_[group.partner];
    Vector direction = s.up[1] > 0 ? eigenvector(index, 0) : outward(pull, group.size, -1);
    const double margin = -direction.dot(ConstSpan(pull, group.size));
    if (margin > verge) return;
    if (margin < -verge) throw Refusal{Reason::Degenerate, group.first};
    if (s.up[1] == 0 && -pull[0] <= verge) direction = {};
    const Index first = values_.size() + group.partner;
    margins.push_back({index, group.size, {first, first}, {-1, 0}, std::move(direction)});
}

std::vector<Margin> Conditions::margins(double verge) const {
    std::vector<Margin> margins;
    for (int index = 0; index < static_cast<int>(groups_.size()); ++index) {
        const Group& group = groups_[index];
        if (group.kind == Kind::Equation || group.is_domain) continue;
        if (group.kind == Kind::Held) add_guard(index, verge, margins);
        const Spectrum& s = spectra_[index];
        const bool low = std::abs(s.value[0]) <= verge, high = std::abs(s.value[1]) <= verge;
        if (!low && !high) continue;
        const bool is_pair = group.kind == Kind::Pair;
        const double side = s.up[low ? 0 : 1] > 0 ? 1 : -1;
        margins.push_back({index,
                           group.size,
                           {group.first, is_pair ? group.partner : values_.size() + group.first},
                           {side, is_pair ? -side : side},
                           low && high ? Vector() : eigenvector(index, low ? 0 : 1)});
    }
    return margins;
}

}  // namespace socmpcc::sensitivity
