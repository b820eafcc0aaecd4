#include "socmpcc/contact/acceleration.hpp"

#include <algorithm>
#include <array>

#include "socmpcc/tuning.hpp"

namespace socmpcc {
namespace {

constexpr int kMixed = 20;

// Solves a positive definite system whose right side is its last column, which gets the solution.
using Augmented = std::array<std::array<double, kMixed + 1>, kMixed>;
void solve_mixing(Augmented& rows, Index count) {
    for (Index pivot = 0; pivot < count; ++pivot) {
        const double inverse = 1 / rows[pivot][pivot];
        for (Index j = pivot; j <= count; ++j) rows[pivot][j] *= inverse;
        for (Index i = 0; i < count; ++i) {
            const double factor = i == pivot ? 0.0 : rows[i][pivot];
            for (Index j = pivot; j <= count; ++j) rows[i][j] -= factor * rows[pivot][j];
        }
    }
}

}  // namespace

void Momentum::advance(Vector& z, const Vector& image, const Vector& residual, double size, const Vector& weights) {
    if (size > tuning.restart_growth * least_ || residual.cwiseProduct(weights).dot(image - last_image_) < 0) restart();
    least_ = std::min(least_, size);
    z = image + count_ / (count_ + 3) * (image - last_image_);
    last_image_ = image;
    ++count_;
}

void Anderson::advance(Vector& z, const Vector& image, const Vector& residual, double size) {
    if (seen_ > 1 && !(size <= tuning.restart_growth * last_size_)) {
        z = last_image_;
        return restart();
    }
    z = image;
    if (seen_ > 0) {
        residual_changes_.resize(z.size(), kMixed);
        image_changes_.resize(z.size(), kMixed);
        products_.resize(kMixed, kMixed);
        const Index slot = (seen_ - 1) % kMixed, count = std::min<Index>(seen_, kMixed);
        residual_changes_.col(slot) = residual - last_residual_;
        image_changes_.col(slot) = image - last_image_;
        Augmented system;
        for (Index i = 0; i < count; ++i) {
            products_(i, slot) = products_(slot, i) = residual_changes_.col(i).dot(residual_changes_.col(slot));
            system[i][count] = residual_changes_.col(i).dot(residual);
        }
        for (Index i = 0; i < count; ++i) {
            std::copy_n(&products_(0, i), count, system[i].begin());
            system[i][i] += tuning.mixing_rounding * system[i][i] + square(tuning.least_mixed_change * size);
        }
        solve_mixing(system, count);
        for (Index i = 0; i < count; ++i) z -= system[i][count] * image_changes_.col(i);
    }
    last_image_ = image;
    last_residual_ = residual;
    last_size_ = size;
    ++seen_;
}

}  // namespace socmpcc
