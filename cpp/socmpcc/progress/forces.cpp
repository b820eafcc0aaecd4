#include "socmpcc/progress/forces.hpp"

#include <algorithm>

#include "socmpcc/checkpoint.hpp"
#include "socmpcc/linalg/fronts.hpp"
#include "socmpcc/model/balance.hpp"
#include "socmpcc/model/bounds.hpp"
#include "socmpcc/model/random.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {
namespace {

// The forces of the rows that have multipliers.
struct Forces {
    // A matrix-free constraint costs a product of its own, and is left out unless `all` are wanted.
    Forces(Model& model, const Vector& multipliers, bool all) {
        Vector product(model.shape().variables);
        for (int i = 0; i < multipliers.size(); ++i) {
            if (multipliers[i] == 0 || !(all || i == 0 || model.has_row(i))) continue;
            if (model.has_row(i)) {
                const Row& row = model.row(i);
                for (Index k = 0; k < row.size; ++k) add(row.columns[k], multipliers[i] * row.values[k]);
            } else {
                Checkpoints::pass(kInfinity);
                model.pull_back(multipliers[i] * Vector::Unit(multipliers.size(), i), product);
                for (int j = 0; j < product.size(); ++j) add(j, product[j]);
            }
            rows.push_back(i);
            columns.close();
        }
    }

    void add(int j, double value) {
        if (value == 0) return;
        columns.items.push_back(j);
        values.push_back(value);
    }
    // Visits the variable and the force of each entry of the k-th row.
    template <class Visit>
    void each(Index k, Visit&& visit) const {
        for (Index at = columns.starts[k]; at < columns.starts[k + 1]; ++at) visit(columns.items[at], values[at]);
    }
    // Visits the number of the row too.
    template <class Visit>
    void each(Visit&& visit) const {
        for (Index k = 0; k < columns.size(); ++k) each(k, [&](int j, double force) { visit(k, j, force); });
    }

    std::vector<int> rows;
    Lists columns;
    std::vector<double> values;
};

// How much Jᵀ·weights changes over this share of the lengths. Zero where that cannot be evaluated.
Vector change_nearby(Model& model, const Vector& x, const Vector& weights, const Vector& lengths, double share) {
    Vector here(x.size()), there(x.size()), change = Vector::Zero(x.size());
    bool is_affine = true;
    for (Index i = 0; i < weights.size(); ++i) is_affine = is_affine && (weights[i] == 0 || model.is_affine(i));
    if (is_affine) return change;
    model.pull_back(weights, here);
    // One move may happen to leave a slope as it is.
    for (const unsigned seed : {0, 1}) {
        model.linearise(displaced_point(model, x, lengths, share, seed));
        model.pull_back(weights, there);
        there = (there - here).cwiseAbs();
        change = (there.array() < kInfinity).select(change.cwiseMax(there), change);
    }
    model.linearise(x);
    return change;
}

// The forces that stem from the objective, over the lengths of their variables. Its own are real, and so are those of a
// row that takes a fair share where a real force acts. The other multipliers may be noise.
struct RealForces {
    // `own` has the objective's forces, at the point or nearby. One below `lost` is noise too.
    RealForces(const Forces& forces, const Vector& terms, const Vector& own, const Vector& lengths, double lost)
        : largest(Vector::Zero(terms.size())), least(Vector::Constant(terms.size(), kInfinity)), source(largest) {
        Lists takers;
        for (Index k = 0; k < forces.columns.size(); ++k) {
            forces.each(k, [&](int j, double force) {
                if (k > 0 && std::abs(force) >= tuning.real_share * terms[j]) takers.items.push_back(j);
            });
            takers.close();
        }
        takers = takers.transposed(terms.size());
        const double strong = tuning.real_share * max_norm(own.cwiseProduct(lengths));
        std::vector<double> sources(forces.rows.size());
        const auto act = [&](int j, double force, double from, bool is_direct) {
            if (force <= lost) return;
            for (const int k : largest[j] == 0 ? takers[j] : Lists::Range{}) {
                if (sources[k] == 0) rows.push_back(k);
                sources[k] = std::max(sources[k], from);
            }
            largest[j] = std::max(largest[j], force);
            source[j] = std::max(source[j], from);
            if (is_direct) least[j] = std::min(least[j], force);
        };
        for (int j = 0; j < own.size(); ++j) act(j, own[j] * lengths[j], own[j] * lengths[j], true);
        for (std::size_t next = 0; next < rows.size(); ++next) {
            const int k = rows[next];
            bool is_strong = false;
            forces.each(k, [&](int j, double force) { is_strong |= std::abs(force) * lengths[j] >= strong; });
            forces.each(k, [&](int j, double force) { act(j, std::abs(force) * lengths[j], sources[k], is_strong); });
        }
    }

    Vector largest;
    Vector least;           // of the objective, or of a strong row such as its epigraph; infinite if there is none
    Vector source;          // the objective's force that the others are handed on from
    std::vector<int> rows;  // their numbers among the forces
};

// The entry that this share of the positive and finite ones lies below. Infinite if there are none.
double quantile(const Vector& sizes, double share) {
    std::vector<double> positive;
    std::copy_if(sizes.begin(), sizes.end(), std::back_inserter(positive),
                 [](double size) { return size > 0 && size < kInfinity; });
    if (positive.empty()) return kInfinity;
    const auto level = positive.begin() + static_cast<Index>(share * static_cast<double>(positive.size() - 1));
    std::nth_element(positive.begin(), level, positive.end());
    return *level;
}

// The most that one constraint's miss, times its multiplier, changes the objective beyond rounding.
double largest_drift(const Model& model, const Candidate& at, const Vector& lengths) {
    double largest = 0;
    for_each_group(model.shape(), [&](Index first, Index count) {
        double drift = 0, terms = 0;
        for (Index i = first; i < first + count; ++i) {
            const Row& row = model.row(i);
            drift += at.multipliers[i] * at.values[i];
            for (Index k = 0; k < row.size && at.multipliers[i] != 0; ++k)
                terms += std::abs(at.multipliers[i] * row.values[k]) * lengths[row.columns[k]];
        }
        if (model.has_row(first)) largest = std::max(largest, std::abs(drift) - tuning.rounding * terms);
    });
    return largest;
}

// A member on its cone's boundary is free to turn once its partner has vanished. A huge multiplier on what rounding
// leaves of that partner can still hold it, so the part of its own multiplier that resists turning is taken away.
Vector without_false_holds(const Shape& shape, const Candidate& at, double tol) {
    Vector multipliers = at.multipliers;
    for (Index cone = 0; cone < shape.cones.count(); ++cone) {
        const Index tail = shape.cones.size(cone) - 1, g = shape.first_g() + shape.cones.start(cone);
        const Index h = g + shape.cones.rows(), large = at.values[g] > at.values[h] ? g : h;
        const double partner = std::abs(at.values[g + h - large]), head = at.values[large];
        if (tail < 2 || !(partner <= tol * std::min(1.0, head) && head > tol)) continue;
        const Vector axis = at.values.segment(large + 1, tail).normalized();
        multipliers.segment(large + 1, tail) = multipliers.segment(large + 1, tail).dot(axis) * axis;
    }
    return multipliers;
}

// Conjugate gradients change each multiplier by a small share, so that the sums fall within what is `allowed`.
bool can_cancel(const Forces& forces, const Vector& allowed, Vector& shares) {
    const Vector weights = (allowed.array() > 0).select(allowed.cwiseInverse(), 0.0);
    Vector sums(weights.size()), moved(weights.size()), slope(shares.size()), direction = Vector::Zero(shares.size());
    const auto multiply = [&](const Vector& by, Vector& out) {
        out.setZero();
        forces.each([&](Index k, int j, double force) { out[j] += force * by[k] * weights[j]; });
    };
    double last = kInfinity;
    for (Index step = 0; max_norm((shares.array() - 1).matrix()) <= tuning.resolved; ++step) {
        multiply(shares, sums);
        if (max_norm(sums) <= 1) return true;
        if (step > 2 * shares.size()) break;
        Checkpoints::pass(kCostPerEntry * static_cast<double>(forces.values.size()));
        slope.setZero();
        forces.each([&](Index k, int j, double force) { slope[k] -= force * sums[j] * weights[j]; });
        direction = slope + slope.squaredNorm() / std::exchange(last, slope.squaredNorm()) * direction;
        multiply(direction, moved);
        shares -= sums.dot(moved) / moved.squaredNorm() * direction;
    }
    return false;
}

}  // namespace

Vector lengths_at(const Vector& x, const Vector& units) {
    const double typical = quantile(x.cwiseAbs().cwiseQuotient(units), 0.5);
    return units.cwiseMin((typical * units).cwiseMax(x.cwiseAbs()).cwiseMax(1.0));
}

Imbalance weigh_forces(Model& model, const Candidate& at, const Vector& units, double tol) {
    if (!model.has_objective()) return {};
    const Index n = units.size();
    model.linearise(at.x);
    const Forces forces(model, at.multipliers, false);
    Vector sums(n), terms = Vector::Zero(n);
    model.pull_back(without_false_holds(model.shape(), at, tol), sums);
    forces.each([&](Index /*k*/, int j, double force) { terms[j] += std::abs(force); });
    const Vector lengths = lengths_at(at.x, units);
    const double extent = max_norm(at.x.cwiseQuotient(lengths));
    const double drift = largest_drift(model, at, lengths.cwiseMax(at.x.cwiseAbs()));

    // At its own minimum a variable feels no force, but curvature would cause one.
    Vector weights = Vector::Unit(at.multipliers.size(), 0), slopes(n);
    Vector springs = change_nearby(model, at.x, weights, lengths, tuning.sample_step);
    // Dependent rows can have multipliers of any size, so only the objective's own forces earn a share for rounding.
    model.pull_back(weights, slopes);
    const Vector own = slopes.cwiseAbs().cwiseMax(springs);
    // A penalised variable that rests at zero may have any length, so there that counts only up to the user's unit.
    const double most = tuning.near * max_norm(own.cwiseProduct(lengths.cwiseMin(at.x.cwiseAbs().cwiseMax(1.0))));
    const Vector rounded = terms.cwiseProduct(lengths).cwiseMin(most);
    const double strongest = max_norm(rounded);
    Vector left = (sums + at.bound_multipliers).cwiseAbs().cwiseProduct(lengths) - tuning.rounding * rounded;
    // Beyond that share, rounding may have swallowed a slope of the objective.
    left += (own.array() > 0).select(kEpsilon * (terms.cwiseProduct(lengths) - rounded), 0.0);
    left.array() -= kEpsilon * strongest;
    const double lost = tuning.cancelled / tuning.near * strongest;
    const RealForces real(forces, terms.cwiseMax(springs), own, lengths, lost);
    for (const int k : real.rows) weights[forces.rows[k]] = at.multipliers[forces.rows[k]];
    weights[0] = 0;
    springs = (springs + change_nearby(model, at.x, weights, lengths, tuning.sample_step)).cwiseProduct(lengths);
    springs = (springs.array() > lost).select(springs, 0.0);
    left -= tuning.rounding * extent / tuning.sample_step * springs;

    // Giants that cancel, as those of an absolute value do, can hand a weak force on to any variable. Curvature turns
    // what is left into an error of x. Without it, the least force may be an accident of the data, as may the weakest
    // tenth of all.
    const double margin = std::sqrt(tuning.real_share);
    const Vector least =
        (springs.array() > 0).select((tuning.sample_step * springs).cwiseMax(margin * real.least), real.least / margin);
    const double weak = quantile(least, 0.1);
    // A force that has faded along a chain of rows need not be resolved for ever.
    Vector sizes = real.largest.cwiseMax(springs).cwiseMax(std::sqrt(tuning.resolved) * real.source);
    sizes = (real.largest.array() > 0).select(sizes.cwiseMin(weak), weak);

    const double share = tuning.resolved * std::max(1.0, tol / tuning.stationarity);
    Imbalance worst{drift / std::max(share * weak, tuning.stationarity * std::abs(at.values[0])), weak};
    for (Index j = 0; j < n; ++j) {
        worst.ratio = std::max(worst.ratio, left[j] / (share * sizes[j]));
        if (left[j] > share * sizes[j]) worst.size = std::min(worst.size, sizes[j]);
    }
    return worst;
}

bool violations_cancel(ScaledModel& model, const Vector& x, const Vector& violations) {
    Model& raw = model.raw();
    raw.linearise(x);
    // What is left of the other constraints' violations is noise, of a size that is not known.
    for (double noise = tuning.cancelled; noise < 1; noise /= tuning.resolved) {
        Vector y = (violations.array().abs() > noise * max_norm(violations)).select(violations, 0.0);
        y = y.cwiseProduct(model.scaling().rows);
        const Forces forces(raw, y, true);
        Vector sums(x.size()), shares = Vector::Ones(forces.columns.size());
        raw.pull_back(y, sums);
        Vector allowed = change_nearby(raw, x, y, model.units(), tuning.resolved);
        forces.each([&](Index k, int j, double force) {
            allowed[j] += (raw.is_affine(forces.rows[k]) ? tuning.cancelled : tuning.stationarity) * std::abs(force);
        });
        Vector unheld = allowed;
        for (Index j = 0; j < x.size(); ++j) unheld[j] *= blocked(raw, x, j, -sums[j]) ? 0 : 1;
        if (!can_cancel(forces, unheld, shares)) continue;
        sums.setZero();
        forces.each([&](Index k, int j, double force) { sums[j] += shares[k] * force; });
        bool holds = true;
        for (Index j = 0; j < x.size(); ++j)
            holds = holds && (std::abs(sums[j]) <= 2 * allowed[j] || blocked(raw, x, j, -sums[j]));
        if (holds) return true;
    }
    return false;
}

}  // namespace socmpcc
