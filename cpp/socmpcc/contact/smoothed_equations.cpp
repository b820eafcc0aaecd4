#include "socmpcc/contact/smoothed_equations.hpp"

#include "socmpcc/cones/projection.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {
namespace {

// The derivative of Π_μ is a multiple of I plus two terms of rank one. In a larger cone than this,
// each term gets an unknown of its own, so that the cone's rows stay sparse.
constexpr Index kSmallCone = 6;

}  // namespace

SmoothedEquations::SmoothedEquations(ScaledModel& model)
    : model_(model), shifted_(model.shape().cones.rows()), direction_(2 * shifted_.size()) {}

void SmoothedEquations::shift(const Vector& values, const Smoothing& smoothing) {
    const Index rows = shifted_.size();
    const auto G = values.segment(model_.shape().first_g(), rows);
    shifted_ = G - smoothing.pull * (G - anchor_) - smoothing.balance * values.tail(rows);
}

void SmoothedEquations::residual(const Vector& values, const Smoothing& smoothing, Vector& out) {
    const Shape& shape = model_.shape();
    shift(values, smoothing);
    for (Index cone = 0; cone < shape.cones.count(); ++cone) {
        const Index at = shape.cones.start(cone), size = shape.cones.size(cone);
        SmoothProjection(&shifted_[at], size, smoothing.mu).write(&shifted_[at], size, &out[shape.eq + at]);
    }
    out.head(shape.eq).setZero();
    out = values.segment(shape.first_eq(), out.size()) - out;
}

// A cone's row goes with the variable that G or H selects there; what is left goes together in order.
void SmoothedEquations::match() {
    const Shape& shape = model_.shape();
    node_of_.assign(shape.variables, -1);
    std::vector<bool> taken(shape.variables);
    for (const bool choice : {false, true}) {
        for (Index k = 0; k < shape.cones.rows(); ++k) {
            const Row &g = model_.raw().row(shape.first_g() + k), &h = model_.raw().row(shape.first_h() + k);
            if (!choice && g.size == 1 && h.size == 1) continue;  // rows with two candidates wait
            for (const Row& row : {g, h}) {
                if (node_of_[shape.eq + k] >= 0 || row.size != 1 || taken[*row.columns]) continue;
                node_of_[shape.eq + k] = *row.columns;
                taken[*row.columns] = true;
            }
        }
    }
    int next = 0;
    for (int& node : node_of_) {
        while (node < 0 && taken[next]) ++next;
        if (node < 0) node = next++;
    }
}

void SmoothedEquations::analyse() {
    const Shape& shape = model_.shape();
    match();
    std::vector<std::vector<int>> rows(shape.variables);
    const auto gather = [&](std::vector<int>& into, Index first, Index count) {
        for (Index i = first; i < first + count; ++i) {
            const Row& row = model_.raw().row(i);
            into.insert(into.end(), row.columns, row.columns + row.size);
        }
    };
    for (Index i = 0; i < shape.eq; ++i) gather(rows[node_of_[i]], shape.first_eq() + i, 1);
    for (Index cone = 0; cone < shape.cones.count(); ++cone) {
        const Index at = shape.cones.start(cone), size = shape.cones.size(cone);
        std::vector<int> all;
        for (const Index first : {shape.first_g(), shape.first_h()}) gather(all, first + at, size);
        std::sort(all.begin(), all.end());
        all.erase(std::unique(all.begin(), all.end()), all.end());
        const int border = static_cast<int>(rows.size());
        if (size > kSmallCone) rows.insert(rows.end(), 2, all);
        for (Index k = at; k < at + size; ++k) {
            std::vector<int>& row = rows[node_of_[shape.eq + k]];
            row = size > kSmallCone ? std::vector<int>{border, border + 1} : all;
            for (const Index first : {shape.first_g(), shape.first_h()})
                gather(row, first + k, size > kSmallCone ? 1 : 0);
        }
    }
    std::vector<int> starts{0}, columns;
    for (std::vector<int>& row : rows) {
        row.push_back(static_cast<int>(starts.size()) - 1);
        if (!std::is_sorted(row.begin(), row.end() - 1)) std::sort(row.begin(), row.end() - 1);
        std::inplace_merge(row.begin(), row.end() - 1, row.end());
        columns.insert(columns.end(), row.begin(), std::unique(row.begin(), row.end()));
        starts.push_back(static_cast<int>(columns.size()));
    }
    std::vector<double> zeros(columns.size());
    matrix_ = Matrix(static_cast<Index>(rows.size()), std::move(starts), std::move(columns), std::move(zeros));
    lu_ = Lu(matrix_, false);
    row_.setZero(shape.variables);
    right_side_.resize(matrix_.rows());
}

void SmoothedEquations::add(Index row, double factor) {
    if (factor != 0) model_.raw().row(row).add_to(factor * model_.scaling().rows[row], row_);
}

// Moves what `add` has gathered into a row of the matrix.
void SmoothedEquations::store(Index node) {
    const Row row = matrix_.row(node);
    double* out = &entry(node, row.columns[0]);
    for (Index k = 0; k < row.size; ++k) {
        const int j = row.columns[k];
        out[k] = j < row_.size() ? std::exchange(row_[j], 0.0) * model_.units()[j] : 0.0;
    }
}

double& SmoothedEquations::entry(Index row, Index column) {
    const Row entries = matrix_.row(row);
    const int* found = std::lower_bound(entries.columns, entries.columns + entries.size, column);
    return matrix_.values()[found - matrix_.row(0).columns];
}

void SmoothedEquations::fill_cone(Index cone, const Smoothing& smoothing, Index& border) {
    const Shape& shape = model_.shape();
    const Index at = shape.cones.start(cone), size = shape.cones.size(cone);
    const SmoothProjection projection(&shifted_[at], size, smoothing.mu);
    const std::array<double, 2> excess{projection.low.slope - projection.across,
                                       projection.high.slope - projection.across};
    // Adds `factor` times the derivative of minus the shifted row k.
    const auto add_shifted = [&](Index k, double factor, double plain) {
        add(shape.first_g() + at + k, plain - factor * (1 - smoothing.pull));
        add(shape.first_h() + at + k, factor * smoothing.balance);
    };
    const double *low = direction_.data(), *high = low + size;
    if (size > 1) {
        projection.eigenvector(&shifted_[at], size, -1.0, direction_.data());
        projection.eigenvector(&shifted_[at], size, 1.0, direction_.data() + size);
    }
    for (Index k = 0; k < size; ++k) {
        const Index node = node_of_[shape.eq + at + k];
        const bool mixes = size > 1 && size <= kSmallCone;
        for (Index l = mixes ? 0 : k; l < (mixes ? size : k + 1); ++l) {
            const double mixed = mixes ? excess[0] * low[k] * low[l] + excess[1] * high[k] * high[l] : 0.0;
            add_shifted(l, mixed + (l == k ? projection.across : 0.0), l == k ? 1.0 : 0.0);
        }
        store(node);
        if (size <= kSmallCone) continue;
        entry(node, border) = excess[0] * low[k];
        entry(node, border + 1) = excess[1] * high[k];
    }
    for (const double* direction : {low, high}) {
        if (size <= kSmallCone) break;
        for (Index k = 0; k < size; ++k) add_shifted(k, direction[k], 0.0);
        store(border);
        entry(border, border) = -1;
        ++border;
    }
}

void SmoothedEquations::fill(const Vector& values, const Smoothing& smoothing) {
    const Shape& shape = model_.shape();
    shift(values, smoothing);
    Index border = shape.variables;
    for (Index cone = 0; cone < shape.cones.count(); ++cone) fill_cone(cone, smoothing, border);
    for (Index i = 0; i < shape.eq; ++i) {
        add(shape.first_eq() + i, 1.0);
        store(node_of_[i]);
    }
    // The diagonal takes the sign that eliminating the row's other variables would give it.
    for (Index i = 0; i < shape.eq; ++i) {
        const int node = node_of_[i];
        const Row row = matrix_.row(node);
        double pivot = entry(node, node);
        for (Index k = 0; k < row.size && std::abs(pivot) < 1; ++k) {
            const Row other = matrix_.row(row.columns[k]);
            const int* found = std::lower_bound(other.columns, other.columns + other.size, node);
            if (found == other.columns + other.size || *found != node || row.columns[k] == node) continue;
            pivot -= row.values[k] * other.values[found - other.columns];
        }
        entry(node, node) += std::copysign(tuning.least_diagonal, pivot);
    }
}

bool SmoothedEquations::step(const Vector& values, const Smoothing& smoothing, const Vector& residual, Vector& out) {
    if (std::exchange(analysed_version_, model_.raw().pattern_version()) != model_.raw().pattern_version()) analyse();
    fill(values, smoothing);
    for (;;) {
        right_side_.setZero();
        for (Index i = 0; i < residual.size(); ++i) right_side_[node_of_[i]] = -residual[i];
        lu_.factorise(matrix_);
        const double error = lu_.solve(matrix_, right_side_);
        out = right_side_.head(out.size()).cwiseProduct(model_.units());
        if (error < tuning.poor_accuracy || lu_.is_dense() ||
            matrix_.rows() > static_cast<Index>(tuning.largest_dense_retry))
            return error < 1;
        lu_ = Lu(matrix_, true);
    }
}

}  // namespace socmpcc
