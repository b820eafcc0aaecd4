#include "socmpcc/contact/pivots.hpp"

#include <utility>

namespace socmpcc {
namespace {

struct SoleEntry {
    int column = -1;  // −1 unless the row has exactly one
    double value = 0;
};

SoleEntry sole_entry(const Row& row) {
    SoleEntry found;
    for (Index k = 0; k < row.size; ++k) {
        if (row.values[k] == 0) continue;
        if (found.column >= 0) return {};
        found = {row.columns[k], row.values[k]};
    }
    return found;
}

// The member that starts at row `own` is to be made of variables; the other starts at row `other`.
std::optional<Pivots> pivots_in(const Model& model, const Vector& origin, Index own, Index other) {
    const Cones& cones = model.shape().cones;
    std::vector<SoleEntry> entries(cones.rows());
    for (Index k = 0; k < cones.rows(); ++k) {
        entries[k] = sole_entry(model.row(own + k));
        if (entries[k].column < 0) return {};
    }
    std::vector<int> scalar_row(cones.rows(), -1), heads(cones.rows());  // by variable
    for (Index cone = 0; cone < cones.count(); ++cone) {
        const int at = static_cast<int>(cones.start(cone)), variable = entries[at].column;
        if (cones.size(cone) > 1) {
            ++heads[variable];
        } else if (std::exchange(scalar_row[variable], at) >= 0) {
            return {};
        }
    }

    Pivots pivots{{}, {}, std::vector<int>(cones.rows(), -1)};
    pivots.unknowns.reserve(cones.rows());
    pivots.groups.reserve(cones.count());
    for (Index cone = 0; cone < cones.count(); ++cone) {
        const Index at = cones.start(cone), size = cones.size(cone);
        const SoleEntry head = entries[at];
        if (size == 1 && heads[head.column] > 0) continue;  // its cone takes it along
        Pivots::Group group{static_cast<int>(pivots.unknowns.size()), static_cast<int>(size)};
        for (Index k = at; k < at + size; ++k) {
            const int index = static_cast<int>(pivots.unknowns.size());
            if (std::exchange(pivots.unknown_of[entries[k].column], index) >= 0) return {};
            pivots.unknowns.push_back({entries[k].column, entries[k].value, own + k, other + k});
        }
        if (const int normal = scalar_row[head.column]; size > 1 && normal >= 0) {
            const SoleEntry speed = sole_entry(model.row(other + at));
            const bool proportional =
                (entries[normal].value > 0) == (head.value > 0) && origin[own + normal] == 0 && origin[own + at] == 0;
            if (!proportional || speed.column < 0) return {};
            pivots.unknowns[group.first].partner = other + normal;
            group = {group.first, group.size, speed.column, speed.value, other + at};
        }
        pivots.groups.push_back(group);
    }

    std::vector<bool> is_speed(cones.rows());
    for (const Pivots::Group& group : pivots.groups) {
        if (group.speed < 0) continue;
        if (pivots.unknown_of[group.speed] >= 0 || is_speed[group.speed]) return {};
        is_speed[group.speed] = true;
    }
    return pivots;
}

}  // namespace

std::optional<Pivots> find_pivots(const Model& model, const Vector& origin) {
    const Index g = model.shape().first_g(), h = model.shape().first_h();
    std::optional<Pivots> pivots = pivots_in(model, origin, g, h);
    return pivots ? std::move(pivots) : pivots_in(model, origin, h, g);
}

}  // namespace socmpcc
