// Accelerated block sweeps, which solve a linear complementarity problem with no factorisation.
#pragma once

#include <cstdint>

#include "socmpcc/contact/acceleration.hpp"
#include "socmpcc/contact/sweeps.hpp"
#include "socmpcc/progress/monitor.hpp"

namespace socmpcc {

class Splitting {
public:
    enum class End : std::uint8_t { Solved, Spent, Hopeless };

    // `start` has x and raw.
    Splitting(Sweeps sweeps, Model& model, const Iterate& start, Monitor& monitor);

    // Goes on for about `effort` times what Newton's method is expected to take, or longer if the end is as near.
    End run(double effort);
    // Over the points of all runs, as a multiple of the tolerance.
    double least_violation() const { return least_violation_; }

private:
    struct Round {
        Index sweeps = 0;
        double least = kInfinity, last = 0;  // of the sweeps' residuals
    };

    Round sweep_round();
    void choose_next(const Round& round);
    double newton_in_sweeps();

    Sweeps sweeps_;
    Model& model_;
    Monitor& monitor_;
    Iterate point_;
    Vector z_, mixed_, image_, residual_;  // momentum moves z_, and mixing moves mixed_
    Momentum momentum_;
    Anderson anderson_;
    bool mixing_ = false, first_round_ = true;
    double length_;
    double first_size_ = 0, reference_ = 0;  // residuals: the very first, and the one for this round to beat
    double goal_ = 0;                        // the residual at which the point is expected to pass
    double start_ratio_, least_violation_ = kInfinity, newton_cost_ = 0;
};

}  // namespace socmpcc
