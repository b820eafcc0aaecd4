#include "socmpcc/methods/interior/pair_rows.hpp"

#include <numeric>

namespace socmpcc {
namespace {

constexpr Index kLargestFilledCone = 8;

}  // namespace

PairRows::Members PairRows::Members::of_pairs(const Shape& shape, Index count) {
    Members members{std::vector<int>(count), std::vector<int>(count)};
    std::iota(members.u.begin(), members.u.end(), static_cast<int>(shape.first_g()));
    std::iota(members.v.begin(), members.v.end(), static_cast<int>(shape.first_h()));
    return members;
}

PairRows::PairRows(const Members& members, const CentralPairs& pairs, FullSystem& system, bool curved)
    : cones_(pairs.cones()),
      pairs_(pairs),
      system_(system),
      curved_(curved),
      sides_(members.u.empty() ? 1 : 2),
      first_normal_(system.add_nodes(cones_.rows())),
      first_tangent_(system.add_nodes(curved ? cones_.rows() : 0)),
      next_extra_(system.size()),
      diagonal_(Eigen::ArrayXd::Zero(cones_.rows())),
      arms_(diagonal_),
      added_(diagonal_) {
    for (Index cone = 0; cone < cones_.count(); ++cone) add_cone(cone, members);
    system.add_nodes(next_extra_ - system.size());
}

// The first group spans the whole cone. Its nodes are the filled coordinates, the arms, and the rows that define the
// reflections. A large cone goes on with a group for each other coordinate, and one for each reflection.
void PairRows::add_cone(Index cone, const Members& members) {
    const auto at = static_cast<int>(cones_.start(cone)), size = static_cast<int>(cones_.size(cone));
    const int filled = size > kLargestFilledCone ? 2 : size, kinds = curved_ ? 2 : 1;
    const auto node = [&](int kind, int k) {
        return static_cast<int>(kind == 0 ? first_normal_ : first_tangent_) + at + k;
    };
    const auto extra = [&] { return static_cast<int>(next_extra_++); };
    Entry entry{0, next_extra_, 0};
    std::vector<int> nodes, rows;
    for (int k = 0; k < filled * kinds; ++k) nodes.push_back(node(k % kinds, k / kinds));
    for (int arm = 0; arm < 2 && curved_ && size > 2; ++arm) nodes.push_back(extra());
    const auto first_definition = static_cast<int>(next_extra_);
    for (int kind = 0; kind < kinds && filled < size; ++kind) nodes.push_back(extra());
    const auto rows_of = [&](int first, int end) -> const std::vector<int>& {
        rows.clear();
        if (sides_ == 2) rows.assign(members.u.begin() + at + first, members.u.begin() + at + end);
        rows.insert(rows.end(), members.v.begin() + at + first, members.v.begin() + at + end);
        return rows;
    };
    entry.group = system_.add_group(nodes, rows_of(0, size));
    for (int k = filled; k < size; ++k) {
        nodes = {node(0, k), node(1, k)};
        nodes.resize(kinds);
        system_.add_group(nodes, rows_of(k, k + 1));
    }
    for (int kind = 0; kind < kinds && filled < size; ++kind) {
        const int reflection = extra();
        system_.add_group({reflection}, {});
        nodes = {first_definition + kind};
        for (int k = filled; k < size; ++k) nodes.push_back(node(kind, k));
        entry.link = system_.add_link(reflection, nodes) - kind;
    }
    entries_.push_back(entry);
}

void PairRows::bend(const Eigen::ArrayXd& normal_multipliers, bool convex, double restraint) {
    if (!curved_) return;
    pairs_.curvature(normal_multipliers, diagonal_, arms_);
    added_ =
        (pairs_.sines.min(pairs_.cosines) < (convex ? 1.0 : kInterior.clipped_below)).select(-diagonal_.min(0.0), 0.0) +
        restraint * pairs_.radii().square().inverse();
}

void PairRows::bend_partly(const Eigen::ArrayXd& normal_multipliers, double cure, double restraint) {
    pairs_.curvature(normal_multipliers, diagonal_, arms_);
    added_ = -cure * diagonal_.min(0.0) + restraint * pairs_.radii().square().inverse();
    negative_arms_ = 1 - cure;
}

// A term weight·rrᵀ is a node with the row √|weight|·r and the diagonal −sign(weight). Returns that root.
double PairRows::weigh(Index node, double weight) {
    system_.diagonal[node] = weight >= 0 ? -1.0 : 1.0;
    return std::sqrt(std::abs(weight));
}

void PairRows::fill_cone(Index cone, double softness, double damping) {
    const Index at = cones_.start(cone), size = cones_.size(cone);
    const Index filled = size > kLargestFilledCone ? 2 : size, kinds = curved_ ? 2 : 1;
    const double *sines = &pairs_.sines[at], *cosines = &of_v_[at], *arms = &arms_[at];
    const Entry& entry = entries_[cone];
    double* out = system_.coefficients(entry.group);
    Index extra = entry.first_extra;
    // Writes the row Σ factor(k)·(normal or tangent k).
    const auto write = [&](bool tangent, auto&& factor) {
        const auto write_side = [&](double sign, const double* coefficients) {
            for (Index k = 0; k < size; ++k) out[k] = factor(k) * (sign * coefficients[k]);
            pairs_.frames().leave(cone, out);
            out += size;
        };
        if (sides_ == 2) write_side(1, tangent ? cosines : sines);
        write_side(tangent ? -1 : 1, tangent ? sines : cosines);
    };
    const auto tangent_root = [&](Index k) {
        return weigh(first_tangent_ + at + k, diagonal_[at + k] + added_[at + k]);
    };
    for (Index i = 0; i < filled; ++i) {
        write(false, [&](Index k) { return k == i ? 1.0 : 0.0; });
        if (curved_) write(true, [&, root = tangent_root(i)](Index k) { return k == i ? root : 0.0; });
    }
    if (curved_ && size > 2) {
        // abᵀ + baᵀ = ½(a + b)(a + b)ᵀ − ½(a − b)(a − b)ᵀ, with a and b brought to one length.
        const double spectral = ConstSpan(arms, 2).norm(), across = ConstSpan(arms + 2, size - 2).norm();
        for (const double sign : {1.0, -1.0}) {
            const double root = weigh(extra++, 0.5 * (sign > 0 ? 1.0 : -negative_arms_) * spectral * across);
            const double first = root > 0 ? root / spectral : 0.0, rest = root > 0 ? sign * root / across : 0.0;
            write(true, [&](Index k) { return (k < 2 ? first : rest) * arms[k]; });
        }
    }
    const double* mirror = pairs_.frames().mirror(cone);
    for (Index kind = 0; kind < kinds && filled < size; ++kind, out += sides_ * size) {
        const double of_g = kind == 0 ? sines[2] : cosines[2], of_h = kind == 0 ? cosines[2] : -sines[2];
        system_.diagonal[extra + kind] = -softness;
        system_.diagonal[extra + kinds + kind] = damping;
        double* link = system_.link(entry.link + kind);
        *link++ = -1;
        for (Index k = 1; k < size; ++k) {
            out[k] = of_g * mirror[k];
            out[(sides_ - 1) * size + k] = of_h * mirror[k];  // with one side, in the place of the first
            if (k < filled) continue;
            const double root = kind == 0 ? 1.0 : tangent_root(k);
            double* own = system_.coefficients(entry.group + 1 + k - filled) + 2 * kind;
            own[0] = root * of_g;
            own[sides_ - 1] = root * of_h;
            *link++ = -root * mirror[k];
        }
    }
}

void PairRows::fill(double softness, double damping) {
    auto normals = system_.diagonal.segment(first_normal_, cones_.rows());
    if (sides_ == 2) {
        normals.setConstant(-softness);
        of_v_ = pairs_.cosines;
    } else {
        normals = -pairs_.sines - softness * pairs_.cosines;
        of_v_ = pairs_.cosines.sqrt();
    }
    for (Index cone = 0; cone < cones_.count(); ++cone) fill_cone(cone, softness, damping);
}

}  // namespace socmpcc
