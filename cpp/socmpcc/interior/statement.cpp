#include "socmpcc/interior/statement.hpp"

#include <algorithm>

namespace socmpcc {

Statement::Statement(const ScaledModel& model, bool relax, const std::vector<Lock>& locks)
    : free(free_variables(model.raw())),
      bounds(barrier_bounds(model.raw(), free)),
      shape_(model.shape()),
      units_(model.units()) {
    std::vector<int> sizes;
    for (int cone = 0; cone < shape_.cones.count(); ++cone) {
        const Index at = shape_.cones.start(cone), size = shape_.cones.size(cone);
        const Lock lock = locks.empty() ? Lock::None : locks[cone];
        if (size == 1 && (relax || lock != Lock::None)) {
            relaxed_.push_back({cone, shape_.first_g() + at, shape_.first_h() + at, lock});
            continue;
        }
        central_cones.push_back(cone);
        sizes.push_back(static_cast<int>(size));
        for (Index k = at; k < at + size; ++k) central_rows.push_back(static_cast<int>(k));
    }
    central = Cones(sizes);
}

std::pair<double, double> Statement::slopes(const Relaxed& pair, const Vector& values) {
    if (pair.lock == Lock::None) return {values[pair.h], values[pair.g]};
    return {pair.lock == Lock::GZero ? 1.0 : 0.0, pair.lock == Lock::HZero ? 1.0 : 0.0};
}

// The constraints that are rows of the model.
void Statement::gather(const Vector& stacked, Array& out) const {
    out.segment(first_single(), shape_.first_g() - 1) = stacked.segment(1, shape_.first_g() - 1);
    Index k = first_central();
    for (const Index first : {shape_.first_g(), shape_.first_h()}) {
        for (const int row : central_rows) out[k++] = stacked[first + row];
    }
}

void Statement::evaluate(const Iterate& point, Array& out) const {
    const Vector& values = point.values;
    Index k = 0;
    for (const auto& [j, value, sign] : bounds) out[k++] = sign * (value - point.x[j]) / units_[j];
    for (const auto& [cone, g, h, lock] : relaxed_) {
        out[k++] = -values[g];
        out[k++] = -values[h];
        out[k++] =
            lock == Lock::None ? values[g] * values[h] - relaxation : values[lock == Lock::GZero ? g : h] - width;
    }
    gather(values, out);
}

void Statement::push_forward(const Vector& values, const Vector& step, const Vector& pushed, Array& out) const {
    Index k = 0;
    for (const Bound& bound : bounds) out[k++] = -bound.sign * step[bound.variable];
    for (const Relaxed& pair : relaxed_) {
        const auto [in_g, in_h] = slopes(pair, values);
        out[k++] = -pushed[pair.g];
        out[k++] = -pushed[pair.h];
        out[k++] = in_g * pushed[pair.g] + in_h * pushed[pair.h];
    }
    gather(pushed, out);
}

void Statement::pull_back(const Vector& values, const Array& multipliers, Vector& weights) const {
    const double* own = multipliers.data() + first_relaxed();
    for (const Relaxed& pair : relaxed_) {
        const auto [in_g, in_h] = slopes(pair, values);
        weights[pair.g] = own[2] * in_g - own[0];
        weights[pair.h] = own[2] * in_h - own[1];
        own += 3;
    }
    weights.segment(1, shape_.first_g() - 1) = multipliers.segment(first_single(), shape_.first_g() - 1);
    Index k = first_central();
    for (const Index first : {shape_.first_g(), shape_.first_h()}) {
        for (const int row : central_rows) weights[first + row] = multipliers[k++];
    }
}

// The last inequality of a relaxed pair takes a pull on its smaller side.
void Statement::distribute(const Vector& values, const Vector& weights, Array& multipliers) const {
    multipliers.head(first_relaxed()).setZero();
    double* own = multipliers.data() + first_relaxed();
    for (const Relaxed& pair : relaxed_) {
        const auto [in_g, in_h] = slopes(pair, values);
        const double pull = weights[in_g > in_h ? pair.g : pair.h];
        own[2] = std::max(pull, 0.0) / std::max({in_g, in_h, std::sqrt(relaxation)});
        own[0] = std::max(own[2] * in_g - weights[pair.g], 0.0);
        own[1] = std::max(own[2] * in_h - weights[pair.h], 0.0);
        own += 3;
    }
    gather(weights, multipliers);
}

void Statement::fill(const Vector& values, const Array& multipliers, const Array& stiffness, double cure,
                     PairRows& rows) const {
    Index k = first_relaxed();
    for (const Relaxed& pair : relaxed_) {
        const auto [in_g, in_h] = slopes(pair, values);
        const double weight = stiffness[k + 2];
        const double gg = stiffness[k] + weight * in_g * in_g, hh = stiffness[k + 1] + weight * in_h * in_h;
        const double gh = (pair.lock == Lock::None ? multipliers[k + 2] : 0.0) + weight * in_g * in_h;
        rows.fill_scalar(pair.cone, gg, cure > 0 ? gh - cure * std::max(gh - std::sqrt(gg * hh), 0.0) : gh, hh);
        k += 3;
    }
}

}  // namespace socmpcc
