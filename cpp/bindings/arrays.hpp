// Conversions between NumPy arrays and the core's vectors and matrices.
#pragma once

#include <pybind11/numpy.h>

#include <algorithm>

#include "socmpcc/cones/cones.hpp"
#include "socmpcc/model/matrix.hpp"

namespace socmpcc::bindings {

namespace py = pybind11;
using Doubles = py::array_t<double, py::array::c_style | py::array::forcecast>;
using Integers = py::array_t<int, py::array::c_style | py::array::forcecast>;

inline ConstSpan view(const Doubles& array) { return {array.data(), array.size()}; }
inline Cones to_cones(const Integers& sizes) { return {sizes.data(), sizes.size()}; }

// A new array that owns its data.
template <class Derived>
Doubles to_numpy(const Eigen::MatrixBase<Derived>& vector) {
    Doubles array(vector.size());
    Span(array.mutable_data(), vector.size()) = vector;
    return array;
}

// The pattern (rows, columns, indptr, indices), with `values` in its order, or zeros.
inline Matrix to_sparse(const py::tuple& parts, const double* values) {
    const auto starts = parts[2].cast<Integers>(), indices = parts[3].cast<Integers>();
    const int count = starts.data()[starts.size() - 1];
    return {parts[1].cast<Index>(),
            {starts.data(), starts.data() + starts.size()},
            {indices.data(), indices.data() + count},
            values != nullptr ? std::vector<double>(values, values + count) : std::vector<double>(count)};
}

// From a two-dimensional array, or from (rows, columns, indptr, indices, data).
inline Matrix to_matrix(const py::handle& source) {
    if (py::isinstance<py::tuple>(source)) {
        const auto parts = source.cast<py::tuple>();
        return to_sparse(parts, parts[4].cast<Doubles>().data()).compacted();
    }
    const auto dense = source.cast<Doubles>();
    return Matrix::from_dense(dense.shape(0), dense.shape(1), dense.data());
}

}  // namespace socmpcc::bindings
