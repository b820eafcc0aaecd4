// The constants of the method. All sizes are in scaled units.
//
// Every member is a double, so that `python -m bench.tuning` can vary each without compiling.
#pragma once

namespace socmpcc {

// A linearised constraint may miss by `softness` times the step of its multiplier, and `damping` is added to the
// Hessian. Elimination is stable only if their product is well above the rounding of its numbers.
struct Proximal {
    double softness, damping;
    double restraint;  // the weight of a like term on the relative change of the pairs
};

struct Tuning {
    // ---- The Newton system

    // Ordering a matrix costs this many multiply-adds for each entry and each of its factorisations.
    double ordering_cost = 30;
    double dissect_above = 300;  // the same, for nested dissection
    double least_dissected = 200;
    double kept_rows_cost = 1.5;    // rows that are not condensed need refinement
    double rounding_shift = 1e-15;  // of the largest weight: less damping would vanish in the sums
    double wide_rounding = 1e-8;    // the share of that which twice the digits need
    double shift_growth = 6;
    double predictor_accuracy = 1e-3, step_accuracy = 1e-6, fit_accuracy = 1e-9;
    double poor_accuracy = 1e-2;  // calls for twice the digits
    double secant_memory = 10;
    double secant_fall = 0.1;    // one flat step does not show that the unknown Hessians are small
    double diagonal_fit = 1e-3;  // the relative misfit that finite differences may cause

    // ---- Both rules for the barrier

    double first_barrier = 0.1;  // of the slacks, which need not grow with the pairs
    double near_barrier = 1e-6;  // of a start near a solution
    double zero = 0.3;           // of the tolerance: a slack or a miss below it counts as zero
    // From this barrier on, the active set is tried; after a failure, again once the barrier has fallen by the factor.
    double crossover = 1e-4, crossover_again = 0.05;

    // ---- The predictive rule

    Proximal sizing{1e-4, 1e-4, 1}, plain{1e-7, 1e-8, 1}, wide{1e-13, 1e-15, 1};
    // At first the pairs may have to grow a thousandfold. If that costs as much as the objective can gain, the leader
    // moves instead, towards where the follower has no solution. So these terms are `plain` ones under an objective
    // that weighs 1e4 times as much. They hold until the start's violation has fallen to the share.
    Proximal outset{1e-3, 1e-12, 1e-4};
    double outset_share = 1e-4;
    // Twice the digits are used once the misses reach this share of the violation,
    double miss_share = 0.03;
    // or, below this barrier, once the damping holds back this share of the gradient or a step is this short.
    double late_barrier = 1e-10, drag_share = 0.3, short_step = 0.1;
    // Until the start's violation has fallen to this share, the pairs' multipliers mean nothing.
    double early_share = 0.01;
    // An early prediction that is shorter than `short_step` shows that the pairs are too small, so the barrier grows.
    double growth = 4;
    double least_fall = 0.01;  // of the barrier, in one step
    double recentrings = 2;
    double long_step = 0.8;  // needs none of them
    // A pair whose smaller member is below this share of the larger has no need of negative curvature.
    double clipped_below = 0.01;
    // The same share, or this share of the tolerance, at which a pair stops following the barrier down.
    double apart = 1e-10, negligible = 0.03;
    double idle_steps = 15;  // in a row that halve neither the barrier nor the violation end the path

    // ---- The monotone rule

    double first_duals = 10;        // times their central values: too small a dual blocks the first steps
    double dual_spread = 1e6;       // a dual stays within this factor of its central value
    double to_boundary = 0.99;      // the share of the way to zero that a slack or a dual may go
    double large_multiplier = 10;   // beyond this, the dual error counts relative to the multipliers
    double barrier_damping = 1e-4;  // times the barrier: keeps steps finite where the solution is not unique
    // A step that the search cut below this share adds damping to the next; a nearly full one removes some.
    double cut_short = 0.2, first_damping = 1e-3;
    double corrections = 2;
    double filter_gives_up = 1e-4;  // of the first length tried
    double active_ratio = 0.1;      // a bound looks active if its slack is below this times its dual
    // A point is near the path if its error is within this multiple of the barrier. So may its misses be.
    double near = 10;
    // The next barrier is the smaller of barrier_fall·barrier and barrier^barrier_power.
    double barrier_fall = 0.2, barrier_power = 1.3;
    double last_barrier = 1e-8, last_cone_barrier = 1e-6;
    double usual_relaxation = 30;
    // A path's objective is expected to fall by this share of its duality gap: narrowing the pairs takes back the rest.
    double gap_closed = 0.3;
    double stiffest_path = 1e9;
    double almost_there = 1e-5;  // a path that is lost below this barrier has chosen its branches
    // So many steps in a row that the boundary cuts below this share show that the first barrier is too small.
    double jams = 4, jammed = 0.01;
    double steps_per_barrier = 80;
    double failed_steps = 4;     // in a row
    double slow_rounds = 3;      // in all; each goes on at the same barrier, with new multipliers
    double miss_progress = 0.8;  // twice in a row a miss must not stay above this share of the last
    double path_runaway = 1e-3;  // of the runaway size

    // ---- The routes

    double first_penalty = 1e4;
    // A barrier that takes more steps calls for the predictive rule, once the path has cost this many multiply-adds.
    double quick_round = 4, cheap_work = 1e7;
    // Over the root of its violation, the penalty at which a warm start's multipliers, and not the changed data, decide
    // which constraints are active.
    double warm_penalty = 100;
    double near_penalty = 1e6;  // of a path that starts near a solution
    double reheat_barrier = 0.01;
    double nearly_there = 1e-3;  // the violation below which a route that fails has chosen its branches

    // ---- The crossover

    double crossover_steps = 12;
    double patience = 2;        // steps in a row without progress: Newton's error may rise once
    double progress = 0.3;      // a step must shrink the error by this factor to count
    double reuse = 0.1;         // while the error falls by this factor, the next correction uses the same factorisation
    double diverged = 1e3;      // an error that grew by this factor will not come back
    double well_solved = 1e-5;  // of the tolerances: no new factorisation is worth more
    double polished = 1e-6;     // of the tolerances, which are lenient in the units of a distant start
    // The constraints get the weight 1/error times this, as in stabilised SQP: multipliers then stay bounded
    // where the constraints are degenerate, and convergence is still quadratic.
    double crossover_stiffness = 1e4, stiffest_crossover = 1e10;
    double crossover_damping = 0.01;  // times the error: solutions need not be isolated
    // So many steps may end at a new constraint. One that is shorter than the share shows that the active set is far
    // off.
    double short_steps = 4, blocked = 0.02;
    double bound_rounds = 6;  // of fixing the variables that cross their bounds
};

// Only a benchmark changes this, and never during a solve.
inline Tuning tuning;

}  // namespace socmpcc
