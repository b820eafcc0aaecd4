#include "socmpcc/sensitivity/contact_terms.hpp"

#include "socmpcc/cones/projection.hpp"

namespace socmpcc::sensitivity {
namespace {

// The derivatives in μ, each at the rows of its own contact.
struct ByMu {
    ByMu(const Contacts& contacts, const std::vector<Contacts::PairRow>& rows, const double* x);

    Vector G, H;  // of the pairs' rows
    // At μ = 0, of the tangential forces, and of the normal velocities, which the relaxation lifts.
    Vector friction, lift;
};

ByMu::ByMu(const Contacts& contacts, const std::vector<Contacts::PairRow>& rows, const double* x)
    : G(Vector::Zero(contacts.variables())), H(G), friction(Vector::Zero(contacts.q().size())), lift(friction) {
    const int dim = contacts.dim();
    Vector r(friction.size()), u(friction.size());
    contacts.forces(x, r.data());
    contacts.velocities(r.data(), u.data());
    for (Index i = 0; i < G.size(); ++i) {
        const Contacts::PairRow& row = rows[i];
        const double mu = contacts.mu()[row.force / dim];
        if (row.cone_size > 1) {
            G[i] = row.of_force * r[row.force] / mu;
            H[i] = row.speed < 0 ? -row.of_velocity * u[row.force] / mu : 0.0;
        } else if (const double speed = mu == 0 ? safe_norm(&u[row.force + 1], dim - 1) : 0.0; speed > 0) {
            friction.segment(row.force + 1, dim - 1) = -r[row.force] / speed * u.segment(row.force + 1, dim - 1);
            lift[row.force] = contacts.is_coulomb() ? 0.0 : -speed;
        }
    }
}

}  // namespace

Vector contact_barriers(const Contacts& contacts) {
    std::vector<double> barriers;
    for (const Contacts::PairRow& row : contacts.pair_rows()) {
        if (row.cone_size > 0) barriers.emplace_back();
        barriers.back() = row.of_force * row.of_velocity;  // a cone's last row has no factor μ
    }
    return ConstSpan(barriers.data(), static_cast<Index>(barriers.size()));
}

void raise_speeds(const Contacts& contacts, const double* velocities, double* x) {
    for (const Contacts::PairRow& row : contacts.pair_rows()) {
        if (row.speed >= 0) x[row.speed] += std::max(velocities[row.force], 0.0);
    }
}

Vector contact_change(const Contacts& contacts, const double* x, Vector of_velocities, const double* of_mu) {
    const std::vector<Contacts::PairRow> rows = contacts.pair_rows();
    ByMu by_mu(contacts, rows, x);
    for (Index i = 0; i < of_velocities.size(); ++i) {
        by_mu.friction[i] *= of_mu[i / contacts.dim()];
        of_velocities[i] += by_mu.lift[i] * of_mu[i / contacts.dim()];
    }
    contacts.W().add_product(by_mu.friction.data(), 1.0, of_velocities.data());
    const Index count = contacts.variables();
    Vector change(2 * count);
    for (Index i = 0; i < count; ++i) {
        const Contacts::PairRow& row = rows[i];
        const double mu = of_mu[row.force / contacts.dim()];
        change[i] = by_mu.G[i] * mu;
        change[count + i] = by_mu.H[i] * mu + (row.speed < 0 ? row.of_velocity * of_velocities[row.force] : 0.0);
    }
    return change;
}

void contact_gradient(const Contacts& contacts, const double* x, const double* of_pairs, const double* weights,
                      double* of_q, double* of_mu) {
    const std::vector<Contacts::PairRow> rows = contacts.pair_rows();
    const ByMu by_mu(contacts, rows, x);
    const Index count = contacts.variables(), size = contacts.q().size();
    Span(of_q, size).setZero();
    Span(of_mu, contacts.mu().size()).setZero();
    for (Index i = 0; i < count; ++i) {
        const Contacts::PairRow& row = rows[i];
        of_mu[row.force / contacts.dim()] += by_mu.G[i] * of_pairs[i] + by_mu.H[i] * of_pairs[count + i];
        if (row.speed < 0) of_q[row.force] += row.of_velocity * of_pairs[count + i];
    }
    if (contacts.mu().minCoeff() > 0) return;
    Vector of_forces = Vector::Zero(size);
    if (weights != nullptr) of_forces = ConstSpan(weights, size);
    contacts.W().add_transposed_product(of_q, of_forces.data());
    for (Index i = 0; i < size; ++i)
        of_mu[i / contacts.dim()] += by_mu.friction[i] * of_forces[i] + by_mu.lift[i] * of_q[i];
}

}  // namespace socmpcc::sensitivity
