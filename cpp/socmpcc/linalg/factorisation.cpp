#include "socmpcc/linalg/factorisation.hpp"

#include <algorithm>
#include <numeric>

#include "socmpcc/checkpoint.hpp"
#include "socmpcc/linalg/kernel.hpp"
#include "socmpcc/linalg/ldl.hpp"

namespace socmpcc {
namespace {

constexpr Index kShortRow = 12;  // is too short for the dense kernel

template <class Scalar>
class SparseLdl final : public Factorisation {
public:
    SparseLdl(const SymmetricMatrix& pattern, Elimination elimination);

    bool factorise(const SymmetricMatrix& matrix, Index negatives) override;
    void solve(const SymmetricMatrix& matrix, Vector& v) override;

private:
    struct Place {
        int entry;
        unsigned offset;  // in its front
    };

    void place_entries(const SymmetricMatrix& pattern);
    void place_runs(const SymmetricMatrix& pattern);
    void condense(const SymmetricMatrix& matrix, int run, const BasicFront<Scalar>& front);
    void flush(const BasicFront<Scalar>& front);

    std::vector<std::pair<int, int>> condensed_;
    std::vector<int> kept_, nodes_;  // each is the other's inverse
    BasicLdl<Scalar> ldl_;
    Lists runs_by_front_;
    std::vector<Place> places_;  // of the entries that are not condensed, front after front
    std::vector<Index> starts_;
    // For each run, the rows that its columns have in its front, in rising order, and which columns those are.
    Lists rows_;
    std::vector<int> columns_;
    std::vector<Scalar> inverses_, work_, plain_, weighted_, packed_;
    Index waiting_ = 0;  // rows in `plain_` and `weighted_`, which the dense kernel has yet to subtract
};

template <class Scalar>
SparseLdl<Scalar>::SparseLdl(const SymmetricMatrix& pattern, Elimination elimination)
    : condensed_(std::move(elimination.condensed)),
      kept_(std::move(elimination.kept)),
      ldl_(std::move(elimination.fronts)),
      inverses_(pattern.rows.size()),
      work_(ldl_.fronts().size()) {
    for (int node = 0; node < pattern.size(); ++node) {
        if (kept_[node] >= 0) nodes_.push_back(node);
    }
    place_runs(pattern);
    place_entries(pattern);
}

// A run belongs to the front that first eliminates one of its columns.
template <class Scalar>
void SparseLdl<Scalar>::place_runs(const SymmetricMatrix& pattern) {
    const Fronts& tree = ldl_.fronts();
    Lists owners;
    for (const auto& run : condensed_) {
        auto front = static_cast<int>(tree.nodes.size()) - 1;
        for (const int column : pattern.strips[run.first]) front = std::min(front, tree.front_of[kept_[column]]);
        owners.items.push_back(front);
        owners.close();
        rows_.starts.push_back(rows_.starts.back() + pattern.strips[run.first].size());
    }
    runs_by_front_ = owners.transposed(tree.nodes.size());
    rows_.items.resize(rows_.starts.back());
    columns_.resize(rows_.items.size());
    std::vector<int> local(tree.size());
    for (Index front = 0; front < tree.nodes.size(); ++front) {
        int size = 0;
        for (const int node : tree.nodes[front]) local[node] = size++;
        for (const int run : runs_by_front_[front]) {
            const auto row = [&](int k) { return local[kept_[pattern.strips[condensed_[run].first].first[k]]]; };
            const auto first = columns_.begin() + rows_.starts[run], last = first + rows_[run].size();
            std::iota(first, last, 0);
            std::sort(first, last, [&](int a, int b) { return row(a) < row(b); });
            std::transform(first, last, rows_.items.begin() + rows_.starts[run], row);
        }
    }
    packed_.resize(2 * ldl_.largest_front());
    plain_.resize(ldl_.largest_front() > kShortRow ? ldl_.largest_front() * kPanel : 0);
    weighted_.resize(plain_.size());
}

// An entry belongs to the front that first eliminates one of its two nodes.
template <class Scalar>
void SparseLdl<Scalar>::place_entries(const SymmetricMatrix& pattern) {
    const Fronts& tree = ldl_.fronts();
    const auto for_entries = [&](auto&& visit) {
        for (Index strip = 0; strip < pattern.strips.size(); ++strip) {
            const int row = kept_[pattern.rows[strip]];
            if (row < 0) continue;
            auto entry = static_cast<int>(pattern.strips.starts[strip]);
            for (const int column : pattern.strips[strip]) {
                visit(entry++, row, std::min(tree.front_of[row], tree.front_of[kept_[column]]));
            }
        }
    };
    starts_.resize(tree.nodes.size() + 1);
    for_entries([&](int /*entry*/, int /*row*/, int front) { ++starts_[front + 1]; });
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    places_.resize(starts_.back());
    std::vector<Index> next = starts_;
    for_entries([&](int entry, int row, int front) { places_[next[front]++] = {entry, static_cast<unsigned>(row)}; });
    std::vector<unsigned> local(tree.size());
    for (Index front = 0; front < tree.nodes.size(); ++front) {
        unsigned size = 0;
        for (const int node : tree.nodes[front]) local[node] = size++;
        for (Index k = starts_[front]; k < starts_[front + 1]; ++k) {
            const unsigned i = local[places_[k].offset], j = local[kept_[pattern.strips.items[places_[k].entry]]];
            places_[k].offset = std::max(i, j) + std::min(i, j) * size;
        }
    }
}

// Subtracts rrᵀ/diagonal for each row r of the run.
template <class Scalar>
void SparseLdl<Scalar>::condense(const SymmetricMatrix& matrix, int run, const BasicFront<Scalar>& front) {
    const Index length = rows_[run].size();
    const int *rows = rows_[run].first, *columns = columns_.data() + rows_.starts[run];
    const auto [first, end] = condensed_[run];
    const double* values = matrix.values.data() + matrix.strips.starts[first];
    const bool is_dense = length > kShortRow && static_cast<Index>(kDenseShare) * length >= front.size;
    for (int strip = first; strip < end; ++strip, values += length) {
        if (matrix.diagonal[matrix.rows[strip]] == -kLoose) continue;
        if (is_dense) {
            Scalar *plain = &plain_[waiting_ * front.size], *weighted = &weighted_[waiting_ * front.size];
            if (length < front.size) std::fill_n(plain, front.size, Scalar(0));
            for (Index a = 0; a < length; ++a) plain[rows[a]] = values[columns[a]];
            for (Index i = 0; i < front.size; ++i) weighted[i] = inverses_[strip] * plain[i];
            if (++waiting_ == kPanel) flush(front);
            continue;
        }
        // Two rows at a time halve the scattering.
        const int other = std::min(strip + 1, end - 1);
        const double* others = values + (other - strip) * length;
        const Scalar inverse = inverses_[strip], other_inverse = other > strip ? inverses_[other] : Scalar(0);
        Scalar* __restrict one = packed_.data(), * __restrict two = one + length;
        for (Index a = 0; a < length; ++a) {
            one[a] = values[columns[a]];
            two[a] = others[columns[a]];
        }
        for (Index b = 0; b < length; ++b) {
            Scalar* __restrict column = &front(0, rows[b]);
            const Scalar factor = inverse * one[b], other_factor = other_inverse * two[b];
            for (Index a = b; a < length; ++a) column[rows[a]] -= factor * one[a] + other_factor * two[a];
        }
        strip = other;
        values = others;
    }
}

template <class Scalar>
void SparseLdl<Scalar>::flush(const BasicFront<Scalar>& front) {
    const Index size = front.size, depth = std::exchange(waiting_, 0);
    if (depth == 0) return;
    Checkpoints::pass(static_cast<double>(size * size * depth));
    subtract(Product<Scalar>{size, size, depth, plain_.data(), size, weighted_.data(), size, 1, front.entries, size},
             true);
}

template <class Scalar>
bool SparseLdl<Scalar>::factorise(const SymmetricMatrix& matrix, Index negatives) {
    for (const auto& [first, end] : condensed_) {
        for (int strip = first; strip < end; ++strip) {
            const double pivot = matrix.diagonal[matrix.rows[strip]];
            inverses_[strip] = reciprocal(Scalar(pivot));
            negatives -= pivot < 0 ? 1 : 0;
        }
    }
    return ldl_.factorise(negatives, [&](const BasicFront<Scalar>& front) {
        for (Index p = 0; p < front.pivots; ++p) front(p, p) += matrix.diagonal[nodes_[front.nodes[p]]];
        for (const int run : runs_by_front_[front.index]) condense(matrix, run, front);
        flush(front);
        for (Index k = starts_[front.index]; k < starts_[front.index + 1]; ++k) {
            front.entries[places_[k].offset] += matrix.values[places_[k].entry];
        }
    });
}

template <class Scalar>
void SparseLdl<Scalar>::solve(const SymmetricMatrix& matrix, Vector& v) {
    for (std::size_t k = 0; k < nodes_.size(); ++k) work_[k] = v[nodes_[k]];
    for (const auto& [first, end] : condensed_) {
        for (int strip = first; strip < end; ++strip) {
            if (v[matrix.rows[strip]] == 0) continue;
            const Scalar factor = inverses_[strip] * v[matrix.rows[strip]];
            const double* value = matrix.values.data() + matrix.strips.starts[strip];
            for (const int column : matrix.strips[strip]) work_[kept_[column]] -= factor * *value++;
        }
    }
    ldl_.solve(work_.data());
    for (const auto& [first, end] : condensed_) {
        Index length = 0;
        for (const int column : matrix.strips[first]) packed_[length++] = work_[kept_[column]];
        const double* value = matrix.values.data() + matrix.strips.starts[first];
        for (int strip = first; strip < end; ++strip) {
            Scalar rest = v[matrix.rows[strip]];
            for (Index a = 0; a < length; ++a) rest -= packed_[a] * *value++;
            v[matrix.rows[strip]] = static_cast<double>(inverses_[strip] * rest);
        }
    }
    for (std::size_t k = 0; k < nodes_.size(); ++k) v[nodes_[k]] = static_cast<double>(work_[k]);
}

}  // namespace

std::unique_ptr<Factorisation> make_ldl(const SymmetricMatrix& pattern, Elimination elimination, Precision precision) {
    if (precision == Precision::Wide) return std::make_unique<SparseLdl<Wide>>(pattern, std::move(elimination));
    return std::make_unique<SparseLdl<double>>(pattern, std::move(elimination));
}

}  // namespace socmpcc
