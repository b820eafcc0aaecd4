#include "socmpcc/expression/plan.hpp"

#include <algorithm>
#include <stdexcept>

#include "socmpcc/expression/queries.hpp"
#include "socmpcc/expression/slopes.hpp"

namespace socmpcc {
namespace {

class Planner {
public:
    Plan run(const Graph& source, const Nodes& rows, const Nodes& variables, const Nodes& parameters) {
        copy(source, rows, variables, parameters);
        classify();
        for (Node node = plan_.first_varying; node < plan_.first_slope; ++node) differentiate(node);
        for (const Node row : plan_.rows) plan_.row_terms.push_back(term_of(states_[row].scale, states_[row].base));
        plan_.first_bend = static_cast<Node>(graph().size());
        for (Node node = plan_.first_varying; node < plan_.first_slope; ++node) add_bends(node);
        std::stable_sort(plan_.bends.begin(), plan_.bends.end(), [](const Plan::Bend& u, const Plan::Bend& v) {
            return std::pair(u.a, u.b) < std::pair(v.a, v.b);
        });
        return std::move(plan_);
    }

private:
    struct Factor {
        double coefficient = 1;
        Node node = kOneNode;
        bool selects = false;
    };
    struct State {
        Factor scale;  // if it is kept, its gradient is this multiple of its base's
        int base = -1;
        std::uint8_t edges = 0, uses = 0;  // the operands with a gradient, and its own uses as one, up to 2
        bool is_active = false, is_kept = false, is_affine = false;
    };

    Graph& graph() { return plan_.graph; }
    static Plan::Term term_of(const Factor& factor, int base) { return {factor.coefficient, factor.node, base}; }
    bool is_edge(Node node, int k) {
        return has_slope(graph().op(node), k) && states_[graph().operands(node)[k]].is_active;
    }
    bool is_bend(Node node, int first, int second) {
        return has_bend(graph().op(node), first, second) && is_edge(node, first) && is_edge(node, second);
    }

    void copy(const Graph& source, const Nodes& rows, const Nodes& variables, const Nodes& parameters) {
        const Reach reach(source, rows);
        const std::vector<std::uint8_t> degree = degrees(source, reach, variables);
        Nodes images(degree.size(), -1), operands;
        for (const Nodes* symbols : {&variables, &parameters}) {
            for (const Node symbol : *symbols) {
                const Node image = graph().symbol();
                if (source.op(symbol) != Op::Symbol || (reach.has(symbol) && images[reach.place(symbol)] >= 0))
                    throw std::invalid_argument("variables and parameters must be distinct symbols");
                if (reach.has(symbol)) images[reach.place(symbol)] = image;
            }
        }
        for (const bool varies : {false, true}) {
            plan_.first_varying = static_cast<Node>(graph().size());
            for (std::size_t k = 0; k < images.size(); ++k) {
                if (images[k] >= 0 || (degree[k] > 0) != varies) continue;
                const Node node = reach.nodes()[k];
                if (source.op(node) == Op::Symbol)
                    throw std::invalid_argument(
                        "an expression has a symbol that is neither a variable nor a parameter");
                operands.clear();
                for (const Node operand : source.operands(node)) operands.push_back(images[reach.place(operand)]);
                images[k] = graph().repeat(source, node, operands);
            }
        }
        plan_.variables = static_cast<int>(variables.size());
        plan_.parameters = static_cast<int>(parameters.size());
        plan_.first_slope = static_cast<Node>(graph().size());
        states_.resize(graph().size());
        for (std::size_t k = 0; k < images.size(); ++k) states_[images[k]].is_affine = degree[k] <= 1;
        for (const Node row : rows) {
            plan_.rows.push_back(images[reach.place(row)]);
            plan_.degree = std::max<int>(plan_.degree, degree[reach.place(row)]);
        }
        plan_.slopes.resize(plan_.first_slope - plan_.first_varying);
    }

    void classify() {
        for (int j = 0; j < plan_.variables; ++j) {
            State& state = states_[Plan::kFirstVariable + j];
            state.base = j;
            state.is_active = state.is_kept = true;
        }
        for (Node node = plan_.first_varying; node < plan_.first_slope; ++node) {
            State& state = states_[node];
            for (int k = 0; k < graph().operands(node).count; ++k) {
                if (!is_edge(node, k)) continue;
                State& operand = states_[graph().operands(node)[k]];
                if (state.edges < 2) ++state.edges;
                if (operand.uses < 2) ++operand.uses;
            }
            state.is_active = state.edges > 0;
        }
        for (const Node row : plan_.rows) states_[row].is_kept = true;
        for (Node node = plan_.first_slope - 1; node >= plan_.first_varying; --node) {
            State& state = states_[node];
            state.is_kept = state.is_kept || state.uses > 1;
            const Graph::Operands of = graph().operands(node);
            const bool passes_on = state.is_kept && state.edges == 1;
            for (int k = 0; k < of.count && (passes_on || graph().op(node) != Op::Linear); ++k) {
                if (is_edge(node, k) && (passes_on || is_bend(node, k, k) || is_bend(node, 0, of.count - 1)))
                    states_[of[k]].is_kept = true;
            }
        }
    }

    Factor factor_of(Node node) {
        if (graph().is_constant(node)) return {graph().number(node)};
        return graph().is_multiple(node) ? Factor{*graph().coefficients(node), graph().operands(node)[0]}
                                         : Factor{1, node};
    }

    Factor times(const Factor& a, const Factor& b) {
        Factor product{a.coefficient * b.coefficient, a.node == kOneNode ? b.node : a.node, a.selects || b.selects};
        if (a.node == kOneNode || b.node == kOneNode) return product;
        product.node = graph().apply(Op::Multiply, a.node, b.node);
        for (const Factor* each : {&a, &b}) {
            if (each->selects) product.node = graph().apply(Op::IfElseZero, each->node, product.node);
        }
        return product;
    }

    Factor slope(Node node, int k) {
        if (graph().op(node) == Op::Linear) return {graph().coefficients(node)[k]};
        Factor factor = factor_of(plan_.slopes[node - plan_.first_varying][k]);
        factor.selects = selects(graph().op(node));
        return factor;
    }

    void differentiate(Node node) {
        State& state = states_[node];
        if (!state.is_active) return;
        plan_.selects = plan_.selects || selects(graph().op(node));
        for (int k = 0; graph().op(node) != Op::Linear && k < graph().operands(node).count; ++k) {
            if (is_edge(node, k)) plan_.slopes[node - plan_.first_varying][k] = slope_of(graph(), node, k);
        }
        if (!state.is_kept) return;
        if (state.edges > 1) return store(node);
        int k = 0;
        while (!is_edge(node, k)) ++k;
        const State& operand = states_[graph().operands(node)[k]];
        state.scale = times(slope(node, k), operand.scale);
        state.base = operand.base;
    }

    // The nodes below it that are not kept have no other use, so they form a tree.
    void store(Node root) {
        for (pending_.assign(1, {root, {}}); !pending_.empty();) {
            const auto [node, path] = pending_.back();
            pending_.pop_back();
            for (int k = 0; k < graph().operands(node).count; ++k) {
                if (!is_edge(node, k)) continue;
                const Node operand = graph().operands(node)[k];
                const Factor factor = times(path, slope(node, k));
                const State& state = states_[operand];
                if (state.is_kept) {
                    plan_.terms.push_back(term_of(times(factor, state.scale), state.base));
                } else {
                    pending_.emplace_back(operand, factor);
                }
            }
        }
        states_[root].base = plan_.bases();
        plan_.first_term.push_back(static_cast<int>(plan_.terms.size()));
        plan_.is_affine.push_back(states_[root].is_affine);
    }

    void add_bends(Node node) {
        const int count = graph().op(node) == Op::Linear ? 0 : graph().operands(node).count;
        for (int first = 0; first < count; ++first) {
            for (int second = first; second < count; ++second) {
                if (!is_bend(node, first, second)) continue;
                const State &a = states_[graph().operands(node)[first]], &b = states_[graph().operands(node)[second]];
                const Node bend =
                    bend_of(graph(), node, first, second, plan_.slopes[node - plan_.first_varying][first]);
                const Factor factor = times(times(factor_of(bend), a.scale), b.scale);
                plan_.bends.push_back({(first == second ? 0.5 : 1.0) * factor.coefficient, factor.node, node,
                                       std::max(a.base, b.base), std::min(a.base, b.base)});
            }
        }
    }

    Plan plan_;
    std::vector<State> states_;
    std::vector<std::pair<Node, Factor>> pending_;
};

}  // namespace

Plan make_plan(const Graph& graph, const Nodes& rows, const Nodes& variables, const Nodes& parameters) {
    return Planner().run(graph, rows, variables, parameters);
}

}  // namespace socmpcc
