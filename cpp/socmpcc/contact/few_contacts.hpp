// Frictional contact with a small dense W, where the set-up of the general solver would cost more than the solve.
//
// The law is `r = P(r − ρu)`, with Alart and Curnier's P for Coulomb's law and the projection on the friction cone for
// the relaxation. Sweeps of that map find which contacts stick, slide or open, and Newton's method does the rest.
#pragma once

#include <array>
#include <vector>

#include "socmpcc/types.hpp"

namespace socmpcc {

// One problem, in the caller's memory. W is stored by rows.
struct ContactData {
    const double *W, *q, *mu;
};

// The work space for any number of problems of one size. It allocates nothing after its construction.
class FewContacts {
public:
    static constexpr int kMost = 16;  // beyond this many contacts, sparse sweeps are cheaper than dense Newton steps

    FewContacts(int contacts, int dim, bool coulomb);

    // Goes on from `forces`, to the last digit if it can. Returns whether FCLIB's error is within `tol`.
    bool solve(const ContactData& data, double tol, double* forces);
    // The gradients of `weights·forces`. Returns false unless the forces are clearly unique and no contact is on the
    // verge of a change, for data with this relative `noise`.
    bool pull_back(const ContactData& data, const double* forces, const double* weights, double noise, double* of_q,
                   double* of_mu);

private:
    using Local = std::array<double, 3>;
    // P at one contact. Its derivative is `free`·I + `column`·`row`ᵀ + `turning`·(I − `tangent`·`tangent`ᵀ), where
    // the last term acts on the tangential part.
    struct Image {
        Local value{}, column{}, row{}, tangent{}, by_mu{};
        double free = 0, turning = 0, margin = 0;

        double slope(int i, int j) const {
            const double identity = i == j ? 1 : 0, turned = i > 0 && j > 0 ? identity - tangent[i] * tangent[j] : 0;
            return free * identity + column[i] * row[j] + turning * turned;
        }
    };

    bool load(const ContactData& data);
    Image image(const Local& z, double mu, bool coulomb) const;
    double velocity(int row, const double* forces) const;
    void sweep(double* forces) const;
    // Sets the velocities, the images and the residual. Returns its size, in velocities relative to q.
    double measure(const double* forces);
    double fclib_error(const double* forces) const;
    // Factorises the Jacobian of the residual, as if W had a larger diagonal by this share. Returns the least pivot.
    double factorise(double stiffening);
    void substitute(double* v) const;
    void substitute_transposed(double* v) const;
    double newton(double error, double* forces);

    int contacts_, dim_, size_;
    bool coulomb_;
    ContactData data_{};
    double speed_ = 1;
    std::vector<double> steps_, velocities_, residual_, factors_, trial_, swept_;
    std::vector<int> swaps_;
    std::vector<Image> images_;
};

}  // namespace socmpcc
