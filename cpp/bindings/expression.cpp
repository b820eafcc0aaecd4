#include <cstring>
#include <numeric>

#include "bindings/bindings.hpp"
#include "bindings/plain.hpp"
#include "socmpcc/expression/evaluator.hpp"
#include "socmpcc/expression/gradient.hpp"
#include "socmpcc/expression/queries.hpp"
#include "socmpcc/model/tape_block.hpp"

namespace socmpcc::bindings {
namespace {

void demand(bool holds, const char* otherwise) {
    if (!holds) throw std::invalid_argument(otherwise);
}

void demand_length(const py::array& array, Index length) {
    demand(array.size() == length, "an array has a wrong length");
}

Nodes checked_nodes(const Graph& graph, const Integers& array) {
    Nodes nodes(array.data(), array.data() + array.size());
    for (const Node node : nodes) demand(node >= 0 && node < graph.size(), "a node is not in the graph");
    return nodes;
}

Integers node_array(const Nodes& nodes) { return Integers(static_cast<Index>(nodes.size()), nodes.data()); }

template <class Item, class Make>
py::array_t<Item> filled_array(Index count, const Make& make) {
    py::array_t<Item> array(count);
    Item* out = array.mutable_data();
    for (Index k = 0; k < count; ++k) out[k] = make(k);
    return array;
}

Op checked_operation(int code) {
    demand(code > static_cast<int>(Op::Linear) && code < static_cast<int>(kOperationNames.size()), "unknown operation");
    return static_cast<Op>(code);
}

py::array apply_to_nodes(Graph& graph, int code, const Integers& first, const Integers& second) {
    demand_length(second, first.size());
    const Nodes a = checked_nodes(graph, first), b = checked_nodes(graph, second);
    const Op op = checked_operation(code);
    Node last = kZeroNode;
    return filled_array<int>(first.size(), [&](Index k) {
        const bool repeats = k > 0 && a[k] == a[k - 1] && b[k] == b[k - 1];  // as a scalar that was broadcast does
        return last = repeats ? last : graph.apply(op, a[k], b[k]);
    });
}

py::array sparse_map(Graph& graph, const Integers& starts, const Integers& columns, const Doubles& coefficients) {
    const Nodes nodes = checked_nodes(graph, columns);
    const int* at = starts.data();
    demand_length(coefficients, columns.size());
    demand(starts.size() > 0 && at[0] >= 0 && std::is_sorted(at, at + starts.size()) &&
               at[starts.size() - 1] <= columns.size(),
           "the rows' starts are out of order");
    return filled_array<int>(starts.size() - 1, [&](Index i) {
        return graph.linear(nodes.data() + at[i], coefficients.data() + at[i], at[i + 1] - at[i]);
    });
}

py::array dense_map(Graph& graph, const Doubles& matrix, const Integers& columns) {
    demand(matrix.ndim() == 2 && matrix.shape(1) == columns.size(), "the matrix needs a column for each node");
    const Nodes nodes = checked_nodes(graph, columns);
    return filled_array<int>(matrix.shape(0), [&](Index i) {
        return graph.dense_row(nodes.data(), matrix.data() + i * columns.size(), columns.size());
    });
}

py::array replay_instructions(Graph& graph, const Integers& codes, const Integers& target, const Integers& first,
                              const Integers& second, const Doubles& numbers, const Integers& symbols) {
    for (const Integers* array : {&target, &first, &second}) demand_length(*array, codes.size());
    demand_length(numbers, codes.size());
    const Nodes inputs = checked_nodes(graph, symbols);
    Nodes registers;
    const auto read = [](const Nodes& from, int at) {
        demand(at >= 0 && at < static_cast<int>(from.size()), "an instruction reads what is not there");
        return from[at];
    };
    return filled_array<int>(codes.size(), [&](Index k) {
        const int code = codes.data()[k], to = target.data()[k];
        Node node = kZeroNode;
        if (code == static_cast<int>(Op::Symbol)) {
            node = read(inputs, first.data()[k]);
        } else if (code == static_cast<int>(Op::Constant)) {
            node = graph.constant(numbers.data()[k]);
        } else {
            const Op op = checked_operation(code);
            node = graph.apply(op, read(registers, first.data()[k]),
                               is_binary(op) ? read(registers, second.data()[k]) : kZeroNode);
        }
        if (to >= static_cast<int>(registers.size())) registers.resize(static_cast<std::size_t>(to) + 1);
        if (to >= 0) registers[to] = node;
        return node;
    });
}

// The products of two affine nodes that the roots depend on, and their factors.
py::tuple affine_products(const Graph& graph, const Integers& roots, const Integers& variables) {
    const Reach reach(graph, checked_nodes(graph, roots));
    const auto degree = degrees(graph, reach, checked_nodes(graph, variables));
    Nodes products, left, right;
    for (const Node node : reach.nodes()) {
        if (graph.op(node) != Op::Multiply && graph.op(node) != Op::Square) continue;
        const Node a = graph.operands(node)[0], b = graph.operands(node).end()[-1];
        if (degree[reach.place(a)] != 1 || degree[reach.place(b)] != 1) continue;
        products.push_back(node);
        left.push_back(a);
        right.push_back(b);
    }
    return py::make_tuple(node_array(products), node_array(left), node_array(right));
}

template <class Item>
py::bytes as_bytes(const std::vector<Item>& items) {
    return {reinterpret_cast<const char*>(items.data()), items.size() * sizeof(Item)};
}

template <class Item>
std::vector<Item> from_bytes(const py::handle& source) {
    const auto bytes = source.cast<std::string_view>();
    std::vector<Item> items(bytes.size() / sizeof(Item));
    if (!items.empty()) std::memcpy(items.data(), bytes.data(), items.size() * sizeof(Item));
    return items;
}

py::tuple pickled_graph(const Graph& graph) {
    const Graph::Storage& data = graph.storage();
    return py::make_tuple(as_bytes(data.entries), as_bytes(data.operands), as_bytes(data.coefficients));
}

Graph unpickled_graph(const py::tuple& state) {
    return Graph({from_bytes<Graph::Entry>(state[0]), from_bytes<Node>(state[1]), from_bytes<double>(state[2])});
}

void bind_graph(py::module_& module) {
    py::dict codes;
    for (std::size_t code = 0; code < kOperationNames.size(); ++code) codes[py::cast(kOperationNames[code])] = code;
    module.attr("OPERATIONS") = codes;
    py::class_<Graph, std::shared_ptr<Graph>>(module, "Graph", py::module_local())
        .def(py::init<>())
        .def(py::pickle(&pickled_graph, &unpickled_graph))
        .def("symbols",
             [](Graph& graph, Index count) { return filled_array<int>(count, [&](Index) { return graph.symbol(); }); })
        .def("constants",
             [](Graph& graph, const Doubles& values) {
                 return filled_array<int>(values.size(), [&](Index k) { return graph.constant(values.data()[k]); });
             })
        .def("apply", &apply_to_nodes)
        .def("linear", &sparse_map)
        .def("dense", &dense_map)
        .def("replay", &replay_instructions)
        .def("products", &affine_products)
        .def("gradient",
             [](Graph& graph, Node scalar, const Integers& symbols) {
                 demand(scalar >= 0 && scalar < graph.size(), "a node is not in the graph");
                 return node_array(gradient(graph, scalar, checked_nodes(graph, symbols)));
             })
        .def("substitute",
             [](Graph& graph, const Integers& roots, const Integers& old, const Integers& replacements) {
                 demand_length(replacements, old.size());
                 return node_array(transplant(graph, graph, checked_nodes(graph, roots), checked_nodes(graph, old),
                                              checked_nodes(graph, replacements)));
             })
        .def("degrees",
             [](const Graph& graph, const Integers& roots, const Integers& variables) {
                 const Reach reach(graph, checked_nodes(graph, roots));
                 const auto all = degrees(graph, reach, checked_nodes(graph, variables));
                 return filled_array<int>(roots.size(), [&](Index k) { return all[reach.place(roots.data()[k])]; });
             })
        .def("numbers",
             [](const Graph& graph, const Integers& array) {
                 const Nodes nodes = checked_nodes(graph, array);
                 return filled_array<double>(array.size(), [&](Index k) {
                     return graph.is_constant(nodes[k]) ? graph.number(nodes[k]) : kNaN;
                 });
             })
        .def("used",
             [](const Graph& graph, const Integers& array, const Integers& roots) {
                 const Nodes nodes = checked_nodes(graph, array);
                 const Reach reach(graph, checked_nodes(graph, roots));
                 return filled_array<bool>(array.size(), [&](Index k) { return reach.has(nodes[k]); });
             })
        .def("limit",
             [](Graph& graph, const Integers& array, const Doubles& lower, const Doubles& upper) {
                 for (const Doubles* side : {&lower, &upper}) demand_length(*side, array.size());
                 const Nodes symbols = checked_nodes(graph, array);
                 for (Index k = 0; k < array.size(); ++k) {
                     demand(graph.op(symbols[k]) == Op::Symbol, "only a symbol has limits");
                     graph.limit(symbols[k], lower.data()[k], upper.data()[k]);
                 }
             })
        .def("ranges", [](const Graph& graph, const Integers& roots) {
            const Reach reach(graph, checked_nodes(graph, roots));
            const std::vector<Range> all = ranges(graph, reach);
            const auto side = [&](double Range::* end) {
                return filled_array<double>(roots.size(),
                                            [&](Index k) { return all[reach.place(roots.data()[k])].*end; });
            };
            return py::make_tuple(side(&Range::lower), side(&Range::upper));
        });
}

py::tuple pickled_tape(const Tape& tape) {
    return py::make_tuple(pickled_graph(tape.plan().graph), node_array(tape.plan().rows), tape.columns(),
                          to_numpy(tape.parameters()));
}

std::shared_ptr<Tape> unpickled_tape(const py::tuple& state) {
    const Graph graph = unpickled_graph(state[0].cast<py::tuple>());
    const auto values = state[3].cast<Doubles>();
    Nodes variables(state[2].cast<std::size_t>()), parameters(values.size());
    std::iota(variables.begin(), variables.end(), Plan::kFirstVariable);
    std::iota(parameters.begin(), parameters.end(), Plan::kFirstVariable + static_cast<int>(variables.size()));
    return std::make_shared<Tape>(graph, checked_nodes(graph, state[1].cast<Integers>()), variables, parameters,
                                  values.data());
}

// The coefficients of a tape, or null if one is not finite.
std::shared_ptr<MatrixData> expanded_tape(const Tape& tape, bool is_objective) {
    demand(is_objective ? tape.degree() <= 2 && tape.rows() == 1 : tape.degree() <= 1, "the tape has no such matrices");
    auto data = std::make_shared<MatrixData>(expand(tape, is_objective));
    return is_finite(data->matrix.values()) && is_finite(data->vector) && std::isfinite(data->constant) ? data
                                                                                                        : nullptr;
}

void bind_tape(py::module_& module) {
    py::class_<Tape, std::shared_ptr<Tape>>(module, "Tape", py::module_local())
        .def(py::init([](const Graph& graph, const Integers& rows, const Integers& variables,
                         const Integers& parameters, const Doubles& values) {
            demand_length(values, parameters.size());
            return std::make_shared<Tape>(graph, checked_nodes(graph, rows), checked_nodes(graph, variables),
                                          checked_nodes(graph, parameters), values.data());
        }))
        .def(py::pickle(&pickled_tape, &unpickled_tape))
        .def_property_readonly("rows", &Tape::rows)
        .def_property_readonly("columns", &Tape::columns)
        .def_property_readonly("degree", &Tape::degree)
        .def("expanded", &expanded_tape)
        .def("with_parameters",
             [](const Tape& tape, const Doubles& values) {
                 demand_length(values, tape.parameters().size());
                 return std::make_shared<Tape>(tape.with_parameters(values.data()));
             })
        .def("copy_into",
             [](const Tape& tape, Graph& graph, const Integers& variables) {
                 demand_length(variables, tape.columns());
                 return node_array(tape.copy_into(graph, checked_nodes(graph, variables)));
             })
        .def("values",
             [](const Tape& tape, const Doubles& x) {
                 demand_length(x, tape.columns());
                 Doubles out(tape.rows());
                 Evaluator(tape).values(x.data(), out.mutable_data());
                 return out;
             })
        .def("pull_back",
             [](const Tape& tape, const Doubles& x, const Doubles& weights) {
                 demand_length(x, tape.columns());
                 demand_length(weights, tape.rows());
                 Doubles out(tape.columns());
                 Evaluator(tape).pull_back(x.data(), weights.data(), out.mutable_data());
                 return out;
             })
        .def("jacobian",
             [](const Tape& tape, const Doubles& x) {
                 demand_length(x, tape.columns());
                 Matrix matrix = zeros_with(tape.jacobian_pattern().matrix, x.size());
                 Evaluator(tape).jacobian(x.data(), matrix.values().data());
                 return compressed_rows(matrix);
             })
        .def("hessian", [](const Tape& tape, const Doubles& x, const Doubles& weights) {
            demand_length(x, tape.columns());
            demand_length(weights, tape.rows());
            Matrix matrix = zeros_with(tape.hessian_pattern().matrix, x.size());
            Evaluator(tape).hessian(x.data(), weights.data(), matrix.values().data());
            return compressed_rows(matrix);
        });
}

}  // namespace

void bind_expression(py::module_& module) {
    bind_graph(module);
    bind_tape(module);
}

}  // namespace socmpcc::bindings
