#include <string_view>
#include <vector>

#include "bindings/bindings.hpp"
#include "bindings/gil.hpp"
#include "socmpcc/expression/kinks.hpp"
#include "socmpcc/nl/file.hpp"

namespace socmpcc::bindings {
namespace {

template <class Number>
py::array_t<Number> listed(const std::vector<Number>& numbers) {
    return py::array_t<Number>(static_cast<py::ssize_t>(numbers.size()), numbers.data());
}

py::dict parse_nl(const py::bytes& content, Graph& graph) {
    const auto text = static_cast<std::string_view>(content);
    nl::File file;
    {
        const WithoutGil released;
        file = nl::read_file(text, graph);
    }
    py::dict fields;
    fields["options"] = listed(file.options);
    fields["bound_tolerance"] = file.bound_tolerance;
    fields["variables"] = listed(file.variables);
    fields["rows"] = listed(file.rows);
    fields["objectives"] = listed(file.objectives);
    fields["maximised"] = listed(file.maximised);
    fields["start"] = listed(file.start);
    fields["bounds"] = py::make_tuple(listed(file.bounds.lower), listed(file.bounds.upper));
    fields["ranges"] = py::make_tuple(listed(file.ranges.lower), listed(file.ranges.upper));
    fields["integers"] = listed(file.integers);
    fields["partners"] = listed(file.partners);
    fields["partner_sides"] = listed(file.partner_sides);
    return fields;
}

py::dict kinks_of(const Tape& tape, const Doubles& x) {
    if (x.size() != tape.columns()) throw std::invalid_argument("x has a wrong length");
    py::dict gaps;
    for (const auto& [op, gap] : kink_gaps(tape, x.data())) gaps[py::cast(kOperationNames[static_cast<int>(op)])] = gap;
    return gaps;
}

}  // namespace

void bind_nl(py::module_& module) {
    module.def("parse_nl", &parse_nl);
    module.def("kinks", &kinks_of);
}

}  // namespace socmpcc::bindings
