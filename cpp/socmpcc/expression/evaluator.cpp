#include "socmpcc/expression/evaluator.hpp"

#include <algorithm>
#include <utility>

namespace socmpcc {
namespace {

constexpr int kGatheredRows = 256;  // the gradients in one dense product

// product += left · rightᵀ, where the two have `depth` columns.
void add_outer_products(const Vector& left, Index rows, const Vector& right, Index columns, Index depth,
                        Vector& product) {
    using Dense = Eigen::Map<const Eigen::MatrixXd>;
    Eigen::Map<Eigen::MatrixXd>(product.data(), rows, columns).noalias() +=
        Dense(left.data(), rows, depth) * Dense(right.data(), columns, depth).transpose();
}

void make_room(Vector& work, Index size) {
    if (work.size() < size) work.resize(size);
}

}  // namespace

Evaluator::Evaluator(const Tape& tape) : tape_(tape), plan_(tape.plan()), values_(plan_.graph.size()) {
    values_.head(plan_.first_varying) = tape.fixed();
}

void Evaluator::compute(const double* x, Node end) {
    double* point = values_.data() + Plan::kFirstVariable;
    if (computed_ == 0 || !std::equal(x, x + plan_.variables, point)) {
        std::copy_n(x, plan_.variables, point);
        computed_ = plan_.first_varying;
        has_gradients_ = false;
    }
    plan_.graph.evaluate(computed_, end, values_.data());
    computed_ = std::max(computed_, end);
}

void Evaluator::values(const double* x, double* out) {
    compute(x, plan_.first_slope);
    for (const Node row : plan_.rows) *out++ = values_[row];
}

void Evaluator::multiply_panel(int number) {
    const JacobianPattern::Panel& panel = pattern_->panels[number];
    const Index width = pattern_->lists[panel.list].count, members = static_cast<Index>(panel.runs.size());
    products_[number].setZero(width * members);
    make_room(left_, width * std::min(panel.depth, kGatheredRows));
    make_room(right_, members * std::min(panel.depth, kGatheredRows));
    for (int first = 0; first < panel.depth; first += kGatheredRows) {
        const int depth = std::min(kGatheredRows, panel.depth - first);
        for (Index member = 0; member < members; ++member) {
            const Plan::Term* terms = plan_.terms.data() + panel.runs[member] + first;
            for (int k = 0; k < depth; ++k) right_[k * members + member] = weight(terms[k]);
        }
        for (int k = 0; k < depth; ++k) {
            std::copy_n(gradient(plan_.terms[panel.runs[0] + first + k].base), width, left_.data() + k * width);
            if (plan_.selects && right_.segment(k * members, members).isZero(0))
                left_.segment(k * width, width).setZero();
        }
        add_outer_products(left_, width, right_, members, depth, products_[number]);
    }
    has_product_[number] = true;
}

void Evaluator::find_gradient(int stored) {
    const auto add = [&](double factor, Graph::Operands columns, const double* entries) {
        for (int k = 0; k < columns.count; ++k) sums_[columns[k]] += factor * entries[k];
    };
    const auto add_terms = [&](int first, int end) {
        for (; first < end; ++first) {
            const Plan::Term& term = plan_.terms[first];
            const double factor = weight(term);
            if (term.base < plan_.variables) {
                sums_[term.base] += factor;
            } else if (factor != 0 || !plan_.selects) {
                add(factor, pattern_->columns_of(term.base), gradient(term.base));
            }
        }
    };
    int first = plan_.first_term[stored];
    if (const auto [number, place] = pattern_->memberships[stored]; number >= 0) {
        if (!has_product_[number]) multiply_panel(number);
        const JacobianPattern::Panel& panel = pattern_->panels[number];
        const Graph::Operands columns = pattern_->lists[panel.list];
        add(1, columns, products_[number].data() + Index{place} * columns.count);
        add_terms(first, panel.runs[place]);
        first = panel.runs[place] + panel.depth;
    }
    add_terms(first, plan_.first_term[stored + 1]);
    double* out = gradient(plan_.variables + stored);
    for (const int column : pattern_->columns_of(plan_.variables + stored)) *out++ = std::exchange(sums_[column], 0.0);
}

void Evaluator::find_gradients(const double* x) {
    compute(x, plan_.first_bend);
    if (has_gradients_) return;
    const bool is_first = pattern_ == nullptr;
    if (is_first) {
        pattern_ = &tape_.jacobian_pattern();
        gradients_.setOnes(pattern_->first_value.back());
        sums_.setZero(plan_.variables);
        products_.resize(pattern_->panels.size());
    }
    has_product_.assign(products_.size(), false);
    for (int stored = 0; stored < static_cast<int>(plan_.is_affine.size()); ++stored) {
        if (is_first || !plan_.is_affine[stored]) find_gradient(stored);
    }
    has_gradients_ = true;
}

void Evaluator::jacobian(const double* x, double* out) {
    find_gradients(x);
    for (const Plan::Term& row : plan_.row_terms) {
        if (row.base < 0) continue;
        const double factor = weight(row), *entries = gradient(row.base);
        const int count = pattern_->columns_of(row.base).count;
        for (int k = 0; k < count; ++k) *out++ = factor == 0 && plan_.selects ? 0 : factor * entries[k];
    }
}

void Evaluator::find_adjoints(const double* weights) {
    const Graph& graph = plan_.graph;
    adjoints_.setZero(plan_.first_slope);
    for (const Node row : plan_.rows) adjoints_[row] += *weights++;
    for (Node node = plan_.first_slope - 1; node >= plan_.first_varying; --node) {
        const double adjoint = adjoints_[node];
        if (adjoint == 0) continue;
        const Graph::Operands of = graph.operands(node);
        if (graph.op(node) == Op::Linear) {
            const double* factors = graph.coefficients(node);
            for (int k = 0; k < of.count; ++k) adjoints_[of[k]] += adjoint * factors[k];
            continue;
        }
        for (int k = 0; k < of.count; ++k) {
            const Node slope = plan_.slopes[node - plan_.first_varying][k];
            if (slope != kZeroNode && (values_[slope] != 0 || !selects(graph.op(node))))
                adjoints_[of[k]] += adjoint * values_[slope];
        }
    }
}

void Evaluator::pull_back(const double* x, const double* weights, double* out) {
    compute(x, plan_.first_bend);
    find_adjoints(weights);
    std::copy_n(adjoints_.data() + Plan::kFirstVariable, plan_.variables, out);
}

// Adds to the lower triangle.
void Evaluator::add_panel(const HessianPattern& pattern, const std::vector<int>& members, double* out) {
    const HessianPattern::Pair& head = pattern.pairs[members[0]];
    const Graph::Operands a = pattern_->columns_of(head.a), b = pattern_->columns_of(head.b);
    const Index rows = a.count, columns = b.count,
                most = std::min<Index>(static_cast<Index>(members.size()), kGatheredRows);
    make_room(left_, rows * most);
    make_room(right_, columns * most);
    make_room(product_, rows * columns);
    product_.head(rows * columns).setZero();
    Index depth = 0;
    for (const int member : members) {
        if (pair_weights_[member] != 0) {
            left_.segment(depth * rows, rows) =
                pair_weights_[member] * ConstSpan(gradient(pattern.pairs[member].a), rows);
            std::copy_n(gradient(pattern.pairs[member].b), columns, right_.data() + depth++ * columns);
        }
        if (depth == most || (member == members.back() && depth > 0))
            add_outer_products(left_, rows, right_, columns, std::exchange(depth, 0), product_);
    }
    const auto scatter = [&](Graph::Operands down, Graph::Operands across, Index row_step, Index column_step) {
        for (int i = 0; i < down.count; ++i) {
            int at = pattern.matrix.starts[down[i]];
            for (int j = 0; j < across.count && across[j] <= down[i]; ++j) {
                while (pattern.matrix.columns[at] != across[j]) ++at;
                out[at] += product_[i * row_step + j * column_step];
            }
        }
    };
    scatter(a, b, 1, rows);
    scatter(b, a, rows, 1);
}

void Evaluator::hessian(const double* x, const double* weights, double* out) {
    const HessianPattern& pattern = tape_.hessian_pattern();
    const auto& [starts, columns] = pattern.matrix;
    find_gradients(x);
    compute(x, static_cast<Node>(plan_.graph.size()));
    find_adjoints(weights);
    pair_weights_.setZero(static_cast<Index>(pattern.pairs.size()));
    for (int pair = 0, k = 0; pair < pair_weights_.size(); ++pair) {
        for (; k < pattern.pairs[pair].end; ++k) {
            const Plan::Bend& bend = plan_.bends[k];
            const double adjoint = adjoints_[bend.node], factor = values_[bend.factor];
            if (adjoint != 0 && factor != 0) pair_weights_[pair] += adjoint * bend.coefficient * factor;
        }
    }
    for (int row = 0; row < plan_.variables; ++row) {
        for (Index k = pattern.first_visit[row]; k < pattern.first_visit[row + 1]; ++k) {
            const auto [value, pair, other] = pattern.visits[k];
            if (pair < 0 || pair_weights_[pair] == 0) continue;
            const double sides = pattern.pairs[pair].a == pattern.pairs[pair].b ? 2 : 1;
            const double factor = sides * pair_weights_[pair] * gradients_[value], *entries = gradient(other);
            const Graph::Operands across = pattern_->columns_of(other);
            for (int j = 0; j < across.count && across[j] <= row; ++j) sums_[across[j]] += factor * entries[j];
        }
        for (int at = starts[row]; at < starts[row + 1] && columns[at] <= row; ++at)
            out[at] = std::exchange(sums_[columns[at]], 0.0);
    }
    for (const std::vector<int>& members : pattern.panels) add_panel(pattern, members, out);
    cursors_.assign(starts.begin() + 1, starts.end());
    for (int row = plan_.variables - 1; row >= 0; --row) {
        for (int at = starts[row]; at < starts[row + 1] && columns[at] < row; ++at)
            out[--cursors_[columns[at]]] = out[at];
    }
}

}  // namespace socmpcc
