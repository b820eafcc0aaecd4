#include "socmpcc/linalg/ldl.hpp"

#include "socmpcc/checkpoint.hpp"
#include "socmpcc/linalg/kernel.hpp"

namespace socmpcc {
namespace {

double inner_product(const double* a, const double* b, Index size) {
    return ConstSpan(a, size).dot(ConstSpan(b, size));
}

Wide inner_product(const Wide* a, const Wide* b, Index size) {
    double high = 0, low = 0;
    for (Index i = 0; i < size; ++i) {
        const Wide term = a[i] * b[i], sum = exact_sum(high, term.high);
        high = sum.high;
        low += sum.low + term.low;
    }
    return {high, low};
}

}  // namespace

template <class Scalar>
BasicLdl<Scalar>::BasicLdl(Fronts fronts)
    : sweep_(std::move(fronts)),
      factor_(sweep_.panel_entries()),
      unscaled_(sweep_.largest() * std::min(kPanel, sweep_.largest())),
      gathered_(sweep_.largest()) {}

// Leaves L below the diagonal, and the inverse pivots on it. `unscaled_` holds L·D for the current panel.
template <class Scalar>
bool BasicLdl<Scalar>::eliminate(const BasicFront<Scalar>& front, Index& negatives_left) {
    const Index size = front.size;
    for (Index panel = 0; panel < front.pivots; panel += kPanel) {
        const Index end = std::min(panel + kPanel, front.pivots);
        Checkpoints::pass(static_cast<double>((size - panel) * (size - panel) * (end - panel)) + kCostPerFront);
        // Applies the pivots from `panel` up to j to some columns from j on.
        const auto update = [&](Index j, Index columns) {
            if (columns == 0) return;
            subtract(Product<Scalar>{size - j, columns, j - panel, &front(j, panel), size, &unscaled_[j], size, 1,
                                     &front(j, j), size},
                     true);
        };
        for (Index tile = panel; tile < end; tile += kTileColumns) {
            const Index tile_end = std::min(tile + kTileColumns, end);
            update(tile, tile_end - tile);
            for (Index j = tile; j < tile_end; ++j) {
                Scalar* __restrict column = &front(0, j);
                for (Index k = tile; k < j; ++k) {
                    const Scalar* __restrict earlier = &front(0, k);
                    const Scalar factor = unscaled_[j + (k - panel) * size];
                    for (Index i = j; i < size; ++i) column[i] -= factor * earlier[i];
                }
                const Scalar inverse = reciprocal(column[j]);
                const auto rounded = static_cast<double>(inverse);
                if (!std::isfinite(rounded) || rounded == 0 || (rounded < 0 && --negatives_left < 0)) return false;
                Scalar* __restrict kept = &unscaled_[(j - panel) * size];
                column[j] = inverse;
                for (Index i = j + 1; i < size; ++i) {
                    kept[i] = column[i];
                    column[i] = column[i] * inverse;
                }
            }
        }
        update(end, size - end);
    }
    return true;
}

template <class Scalar>
void BasicLdl<Scalar>::solve(Scalar* v) {
    const Fronts& tree = fronts();
    const Scalar* panel = factor_.data();
    Scalar* __restrict part = gathered_.data();
    for (Index f = 0; f < tree.nodes.size(); ++f) {
        const int* nodes = tree.nodes[f].first;
        const Index size = tree.nodes[f].size();
        for (Index i = 0; i < size; ++i) part[i] = v[nodes[i]];
        for (Index j = 0; j < tree.fronts[f].pivots; ++j, panel += size) {
            const Scalar value = part[j];
            for (Index i = j + 1; i < size; ++i) part[i] -= value * panel[i];
            part[j] = value * panel[j];
        }
        for (Index i = 0; i < size; ++i) v[nodes[i]] = part[i];
    }
    for (Index f = tree.nodes.size() - 1; f >= 0; --f) {
        const int* nodes = tree.nodes[f].first;
        const Index size = tree.nodes[f].size();
        for (Index i = 0; i < size; ++i) part[i] = v[nodes[i]];
        for (Index j = tree.fronts[f].pivots - 1; j >= 0; --j) {
            panel -= size;
            part[j] -= inner_product(panel + j + 1, part + j + 1, size - j - 1);
            v[nodes[j]] = part[j];
        }
    }
}

template class BasicLdl<double>;
template class BasicLdl<Wide>;

}  // namespace socmpcc
