#include "socmpcc/model/matrix.hpp"

#include <algorithm>
#include <iterator>
#include <numeric>
#include <utility>

namespace socmpcc {
namespace {

// A dense product costs about a third as much per entry as a sparse one.
constexpr double kDenseShare = 0.35;

bool prefers_dense(Index entries, Index rows, Index columns) {
    return entries > 0 && static_cast<double>(entries) >= kDenseShare * static_cast<double>(rows * columns);
}

using RowMajor = Eigen::Map<const Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>>;

}  // namespace

Matrix::Matrix(Index rows, Index columns)
    : rows_(rows), columns_(columns), dense_(true), indices_(columns), values_(rows * columns) {
    std::iota(indices_.begin(), indices_.end(), 0);
}

Matrix::Matrix(Index columns, std::vector<int> starts, std::vector<int> indices, std::vector<double> values)
    : rows_(static_cast<Index>(starts.size()) - 1),
      columns_(columns),
      starts_(std::move(starts)),
      indices_(std::move(indices)),
      values_(std::move(values)) {}

Matrix Matrix::from_dense(Index rows, Index columns, const double* entries) {
    const Index count = std::count_if(entries, entries + rows * columns, [](double a) { return a != 0; });
    if (prefers_dense(count, rows, columns)) {
        Matrix dense(rows, columns);
        std::copy_n(entries, rows * columns, dense.values_.begin());
        return dense;
    }
    std::vector<int> starts{0}, indices;
    std::vector<double> values;
    indices.reserve(count);
    values.reserve(count);
    for (Index i = 0; i < rows; ++i) {
        for (int j = 0; j < columns; ++j) {
            if (entries[i * columns + j] == 0) continue;
            indices.push_back(j);
            values.push_back(entries[i * columns + j]);
        }
        starts.push_back(static_cast<int>(indices.size()));
    }
    return {columns, std::move(starts), std::move(indices), std::move(values)};
}

Matrix Matrix::compacted() && {
    if (dense_ || !prefers_dense(values().size(), rows_, columns_)) return std::move(*this);
    Matrix dense(rows_, columns_);
    dense.scatter(*this);
    return dense;
}

void Matrix::add_product(const double* v, double factor, double* out) const {
    if (dense_) {
        Span(out, rows_).noalias() += factor * (RowMajor(values_.data(), rows_, columns_) * ConstSpan(v, columns_));
        return;
    }
    for (Index i = 0; i < rows_; ++i) {
        double sum = 0;
        for (int k = starts_[i]; k < starts_[i + 1]; ++k) sum += values_[k] * v[indices_[k]];
        out[i] += factor * sum;
    }
}

void Matrix::add_transposed_product(const double* v, double* out) const {
    if (dense_) {
        Span(out, columns_).noalias() += RowMajor(values_.data(), rows_, columns_).transpose() * ConstSpan(v, rows_);
        return;
    }
    for (Index i = 0; i < rows_; ++i) {
        const double weight = v[i];
        for (int k = starts_[i]; k < starts_[i + 1]; ++k) out[indices_[k]] += weight * values_[k];
    }
}

// The pattern of `other` must lie within ours.
void Matrix::scatter(const Matrix& other) {
    values().setZero();
    for (Index i = 0; i < rows_; ++i) {
        const Row from = other.row(i), to = row(i);
        double* out = values_.data() + (to.values - values_.data());
        for (Index k = 0, at = 0; k < from.size; ++k) {
            while (to.columns[at] != from.columns[k]) ++at;
            out[at] = from.values[k];
        }
    }
}

bool Matrix::absorb(const Matrix& other) {
    if (rows_ != other.rows_ || (other.dense_ && !dense_)) {
        *this = other;
        return true;
    }
    if (dense_ == other.dense_ && starts_ == other.starts_ && indices_ == other.indices_) {
        values() = other.values();
        return false;
    }
    bool grew = false;
    if (!dense_) {
        std::vector<int> starts{0}, indices;
        for (Index i = 0; i < rows_; ++i) {
            const Row a = row(i), b = other.row(i);
            std::set_union(a.columns, a.columns + a.size, b.columns, b.columns + b.size, std::back_inserter(indices));
            starts.push_back(static_cast<int>(indices.size()));
        }
        grew = indices.size() > indices_.size();
        if (grew) {
            std::vector<double> zeros(indices.size());
            *this = Matrix(columns_, std::move(starts), std::move(indices), std::move(zeros)).compacted();
        }
    }
    scatter(other);
    return grew;
}

}  // namespace socmpcc
