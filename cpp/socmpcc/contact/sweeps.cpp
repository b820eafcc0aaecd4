#include "socmpcc/contact/sweeps.hpp"

#include <algorithm>
#include <iterator>
#include <utility>

#include "socmpcc/cones/projection.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {

std::optional<Sweeps> Sweeps::of(Model& model, const Iterate& start) {
    const Shape& shape = model.shape();
    if (model.has_bounds() || shape.first_g() > 1 || shape.cones.rows() != shape.variables) return {};
    for (Index i = 1; i < shape.rows(); ++i) {
        if (!model.is_affine(i) || !model.has_row(i)) return {};
    }
    Vector origin = start.raw;
    if (!start.x.isZero(0)) model.values(Vector::Zero(shape.variables), origin);
    std::optional<Pivots> pivots = find_pivots(model, origin);
    if (!pivots) return {};
    Sweeps sweeps(std::move(*pivots), std::move(origin));
    if (!sweeps.gather(model) || !sweeps.choose_steps()) return {};
    return sweeps;
}

// Fails if a partner depends on a speed.
bool Sweeps::gather(const Model& model) {
    const auto& unknowns = pivots_.unknowns;
    struct Column {
        int unknown;
        Index slot;
        double unit, zero;  // the variable is unit·z + zero
    };
    std::vector<Column> by_variable(pivots_.unknown_of.size(), {-1, -1, 0, 0});
    Index most = 0;
    for (const Pivots::Unknown& z : unknowns) {
        by_variable[z.variable] = {pivots_.unknown_of[z.variable], -1, 1 / z.slope, -origin_[z.row] / z.slope};
        most += model.row(z.partner).size + 1;
    }
    columns_.reserve(most / kRows + unknowns.size());
    values_.reserve(kRows * columns_.capacity() + 1);
    starts_.reserve(pivots_.groups.size() + 1);
    for (const Pivots::Group& group : pivots_.groups) {
        for (int first = group.first; first < group.first + group.size; first += kRows) {
            const Index strip = starts_.back(), lanes = std::min(kRows, group.first + group.size - first);
            Index end = strip + 1, room = end;
            for (Index lane = 0; lane < lanes; ++lane) room += model.row(unknowns[first + lane].partner).size;
            columns_.resize(room);
            values_.resize(kRows * room);
            for (Index lane = 0; lane < lanes; ++lane) {
                const Row& row = model.row(unknowns[first + lane].partner);
                double offset = origin_[unknowns[first + lane].partner];
                for (Index k = 0; k < row.size; ++k) {
                    if (row.values[k] == 0) continue;
                    Column& column = by_variable[row.columns[k]];
                    if (column.unknown < 0) return false;
                    if (column.slot < strip) columns_[column.slot = end++] = column.unknown;
                    values_[kRows * column.slot + lane] = row.values[k] * column.unit;
                    offset += row.values[k] * column.zero;
                }
                values_[kRows * strip + lane] = offset;
            }
            starts_.push_back(end);
        }
    }
    columns_.resize(starts_.back());
    values_.resize(kRows * starts_.back() + 1);
    return true;
}

// A step is the inverse of a bound on its part of the group's diagonal block, so that it cannot overshoot.
bool Sweeps::choose_steps() {
    const auto size = static_cast<Index>(pivots_.unknowns.size());
    head_columns_.setZero(size);
    weights_.setZero(size);
    partners_.setZero(size + kRows);
    locals_.reserve(pivots_.groups.size());
    Index strip = 0;
    for (const Pivots::Group& group : pivots_.groups) {
        const int head = group.first, end = head + group.size;
        double* tail_sums = weights_.data();
        for (int first = head; first < end; first += kRows, ++strip) {
            for (Index k = starts_[strip] + 1; k < starts_[strip + 1]; ++k) {
                const int column = columns_[k];
                if (column < head || column >= end) continue;
                for (int row = first; row < std::min(first + kRows, end); ++row) {
                    const double value = values_[kRows * k + row - first];
                    if (row == column && value < 0) return false;
                    (column == head ? head_columns_[row] : tail_sums[row]) += column == head ? value : std::abs(value);
                }
            }
        }
        double head_size = head_columns_[head];
        double tail_size = group.size > 1 ? weights_.segment(head + 1, group.size - 1).maxCoeff() : head_size;
        if (group.speed < 0 && group.size > 1) {  // head and tail move at once
            const double coupling = head_columns_.segment(head + 1, group.size - 1).norm();
            const double margin = 1 + coupling / (std::sqrt(head_size) * std::sqrt(tail_size));
            head_size *= margin;
            tail_size *= margin;
        }
        if (!(head_size > 0 && tail_size > 0)) return false;
        locals_.push_back({1 / head_size, 1 / tail_size, 0});
        weights_.segment(head, group.size).setConstant(std::sqrt(tail_size));
        weights_[head] = std::sqrt(head_size);
    }
    return true;
}

Lists Sweeps::graph() const {
    const auto count = static_cast<int>(pivots_.groups.size());
    std::vector<int> group_of, seen(count, -1);
    for (int g = 0; g < count; ++g) group_of.insert(group_of.end(), pivots_.groups[g].size, g);
    Lists reads, graph;
    for (int g = 0, strip = 0; g < count; ++g) {
        for (int row = 0; row < pivots_.groups[g].size; row += kRows, ++strip) {
            for (Index k = starts_[strip] + 1; k < starts_[strip + 1]; ++k) {
                if (std::exchange(seen[group_of[columns_[k]]], g) != g) reads.items.push_back(group_of[columns_[k]]);
            }
        }
        std::sort(reads.items.begin() + reads.starts.back(), reads.items.end());
        reads.close();
    }
    const Lists read_by = reads.transposed(count);
    for (int g = 0; g < count; ++g) {
        std::set_union(reads[g].first, reads[g].last, read_by[g].first, read_by[g].last,
                       std::back_inserter(graph.items));
        graph.close();
    }
    return graph;
}

Vector Sweeps::read(const Iterate& point) const {
    Vector z(weights_.size());
    for (Index i = 0; i < z.size(); ++i) z[i] = point.raw[pivots_.unknowns[i].row];
    return z;
}

void Sweeps::write(const Vector& z, Model& model, Iterate& point) const {
    point.x.setZero();
    for (Index i = 0; i < z.size(); ++i) {
        const Pivots::Unknown& unknown = pivots_.unknowns[i];
        point.x[unknown.variable] = (z[i] - origin_[unknown.row]) / unknown.slope;
    }
    model.values(point.x, point.raw);
    for (const Pivots::Group& group : pivots_.groups) {
        if (group.speed < 0) continue;
        double* pair = &point.raw[group.speed_row];
        point.x[group.speed] = (safe_norm(pair + 1, group.size - 1) - *pair) / group.speed_slope;
        *pair += group.speed_slope * point.x[group.speed];  // the only row that the speed enters
    }
}

EIGEN_ALWAYS_INLINE Sweeps::Lanes Sweeps::strip_product(Index strip, const double* z) const {
    using Column = Eigen::Map<const Lanes>;
    const int *column = columns_.data() + starts_[strip] + 1, *end = columns_.data() + starts_[strip + 1];
    const double* values = values_.data() + kRows * starts_[strip];
    Lanes a = Column(values), b = Lanes::Zero(), c = b;
    for (values += kRows; end - column >= 3; column += 3, values += 3 * kRows) {
        a += Column(values) * z[column[0]];
        b += Column(values + kRows) * z[column[1]];
        c += Column(values + 2 * kRows) * z[column[2]];
    }
    for (; column < end; ++column, values += kRows) a += Column(values) * z[*column];
    return a + b + c;
}

// One projected step on a group, whose partners are u. `Size` is the group's, or 0 for any.
template <int Size>
EIGEN_ALWAYS_INLINE void Sweeps::improve(Index group, double* z, double* u, bool lagging) {
    const Pivots::Group& shape = pivots_.groups[group];
    const int size = Size > 0 ? Size : shape.size;
    Local& local = locals_[group];
    z += shape.first;
    double head = z[0] - local.head_step * u[0];
    if (shape.speed >= 0) {  // the normal force first, and then friction within its bound
        head = std::max(head, 0.0);
        for (int k = 1; k < size; ++k) u[k] += head_columns_[shape.first + k] * (head - z[0]);
        if (lagging) local.mean_head += tuning.newest_share * (head - local.mean_head);
    }
    double squares = 0;
    for (int k = 1; k < size; ++k) squares += square(u[k] = z[k] - local.tail_step * u[k]);
    double shrink = 1;
    if (shape.speed >= 0) {
        const double bound = lagging ? local.mean_head : head;
        if (squares > square(bound)) shrink = bound / std::sqrt(squares);
    } else if (head < 0 || squares > square(head)) {  // the projection on K, in the metric of the steps
        const double norm = std::sqrt(squares);
        head = std::max((local.tail_step * head + local.head_step * norm) / (local.tail_step + local.head_step), 0.0);
        shrink = head > 0 ? head / norm : 0.0;
    }
    z[0] = head;
    for (int k = 1; k < size; ++k) z[k] = shrink * u[k];
}

void Sweeps::catch_up(const Vector& z) {
    for (std::size_t group = 0; group < locals_.size(); ++group)
        locals_[group].mean_head = z[pivots_.groups[group].first];
}

void Sweeps::sweep(Vector& z, bool lagging) {
    Index strip = 0;
    for (Index group = 0; group < static_cast<Index>(locals_.size()); ++group) {
        const int size = pivots_.groups[group].size;
        if (size == kRows) {
            Lanes u = strip_product(strip++, z.data());
            improve<kRows>(group, z.data(), u.data(), lagging);
            continue;
        }
        for (int row = 0; row < size; row += kRows) partners_.segment<4>(row) = strip_product(strip++, z.data());
        improve<0>(group, z.data(), partners_.data(), lagging);
    }
}

}  // namespace socmpcc
