#include "socmpcc/linalg/row_groups.hpp"

#include <utility>

namespace socmpcc {

void list_groups(const Model& model, bool shared, std::vector<RowGroup>& groups, Lists& supports) {
    const Shape& shape = model.shape();
    groups.clear();
    supports = {};
    std::vector<Index> seen(shape.variables, -1);
    const auto gather = [&](Index first, Index count) {
        const Index mark = supports.size();
        for (Index i = first; i < first + count; ++i) {
            const Row& row = model.row(i);
            for (Index k = 0; k < row.size; ++k) {
                if (std::exchange(seen[row.columns[k]], mark) != mark) supports.items.push_back(row.columns[k]);
            }
        }
    };
    const auto close = [&](RowGroup::Kind kind, Index index) {
        if (static_cast<Index>(supports.items.size()) == supports.starts.back()) return;
        groups.push_back({kind, static_cast<int>(index)});
        supports.close();
    };
    const auto add_pairs = [&](RowGroup::Kind kind, Index index, Index first, Index count) {
        gather(shape.first_g() + first, count);
        gather(shape.first_h() + first, count);
        close(kind, index);
    };
    for (Index i = 1; i < shape.first_g(); ++i) {
        gather(i, 1);
        close(RowGroup::Kind::Single, i);
    }
    for (Index cone = 0; cone < shape.cones.count(); ++cone) {
        const Index first = shape.cones.start(cone), size = shape.cones.size(cone);
        for (Index k = first; k < first + size; ++k) add_pairs(RowGroup::Kind::Pair, k, k, 1);
        if (size > 1) add_pairs(RowGroup::Kind::Cone, cone, first, size);
    }
    if (shared) add_pairs(RowGroup::Kind::Shared, 0, 0, shape.cones.rows());
}

double add_term(const ScaledModel& model, const Curvature& curvature, RowGroup group, int term, Vector& out) {
    const Shape& shape = model.shape();
    const auto add = [&](Index row, double factor) {
        if (factor != 0) model.raw().row(row).add_to(factor * model.scaling().rows[row], out);
    };
    const auto add_pairs = [&](Index first, Index count, const double* factors) {
        for (Index k = 0; k < count; ++k) {
            add(shape.first_g() + first + k, factors[k]);
            add(shape.first_h() + first + k, factors[count + k]);
        }
    };
    double weight = 0;
    switch (group.kind) {
        case RowGroup::Kind::Single:
            weight = curvature.diagonal[group.index];
            if (weight != 0) add(group.index, 1.0);
            break;
        case RowGroup::Kind::Pair: {
            const Index g = shape.first_g() + group.index, h = shape.first_h() + group.index;
            const Rotation rotation(curvature.diagonal[g], curvature.coupling[group.index], curvature.diagonal[h]);
            weight = term == 0 ? rotation.first : rotation.second;
            if (weight == 0) break;
            add(g, term == 0 ? rotation.cosine : -rotation.sine);
            add(h, term == 0 ? rotation.sine : rotation.cosine);
            break;
        }
        case RowGroup::Kind::Cone:
            weight = term < curvature.terms(group.index) ? curvature.factor(group.index, term) : 0.0;
            if (weight == 0) break;
            add_pairs(shape.cones.start(group.index), shape.cones.size(group.index), curvature.vector(group.index, term));
            break;
        case RowGroup::Kind::Shared:
            weight = curvature.shared_factor;
            if (weight != 0) add_pairs(0, shape.cones.rows(), curvature.shared.data());
            break;
    }
    return weight;
}

}  // namespace socmpcc
