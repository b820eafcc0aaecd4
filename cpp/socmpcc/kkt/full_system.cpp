#include "socmpcc/kkt/full_system.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

namespace socmpcc {
namespace {

constexpr int kFullRefinements = 4;

std::vector<int> first_numbers(Index count) {
    std::vector<int> numbers(count);
    std::iota(numbers.begin(), numbers.end(), 0);
    return numbers;
}

}  // namespace

FullSystem::FullSystem(ScaledModel& model, const Vector& free) : FullSystem(model, first_numbers(free.size()), {}) {
    free_ = free;
}

FullSystem::FullSystem(ScaledModel& model, std::vector<int> variables, std::vector<int> gradient_rows)
    : diagonal(Vector::Zero(static_cast<Index>(variables.size()))),
      model_(model),
      variables_(std::move(variables)),
      gradient_rows_(std::move(gradient_rows)),
      node_of_(model.shape().variables, -1),
      free_(Vector::Ones(size())),
      slots_(size()) {
    for (int node = 0; node < size(); ++node) node_of_[variables_[node]] = node;
}

// Visits the node and the scaled value of each entry of a row.
template <class Visit>
void FullSystem::each_entry(int i, Visit&& visit) const {
    const Index rows = model_.shape().rows();
    if (i >= rows) return visit(node_of_[i - rows], 1.0);
    const Row& row = model_.raw().row(i);
    const bool is_constant = model_.raw().is_affine(i);  // so its zeros, which a dense matrix stores, stay zeros
    const double scale = model_.scaling().rows[i];
    for (Index k = 0; k < row.size; ++k) {
        const int node = node_of_[row.columns[k]];
        if (node >= 0 && !(is_constant && row.values[k] == 0)) visit(node, scale * row.values[k] * scales_[node]);
    }
}

// Visits the two nodes and the scaled value of each entry of the lower triangle, and closes each row.
template <class Visit, class Close>
void FullSystem::each_curvature(Visit&& visit, Close&& close) const {
    for (int j = 0; j < static_cast<int>(gradient_rows_.size()); ++j) {
        each_entry(gradient_rows_[j], [&](int node, double value) {
            if (node <= j) visit(j, node, value);
        });
        close(j);
    }
    if (!gradient_rows_.empty()) return;
    for (const auto& [matrix, factor] : model_.raw().hessians()) {
        for (int j = 0; j < scales_.size() && matrix->rows() > 0; ++j) {
            const Row row = matrix->row(variables_[j]);
            for (Index k = 0; k < row.size && row.columns[k] <= variables_[j]; ++k) {
                const int node = node_of_[row.columns[k]];
                if (node >= 0) visit(j, node, factor * row.values[k] * scales_[j] * scales_[node]);
            }
            close(j);
        }
    }
}

Index FullSystem::add_nodes(Index count) {
    diagonal.setZero(size() + count);
    return size() - count;
}

Index FullSystem::add_group(const std::vector<int>& nodes, const std::vector<int>& rows) {
    nodes_.items.insert(nodes_.items.end(), nodes.begin(), nodes.end());
    nodes_.close();
    rows_.items.insert(rows_.items.end(), rows.begin(), rows.end());
    rows_.close();
    first_coefficient_.push_back(static_cast<Index>(coefficients_.size()));
    coefficients_.resize(coefficients_.size() + nodes.size() * rows.size());
    return nodes_.size() - 1;
}

Index FullSystem::add_link(Index node, const std::vector<int>& others) {
    links_.items.insert(links_.items.end(), others.begin(), others.end());
    links_.close();
    linked_.push_back(static_cast<int>(node));
    link_values_.resize(links_.items.size());
    return links_.size() - 1;
}

// The strips are those of the links, of the groups' nodes, and of the Hessians.
void FullSystem::analyse() {
    matrix_ = {diagonal, links_, linked_, {}, {}};
    std::vector<bool> linked(size());
    for (const int node : links_.items) linked[node] = true;
    for (const int node : linked_) linked[node] = true;
    first_strip_.clear();
    std::vector<int> seen(scales_.size(), -1), support, &columns = matrix_.strips.items;
    for (int group = 0; group < nodes_.size(); ++group) {
        support.clear();
        for (const int i : rows_[group]) {
            each_entry(i, [&](int node, double /*value*/) {
                if (std::exchange(seen[node], group) != group) support.push_back(node);
            });
        }
        first_strip_.push_back(static_cast<int>(matrix_.strips.size()));
        for (const int node : nodes_[group]) {
            columns.insert(columns.end(), support.begin(), support.end());
            matrix_.close_strip(node);
        }
        if (std::none_of(nodes_[group].first, nodes_[group].last, [&](int node) { return linked[node]; })) {
            matrix_.runs.emplace_back(first_strip_.back(), static_cast<int>(matrix_.strips.size()));
        }
    }
    each_curvature(
        [&](int j, int node, double /*value*/) {
            if (node != j) columns.push_back(node);
        },
        [&](int j) {
            if (static_cast<Index>(columns.size()) > matrix_.strips.starts.back()) matrix_.close_strip(j);
        });
    matrix_.values.resize(static_cast<Index>(columns.size()));
    elimination_ = plan_elimination(matrix_);
    ldl_ = make_ldl(matrix_, elimination_, precision_);
}

void FullSystem::widen() {
    precision_ = Precision::Wide;
    if (!ldl_) return;
    ldl_.reset();
    ldl_ = make_ldl(matrix_, elimination_, precision_);
}

void FullSystem::assemble() {
    const Model& model = model_.raw();
    scales_ = free_.cwiseProduct(model_.units()(variables_));
    if (std::exchange(analysed_version_, model.pattern_version()) != model.pattern_version()) analyse();
    matrix_.values.setZero();
    double* out = std::copy(link_values_.begin(), link_values_.end(), matrix_.values.data());
    for (Index group = 0; group < nodes_.size(); ++group) {
        int length = 0;
        for (const int j : matrix_.strips[first_strip_[group]]) slots_[j] = length++;
        const Index count = rows_[group].size(), nodes = nodes_[group].size();
        const double* factors = coefficients(group);
        for (const int i : rows_[group]) {
            each_entry(i, [&](int variable, double value) {
                double* column = out + slots_[variable];
                for (Index node = 0; node < nodes; ++node) column[node * length] += factors[node * count] * value;
            });
            ++factors;
        }
        out += nodes * length;
    }
    hessian_diagonal_.setZero(scales_.size());
    each_curvature([&](int j, int node, double value) { (node == j ? hessian_diagonal_[j] : *out++) += value; },
                   [](int /*j*/) {});
}

double FullSystem::entries() const {
    const Fronts& tree = elimination_.fronts;
    auto count = static_cast<double>(matrix_.values.size() + size());
    for (Index f = 0; f < tree.nodes.size(); ++f)
        count += static_cast<double>(tree.fronts[f].pivots * tree.nodes[f].size());
    return count;
}

bool FullSystem::factorise() {
    const Index n = scales_.size();
    matrix_.diagonal = diagonal;
    matrix_.diagonal.head(n) += hessian_diagonal_;
    return ldl_->factorise(matrix_, (diagonal.tail(size() - n).array() < 0).count());
}

double FullSystem::solve(Vector& v, double accuracy) {
    if (accuracy == kInfinity) {
        ldl_->solve(matrix_, v);
        return kNaN;
    }
    target_ = residual_ = v;
    const double first = max_norm(target_);
    double error = first;
    v.setZero();
    for (int round = 0; round <= kFullRefinements && error > accuracy * first; ++round) {
        ldl_->solve(matrix_, residual_);
        trial_ = v + residual_;
        residual_ = target_;
        matrix_.subtract_product(trial_, residual_);
        const double last = std::exchange(error, max_norm(residual_));
        if (round > 0 && !(error < last)) return last / first;
        v.swap(trial_);
        if (round > 0 && error > 0.5 * last) break;
    }
    return first > 0 ? error / first : 0.0;
}

}  // namespace socmpcc
