#include "socmpcc/contact/few_contacts.hpp"

#include <algorithm>
#include <utility>

#include "socmpcc/cones/projection.hpp"

namespace socmpcc {
namespace {

constexpr double kFewExact = 1e-14;
constexpr double kFewRange = 1e100;  // forces beyond this, or below its inverse, are not safe to square
// Each round doubles the sweeps, and then tries Newton's method from where they have got to.
constexpr int kFewFirstSweeps = 2, kFewRounds = 10, kFewNewtonSteps = 16, kFewMisses = 3;
// Where W is singular, a stiffening in proportion to the error keeps the steps as short as the forces.
constexpr double kFewStiffening = 0.3, kFewLeastStiffening = 1e-11;
// Below these, the derivative is left to the general method, which can tell zero from small.
constexpr double kFewClearPivot = 1e-6, kFewClearMargin = 1e-9;

}  // namespace

FewContacts::FewContacts(int contacts, int dim, bool coulomb)
    : contacts_(contacts),
      dim_(dim),
      size_(contacts * dim),
      coulomb_(coulomb),
      steps_(size_),
      velocities_(size_),
      residual_(size_),
      factors_(static_cast<std::size_t>(size_) * size_),
      trial_(size_),
      swept_(size_),
      swaps_(size_),
      images_(contacts) {}

// A step ρ is the inverse of a bound on its part of the contact's diagonal block, so that a sweep cannot overshoot.
bool FewContacts::load(const ContactData& data) {
    data_ = data;
    speed_ = safe_norm(data.q, size_);
    if (speed_ == 0) speed_ = 1;
    for (int first = 0; first < size_; first += dim_) {
        const int from = first + (coulomb_ ? 1 : 0);
        double largest = 0;
        for (int i = from; i < first + dim_; ++i) {
            double sum = 0;
            for (int j = from; j < first + dim_; ++j) sum += std::abs(data.W[i * size_ + j]);
            largest = std::max(largest, sum);
        }
        std::fill_n(&steps_[first], dim_, 1 / largest);
        if (coulomb_) steps_[first] = 1 / data.W[first * size_ + first];
        if (largest == 0) std::fill_n(&steps_[first], dim_, steps_[first]);
    }
    const auto is_safe = [&](double step) { return step * speed_ > 1 / kFewRange && step * speed_ < kFewRange; };
    return std::all_of(steps_.begin(), steps_.end(), is_safe);
}

inline FewContacts::Image FewContacts::image(const Local& z, double mu, bool coulomb) const {
    Image out;
    const double radius = std::sqrt(square(z[1]) + square(z[2])), grip = mu * z[0] - radius;
    const double normal = coulomb ? z[0] : (z[0] + mu * radius) / (1 + square(mu));
    out.margin = normal > 0 && mu > 0 ? std::min(normal, std::abs(grip)) : std::abs(normal);
    if (normal <= 0) return out;
    if (grip > 0) {
        out.value = z;
        out.free = 1;
        return out;
    }
    const double inverse = radius > 0 ? 1 / radius : 0.0;
    const double normal_by_mu = coulomb ? 0.0 : (radius - 2 * mu * normal) / (1 + square(mu));
    out.tangent = {0, z[1] * inverse, z[2] * inverse};
    out.column = {1, mu * out.tangent[1], mu * out.tangent[2]};
    out.turning = mu * normal * inverse;
    for (int k = 0; k < 3; ++k) {
        out.value[k] = normal * out.column[k];
        out.row[k] = coulomb ? (k == 0 ? 1.0 : 0.0) : out.column[k] / (1 + square(mu));
        out.by_mu[k] = normal_by_mu * out.column[k] + normal * out.tangent[k];
    }
    return out;
}

inline double FewContacts::velocity(int row, const double* forces) const {
    const double* entries = data_.W + static_cast<Index>(row) * size_;
    double sum = data_.q[row];
    for (int j = 0; j < size_; ++j) sum += entries[j] * forces[j];
    return sum;
}

// Under Coulomb's law the normal force moves first, and then friction within its bound.
void FewContacts::sweep(double* forces) const {
    for (int contact = 0, first = 0; contact < contacts_; ++contact, first += dim_) {
        Local z{forces[first] - steps_[first] * velocity(first, forces), 0, 0};
        if (coulomb_) forces[first] = std::max(z[0], 0.0);
        for (int k = 1; k < dim_; ++k) z[k] = forces[first + k] - steps_[first + k] * velocity(first + k, forces);
        std::copy_n(image(z, data_.mu[contact], coulomb_).value.begin(), dim_, forces + first);
    }
}

// Forces that grow without end would swallow the velocities, so their rounding counts as an error.
double FewContacts::measure(const double* forces) {
    double sum = 0;
    for (int contact = 0, first = 0; contact < contacts_; ++contact, first += dim_) {
        Local z{};
        for (int k = 0, i = first; k < dim_; ++k, ++i)
            z[k] = forces[i] - steps_[i] * (velocities_[i] = velocity(i, forces));
        images_[contact] = image(z, data_.mu[contact], coulomb_);
        for (int k = 0, i = first; k < dim_; ++k, ++i) {
            residual_[i] = forces[i] - images_[contact].value[k];
            sum += square((std::abs(residual_[i]) + kEpsilon * std::abs(forces[i])) / (steps_[i] * speed_));
        }
    }
    return std::sqrt(sum);
}

double FewContacts::fclib_error(const double* forces) const {
    double sum = 0;
    for (int contact = 0, first = 0; contact < contacts_; ++contact, first += dim_) {
        Local u{}, z{};
        for (int k = 0; k < dim_; ++k) u[k] = velocities_[first + k] / speed_;
        if (coulomb_) u[0] += data_.mu[contact] * std::sqrt(square(u[1]) + square(u[2]));
        for (int k = 0; k < dim_; ++k) z[k] = forces[first + k] / speed_ - u[k];
        const Local nearest = image(z, data_.mu[contact], false).value;
        for (int k = 0; k < dim_; ++k) sum += square(forces[first + k] / speed_ - nearest[k]);
    }
    return std::sqrt(sum);
}

double FewContacts::factorise(double stiffening) {
    const Index n = size_;
    std::fill(factors_.begin(), factors_.end(), 0.0);
    for (int i = 0; i < n; ++i) {
        const int first = i - i % dim_;
        double* __restrict row = &factors_[i * n];
        row[i] = 1;
        for (int k = first; k < first + dim_; ++k) {
            const double slope = images_[i / dim_].slope(i - first, k - first), factor = slope * steps_[k];
            if (slope == 0) continue;
            const double* __restrict entries = data_.W + k * n;
            for (Index j = 0; j < n; ++j) row[j] += factor * entries[j];
            row[k] -= slope * (1 - stiffening);
        }
    }
    double least = kInfinity;
    for (int j = 0; j < n; ++j) {
        int best = j;
        for (int i = j + 1; i < n; ++i)
            best = std::abs(factors_[i * n + j]) > std::abs(factors_[best * n + j]) ? i : best;
        double* __restrict pivot = &factors_[j * n];
        if ((swaps_[j] = best) != j) std::swap_ranges(pivot, pivot + n, &factors_[best * n]);
        least = std::min(least, std::abs(pivot[j]));
        pivot[j] = 1 / pivot[j];
        for (Index i = j + 1; i < n; ++i) {
            double* __restrict row = &factors_[i * n];
            if (row[j] == 0) continue;
            const double factor = row[j] *= pivot[j];
            for (Index k = j + 1; k < n; ++k) row[k] -= factor * pivot[k];
        }
    }
    return least;
}

void FewContacts::substitute(double* v) const {
    const Index n = size_;
    for (Index i = 0; i < n; ++i) std::swap(v[i], v[swaps_[i]]);
    for (Index j = 0; j < n; ++j) {
        for (Index i = j + 1; i < n; ++i) v[i] -= factors_[i * n + j] * v[j];
    }
    for (Index j = n - 1; j >= 0; --j) {
        v[j] *= factors_[j * n + j];
        for (Index i = 0; i < j; ++i) v[i] -= factors_[i * n + j] * v[j];
    }
}

void FewContacts::substitute_transposed(double* v) const {
    const Index n = size_;
    for (Index j = 0; j < n; ++j) {
        v[j] *= factors_[j * n + j];
        for (Index i = j + 1; i < n; ++i) v[i] -= factors_[j * n + i] * v[j];
    }
    for (Index j = n - 1; j >= 0; --j) {
        for (Index i = 0; i < j; ++i) v[i] -= factors_[j * n + i] * v[j];
    }
    for (Index i = n - 1; i >= 0; --i) std::swap(v[i], v[swaps_[i]]);
}

// Full steps, which may raise the error on their way to other sides. Leaves the best point, and returns its error.
double FewContacts::newton(double error, double* forces) {
    double least = error;
    std::copy_n(forces, size_, trial_.begin());
    for (int step = 0, misses = 0; step < kFewNewtonSteps && misses < kFewMisses && least > kFewExact; ++step) {
        factorise(std::max(kFewStiffening * std::min(error, least), kFewLeastStiffening));
        substitute(residual_.data());
        for (int i = 0; i < size_; ++i) trial_[i] -= residual_[i];
        error = measure(trial_.data());
        misses += error < 0.9 * least ? 0 : 1;
        if (!(error < least)) continue;
        least = error;
        std::copy_n(trial_.begin(), size_, forces);
    }
    return least;
}

bool FewContacts::solve(const ContactData& data, double tol, double* forces) {
    if (!load(data)) return false;
    std::copy_n(forces, size_, swept_.begin());
    for (int round = 0, sweeps = kFewFirstSweeps; round < kFewRounds; ++round, sweeps *= 2) {
        for (int k = 0; k < sweeps; ++k) sweep(swept_.data());
        std::copy_n(swept_.begin(), size_, forces);
        const double swept = measure(forces), error = newton(swept, forces);
        if (!std::isfinite(swept)) return false;
        if (!(error <= tol)) continue;
        // A step leaves rounding in forces that should be zero, or just outside their cones.
        measure(forces);
        for (int i = 0; i < size_; ++i) forces[i] = images_[i / dim_].value[i % dim_];
        measure(forces);
        if (error <= kFewExact || fclib_error(forces) <= tol) return true;
    }
    return false;
}

bool FewContacts::pull_back(const ContactData& data, const double* forces, const double* weights, double noise,
                            double* of_q, double* of_mu) {
    if (!load(data)) return false;
    const double margin = std::max({kFewClearMargin, 10 * noise, 10 * measure(forces)}) * speed_;
    for (int contact = 0, first = 0; contact < contacts_; ++contact, first += dim_) {
        if (!(images_[contact].margin > margin * std::max(steps_[first], steps_[first + 1]))) return false;
    }
    if (!(factorise(0) > std::max(kFewClearPivot, 1e3 * noise))) return false;
    std::copy_n(weights, size_, trial_.begin());
    substitute_transposed(trial_.data());
    for (int contact = 0, first = 0; contact < contacts_; ++contact, first += dim_) {
        const Image& local = images_[contact];
        of_mu[contact] = 0;
        for (int j = 0; j < dim_; ++j) {
            double sum = 0;
            for (int i = 0; i < dim_; ++i) sum += trial_[first + i] * local.slope(i, j);
            of_q[first + j] = -steps_[first + j] * sum;
            of_mu[contact] += trial_[first + j] * local.by_mu[j];
        }
    }
    return true;
}

}  // namespace socmpcc
