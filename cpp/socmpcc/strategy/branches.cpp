#include "socmpcc/strategy/branches.hpp"

#include <algorithm>

namespace socmpcc {
namespace {

constexpr int kUnchosen = -1;
constexpr Index kMostChoiceEffort = 1000000;  // openings looked at, over all searches

}  // namespace

PairState::PairState(const Shape& shape, Index cone, const Vector& values, double vanishing)
    : size(shape.cones.size(cone)),
      first{shape.first_g() + shape.cones.start(cone), shape.first_h() + shape.cones.start(cone)} {
    for (const int side : {0, 1}) {
        const double head = values[first[side]], tail = values.segment(first[side] + 1, size - 1).norm();
        zero[side] = head + tail < vanishing;
        edge[side] = head - tail < vanishing;
    }
}

double PairState::pull(int side, const Vector& values, const Vector& multipliers) const {
    const double head = multipliers[first[side]];
    const auto tail = multipliers.segment(first[side] + 1, size - 1);
    const int large = zero[0] ? 1 : 0;
    if (zero[large] || !edge[large]) return head + tail.norm();
    // Beside a side on the boundary, either side can only open along the reflection of that one.
    const Vector axis = values.segment(first[large] + 1, size - 1) / values[first[large]];
    // That one can also turn, unless the other side holds it, and a side that has vanished does not.
    return head - tail.dot(axis) + (side == large ? (tail - tail.dot(axis) * axis).norm() : 0.0);
}

// No lock holds a pair on the boundary, but multipliers that pull it there do.
Lock PairState::opening(int side) const {
    if (size > 1 && !zero[1 - side]) return Lock::None;
    return side == 0 ? Lock::HZero : Lock::GZero;
}

// Gives the choice an opening from each list of exceptions after the first `met`.
bool Choices::extend(std::size_t met, Choice& choice) {
    const auto has = [&](Opening opening) {
        ++effort_;
        return choice[opening.corner] == opening.side;
    };
    while (met < exceptions_.size() && std::any_of(exceptions_[met].begin(), exceptions_[met].end(), has)) ++met;
    if (met == exceptions_.size()) return true;
    std::vector<int> refused;
    for (const auto [corner, side] : exceptions_[met]) {
        if (choice[corner] != kUnchosen || effort_ > kMostChoiceEffort) continue;
        choice[corner] = side;
        if (extend(met + 1, choice)) return true;
        choice[corner] = 1 - side;
        refused.push_back(corner);
    }
    for (const int corner : refused) choice[corner] = kUnchosen;
    return false;
}

std::optional<Choices::Choice> Choices::next(const Choice& wish) {
    Choice choice(wish.size(), kUnchosen);
    if (!extend(0, choice)) return {};
    for (std::size_t k = 0; k < choice.size(); ++k) choice[k] = choice[k] == kUnchosen ? wish[k] : choice[k];
    return choice;
}

}  // namespace socmpcc
