// The constants of the interior method. All sizes are in scaled units.
#pragma once

namespace socmpcc {

// A linearised constraint may miss by `softness` times the step of its multiplier, and `damping` is added to the
// Hessian. Elimination is stable only if their product is well above the rounding of its numbers.
struct Proximal {
    double softness, damping;
    double restraint = 1;  // the weight of a like term on the relative change of the pairs
};

struct InteriorTuning {
    Proximal sizing{1e-4, 1e-4}, plain{1e-7, 1e-8}, wide{1e-13, 1e-15};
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
    double near_barrier = 1e-6;  // of a start near a solution
    double least_fall = 0.01;    // of the barrier, in one step
    int recentrings = 2;
    double long_step = 0.8;  // needs none of them

    // A pair whose smaller member is below this share of the larger has no need of negative curvature.
    double clipped_below = 0.01;
    // The same share, or this share of the tolerance, at which a pair stops following the barrier down.
    double apart = 1e-10, negligible = 0.03;
    double zero = 0.3;  // of the tolerance: a slack or a miss below it counts as zero

    double predictor_accuracy = 1e-3, step_accuracy = 1e-6, fit_accuracy = 1e-9;
};

inline constexpr InteriorTuning kInterior;

}  // namespace socmpcc
