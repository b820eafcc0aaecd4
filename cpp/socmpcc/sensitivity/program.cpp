#include "socmpcc/sensitivity/program.hpp"

#include <algorithm>
#include <numeric>

#include "socmpcc/model/balance.hpp"
#include "socmpcc/sensitivity/refusal.hpp"

namespace socmpcc::sensitivity {
namespace {

constexpr double kLeftOverZero = 1e-6;  // an entry below this may be what a solve left of a zero
constexpr double kLeastInside = 1e-4;   // of the distance to the edge of a domain, after a step
constexpr double kRetreat = 0.97;
constexpr double kLargestEntry = 10;  // of x, in its units

// At a solution, many distances are only what the solve left over, and units taken from them would make it look large.
// So they are taken a little way off, where the distances are those of the data.
Scaling units_near(Model& model, const Vector& x, const Vector& values) {
    Vector near = (x.array().abs() < kLeftOverZero).select(0.0, kRetreat * x), there(values.size());
    near = near.cwiseMax(model.lower()).cwiseMin(model.upper());
    model.values(near, there);
    model.linearise(near);
    Vector slopes(x.size());
    model.pull_back(Vector::Ones(values.size()), slopes);
    if (!is_finite(there) || !is_finite(slopes)) near = x, there = values;
    Scaling scaling = equilibrate(model, near, there);
    const double size = max_norm(x.cwiseQuotient(scaling.variables));
    return size > kLargestEntry ? scale_rows(model, near, there, size * scaling.variables) : scaling;
}

// An auxiliary variable gets the unit of the least row that it enters. If that is far below its value, as for the
// maximum of terms of all sizes, it would look loose in the rows that are active.
void cover_auxiliaries(const Model& model, const Followers& followers, const Vector& x, Scaling& scaling) {
    Vector sizes = Vector::Zero(x.size());
    sizes(followers.auxiliary) = x(followers.auxiliary).cwiseAbs();
    scaling.variables = scaling.variables.cwiseMax(sizes);
    const auto cover = [&](Index first, Index count) {
        double scale = scaling.rows[first];
        for (Index i = first; i < first + count; ++i) {
            const Row& row = model.row(i);
            for (Index k = 0; k < row.size; ++k)
                scale = std::min(scale, 1 / std::abs(row.values[k] * sizes[row.columns[k]]));
        }
        scaling.rows.segment(first, count).setConstant(scale);
    };
    cover(0, 1);
    for_each_group(model.shape(), cover);
}

Scaling natural_units(Model& model, const Vector& x, const Vector& values, const Statement& statement) {
    const Followers* followers = statement.followers;
    if (followers == nullptr || !followers->convex) return units_near(model, x, values);
    Scaling scaling = scale_followers(model, *followers, x);
    if (statement.followers_alone) return scaling;
    scale_leader(model, *followers, x, values, scaling);
    cover_auxiliaries(model, *followers, x, scaling);
    return scaling;
}

// A constraint `G ∈ K` is stated as a pair whose other member is zero.
bool is_void(const Model& model, const Vector& values, Index first, Index count) {
    for (Index i = first; i < first + count; ++i) {
        const Row& row = model.row(i);
        if (values[i] != 0 || std::any_of(row.values, row.values + row.size, [](double a) { return a != 0; }))
            return false;
    }
    return true;
}

}  // namespace

Program::Program(Model& model, const Vector& x, const Statement& statement)
    : model_(&model),
      model_variables_(x.size()),
      model_rows_(model.shape().rows()),
      has_objective_(model.has_objective() || statement.followers_alone),
      local_(x.size(), -1),
      raw_(model_rows_) {
    if (!model.has_jacobians()) throw Refusal{Reason::NeedsJacobians};
    model.values(x, raw_);
    if (!is_finite(raw_)) throw Refusal{Reason::Inexact};
    const Scaling scaling = natural_units(model, x, raw_, statement);
    if (statement.followers_alone) {
        state_followers(scaling, statement);
    } else {
        state_problem(x, raw_, scaling, statement);
    }
    if (statement.followers != nullptr) mark_domains(*statement.followers);
    units_.resize(static_cast<Index>(columns_.size()));
    for (int j = 0; j < units_.size(); ++j) {
        local_[columns_[j]] = j;
        units_[j] = scaling.variables[columns_[j]];
    }
}

void Program::mark_domains(const Followers& followers) {
    domains_ = followers.domains;
    const Shape& shape = model_->shape();
    const Index end = shape.first_h() + shape.cones.start(followers.cones);
    for (Group& group : groups_) {
        const Index row = sources_[group.kind == Kind::Pair ? group.partner : group.first];
        group.is_domain = row < end && row >= end - static_cast<Index>(domains_.size());
    }
}

int Program::add_rows(Index first, Index count, double scale) {
    for (Index i = first; i < first + count; ++i) sources_.push_back(static_cast<int>(i));
    scales_.resize(sources_.size(), scale);
    limits_.resize(sources_.size());
    return static_cast<int>(rows() - count);
}

void Program::state_problem(const Vector& x, const Vector& values, const Scaling& scaling, const Statement& statement) {
    const Shape& shape = model_->shape();
    columns_.resize(x.size());
    std::iota(columns_.begin(), columns_.end(), 0);
    objective_scale_ = has_objective_ ? scaling.rows[0] : 1.0;
    const auto add = [&](Kind kind, Index first, Index size, double scale) {
        groups_.push_back({kind, add_rows(first, size, scale), static_cast<int>(size), -1, objective_scale_});
    };
    for (Index i = 1; i < shape.first_eq(); ++i) add(Kind::Cone, i, 1, -scaling.rows[i]);
    for (Index i = shape.first_eq(); i < shape.first_g(); ++i) add(Kind::Equation, i, 1, scaling.rows[i]);
    model_->linearise(x);
    for (Index cone = 0; cone < shape.cones.count(); ++cone) {
        const Index size = shape.cones.size(cone), g = shape.first_g() + shape.cones.start(cone);
        const Index h = g + shape.cones.rows();
        const bool no_g = is_void(*model_, values, g, size), no_h = is_void(*model_, values, h, size);
        if (no_g || no_h) {
            add(no_g ? Kind::Equation : Kind::Cone, g, size, scaling.rows[g]);
            add(no_h ? Kind::Equation : Kind::Cone, h, size, scaling.rows[h]);
            continue;
        }
        add(Kind::Pair, g, size, scaling.rows[g]);
        groups_.back().partner = add_rows(h, size, scaling.rows[h]);
        groups_.back().barrier = statement.barriers[cone] * scaling.rows[g] * scaling.rows[h];
    }
    for (Index j = 0; j < x.size(); ++j) {
        const double lower = statement.lower[j], upper = statement.upper[j], scale = 1 / scaling.variables[j];
        if (lower > -kInfinity) {
            add(lower == upper ? Kind::Equation : Kind::Cone, model_rows_ + j, 1, scale);
            limits_.back() = lower;
        }
        if (upper < kInfinity && upper > lower) {
            add(Kind::Cone, model_rows_ + x.size() + j, 1, -scale);
            limits_.back() = upper;
        }
    }
}

void Program::state_followers(const Scaling& scaling, const Statement& statement) {
    const Followers& followers = *statement.followers;
    const Shape& shape = model_->shape();
    columns_ = followers.own;
    stationary_ = followers.stationary;
    objective_scale_ = scaling.rows[stationary_[0]] / scaling.variables[columns_[0]];
    for (const int i : followers.equations) groups_.push_back({Kind::Equation, add_rows(i, 1, scaling.rows[i]), 1});
    for (Index cone = 0; cone < followers.cones; ++cone) {
        const Index h = shape.first_h() + shape.cones.start(cone), size = shape.cones.size(cone);
        groups_.push_back({Kind::Cone, add_rows(h, size, scaling.rows[h]), static_cast<int>(size), -1,
                           statement.barriers[cone] * objective_scale_});
    }
    duals_ = followers.free;
    duals_.insert(duals_.end(), followers.paired.begin(), followers.paired.end());
    dual_signs_.assign(followers.free.size(), followers.equation_sign);
    dual_signs_.resize(duals_.size(), -1.0);
}

double Program::size_of(const Vector& x) const {
    double size = 1;
    for (Index j = 0; j < variables(); ++j) size = std::max(size, std::abs(x[columns_[j]]) / units_[j]);
    return size;
}

Vector Program::multipliers(const Vector& x, const Vector& given) const {
    Vector out = Vector::Zero(rows());
    for (Index i = 0; i < rows() && has_objective_; ++i) {
        const Index source = sources_[i];
        double value = 0;
        if (!duals_.empty()) {
            value = dual_signs_[i] * x[duals_[i]];
        } else {
            value = given[source < model_rows_ + model_variables_ ? source : source - model_variables_];
        }
        out[i] = value * objective_scale_ / scales_[i];
    }
    // Both bounds of a variable share a multiplier, whose sign tells them apart.
    for (const Group& group : groups_) {
        if (group.kind == Kind::Cone && sources_[group.first] >= model_rows_)
            out[group.first] = std::min(out[group.first], 0.0);
    }
    return out;
}

void Program::advance(Vector& x, const Vector& step, double length) const {
    const Vector inside = kLeastInside * x(domains_);
    for (Index j = 0; j < variables(); ++j) {
        const int k = columns_[j];
        x[k] = std::clamp(x[k] + length * units_[j] * step[j], model_->lower()[k], model_->upper()[k]);
    }
    x(domains_) = inside.cwiseMax(x(domains_));
}

void Program::values(const Vector& x, Vector& out) {
    model_->values(x, raw_);
    out.resize(rows());
    for (Index i = 0; i < rows(); ++i) {
        const Index bound = sources_[i] - model_rows_;
        out[i] = scales_[i] * (bound < 0 ? raw_[sources_[i]] : x[bound % model_variables_] - limits_[i]);
    }
}

template <class Source>
Matrix Program::gathered(Index count, bool lower, Source source) const {
    std::vector<int> starts{0}, indices;
    std::vector<double> entries;
    starts.reserve(count + 1);
    for (Index i = 0; i < count; ++i) {
        const auto [row, scale] = source(i);
        for (Index k = 0; k < row.size; ++k) {
            const int j = local_[row.columns[k]];
            if (j < 0 || row.values[k] == 0 || (lower && j > i)) continue;
            indices.push_back(j);
            entries.push_back(scale * row.values[k] * units_[j]);
        }
        starts.push_back(static_cast<int>(indices.size()));
    }
    return {variables(), std::move(starts), std::move(indices), std::move(entries)};
}

void Program::linearise(Vector& x, const Vector& multipliers, Vector& gradient) {
    for (std::size_t i = 0; i < duals_.size(); ++i)
        x[duals_[i]] = dual_signs_[i] * multipliers[static_cast<Index>(i)] * scales_[i] / objective_scale_;
    if (!duals_.empty()) model_->values(x, raw_);
    model_->linearise(x);
    const double one = 1;
    jacobian_ = gathered(rows(), false, [&](Index i) {
        const Index bound = sources_[i] - model_rows_;
        const Row row = bound < 0 ? model_->row(sources_[i]) : Row{&columns_[bound % model_variables_], &one, 1};
        return std::pair(row, scales_[i]);
    });
    gradient.setZero(variables());
    if (stationary_.empty()) {
        if (has_objective_) model_->row(0).add_to(1.0, gradient);
        gradient = objective_scale_ * gradient.cwiseProduct(units_);
        jacobian_.add_transposed_product(multipliers.data(), gradient.data());
        weights_ = model_multipliers(multipliers).head(model_rows_);
    } else {
        for (Index j = 0; j < variables(); ++j) gradient[j] = objective_scale_ * units_[j] * raw_[stationary_[j]];
    }
}

std::vector<Matrix> Program::constraint_hessians(const Vector& multipliers) {
    if (!stationary_.empty()) return {};
    Vector weights = model_multipliers(multipliers).head(model_rows_);
    weights[0] = 0;
    weights_.swap(weights);
    std::vector<Matrix> terms = hessians();
    weights_.swap(weights);
    return terms;
}

std::vector<Matrix> Program::hessians() {
    std::vector<Matrix> terms;
    if (!stationary_.empty()) {
        terms.push_back(gathered(variables(), true, [&](Index j) {
            return std::pair(model_->row(stationary_[j]), objective_scale_ * units_[j]);
        }));
        return terms;
    }
    if (!model_->has_hessians()) throw Refusal{Reason::NeedsHessians};
    model_->weigh_hessians(weights_);
    for (const WeightedMatrix& term : model_->hessians()) {
        if (term.matrix == nullptr || term.matrix->rows() == 0 || term.factor == 0) continue;
        terms.push_back(gathered(variables(), true, [&](Index j) {
            return std::pair(term.matrix->row(j), term.factor * objective_scale_ * units_[j]);
        }));
    }
    return terms;
}

Vector Program::slope_change(const Vector& slope, const Vector& rows) const {
    Vector out(variables());
    for (Index j = 0; j < variables(); ++j)
        out[j] = objective_scale_ * units_[j] * (stationary_.empty() ? slope[j] : rows[stationary_[j]]);
    return out;
}

Vector Program::row_change(const Vector& rows) const {
    Vector out(this->rows());
    for (Index i = 0; i < out.size(); ++i) out[i] = scales_[i] * rows[sources_[i]];
    return out;
}

void Program::pull_back(const Vector& of_slope, const Vector& of_rows, Vector& slope, Vector& rows) const {
    slope.setZero(model_variables_);
    rows.setZero(model_rows_ + 2 * model_variables_);
    for (Index j = 0; j < variables(); ++j)
        (stationary_.empty() ? slope[j] : rows[stationary_[j]]) = objective_scale_ * units_[j] * of_slope[j];
    for (Index i = 0; i < this->rows(); ++i) rows[sources_[i]] = scales_[i] * of_rows[i];
}

Vector Program::model_step(const Vector& step) const {
    Vector out = Vector::Zero(model_variables_);
    for (Index j = 0; j < variables(); ++j) out[columns_[j]] = units_[j] * step[j];
    return out;
}

Vector Program::step_weights(const Vector& weights) const {
    Vector out(variables());
    for (Index j = 0; j < variables(); ++j) out[j] = units_[j] * weights[columns_[j]];
    return out;
}

Vector Program::model_multipliers(const Vector& multipliers) const {
    Vector out = Vector::Zero(model_rows_ + 2 * model_variables_);
    if (!stationary_.empty()) return out;
    out[0] = has_objective_ ? 1 : 0;
    for (Index i = 0; i < rows(); ++i) out[sources_[i]] = multipliers[i] * scales_[i] / objective_scale_;
    return out;
}

}  // namespace socmpcc::sensitivity
