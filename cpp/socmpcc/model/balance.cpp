#include "socmpcc/model/balance.hpp"

#include <algorithm>
#include <numeric>

#include "socmpcc/checkpoint.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {
namespace {

double weighted_size(const Row& row, const Vector& units) {
    if (row.size == units.size()) return ConstSpan(row.values, row.size).cwiseAbs().dot(units);
    double sum = 0;
    for (Index k = 0; k < row.size; ++k) sum += std::abs(row.values[k]) * units[row.columns[k]];
    return sum;
}

void add_sizes(const Row& row, double factor, Vector& sums) {
    if (row.size == sums.size()) {
        sums += factor * ConstSpan(row.values, row.size).cwiseAbs();
    } else {
        for (Index k = 0; k < row.size; ++k) sums[row.columns[k]] += factor * std::abs(row.values[k]);
    }
}

}  // namespace

void RowSizes::add_group(const Row* rows, Index count) {
    Index entries = 0;
    for (const Row* row = rows; row < rows + count; ++row) {
        const ConstSpan values(row->values, row->size);
        if (!is_finite(values)) return;
        entries += (values.array() != 0).count();
    }
    if (entries < 2) return;  // its own scale balances it
    groups_.push_back({rows, count, static_cast<double>(entries)});
    for (const Row* row = rows; row < rows + count; ++row) {
        for (Index k = 0; k < row->size; ++k) counts_[row->columns[k]] += row->values[k] != 0 ? 1 : 0;
    }
}

void RowSizes::balance(Vector& units) const {
    Vector sums(variables_);
    const Vector given = units;
    for (int pass = 0; pass < static_cast<int>(tuning.round_steps); ++pass) {
        sums.setZero();
        for (const auto& [rows, count, entries] : groups_) {
            Checkpoints::pass(10 * entries);
            double size = 0;
            for (Index i = 0; i < count; ++i) size += weighted_size(rows[i], units);
            for (Index i = 0; i < count; ++i) add_sizes(rows[i], entries / size, sums);
        }
        double change = 0;
        for (Index j = 0; j < variables_; ++j) {
            const double unit = counts_[j] / sums[j];
            if (!std::isnormal(unit)) continue;
            change = std::max(change, std::abs(unit / units[j] - 1));
            units[j] = unit;
        }
        if (change < tuning.balanced) return;
        if (pass + 1 != static_cast<int>(tuning.balance_passes)) continue;
        const Eigen::ArrayXd moves = units.cwiseQuotient(given).array().log();
        if ((moves - moves.mean()).abs().mean() < std::log(tuning.arbitrary_units)) return;
    }
}

std::vector<int> RowSizes::parts() const {
    std::vector<int> first(variables_);
    std::iota(first.begin(), first.end(), 0);
    const auto find = [&](int j) {
        while (first[j] != j) j = first[j] = first[first[j]];
        return j;
    };
    Index left = variables_;
    for (auto group = groups_.rbegin(); group != groups_.rend() && left > 1; ++group) {
        int root = -1;
        for (const Row* row = group->rows; row < group->rows + group->count; ++row) {
            for (Index k = 0; k < row->size; ++k) {
                if (row->values[k] == 0) continue;
                const int other = find(row->columns[k]);
                if (root >= 0 && other != root) {
                    first[std::max(root, other)] = std::min(root, other);
                    --left;
                }
                root = root < 0 ? other : std::min(root, other);
            }
        }
    }
    for (int j = 0; j < variables_; ++j) first[j] = find(j);
    return first;
}

}  // namespace socmpcc
