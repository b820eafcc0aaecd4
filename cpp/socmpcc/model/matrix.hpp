// A matrix stored by rows, dense or sparse, whichever multiplies faster.
#pragma once

#include <vector>

#include "socmpcc/types.hpp"

namespace socmpcc {

// The stored entries of one row, by increasing column.
struct Row {
    const int* columns = nullptr;
    const double* values = nullptr;
    Index size = 0;

    double dot(const Vector& v) const {
        double sum = 0;
        for (Index k = 0; k < size; ++k) sum += values[k] * v[columns[k]];
        return sum;
    }
    // out += factor · row, where `out` has one entry per column.
    void add_to(double factor, Vector& out) const {
        if (size == out.size()) {
            out += factor * ConstSpan(values, size);
        } else {
            for (Index k = 0; k < size; ++k) out[columns[k]] += factor * values[k];
        }
    }
};

class Matrix {
public:
    Matrix() = default;
    // A dense matrix of zeros.
    Matrix(Index rows, Index columns);
    // Compressed rows with sorted, distinct columns, kept as they are.
    Matrix(Index columns, std::vector<int> starts, std::vector<int> indices, std::vector<double> values);
    // From row-major entries. Zeros are dropped if there are many.
    static Matrix from_dense(Index rows, Index columns, const double* entries);
    // The same matrix, stored densely if it has few zeros.
    Matrix compacted() &&;

    Index rows() const { return rows_; }
    Index columns() const { return columns_; }
    bool is_dense() const { return dense_; }
    Span values() { return {values_.data(), static_cast<Index>(values_.size())}; }
    ConstSpan values() const { return {values_.data(), static_cast<Index>(values_.size())}; }
    Row row(Index i) const {
        if (dense_) return {indices_.data(), values_.data() + i * columns_, columns_};
        return {indices_.data() + starts_[i], values_.data() + starts_[i], starts_[i + 1] - starts_[i]};
    }

    // out += factor · A v
    void add_product(const double* v, double factor, double* out) const;
    // out += Aᵀ v
    void add_transposed_product(const double* v, double* out) const;

    // Takes the values of `other`. The pattern only grows, so that it soon settles; returns whether it grew.
    bool absorb(const Matrix& other);

private:
    void scatter(const Matrix& other);

    Index rows_ = 0, columns_ = 0;
    bool dense_ = false;
    std::vector<int> starts_{0}, indices_;
    std::vector<double> values_;
};

}  // namespace socmpcc
