#include "socmpcc/model/differences.hpp"

#include <algorithm>

#include "socmpcc/tuning.hpp"

namespace socmpcc {
namespace {

constexpr double kRelativeStep = 6e-6;  // ε^(1/3) balances truncation against rounding

// `changes` tells whether any two samples differ by more than rounding.
Matrix differences(Block& block, const Vector& x, const Vector& lower, const Vector& upper, double relative_step,
                   bool& changes) {
    const Index rows = block.traits().rows;
    Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor> jacobian(rows, x.size());
    Vector moved = x, centre, near(rows), far(rows), column(rows), first;
    changes = false;
    const auto compare = [&](const Vector& values) {
        if (first.size() == 0) first = values;
        changes = changes || !((values - first).array().abs() <= 4 * kEpsilon * first.array().abs()).all();
    };
    for (Index j = 0; j < x.size(); ++j) {
        const double low = std::min(lower[j], x[j]), high = std::max(upper[j], x[j]);
        // Evaluates at an offset, and returns the offset that rounding and the bounds left.
        const auto sample = [&](double offset, Vector& out) {
            moved[j] = std::clamp(x[j] + offset, low, high);
            block.values(moved, out.data());
            compare(out);
            return moved[j] - x[j];
        };
        const auto one_sided = [&](double step) {
            if (centre.size() == 0) {
                centre.resize(rows);
                sample(0.0, centre);
            }
            const double a = sample(step, near), b = sample(2 * step, far);
            if (a == 0 || a == b) {
                column = b == 0 ? Vector(Vector::Zero(rows)) : Vector((far - centre) / b);
            } else {
                column = ((near - centre) * (b / a) - (far - centre) * (a / b)) / (b - a);
            }
        };
        const double step = relative_step * std::max(1.0, std::abs(x[j]));
        const double above = high - x[j], below = x[j] - low;
        if (std::min(above, below) >= step) {
            const double width = sample(step, near) - sample(-step, far);
            column = (near - far) / width;
            // At the edge of the function's domain, use the side on which it is defined.
            if (!is_finite(column)) {
                one_sided(is_finite(near) ? std::min(step, above / 2) : -std::min(step, below / 2));
            }
        } else if (low == high) {
            column.setZero();
        } else {
            one_sided(above >= below ? std::min(step, above / 2) : -std::min(step, below / 2));
        }
        jacobian.col(j) = column;
        moved[j] = x[j];
    }
    if (!changes && first.size() > 0) {
        block.values(x, near.data());
        compare(near);
    }
    return Matrix::from_dense(rows, x.size(), jacobian.data());
}

}  // namespace

Matrix difference_jacobian(Block& block, const Vector& x, const Vector& lower, const Vector& upper) {
    for (double step = kRelativeStep;; step *= tuning.step_growth) {
        bool changes = false;
        Matrix jacobian = differences(block, x, lower, upper, step, changes);
        if (changes || step * tuning.step_growth > tuning.longest_step) return jacobian;
    }
}

}  // namespace socmpcc
