#include "socmpcc/kkt/newton_system.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "socmpcc/checkpoint.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {
namespace {

std::vector<int> first_numbers(Index count) {
    std::vector<int> numbers(count);
    std::iota(numbers.begin(), numbers.end(), 0);
    return numbers;
}

}  // namespace

NewtonSystem::NewtonSystem(ScaledModel& model, const Vector& free)
    : NewtonSystem(model, first_numbers(free.size()), {}) {
    this->free = free;
}

NewtonSystem::NewtonSystem(ScaledModel& model, std::vector<int> variables, std::vector<int> gradient_rows)
    : diagonal(Vector::Zero(static_cast<Index>(variables.size()))),
      free(Vector::Ones(diagonal.size())),
      model_(model),
      variables_(std::move(variables)),
      gradient_rows_(std::move(gradient_rows)),
      node_of_(model.shape().variables, -1),
      size_(diagonal.size()) {
    for (int node = 0; node < size(); ++node) node_of_[variables_[node]] = node;
}

// Visits the node and the scaled value of each entry of a row.
template <class Visit>
void NewtonSystem::each_entry(int i, Visit&& visit) const {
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
void NewtonSystem::each_curvature(Visit&& visit, Close&& close) const {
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

int NewtonSystem::add_auxiliary() {
    auxiliary_.push_back(static_cast<int>(add_nodes(1)));
    node_of_.push_back(auxiliary_.back());
    return static_cast<int>(model_.shape().rows() + node_of_.size()) - 1;
}

Index NewtonSystem::add_single_rows(const std::vector<int>& rows) {
    const Index first = size();
    std::vector<int> node(1), row(1);
    for (const int i : rows) {
        node[0] = static_cast<int>(add_nodes(1));
        row[0] = i;
        *coefficients(add_group(node, row)) = 1;
        is_constant_.back() = i >= model_.shape().rows() || model_.raw().is_affine(i);
    }
    close();
    return first;
}

Index NewtonSystem::add_mirror(const std::vector<int>& nodes) {
    mirrored_.items.insert(mirrored_.items.end(), nodes.begin(), nodes.end());
    mirrored_.close();
    mirrors_.resize(mirrored_.items.size());
    return mirrored_.size() - 1;
}

Index NewtonSystem::add_group(const std::vector<int>& nodes, const std::vector<int>& rows) {
    Checkpoints::pass(kCostPerFront);
    nodes_.items.insert(nodes_.items.end(), nodes.begin(), nodes.end());
    nodes_.close();
    rows_.items.insert(rows_.items.end(), rows.begin(), rows.end());
    rows_.close();
    is_constant_.push_back(false);
    first_coefficient_.push_back(static_cast<Index>(coefficients_.size()));
    coefficients_.resize(coefficients_.size() + nodes.size() * rows.size());
    return nodes_.size() - 1;
}

// The strips are those of the groups' nodes, and of the Hessians.
void NewtonSystem::analyse() {
    matrix_ = {diagonal, {}, {}, {}, {}};
    slots_.resize(size());
    trial_.resize(size());
    residual_.resize(size());
    assembled_scales_.setConstant(scales_.size(), kNaN);
    assembled_rows_ = model_.scaling().rows;
    first_strip_.clear();
    std::vector<int> seen(size(), -1), support, &columns = matrix_.strips.items;
    for (int group = 0; group < nodes_.size(); ++group) {
        Checkpoints::pass(kCostPerFront);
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
        matrix_.runs.emplace_back(first_strip_.back(), static_cast<int>(matrix_.strips.size()));
    }
    each_curvature(
        [&](int j, int node, double /*value*/) {
            if (node != j) columns.push_back(node);
        },
        [&](int j) {
            if (static_cast<Index>(columns.size()) > matrix_.strips.starts.back()) matrix_.close_strip(j);
        });
    columns.shrink_to_fit();
    matrix_.values.resize(static_cast<Index>(columns.size()));
    elimination_ = plan_elimination(matrix_);
    ldl_ = make_ldl(matrix_, elimination_, precision_);
    analysed_version_ = model_.raw().pattern_version();  // only now, since a limit may cut the ordering short
}

void NewtonSystem::set_precision(Precision precision) {
    if (std::exchange(precision_, precision) == precision || !ldl_) return;
    ldl_.reset();
    ldl_ = make_ldl(matrix_, elimination_, precision_);
}

void NewtonSystem::assemble() {
    const Model& model = model_.raw();
    scales_ = free;
    for (Index j = 0; j < scales_.size(); ++j) scales_[j] *= model_.units()[variables_[j]];
    if (analysed_version_ != model.pattern_version()) analyse();
    const bool is_unchanged = assembled_scales_ == scales_ && assembled_rows_ == model_.scaling().rows;
    assembled_scales_ = scales_;
    assembled_rows_ = model_.scaling().rows;
    double* out = matrix_.values.data();
    for (Index group = 0; group < nodes_.size(); ++group) {
        const Index entries = nodes_[group].size() * matrix_.strips[first_strip_[group]].size();
        if (is_unchanged && is_constant_[group]) {
            out += entries;
            continue;
        }
        std::fill_n(out, entries, 0.0);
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
    std::fill(out, matrix_.values.data() + matrix_.values.size(), 0.0);
    hessian_diagonal_.setZero(scales_.size());
    each_curvature([&](int j, int node, double value) { (node == j ? hessian_diagonal_[j] : *out++) += value; },
                   [](int /*j*/) {});
}

double NewtonSystem::entries() const {
    const Fronts& tree = elimination_.fronts;
    auto count = static_cast<double>(matrix_.values.size() + size());
    for (Index f = 0; f < tree.nodes.size(); ++f)
        count += static_cast<double>(tree.fronts[f].pivots * tree.nodes[f].size());
    return count;
}

bool NewtonSystem::factorise() {
    const Index n = scales_.size();
    matrix_.diagonal = diagonal;
    matrix_.diagonal.head(n) += hessian_diagonal_;
    return ldl_->factorise(matrix_, (diagonal.tail(size() - n).array() < 0).count());
}

void NewtonSystem::reflect(Vector& v) const {
    for (Index number = 0; number < mirrored_.size(); ++number) {
        const Row mirror{mirrored_[number].first, &mirrors_[mirrored_.starts[number]], mirrored_[number].size()};
        mirror.add_to(-mirror.dot(v), v);
    }
}

double NewtonSystem::solve(Vector& v, double accuracy) {
    reflect(v);
    double reached = kNaN;
    if (accuracy == kInfinity) {
        ldl_->solve(matrix_, v);
    } else {
        reached = refine(v, accuracy);
    }
    reflect(v);
    return reached;
}

double NewtonSystem::refine(Vector& v, double accuracy) {
    target_ = residual_ = v;
    const double first = max_norm(target_);
    double error = first;
    v.setZero();
    for (int round = 0; round <= static_cast<int>(tuning.refinements) && error > accuracy * first; ++round) {
        ldl_->solve(matrix_, residual_);
        trial_ = v + residual_;
        residual_ = target_;
        matrix_.subtract_product(trial_, residual_);
        if (regularisation.size() > 0) residual_ += regularisation.cwiseProduct(trial_);
        const double last = std::exchange(error, max_norm(residual_));
        if (round > 0 && !(error < last)) return last / first;
        v.swap(trial_);
        if (round > 0 && error > 0.5 * last) break;
    }
    return first > 0 ? error / first : 0.0;
}

// Sets the nodes of the groups from the others.
void NewtonSystem::follow(Vector& step, Vector& product) const {
    for (const int node : nodes_.items) step[node] = 0;
    product.setZero(size());
    matrix_.subtract_product(step, product);
    for (const int node : nodes_.items) step[node] = product[node] / diagonal[node];
    product.setZero();
    matrix_.subtract_product(step, product);
    product = -product;
}

// No node couples two auxiliary unknowns, so one product gives the slopes of all their rows.
void NewtonSystem::extend(Vector& step, Vector& product) {
    step.tail(size() - scales_.size()).setZero();
    follow(step, product);
    if (auxiliary_.empty()) return;
    trial_.setZero(size());
    for (const int node : auxiliary_) trial_[node] = 1;
    follow(trial_, residual_);
    for (const int node : auxiliary_) step[node] = -product[node] / residual_[node];
    follow(step, product);
    reflect(step);
}

}  // namespace socmpcc
