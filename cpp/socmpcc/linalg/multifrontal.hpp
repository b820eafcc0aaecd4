// The sweep over fronts that both factorisations share. All memory is reserved at construction.
#pragma once

#include <algorithm>
#include <utility>

#include "socmpcc/linalg/fronts.hpp"
#include "socmpcc/memory.hpp"

namespace socmpcc {

// One front while it is being assembled: a square column-major matrix.
template <class Scalar>
struct BasicFront {
    Index index, size, pivots;
    const int* nodes;  // the node of each row
    const int* local;  // the row of each node
    Scalar* entries;

    Scalar& operator()(Index i, Index j) const { return entries[i + j * size]; }
    // Column j from row i down.
    Span below(Index i, Index j) const { return {entries + i + j * size, size - i}; }
};

using FrontMatrix = BasicFront<double>;

template <class Scalar>
class Multifrontal {
public:
    Multifrontal() = default;
    // The caller will store `triangles` times `panel_entries()` doubles, which must fit in memory too.
    explicit Multifrontal(Fronts fronts, Index triangles = 1) : fronts_(std::move(fronts)), local_(fronts_.size()) {
        Index top = 0, highest = 0;
        for (Index f = 0; f < fronts_.nodes.size(); ++f) {
            for (int child = 0; child < fronts_.fronts[f].children; ++child, waiting_.pop_back()) {
                top -= remainder(waiting_.back()) * remainder(waiting_.back());
            }
            if (remainder(f) > 0) waiting_.push_back(f);
            top += remainder(f) * remainder(f);
            highest = std::max(highest, top);
            largest_ = std::max(largest_, fronts_.nodes[f].size());
            panel_entries_ += fronts_.nodes[f].size() * fronts_.fronts[f].pivots;
        }
        check_factor_fits(static_cast<double>(fronts_.size()),
                          static_cast<double>(highest + largest_ * largest_ + triangles * panel_entries_) *
                              sizeof(Scalar) / sizeof(double));
        stack_.resize(highest);
        front_.resize(largest_ * largest_);
        rows_.resize(largest_);
    }

    const Fronts& fronts() const { return fronts_; }
    Index largest() const { return largest_; }
    // The entries in the pivot columns of all fronts.
    Index panel_entries() const { return panel_entries_; }

    // Hands each front, holding what its children left, to `process`, which adds the matrix's own entries
    // and eliminates the pivots. With `Lower`, only the lower triangle counts. Stops if `process` fails.
    template <bool Lower, class Process>
    bool sweep(Process&& process) {
        waiting_.clear();
        Scalar* top = stack_.data();
        for (Index f = 0; f < fronts_.nodes.size(); ++f) {
            const Lists::Range nodes = fronts_.nodes[f];
            const BasicFront<Scalar> front{f,           nodes.size(),  fronts_.fronts[f].pivots,
                                           nodes.first, local_.data(), front_.data()};
            for (int i = 0; i < front.size; ++i) local_[front.nodes[i]] = i;
            std::fill_n(front.entries, front.size * front.size, Scalar(0));
            for (int child = 0; child < fronts_.fronts[f].children; ++child, waiting_.pop_back()) {
                const Index size = remainder(waiting_.back());
                const int* child_nodes = fronts_.nodes[waiting_.back()].last - size;
                top -= size * size;
                for (Index i = 0; i < size; ++i) rows_[i] = local_[child_nodes[i]];
                add_child<Lower>(top, size, front);
            }
            if (!process(front)) return false;
            const Index size = remainder(f);
            for (Index j = 0; j < size; ++j) {
                const Scalar* column = &front(front.pivots, front.pivots + j);
                for (Index i = Lower ? j : 0; i < size; ++i) top[i + j * size] = column[i];
            }
            top += size * size;
            if (size > 0) waiting_.push_back(f);
        }
        return true;
    }

private:
    // The last rows of a child are often neighbours in the front too, and those are added side by side.
    template <bool Lower>
    void add_child(const Scalar* __restrict child, Index size, const BasicFront<Scalar>& front) const {
        Index together = size - 1;
        while (together > 0 && rows_[together - 1] + 1 == rows_[together]) --together;
        const Index offset = rows_[together] - together;
        for (Index j = 0; j < size; ++j, child += size) {
            Scalar* __restrict column = &front(0, rows_[j]);
            Index i = Lower ? j : 0;
            for (; i < together; ++i) column[rows_[i]] += child[i];
            for (; i < size; ++i) column[offset + i] += child[i];
        }
    }
    Index remainder(Index f) const { return fronts_.nodes[f].size() - fronts_.fronts[f].pivots; }

    Fronts fronts_;
    std::vector<int> local_, rows_;
    std::vector<Index> waiting_;
    std::vector<Scalar> stack_, front_;
    Index largest_ = 0, panel_entries_ = 0;
};

}  // namespace socmpcc
