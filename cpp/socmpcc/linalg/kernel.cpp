#include "socmpcc/linalg/kernel.hpp"

#include <algorithm>

namespace socmpcc {
namespace {

#ifdef EIGEN_VECTORIZE_AVX
constexpr int kLanes = 4;
#else
constexpr int kLanes = 2;
#endif
constexpr Index kRowBlock = 96;

// The sums of one tile stay in registers.
template <int Rows, int Columns>
void subtract_tile(const Product& p, Index i, Index j) {
    using Column = Eigen::Matrix<double, Rows, 1>;
    Column s0 = Column::Zero(), s1 = s0, s2 = s0, s3 = s0;
    const double* a = p.a + i;
    const double* b = p.b + j * p.b_column_step;
    const Index step = p.b_column_step, a_stride = p.a_stride, b_stride = p.b_row_step;
    for (Index k = p.depth; k > 0; --k, a += a_stride, b += b_stride) {
        const Eigen::Map<const Column> column(a);
        s0 += column * b[0];
        if constexpr (Columns == kTileColumns) {
            s1 += column * b[step];
            s2 += column * b[2 * step];
            s3 += column * b[3 * step];
        }
    }
    double* c = p.c + i + j * p.c_stride;
    Eigen::Map<Column>{c} -= s0;
    if constexpr (Columns == kTileColumns) {
        Eigen::Map<Column>{c + p.c_stride} -= s1;
        Eigen::Map<Column>{c + 2 * p.c_stride} -= s2;
        Eigen::Map<Column>{c + 3 * p.c_stride} -= s3;
    }
}

template <int Columns>
void subtract_columns(const Product& p, Index i, Index end, Index j) {
    constexpr int kTall = 3 * kLanes;
    for (; i + kTall <= end; i += kTall) subtract_tile<kTall, Columns>(p, i, j);
    for (; i + kLanes <= end; i += kLanes) subtract_tile<kLanes, Columns>(p, i, j);
    for (; i < end; ++i) subtract_tile<1, Columns>(p, i, j);
}

}  // namespace

void subtract(const Product& product, bool lower) {
    if (product.depth == 0) return;
    for (Index first = 0; first < product.rows; first += kRowBlock) {
        const Index end = std::min(first + kRowBlock, product.rows);
        const Index columns = lower ? std::min(product.columns, end) : product.columns;
        Index j = 0;
        for (; j + kTileColumns <= columns; j += kTileColumns) {
            subtract_columns<kTileColumns>(product, lower ? std::max(first, j) : first, end, j);
        }
        for (; j < columns; ++j) subtract_columns<1>(product, lower ? std::max(first, j) : first, end, j);
    }
}

}  // namespace socmpcc
