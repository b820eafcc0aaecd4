// The constants of the steps that know the followers. All sizes are in scaled units.
#pragma once

#include "socmpcc/tuning.hpp"

namespace socmpcc {

struct BilevelTuning {
    // Of a program's own matrix, and of the whole one. Softness there weakens the kinks that hold the choices, and so
    // below the barrier that matrix gets twice the digits.
    Proximal program{1e-8, 1e-8, 1}, whole{1e-9, 1e-7, 1}, whole_wide{1e-13, 1e-13, 1};
    double whole_wide_barrier = 1e-12;
    // A program gets them once its misses reach the first share of its violation and the second of its barrier, or
    // once the damping holds back a step longer than the third.
    double miss_share = 0.3, miss_of_barrier = 0.01, dragged_step = 1e-6;
    double rounding = 2e-15, least_zero = 1e-14, least_curvature = 1e-14;
    double slack_shift = 1e-3;       // of the barrier, by which slacks exceed what they stand for
    double hopeless_barrier = 1e12;  // at which a program has no solution
    int answer_steps = 100, centring_steps = 20;
    double near_barrier = 1e-4;    // of an answer that starts from given values
    double still = 1e-5;           // of the followers' size: the step that may be left at their answer
    double far = 1e-3;             // the same, for the distance between two answers that differ
    double constant_share = 1e-4;  // of a constant in the objective, which counts towards its size
    // A program is centred once no slack would change by more than the first share, and its variables would change by
    // less than the second share of their latest move.
    double centred = 0.7, centred_move = 0.3;

    // Of the error that the barriers may cause: what the leader's own barriers get at least, and the guard on the
    // followers.
    double own_share = 0.3, guard_share = 0.1;
    double softness = 0.05, least_softness = 1e-9;  // of the leader's constraints; the first times its barrier's root
    // The tolerance at one barrier is the part of that error which belongs to so many pairs for each choice.
    double kinks_per_choice = 2, spare_choices = 10;
    int slow_steps = 15, crossovers = 2;  // the first, at one barrier or with no error left, lead to one of the second
    // The barriers fall once the leader can gain less than the first share of the tolerance. After a step that was
    // itself a fall, or that crossed a kink, the model is less sure, and the second holds.
    double stationary = 0.5, surely_stationary = 0.02;
    double slowest_fall = 0.1, fastest_fall = 0.03;
    // What a step may miss its promise by: of the tolerance at one barrier, and of the error in a fall.
    double doubt = 0.02, falling_doubt = 0.5;
    // Shares of the objective's size: its noise at one barrier, and a gain that is negligible;
    double noise = 1e-10, negligible = 1e-8;
    // a spring that stills the flat choices, an error that calls for careful multipliers, and a change that is flat.
    double spring = 1e-7, late = 1e-7, flat = 1e-5;

    // Among thousands of choices, some are always at a kink and on their way down. Where a factorisation costs this
    // much, as in Fronts, only a step that gains this share of the objective counts as progress.
    double costly_factorisation = 2e7, costly_gain = 1e-3;

    double first_radius = 0.5, largest_radius = 3;  // relative to the sizes of the choices
    double least_size = 0.1;                        // of a choice, in its unit
    double first_daring = 10;                       // how many times the way to the boundary of the pairs a step may go
};

inline constexpr BilevelTuning kBilevel;

}  // namespace socmpcc
