// L-BFGS with a diagonal initial matrix. It needs gradients only.
#pragma once

#include "socmpcc/lagrangian/stepper.hpp"
#include "socmpcc/linalg/lbfgs.hpp"

namespace socmpcc {

class MatrixFreeStepper final : public Stepper {
public:
    MatrixFreeStepper(Merit merit, Index memory, Expired expired);

    bool step(const Iterate& current, const Vector& free, Iterate& next) override;
    bool reset() override;
    bool is_matrix_free() const override { return true; }

private:
    void find_direction(const Iterate& current, const Vector& free);

    Merit merit_;
    Expired expired_;
    Lbfgs pairs_, free_pairs_;
    Vector metric_, direction_;
};

}  // namespace socmpcc
