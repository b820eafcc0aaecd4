#include "bindings/bindings.hpp"
#include "bindings/plain.hpp"
#include "bindings/python_blocks.hpp"
#include "socmpcc/model/matrix_blocks.hpp"
#include "socmpcc/model/tape_block.hpp"

namespace socmpcc::bindings {
namespace {

BoundModel make_model(const py::list& sources, Index ineq, Index eq, const Integers& cones, const Doubles& lower_array,
                      const Doubles& upper_array, bool has_objective) {
    const Vector lower = view(lower_array), upper = view(upper_array);
    std::vector<std::unique_ptr<Block>> blocks;
    bool calls_python = false;
    for (const py::handle source : sources) {
        if (source.is_none()) {  // no objective
            blocks.push_back(
                make_block(std::make_shared<MatrixData>(MatrixData{{}, Vector::Zero(lower.size()), 0, true})));
        } else if (py::isinstance<MatrixData>(source)) {
            blocks.push_back(make_block(source.cast<std::shared_ptr<MatrixData>>()));
        } else if (py::isinstance<Tape>(source)) {
            blocks.push_back(make_block(source.cast<std::shared_ptr<Tape>>()));
        } else {
            blocks.push_back(make_python_block(source.cast<py::object>(), lower, upper));
            calls_python = true;
        }
    }
    return {Model(std::move(blocks), {lower.size(), ineq, eq, to_cones(cones)}, lower, upper, has_objective),
            calls_python};
}

bool is_symmetric(const Matrix& matrix) {
    if (matrix.rows() != matrix.columns()) return false;
    std::vector<Index> next(matrix.rows());  // in each row, the mirror of the next entry in its column
    for (Index i = 0; i < matrix.rows(); ++i) {
        const Row row = matrix.row(i);
        for (Index k = 0; k < row.size; ++k) {
            const Row other = matrix.row(row.columns[k]);
            const Index at = next[row.columns[k]]++;
            if (at == other.size || other.columns[at] != i || other.values[at] != row.values[k]) return false;
        }
    }
    return true;
}

// Null unless the data is plain, and an objective's matrix exactly symmetric.
std::shared_ptr<MatrixData> plain_block(const py::handle& source, const py::handle& offset, double constant,
                                        bool is_objective) {
    std::optional<Matrix> matrix = plain_matrix(source);
    if (!matrix || matrix->rows() == 0 || (is_objective && !is_symmetric(*matrix))) return nullptr;
    std::optional<Vector> vector = plain_vector(offset, matrix->rows(), !is_objective);
    if (!vector) return nullptr;
    return std::make_shared<MatrixData>(
        MatrixData{std::move(*matrix).compacted(), std::move(*vector), constant, is_objective});
}

// The objective and its gradient; the constraints' values, Jacobian, and the rows that it lacks.
py::tuple linearise(BoundModel& bound, const Doubles& point, Index matrix_free_entries) {
    Model& model = bound.model;
    const Vector x = view(point);
    const Index rows = model.shape().rows();
    Vector values(rows), gradient(x.size()), formed(x.size());
    model.values(x, values);
    model.linearise(x);
    model.pull_back(Vector::Unit(rows, 0), gradient);

    Index matrix_free = 0;
    for (Index i = 1; i < rows; ++i) matrix_free += model.has_row(i) ? 0 : 1;
    py::array_t<bool> missing(rows - 1);
    std::vector<double> data;
    std::vector<Index> indices, starts{0};
    const auto add = [&](Index column, double value) {
        if (value == 0) return;
        indices.push_back(column);
        data.push_back(value);
    };
    for (Index i = 1; i < rows; ++i) {
        const bool absent = !model.has_row(i) && matrix_free * x.size() > matrix_free_entries;
        missing.mutable_data()[i - 1] = absent;
        const Row& row = model.row(i);
        for (Index k = 0; k < row.size; ++k) add(row.columns[k], row.values[k]);
        if (!model.has_row(i) && !absent) {
            model.pull_back(Vector::Unit(rows, i), formed);
            for (Index j = 0; j < x.size(); ++j) add(j, formed[j]);
        }
        starts.push_back(static_cast<Index>(data.size()));
    }
    const auto copy = [](const auto& items) { return py::array(static_cast<Index>(items.size()), items.data()); };
    return py::make_tuple(values[0], to_numpy(gradient), to_numpy(values.tail(rows - 1)),
                          py::make_tuple(copy(data), copy(indices), copy(starts)), missing);
}

}  // namespace

void bind_model(py::module_& module) {
    py::class_<MatrixData, std::shared_ptr<MatrixData>>(module, "MatrixBlock", py::module_local())
        .def_property_readonly("rows", &MatrixData::rows)
        .def_property_readonly(
            "columns",
            [](const MatrixData& data) { return data.is_objective ? data.vector.size() : data.matrix.columns(); })
        .def_readonly("constant", &MatrixData::constant)
        .def("matrix", [](const MatrixData& data) { return compressed_rows(data.matrix); })
        .def("vector", [](const MatrixData& data) { return to_numpy(data.vector); })
        .def("with_vector", [](const MatrixData& data, const Doubles& vector, double constant) {
            return std::make_shared<MatrixData>(MatrixData{data.matrix, view(vector), constant, data.is_objective});
        });
    module.def("plain_block", &plain_block);
    module.def("plain_limits", &plain_limits);
    module.def("affine_block", [](const py::object& matrix, const Doubles& offset) {
        return std::make_shared<MatrixData>(MatrixData{to_matrix(matrix), view(offset)});
    });
    module.def("quadratic_block", [](const py::object& matrix, const Doubles& linear, double constant) {
        return std::make_shared<MatrixData>(
            MatrixData{matrix.is_none() ? Matrix() : to_matrix(matrix), view(linear), constant, true});
    });
    module.def(
        "centred_block", [](const py::object& matrix, const Doubles& slope, double value, const Doubles& centre) {
            return std::make_shared<MatrixData>(MatrixData{to_matrix(matrix), view(slope), value, true, view(centre)});
        });
    py::class_<BoundModel>(module, "Model", py::module_local()).def(py::init(&make_model)).def("linearise", &linearise);
}

}  // namespace socmpcc::bindings
