#include "socmpcc/linalg/lu.hpp"

#include "socmpcc/checkpoint.hpp"
#include "socmpcc/linalg/kernel.hpp"
#include "socmpcc/linalg/reuse.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {
namespace {

constexpr double kTiniestPivot = 1e-30;

Fronts analyse_pattern(const Matrix& pattern) {
    const Index size = pattern.rows();
    Lists rows, graph;
    for (Index i = 0; i < size; ++i) {
        rows.items.insert(rows.items.end(), pattern.row(i).columns, pattern.row(i).columns + pattern.row(i).size);
        rows.close();
    }
    const Lists columns = rows.transposed(size);
    for (Index i = 0; i < size; ++i) {
        std::set_union(rows[i].first, rows[i].last, columns[i].first, columns[i].last, std::back_inserter(graph.items));
        graph.close();
    }
    Fronts sparse = Reuse::fronts(graph), dense = Fronts::dense(size);
    return sparse.cost() < dense.cost() ? sparse : dense;
}

// Applies the pivots [first, last) to the columns [from, to).
void apply_pivots(const FrontMatrix& front, Index first, Index last, Index from, Index to) {
    if (from == to) return;
    const Index size = front.size;
    for (Index tile = first; tile < last; tile += kTileColumns) {
        const Index end = std::min(tile + kTileColumns, last);
        subtract(Product<double>{end - tile, to - from, tile - first, &front(tile, first), size, &front(first, from), 1,
                                 size, &front(tile, from), size},
                 false);
        for (Index j = from; j < to; ++j) {
            for (Index k = tile; k < end; ++k) {
                for (Index i = k + 1; i < end; ++i) front(i, j) -= front(i, k) * front(k, j);
            }
        }
    }
    subtract(Product<double>{size - last, to - from, last - first, &front(last, first), size, &front(first, from), 1,
                             size, &front(last, from), size},
             false);
}

}  // namespace

Lu::Lu(const Matrix& pattern, bool dense)
    : sweep_(dense || pattern.rows() <= static_cast<Index>(tuning.always_dense_lu) ? Fronts::dense(pattern.rows())
                                                                                   : analyse_pattern(pattern),
             2),
      swaps_(pattern.rows()),
      gathered_(sweep_.largest()) {
    const Fronts& fronts = sweep_.fronts();
    Lists owners;
    for (int i = 0; i < pattern.rows(); ++i) {
        const Row row = pattern.row(i);
        for (Index k = 0; k < row.size; ++k) {
            entry_rows_.push_back(i);
            owners.items.push_back(std::min(fronts.front_of[i], fronts.front_of[row.columns[k]]));
            owners.close();
        }
    }
    entries_by_front_ = owners.transposed(fronts.nodes.size());
    Index entries = 2 * sweep_.panel_entries();
    for (const Fronts::Front& front : fronts.fronts) entries -= Index{front.pivots} * front.pivots;
    factor_.resize(entries);
}

void Lu::eliminate(const FrontMatrix& front, int* swaps) const {
    for (Index panel = 0; panel < front.pivots; panel += kPanel) {
        const Index end = std::min(panel + kPanel, front.pivots);
        Checkpoints::pass(static_cast<double>(front.size * front.size * (end - panel)) + kCostPerFront);
        for (Index tile = panel; tile < end; tile += kTileColumns) {
            const Index tile_end = std::min(tile + kTileColumns, end);
            apply_pivots(front, panel, tile, tile, tile_end);
            for (Index j = tile; j < tile_end; ++j) {
                Index best = j;
                double largest = tuning.diagonal_preference * std::abs(front(j, j));
                for (Index i = j + 1; i < front.pivots; ++i) {
                    if (std::abs(front(i, j)) > largest) largest = std::abs(front(best = i, j));
                }
                swaps[j] = static_cast<int>(best);
                for (Index k = 0; k < front.size && best != j; ++k) std::swap(front(j, k), front(best, k));
                if (std::abs(front(j, j)) < kTiniestPivot) front(j, j) = kTiniestPivot;
                front.below(j + 1, j) *= 1 / front(j, j);
                for (Index k = j + 1; k < tile_end; ++k) front.below(j + 1, k) -= front(j, k) * front.below(j + 1, j);
            }
        }
        apply_pivots(front, panel, end, end, front.size);
    }
}

void Lu::factorise(const Matrix& matrix) {
    double* out = factor_.data();
    int* swaps = swaps_.data();
    const Row all = matrix.row(0);  // the entries of later rows follow it
    sweep_.sweep<false>([&](const FrontMatrix& front) {
        for (const int e : entries_by_front_[front.index]) {
            front(front.local[entry_rows_[e]], front.local[all.columns[e]]) += all.values[e];
        }
        eliminate(front, swaps);
        swaps += front.pivots;
        out = std::copy_n(front.entries, front.size * front.pivots, out);
        for (Index j = front.pivots; j < front.size; ++j) out = std::copy_n(&front(0, j), front.pivots, out);
        return true;
    });
}

void Lu::substitute(Vector& v) {
    const Fronts& tree = sweep_.fronts();
    const double* factor = factor_.data();
    const int* swaps = swaps_.data();
    double* __restrict part = gathered_.data();
    for (Index f = 0; f < tree.nodes.size(); ++f) {
        const int* nodes = tree.nodes[f].first;
        const Index size = tree.nodes[f].size(), pivots = tree.fronts[f].pivots;
        for (Index i = 0; i < size; ++i) part[i] = v[nodes[i]];
        for (Index j = 0; j < pivots; ++j) std::swap(part[j], part[*swaps++]);
        for (Index j = 0; j < pivots; ++j, factor += size) {
            const double value = part[j];
            for (Index i = j + 1; i < size; ++i) part[i] -= value * factor[i];
        }
        for (Index i = 0; i < size; ++i) v[nodes[i]] = part[i];
        factor += (size - pivots) * pivots;
    }
    for (Index f = tree.nodes.size() - 1; f >= 0; --f) {
        const int* nodes = tree.nodes[f].first;
        const Index size = tree.nodes[f].size(), pivots = tree.fronts[f].pivots;
        for (Index i = 0; i < pivots; ++i) part[i] = v[nodes[i]];
        for (Index j = size - 1; j >= 0; --j) {
            factor -= j < pivots ? size : pivots;
            if (j < pivots) v[nodes[j]] = part[j] / factor[j];
            const double value = v[nodes[j]];
            for (Index i = 0; i < std::min(j, pivots); ++i) part[i] -= value * factor[i];
        }
    }
}

double Lu::solve(const Matrix& matrix, Vector& v) {
    target_ = residual_ = v;
    const double size = target_.norm();
    double error = size;
    v.setZero();
    for (int round = 0; round < static_cast<int>(tuning.refinements) && error > tuning.fit_accuracy * size; ++round) {
        substitute(residual_);
        trial_ = v + residual_;
        residual_ = target_;
        matrix.add_product(trial_.data(), -1.0, residual_.data());
        const double last = std::exchange(error, residual_.norm());
        if (round > 0 && !(error < last)) return last / size;
        v = trial_;
        if (round > 0 && error > 0.5 * last) break;
    }
    return size > 0 ? error / size : 0.0;
}

}  // namespace socmpcc
