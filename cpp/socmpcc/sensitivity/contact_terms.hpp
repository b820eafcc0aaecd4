// Between the data of frictional contact and the rows of its pairs, for derivatives.
#pragma once

#include "socmpcc/model/contacts.hpp"

namespace socmpcc::sensitivity {

// For each cone, `G∘H` where the product of the physical forces and velocities is 1.
Vector contact_barriers(const Contacts& contacts);

// A solve leaves the bound on the sliding speed of an open contact at its least, where its pair seems degenerate.
// Any larger one is a solution too, and this takes one.
void raise_speeds(const Contacts& contacts, const double* velocities, double* x);

// The change of G and then H, at x, for a change of the velocities at fixed forces and one of the coefficients.
// A frictionless contact that slides gains friction in proportion to its coefficient.
Vector contact_change(const Contacts& contacts, const double* x, Vector of_velocities, const double* of_mu);

// The transpose. `weights`, which may be null, are those of the forces themselves: x lacks some.
void contact_gradient(const Contacts& contacts, const double* x, const double* of_pairs, const double* weights,
                      double* of_q, double* of_mu);

}  // namespace socmpcc::sensitivity
