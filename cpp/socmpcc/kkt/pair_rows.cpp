#include "socmpcc/kkt/pair_rows.hpp"

#include <array>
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

// A cone's first group spans all of it. Its nodes are the filled coordinates and the arms. A large cone goes on with a
// group for each entry of its tail.
PairRows::PairRows(const Cones& cones, const Members& members, NewtonSystem& system, bool curved)
    : cones_(cones),
      system_(system),
      sides_(members.u.empty() ? 1 : 2),
      kinds_(curved ? 2 : 1),
      first_normal_(system.add_nodes(kinds_ * cones.rows())),
      first_tangent_(first_normal_ + cones.rows()) {
    std::vector<int> nodes, rows;
    entries_.reserve(cones.count());
    for (Index cone = 0; cone < cones.count(); ++cone) {
        const Index at = cones.start(cone), size = cones.size(cone), filled = size > kLargestFilledCone ? 2 : size;
        const auto take_rows = [&](Index first, Index end) {
            rows.clear();
            if (sides_ == 2) rows.assign(members.u.begin() + at + first, members.u.begin() + at + end);
            rows.insert(rows.end(), members.v.begin() + at + first, members.v.begin() + at + end);
        };
        Entry& entry = entries_.emplace_back(Entry{0, system.size(), 0, 0});
        nodes.clear();
        for (Index k = 0; k < filled * kinds_; ++k) nodes.push_back(node(k % kinds_, at + k / kinds_));
        for (int arm = 0; arm < 2 && curved && size > 2; ++arm) nodes.push_back(static_cast<int>(system.add_nodes(1)));
        take_rows(0, size);
        entry.group = system.add_group(nodes, rows);
        if (filled == size) continue;

        entry.first_tail = system.add_nodes(kinds_);
        const std::array<int, 2> along{system.add_auxiliary(), curved ? system.add_auxiliary() : 0};
        std::vector<int> mirrored;
        for (Index k = 1; k < size; ++k) {
            nodes.clear();
            for (Index kind = 0; kind < kinds_; ++kind) nodes.push_back(tail_node(cone, kind, k));
            take_rows(k, k + 1);
            rows.insert(rows.end(), along.begin(), along.begin() + kinds_);
            system.add_group(nodes, rows);
            mirrored.push_back(nodes[0]);
        }
        entry.mirror = system.add_mirror(mirrored);
    }
    system.close();
}

int PairRows::tail_node(Index cone, Index kind, Index k) const {
    return k == 1 ? static_cast<int>(entries_[cone].first_tail + kind) : node(kind, cones_.start(cone) + k);
}

// A term weight·rrᵀ is a node with the row √|weight|·r and the diagonal −sign(weight). Returns that root.
double PairRows::weigh(Index node, double weight) {
    system_.diagonal[node] = weight == 0 ? -kLoose : -std::copysign(1.0, weight);
    return std::sqrt(std::abs(weight));
}

// The larger diagonal entry is the pivot of a triangular factorisation.
void PairRows::fill_scalar(Index cone, double gg, double gh, double hh) {
    const Index at = cones_.start(cone), large = gg >= hh ? 0 : 1;
    const double pivot = std::max(gg, hh);
    double* out = system_.coefficients(entries_[cone].group);
    out[large] = weigh(first_normal_ + at, pivot);
    out[1 - large] = gh / out[large];
    out[2 + large] = 0;
    out[3 - large] = weigh(first_tangent_ + at, std::min(gg, hh) - gh * gh / pivot);
}

void PairRows::fill(Index cone, const PairPaths& paths, Index own, const PairBends& bends, double softness,
                    double damping) {
    const Index at = cones_.start(cone), from = paths.cones().start(own), size = cones_.size(cone);
    const Index filled = size > kLargestFilledCone ? 2 : size;
    const double* sines = &paths.sines[from];
    const auto cosine = [&](Index k) {
        return sides_ == 2 ? paths.cosines[from + k] : std::sqrt(paths.cosines[from + k]);
    };
    for (Index k = 0; k < size; ++k)
        system_.diagonal[first_normal_ + at + k] =
            sides_ == 2 ? -softness : -sines[k] - softness * paths.cosines[from + k];

    const Entry& entry = entries_[cone];
    double* out = system_.coefficients(entry.group);
    Index extra = entry.first_extra;
    // Writes the row Σ factor(k)·(normal or tangent k).
    const auto write = [&](bool tangent, auto&& factor) {
        for (Index side = 2 - sides_; side < 2; ++side, out += size) {
            for (Index k = 0; k < size; ++k)
                out[k] = factor(k) * (tangent == (side == 0) ? cosine(k) : (tangent ? -sines[k] : sines[k]));
            if (size > 1) paths.frames().leave(own, out);
        }
    };
    const auto tangent_root = [&](Index k) { return weigh(first_tangent_ + at + k, bends.bends[from + k]); };
    for (Index i = 0; i < filled; ++i) {
        write(false, [&](Index k) { return k == i ? 1.0 : 0.0; });
        if (kinds_ == 2) write(true, [&, root = tangent_root(i)](Index k) { return k == i ? root : 0.0; });
    }
    if (kinds_ == 2 && size > 2) {
        // abᵀ + baᵀ = ½(a + b)(a + b)ᵀ − ½(a − b)(a − b)ᵀ, with a and b brought to one length.
        const double* arms = &bends.arms[from];
        const double spectral = ConstSpan(arms, 2).norm(), across = ConstSpan(arms + 2, size - 2).norm();
        for (const double sign : {1.0, -1.0}) {
            const double root = weigh(extra++, 0.5 * (sign > 0 ? 1.0 : -bends.negative_arms) * spectral * across);
            const double first = root > 0 ? root / spectral : 0.0, rest = root > 0 ? sign * root / across : 0.0;
            write(true, [&](Index k) { return (k < 2 ? first : rest) * arms[k]; });
        }
    }
    if (filled == size) return;

    // The rows across the frame are those of the tail, less their part along ω, which an auxiliary unknown takes up.
    const double* mirror = paths.frames().mirror(own);
    std::copy_n(mirror + 1, size - 1, system_.mirror(entry.mirror));
    for (Index kind = 0; kind < kinds_; ++kind) {
        const double root = kind == 0 ? 1.0 : tangent_root(2), pivot = system_.diagonal[node(kind, at + 2)];
        system_.diagonal[entry.first_tail + kinds_ + kind] = std::copysign(damping, -pivot);
        for (Index k = 1; k < size; ++k) {
            double* row = system_.coefficients(entry.group + k) + (sides_ + kinds_) * kind;
            row[0] = root * (kind == 0 ? sines[2] : cosine(2));
            row[sides_ - 1] = root * (kind == 0 ? cosine(2) : -sines[2]);  // with one side, in the place of the first
            row[sides_ + kind] = (k == 1 ? 1.0 : 0.0) - mirror[1] * mirror[k];
            system_.diagonal[tail_node(cone, kind, k)] = pivot;
        }
    }
}

void PairRows::release(Index cone) {
    system_.diagonal.segment(first_normal_ + cones_.start(cone), cones_.size(cone)).setConstant(-kLoose);
    if (cones_.size(cone) > kLargestFilledCone) system_.diagonal[entries_[cone].first_tail] = -kLoose;
}

void PairRows::fill(const PairPaths& paths, const PairBends& bends, double softness, double damping) {
    for (Index cone = 0; cone < cones_.count(); ++cone) fill(cone, paths, cone, bends, softness, damping);
}

}  // namespace socmpcc
