// Every scale is exactly inverse to its row's size, so that the units a user chose change nothing.
#include <algorithm>
#include <cstdint>
#include <cstring>

#include "socmpcc/model/random.hpp"
#include "socmpcc/model/scaled_model.hpp"

namespace socmpcc {
namespace {

// Derivatives are also sampled this far from x, since many vanish at a start such as zero.
constexpr double kSpread = 0.1;
constexpr unsigned kProbes = 4;  // differences that estimate the size of matrix-free rows
// A nonlinear row may be flat at the start only, so its value bounds its size from below.
constexpr double kFlatRow = 1e-3;
constexpr double kLargestUnit = 1e4;  // an entry that is smaller still is more likely noise than a choice of units
constexpr double kTiniestRow = 1e-100;
constexpr int kUnitPasses = 10;
constexpr double kOddExponent = 13;  // smaller spreads are often meant, as between light and heavy bodies
constexpr double kLargestExponent = 24;

// Far quicker than a logarithm.
double binary_exponent(double value) {
    std::uint64_t bits = 0;
    std::memcpy(&bits, &value, sizeof bits);
    return static_cast<int>((bits >> 52) & 0x7ff);
}

// Gives all rows of each Gᵢ, and of each Hᵢ, the size of the largest.
void share_within_cones(const Shape& shape, Vector& sizes) {
    for (const Index first : {shape.first_g(), shape.first_h()}) {
        for (Index cone = 0; cone < shape.cones.count(); ++cone) {
            auto rows = sizes.segment(first + shape.cones.start(cone), shape.cones.size(cone));
            rows.setConstant(rows.maxCoeff());
        }
    }
}

// Raises `sizes` to the norms of the Jacobian's rows, in the given units of the variables.
void cover_rows(const Model& model, const Vector& units, bool nonlinear_only, Vector& sizes) {
    for (Index i = 0; i < sizes.size(); ++i) {
        if (nonlinear_only && model.is_affine(i)) continue;
        const Row& row = model.row(i);
        double size = 0;
        for (Index k = 0; k < row.size; ++k) size = std::max(size, std::abs(row.values[k]) * units[row.columns[k]]);
        if (size < kInfinity) sizes[i] = std::max(sizes[i], size);
    }
}

void cover_matrix_free_rows(Model& model, const Vector& x, const Vector& values, Vector& sizes) {
    Vector other(values.size());
    for (unsigned probe = 0; probe < kProbes; ++probe) {
        const Vector point = nearby_point(model, x, Vector::Ones(x.size()), kSpread, probe);
        const double distance = max_norm(point - x);
        model.values(point, other);
        for (Index i = 0; i < sizes.size(); ++i) {
            const double slope = std::abs(other[i] - values[i]) / distance;
            if (!model.has_row(i) && slope < kInfinity) sizes[i] = std::max(sizes[i], slope);
        }
    }
}

// A cone's head may be a variable that no other constraint uses, such as a bound on a norm. Its unit is then
// free to follow the cone's tail.
void follow_tails(const Model& model, Vector& units) {
    const Shape& shape = model.shape();
    if (shape.cones.all_scalar()) return;
    std::vector<int> uses(shape.variables);
    for (Index i = 0; i < shape.rows(); ++i) {
        const Row& row = model.row(i);
        for (Index k = 0; k < row.size; ++k) uses[row.columns[k]] += row.values[k] != 0 ? 1 : 0;
    }
    Vector sizes = Vector::Zero(shape.rows());
    cover_rows(model, units, false, sizes);
    for (const Index first : {shape.first_g(), shape.first_h()}) {
        for (Index cone = 0; cone < shape.cones.count(); ++cone) {
            const Index head = first + shape.cones.start(cone);
            const Row& row = model.row(head);
            const ConstSpan entries(row.values, row.size);
            const double tail = max_norm(sizes.segment(head + 1, shape.cones.size(cone) - 1));
            if ((entries.array() != 0).count() != 1 || tail < kTiniestRow) continue;
            Index k = 0;
            entries.cwiseAbs().maxCoeff(&k);
            if (uses[row.columns[k]] == 1) units[row.columns[k]] *= tail / sizes[head];
        }
    }
}

// Curtis and Reid's scaling: the binary exponents of the columns that bring all entries nearest to those of their
// rows. Ordinary data has its outliers, so only a column that stands far from the median gets another unit.
void undo_odd_units(const Model& model, Vector& units) {
    const Index n = units.size();
    Vector exponents = Vector::Zero(n), sums(n), counts(n);
    std::vector<double> entries;
    for (int pass = 0; pass < kUnitPasses; ++pass) {
        sums.setZero();
        counts.setZero();
        for (Index i = 1; i < model.shape().rows(); ++i) {
            const Row& row = model.row(i);
            entries.resize(row.size);
            double total = 0, count = 0;
            for (Index k = 0; k < row.size; ++k) {
                entries[k] = binary_exponent(row.values[k]) - exponents[row.columns[k]];
                total += row.values[k] != 0 ? entries[k] : 0.0;
                count += row.values[k] != 0 ? 1 : 0;
            }
            for (Index k = 0; k < row.size && count > 1; ++k) {
                if (row.values[k] == 0) continue;
                sums[row.columns[k]] += entries[k] - total / count;
                counts[row.columns[k]] += 1;
            }
        }
        sums = sums.cwiseQuotient(counts.cwiseMax(1.0));
        exponents += sums;
        if (max_norm(sums) < (pass == 0 ? 0.5 * kOddExponent : 0.5)) break;
    }
    entries.clear();
    for (Index j = 0; j < n; ++j) {
        if (counts[j] > 0) entries.push_back(exponents[j]);
    }
    const auto median = entries.begin() + static_cast<Index>(entries.size()) / 2;
    std::nth_element(entries.begin(), median, entries.end());
    for (Index j = 0; j < n; ++j) {
        const double excess = counts[j] > 0 ? exponents[j] - *median : 0.0;
        if (std::abs(excess) > kOddExponent)
            units[j] = std::exp2(-std::clamp(excess, -kLargestExponent, kLargestExponent));
    }
}

// Variables whose entries are small in every normalised row get a larger unit.
Vector variable_units(const Model& model) {
    const Shape& shape = model.shape();
    Vector units = Vector::Ones(shape.variables), sizes = Vector::Zero(shape.rows());
    if (!model.has_jacobians()) return units;
    undo_odd_units(model, units);
    follow_tails(model, units);
    cover_rows(model, units, false, sizes);
    share_within_cones(shape, sizes);
    Vector largest = Vector::Zero(shape.variables);
    for (Index i = 1; i < shape.rows(); ++i) {
        const Row& row = model.row(i);
        for (Index k = 0; k < row.size && sizes[i] > kTiniestRow; ++k) {
            largest[row.columns[k]] =
                std::max(largest[row.columns[k]], std::abs(row.values[k]) * units[row.columns[k]] / sizes[i]);
        }
    }
    for (Index j = 0; j < shape.variables; ++j) {
        if (largest[j] > 0) units[j] *= std::min(1 / std::sqrt(largest[j]), kLargestUnit);
    }
    return units;
}

}  // namespace

Scaling equilibrate(Model& model, const Vector& x, const Vector& values) {
    const Shape& shape = model.shape();
    model.linearise(x);
    Scaling scaling{Vector(shape.rows()), variable_units(model)};
    const Vector& units = scaling.variables;
    Vector sizes = Vector::Zero(shape.rows());
    cover_rows(model, units, false, sizes);
    if (!model.has_jacobians()) cover_matrix_free_rows(model, x, values, sizes);

    const Vector objective_row = Vector::Unit(shape.rows(), 0);
    Vector gradient(x.size()), change(x.size()), other(shape.rows());
    model.pull_back(objective_row, gradient);
    const Vector point = nearby_point(model, x, units.cwiseMin(1.0), kSpread, 0);
    model.values(point, other);
    if (is_finite(other)) {
        model.linearise(point);
        cover_rows(model, units, true, sizes);
        model.pull_back(objective_row, change);
        const double bend = max_norm((change - gradient).cwiseProduct(units));
        const double slope = max_norm(gradient.cwiseProduct(units));
        if (bend > 1e3 * kEpsilon * slope && bend < kInfinity) {
            const double curvature = bend / max_norm((point - x).cwiseQuotient(units));
            sizes[0] = std::max(sizes[0], curvature);
            scaling.reach = slope / curvature;
        }
    }

    for (Index i = 1; i < shape.rows(); ++i) {
        if (!model.is_affine(i))
            sizes[i] = std::max(sizes[i], kFlatRow * std::abs(values[i]) / std::max(1.0, max_norm(x)));
    }
    share_within_cones(shape, sizes);
    // A constant row is measured against its own value.
    for (Index i = 1; i < shape.rows(); ++i) {
        if (sizes[i] < kTiniestRow) sizes[i] = std::abs(values[i]) > 1e-14 ? std::abs(values[i]) : 0.0;
    }
    share_within_cones(shape, sizes);
    scaling.rows = (sizes.array() >= kTiniestRow).select(sizes.cwiseInverse(), 1.0);
    const double rows = max_norm(values.cwiseProduct(scaling.rows).tail(shape.rows() - 1));
    scaling.reach = std::max({1.0, scaling.reach, rows, max_norm(x.cwiseQuotient(units))});
    return scaling;
}

}  // namespace socmpcc
