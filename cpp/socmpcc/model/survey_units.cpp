// The derivatives give the ratios between the variables' units. The distances to the constraints and to the
// objective's minimum give their size.
#include <algorithm>

#include "socmpcc/model/balance.hpp"
#include "socmpcc/model/survey.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {
namespace {

// The distances that speak for the size of each part's units.
class Votes {
public:
    explicit Votes(const Vector& least) : least_(least) {}

    void add(int part, double distance, Index weight = 1) {
        if (distance > least_[part] && distance < kInfinity) votes_.insert(votes_.end(), weight, {part, distance});
    }
    // For each part a quantile, or zero. If the mean is larger, it counts, with no vote above `reach` times the
    // quantile: some distances stand for infinity.
    Vector decide(double quantile, double reach) {
        Vector sizes = Vector::Zero(least_.size());
        std::sort(votes_.begin(), votes_.end());
        for (auto first = votes_.begin(); first != votes_.end();) {
            const int part = first->first;
            const auto last = std::upper_bound(first, votes_.end(), std::pair(part, kInfinity));
            const auto count = static_cast<double>(last - first);
            const double typical = first[static_cast<Index>(quantile * count)].second;
            for (; first != last; ++first) sizes[part] += std::min(first->second, reach * typical) / count;
            sizes[part] = std::max(sizes[part], typical);
        }
        return sizes;
    }

private:
    Vector least_;
    std::vector<std::pair<int, double>> votes_;
};

}  // namespace

// The part that these rows belong to; −1 if they are constant.
int Survey::part_of(Index first, Index count, const std::vector<int>& parts) const {
    for (Index i = first; i < first + count; ++i) {
        for (Index k = 0; k < rows_[i].size; ++k) {
            if (rows_[i].values[k] != 0) return parts[rows_[i].columns[k]];
        }
    }
    return -1;
}

// How many of these units each part is likely to move; zero if nothing tells. Too small a guess does more harm
// than too large a one.
Vector Survey::part_sizes(const std::vector<int>& parts, const Vector& units) const {
    const Index n = x_.size();
    Vector extents = Vector::Zero(n), curvatures = Vector::Zero(n);
    for (Index j = 0; j < n; ++j) {
        extents[parts[j]] = std::max(extents[parts[j]], std::abs(x_[j]) / units[j]);
        curvatures[parts[j]] = std::max(curvatures[parts[j]], square(bends_[j] * units[j]));
    }
    // Such an x is itself left over from a solution at zero.
    const bool near_zero = max_norm(x_) > 0 && max_norm(x_) < square(tuning.left_over);
    const Vector left_over = (near_zero ? 1 / tuning.left_over : tuning.left_over) * extents;
    if (near_zero) extents.setZero();
    Votes aims(left_over), limits(left_over);
    Vector violations = Vector::Zero(n), violated = Vector::Zero(n);
    const Vector rows = row_sizes(units);
    for_each_group(shape_, [&](Index first, Index count) {
        const int part = part_of(first, count, parts);
        if (part < 0 || rows[first] == 0) return;
        const bool slack = first < shape_.first_eq() && values_[first] < 0;
        const double distance = max_norm(values_.segment(first, count)) / rows[first];
        (slack ? limits : aims).add(part, distance, count);
        const double outside = (values_.segment(first + 1, count - 1).norm() - values_[first]) / rows[first];
        const double violation = first < shape_.first_g() ? distance : outside;
        if (slack || !(violation > 0)) return;
        violations[part] += violation;
        violated[part] += 1;
    });
    for (Index j = 0; j < n; ++j) {
        const double below = (x_[j] - model_.lower()[j]) / units[j], above = (model_.upper()[j] - x_[j]) / units[j];
        limits.add(parts[j], below);
        limits.add(parts[j], above);
        if (bends_[j] == 0) continue;
        const double slope = std::abs(gradient_[j]) * units[j], least = tuning.left_over * extents[parts[j]];
        double fall = slope / curvatures[parts[j]];
        // A sample on a steep wall must not make a real distance look like a leftover.
        if (own_bends_[j] > 0 && slope > least * square(own_bends_[j] * units[j])) fall = std::max(fall, 2 * least);
        aims.add(parts[j], std::min(fall, gradient_[j] > 0 ? below : above));
    }
    Vector sizes = aims.decide(tuning.aim_quantile, tuning.outlier);
    sizes = (sizes.array() > 0).select(sizes.cwiseMax(violations.cwiseQuotient(violated.cwiseMax(1.0))), 0.0);

    // A part with no aim moves to its limits, or as far as it takes to change the objective as the others do.
    const Vector limited = limits.decide(tuning.limit_quantile, 1);
    Vector steepest = Vector::Zero(n);
    double change = 0;
    for (Index j = 0; j < n; ++j) {
        const double unit = units[j] * sizes[parts[j]];
        change = std::max({change, std::abs(gradient_[j]) * unit, square(bends_[j] * unit)});
        steepest[parts[j]] = std::max(steepest[parts[j]], slopes_[j] * units[j]);
    }
    for (Index j = 0; j < n; ++j) {
        if (sizes[j] > 0) continue;
        const double matching = change > 0 && steepest[j] > 0 ? change / steepest[j] : kInfinity;
        sizes[j] = limited[j] > 0 ? std::min(limited[j], tuning.outlier * matching) : matching;
        if (sizes[j] == kInfinity) sizes[j] = extents[j];
    }
    if (model_.has_hessians()) return sizes.cwiseMax(kFinestUnit * extents);
    for (Index j = 0; j < n; ++j) {
        // One unit must change a noisy objective by more than a solve leaves over.
        if (curvatures[j] > 0 && sizes[j] > 0)
            sizes[j] = std::max(sizes[j], std::sqrt(tuning.left_over * std::abs(values_[0]) / curvatures[j]));
    }
    return sizes.cwiseMax(kFinestNoisyUnit * extents);
}

Vector Survey::find_units(Vector units, const Vector& least) const {
    const Index n = x_.size();
    if (!knows_rows_) return units;
    RowSizes entries(n);
    for_each_group(shape_, [&](Index first, Index count) { entries.add_group(&rows_[first], count); });
    const Row bends{columns_.data(), bends_.data(), n}, slopes{columns_.data(), slopes_.data(), n};
    entries.add_group(&bends, 1);
    entries.add_group(&slopes, 1);
    const Vector guess = units;
    entries.balance(units);

    const std::vector<int> parts = entries.parts();
    Vector sizes = part_sizes(parts, units);
    Vector drift = Vector::Zero(n), members = Vector::Zero(n);
    for (Index j = 0; j < n; ++j) {
        if (sizes[parts[j]] > 0) continue;
        drift[parts[j]] += std::log(guess[j] / units[j]);
        members[parts[j]] += 1;
    }
    sizes = (members.array() > 0).select(drift.cwiseQuotient(members).array().exp(), sizes);
    // Only a part as a whole is held up, since the ratios within it may have to change.
    Vector lifts = Vector::Constant(n, kInfinity);
    for (Index j = 0; j < n; ++j) lifts[parts[j]] = std::min(lifts[parts[j]], least[j] / units[j]);
    for (Index j = 0; j < n; ++j) {
        const double width = model_.upper()[j] - model_.lower()[j];
        const double unit =
            std::min(units[j] * std::max(sizes[parts[j]], lifts[parts[j]]), width > 0 ? width : kInfinity);
        units[j] = unit >= 0 ? std::clamp(unit, kTiniestRow, 1 / kTiniestRow) : guess[j];
    }
    limit_by_curvature(units);
    return units;
}

// A variable that the constraints hardly use would get a huge unit, and its curvature would then hide all the rest
// of the objective. So no unit may cost far more than the objective has to gain, or than the cheaper units cost.
void Survey::limit_by_curvature(Vector& units) const {
    std::vector<double> roots;
    double gain = 0;
    for (Index j = 0; j < units.size(); ++j) {
        const double linear = std::sqrt(std::abs(gradient_[j]) * units[j]);
        gain = std::max(gain, bends_[j] > 0 ? std::min(linear, std::abs(gradient_[j]) / bends_[j]) : linear);
        if (bends_[j] > 0) roots.push_back(bends_[j] * units[j]);
    }
    if (roots.empty()) return;
    const auto cheap = roots.begin() + static_cast<Index>(roots.size()) / 10;
    std::nth_element(roots.begin(), cheap, roots.end());
    units = units.cwiseMin(tuning.outlier * std::max(gain, *cheap) * bends_.cwiseInverse());
}

}  // namespace socmpcc
