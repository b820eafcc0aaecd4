// Frictional contact, `u = W r + q`, as the pairs of a problem.
#pragma once

#include "socmpcc/model/matrix_blocks.hpp"

namespace socmpcc {

// The variables are the forces, less the tangential ones of frictionless contacts, and then under Coulomb's law a
// sliding speed for each contact with friction. The pairs `r_N ⊥ u_N` come first, and then the friction cones.
class Contacts {
public:
    // The data must be finite and of matching sizes, and no coefficient negative.
    Contacts(Matrix W, Vector q, Vector mu, int dim, bool coulomb);

    const Matrix& W() const { return W_; }
    const Vector& q() const { return q_; }
    const Vector& mu() const { return mu_; }
    int dim() const { return dim_; }
    bool is_coulomb() const { return coulomb_; }
    Index variables() const { return variables_; }
    // −1 for the tangential force of a frictionless contact.
    int variable_of(Index force) const { return variable_of_[force]; }
    double reference_speed() const { return reference_speed_; }

    // A row of the pairs: G is a multiple of a force, and H of the velocity that goes with it.
    struct PairRow {
        Index force;
        double of_force, of_velocity;
        int cone_size;  // if the row is the head of a cone, and otherwise 0
        int speed;      // the variable that stands in place of the velocity, or −1
    };
    std::vector<PairRow> pair_rows() const;

    struct Pairs {
        MatrixData G, H;
        std::vector<int> cones;
    };
    // In units such that the natural residual bounds the error `‖r − Π(r − û)‖₂ / ‖q‖₂`.
    Pairs pairs() const;

    void forces(const double* x, double* out) const;
    void velocities(const double* forces, double* out) const;
    // The variables that stand for these forces.
    void start(const double* forces, double* x) const;

private:
    double error_bound() const;

    Matrix W_;
    Vector q_, mu_;
    int dim_;
    bool coulomb_;
    std::vector<int> variable_of_;  // each force's, or −1
    int unknown_forces_ = 0;
    Index variables_;
    double reference_speed_;
};

}  // namespace socmpcc
