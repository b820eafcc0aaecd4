#include "socmpcc/model/contacts.hpp"

#include <algorithm>
#include <utility>

#include "socmpcc/cones/projection.hpp"

namespace socmpcc {
namespace {

// A square affine function, built row by row.
class AffineRows {
public:
    AffineRows(Index size, Index entries) : offset_(size) {
        starts_.reserve(size + 1);
        starts_.push_back(0);
        columns_.reserve(entries);
        values_.reserve(entries);
    }

    void add_variable(int column, double weight) {
        columns_.push_back(column);
        values_.push_back(weight);
        close(0);
    }
    // Leaves out the columns that are renamed −1.
    void add_row(const Row& row, double offset, double weight, const std::vector<int>& renamed) {
        std::size_t end = columns_.size();
        columns_.resize(end + row.size);
        values_.resize(end + row.size);
        for (Index k = 0; k < row.size; ++k) {
            columns_[end] = renamed[row.columns[k]];
            values_[end] = weight * row.values[k];
            end += columns_[end] >= 0 ? 1 : 0;
        }
        columns_.resize(end);
        values_.resize(end);
        close(weight * offset);
    }

    MatrixData finish() && {
        Matrix matrix(offset_.size(), std::move(starts_), std::move(columns_), std::move(values_));
        if (!is_finite(matrix.values()) || !is_finite(offset_)) {
            throw std::invalid_argument(
                "W, q and mu differ so much in size that their ratios overflow: change the units");
        }
        return {std::move(matrix).compacted(), std::move(offset_)};
    }

private:
    void close(double offset) {
        offset_[static_cast<Index>(starts_.size()) - 1] = offset;
        starts_.push_back(static_cast<int>(columns_.size()));
    }

    std::vector<int> starts_, columns_;
    std::vector<double> values_;
    Vector offset_;
};

}  // namespace

Contacts::Contacts(Matrix W, Vector q, Vector mu, int dim, bool coulomb)
    : W_(std::move(W)),
      q_(std::move(q)),
      mu_(std::move(mu)),
      dim_(dim),
      coulomb_(coulomb),
      variable_of_(q_.size(), -1) {
    for (Index contact = 0; contact < mu_.size(); ++contact) {
        for (int k = 0; k < (mu_[contact] > 0 ? dim : 1); ++k) variable_of_[contact * dim + k] = unknown_forces_++;
    }
    variables_ = unknown_forces_ + (coulomb ? (mu_.array() > 0).count() : 0);
    const double speed = safe_norm(q_.data(), q_.size());
    reference_speed_ = speed > 0 ? speed : 1.0;
}

// A bound on ‖r − Π(r − û)‖₂ where no entry of the unscaled natural residual exceeds 1.
// Subtracting the natural residual from both members of a pair makes it exactly complementary. If reaching such a
// point moves r by δr and û by δû, the error is at most √(‖δr‖² + ‖δû‖²), as Π is a projection.
double Contacts::error_bound() const {
    if (!coulomb_) return std::sqrt(2 * static_cast<double>(q_.size()));
    const double tangential = std::sqrt(dim_ - 1.0);
    double sum = 0;
    for (const double mu : mu_) {
        // r_T moves by its own residual, and again to meet the radius μ r_N, which has moved by up to 1 + μ.
        const double forces = 1 + square(tangential + 1 + mu);
        sum += forces + square(1 + mu * tangential) + square(tangential);
    }
    return std::sqrt(sum);
}

std::vector<Contacts::PairRow> Contacts::pair_rows() const {
    const double scale = error_bound() / reference_speed_;
    std::vector<PairRow> rows;
    rows.reserve(variables_);
    for (Index contact = 0; contact < mu_.size(); ++contact) {
        if (coulomb_ || mu_[contact] == 0) rows.push_back({contact * dim_, scale, scale, 1, -1});
    }
    int speed = unknown_forces_;
    for (Index contact = 0; contact < mu_.size(); ++contact) {
        const double mu = mu_[contact];
        if (mu == 0) continue;
        // Coulomb's law is (μ r_N, r_T) ⊥ (s, u_T). The relaxation is (μ r_N, r_T) ⊥ (u_N / μ, u_T), with each side
        // scaled so that no weight is below 1.
        const double force = coulomb_ ? 1.0 : 1 / std::min(mu, 1.0), velocity = coulomb_ ? 1.0 : std::max(mu, 1.0);
        rows.push_back({contact * dim_, scale * (force * mu), coulomb_ ? scale : scale * (velocity / mu), dim_,
                        coulomb_ ? speed++ : -1});
        for (int k = 1; k < dim_; ++k) rows.push_back({contact * dim_ + k, scale * force, scale * velocity, 0, -1});
    }
    return rows;
}

Contacts::Pairs Contacts::pairs() const {
    AffineRows G(variables_, variables_), H(variables_, W_.values().size() + mu_.size());
    std::vector<int> cones;
    cones.reserve(2 * mu_.size());
    for (const PairRow& row : pair_rows()) {
        G.add_variable(variable_of_[row.force], row.of_force);
        if (row.speed >= 0) {
            H.add_variable(row.speed, row.of_velocity);
        } else {
            H.add_row(W_.row(row.force), q_[row.force], row.of_velocity, variable_of_);
        }
        if (row.cone_size > 0) cones.push_back(row.cone_size);
    }
    return {std::move(G).finish(), std::move(H).finish(), std::move(cones)};
}

void Contacts::forces(const double* x, double* out) const {
    for (Index i = 0; i < q_.size(); ++i) out[i] = variable_of_[i] >= 0 ? x[variable_of_[i]] : 0.0;
}

void Contacts::velocities(const double* forces, double* out) const {
    Span(out, q_.size()) = q_;
    W_.add_product(forces, 1.0, out);
}

void Contacts::start(const double* forces, double* x) const {
    for (Index i = 0; i < q_.size(); ++i) {
        if (variable_of_[i] >= 0) x[variable_of_[i]] = forces[i];
    }
    if (!coulomb_) return;
    Vector kept(q_.size()), u(q_.size());
    this->forces(x, kept.data());
    velocities(kept.data(), u.data());
    double* speed = x + unknown_forces_;
    for (Index contact = 0; contact < mu_.size(); ++contact) {
        if (mu_[contact] > 0) *speed++ = safe_norm(&u[contact * dim_ + 1], dim_ - 1);
    }
}

}  // namespace socmpcc
