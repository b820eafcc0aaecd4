// The constants of the method. All sizes are in scaled units.
//
// Facts of the arithmetic and the sizes of kernels stand beside their code. Every member here is a double, so that
// `python -m bench.tuning` can vary each without compiling.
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
    double ordering_cost = 100;
    double dissect_above = 500;     // the same, for nested dissection
    double kept_rows_cost = 1.5;    // rows that are not condensed need refinement
    double rounding_shift = 1e-15;  // of the largest weight: less damping would vanish in the sums
    double shift_growth = 6;
    double predictor_accuracy = 1e-4, step_accuracy = 1e-6, fit_accuracy = 1e-9;
    double poor_accuracy = 1e-2;  // calls for twice the digits
    double drag_share = 0.3;      // of the gradient: damping that holds back more is too large
    double secant_memory = 10;
    double secant_fall = 0.1;    // one flat step does not show that the unknown Hessians are small
    double diagonal_fit = 1e-3;  // the relative misfit that finite differences may cause

    // ---- Both rules for the barrier

    double first_barrier = 0.1;  // of the slacks, which need not grow with the pairs
    double near_barrier = 1e-6;  // of a start near a solution
    double zero = 0.3;           // of the tolerance: a slack or a miss below it counts as zero
    double corrections = 2;      // of a step, with the same factorisation
    double long_step = 0.8;      // needs none of them, and less damping
    double round_steps = 100;    // at one barrier, or with one set of multipliers
    // From this barrier on, the active set is tried; after a failure, again once the barrier has fallen by the factor.
    double crossover = 1e-4, crossover_again = 0.05;

    // ---- The predictive rule

    Proximal sizing{1e-4, 1e-4, 1}, plain{1e-7, 1e-8, 1}, wide{1e-13, 1e-15, 1};
    // At first the pairs may have to grow a thousandfold. If that costs as much as the objective can gain, the leader
    // moves instead, towards where the follower has no solution. So these terms are `plain` ones under an objective
    // that weighs 1e4 times as much. They hold until the start's violation has fallen to the share.
    Proximal outset{1e-3, 1e-12, 1e-4};
    double outset_share = 1e-4;
    double miss_share = 0.03;  // of the violation: misses this large end those terms too
    // Twice the digits are used once refinement fails, or below this barrier once a step is this short.
    double late_barrier = 1e-10, short_step = 0.1;
    // Until the start's violation has fallen to this share, the pairs' multipliers mean nothing.
    double early_share = 0.01;
    // An early prediction that is shorter than `short_step` shows that the pairs are too small, so the barrier grows.
    double growth = 4;
    double least_fall = 0.01;  // of the barrier, in one step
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
    double filter_gives_up = 1e-4;  // of the first length tried
    double active_ratio = 0.1;      // a bound looks active if its slack is below this times its dual
    // A point is near the path if its error is within this multiple of the barrier. So may its misses be.
    double near = 10;
    // The next barrier is the smaller of barrier_fall·barrier and barrier^barrier_power.
    double barrier_fall = 0.2, barrier_power = 1.3;
    double last_barrier = 1e-8;  // larger cones leave the path at `near_barrier`
    double usual_relaxation = 30;
    // A path's objective is expected to fall by this share of its duality gap: narrowing the pairs takes back the rest.
    double gap_closed = 0.3;
    double stiffest_path = 1e9;
    double almost_there = 1e-5;  // a path that is lost below this barrier has chosen its branches
    // So many steps in a row that are cut below this share show a jam, as under too small a first barrier.
    double jams = 4, jammed = 0.01;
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
    double penalty_growth = 10;
    double same_objective = 1e-5;  // objectives that differ by this share of their size count as one
    double nearly_there = 1e-3;    // the violation below which a route that fails has chosen its branches

    // ---- The crossover

    double crossover_steps = 12;
    double patience = 2;     // steps in a row without progress: Newton's error may rise once
    double progress = 0.3;   // a step must shrink the error by this factor to count
    double reuse = 0.1;      // while the error falls by this factor, the next correction uses the same factorisation
    double polished = 1e-5;  // of the tolerances, which are lenient in the units of a distant start
    // The constraints get the weight 1/error times this, as in stabilised SQP: multipliers then stay bounded
    // where the constraints are degenerate, and convergence is still quadratic.
    double crossover_stiffness = 1e4, largest_penalty = 1e10;
    double crossover_damping = 0.01;  // times the error: solutions need not be isolated
    double bound_rounds = 6;          // of fixing the variables that cross their bounds

    // ---- The active set under a line search

    double flatness = 0.1;
    double line_trials = 30;
    // The radius starts well beyond the size of the data, grows after a nearly full step, and shrinks after a short
    // one.
    double radius_factor = 4;

    // ---- The method of multipliers

    double matrix_free_memory = 30;
    double matrix_free_steps = 3000;  // in one round
    double relax_rounds = 8;
    double project_rounds = 40;
    double stuck_rounds = 5;
    double finish_gap = 1e-2;  // below this, the active set is worth a try

    // ---- Passes in new scales

    // Scales that are off by the first factor end the routes at once; by the second, they are renewed after the last.
    double hopeless_scale = 1e7;
    double poor_scale = 1e3;
    double routes_once_feasible = 2;  // if these find no multipliers either, there probably are none
    // A point has run away once it is this much larger than the data suggests, and far beyond 1 and every bound.
    double runaway = 1e9;
    double beyond_bounds = 1e3;
    // The derivatives of a nonlinear function at the start may be nothing like those near the solution.
    // So the solve may begin again from its best point, with new scales.
    double rescalings = 12;
    // What a solve leaves over must not pass for the size of the problem. So the units at a solution are at least this
    // share of the last ones; the second holds after a descent that ended unsolved.
    double finer_units = 1e-5;
    double finer_after_descent = 0.1;
    double still_large = 0.03;

    // ---- The search for lower minima

    // A path that ends within the first number of steps has met no fork worth a second look. Each step beyond them
    // earns the search some more, up to a number of steps, and a number of steps times variables and rows.
    double plain_steps = 30;
    double steps_earned = 4;
    double most_search_steps = 300;
    double most_search_work = 2000000;
    double same_minimum = 1e-4;

    // ---- The search for descent

    double descents = 50;
    // Probes that find nothing may take this many steps times variables and rows, or this share of the solve's steps.
    double probe_work = 30000;
    double probe_share = 0.05;
    double probe_steps = 25;      // of one probe
    double least_descent = 1e-7;  // of the scaled objective, and of its slope
    double sample_step = 0.2;     // in units
    double flat_samples = 3;
    double slide_rate = 1e-3;  // of a side, under a unit force
    // A side, a multiplier or a curvature below this counts as none. The penalty's rounding and its softness must
    // both stay below it.
    double vanishing = 1e-5;
    double short_cone = 100;  // a longer one rounds more, and the penalty falls in proportion
    double inverse_iterations = 20;

    // ---- The evidence for a status

    double stationarity = 1e-6;    // the least tolerance on a slope, be it the objective's or the violation's
    double resolved = 1e-4;        // the share of a weak force that may be left over
    double real_share = 1e-3;      // of a variable's forces: a row that takes less may have only noise for a multiplier
    double cancelled = 1e-11;      // of its terms: what exact derivatives may leave of a sum that is zero
    double clear_violation = 100;  // times the tolerance
    // The other branches that are tried: `probe_work` over the number of variables and rows, within these limits.
    double fewest_branches = 8, most_branches = 64;
    double far_out = 10;  // times the size of the data
    double stretch = 10;
    double on_ray = 0.02;            // a variable that moved less than this share of the largest move may be bounded
    double horizon = 1e10;           // a fall is followed to this multiple of the runaway size
    double shortest_stretch = 1.01;  // steps shrink to this where the functions overflow

    // ---- The search for a leader's choice

    // A choice is of no use without the followers' answer. So that may take this share of the time more, or these
    // seconds.
    double grace_share = 0.15;
    double least_grace = 0.3;
    double off_bounds = 0.01;       // of a choice's unit: a follower has no centre where a weight is zero
    double least_objective = 0.01;  // in its unit: the size of an objective that is near zero at the start
    double clear_gain = 1e-3;       // of the objective's size
    // The look for an edge goes this many times a choice's size away, and then nears a bound in
    // a few strides, each of which leaves the share of the way.
    double edge_reach = 1e7;
    double off_edge = 1e-3;
    double neighbour = 0.01;  // of a choice's size
    double neighbour_directions = 3;
    double edge_strides = 3;
    double edge_bisections = 4;
    double descents_from_best = 20;  // from points that are lower than the latest solution
    double share_narrowing = 0.04;   // of the share, after a descent that ended above its start
    // Up to the first number of variables, the general routes take less time than the call itself, and their search
    // over branches finds lower minima. Up to the second, a failure is worth many fresh starts.
    double tiny_problem = 60;
    double small_problem = 500;
    double many_starts = 8;
    double few_starts = 2;

    // ---- The steps that know the followers

    double step_attempts = 10;
    double steps_within_errors = 3;
    double fit_rounds = 2;
    double errors_above = 3;  // by which the objective must be above the ceiling
    double careful_rounds = 3;
    double force_left = 1e-10;
    // In multiply-adds of the dense kernel: what a response costs for each entry of the followers' factor, and what a
    // step with the whole matrix costs in the followers' factorisations and responses.
    double response_cost = 8;
    double whole_factorisations = 12;
    double whole_responses = 20;
    double kept_room = 0.1;         // of the distance to a bound
    double bound_dual_spread = 10;  // of a bound's dual around its central value
    double longest_stretch = 4;     // of a move that more than the true curvature has shortened
    // Of a program's own matrix, and of the whole one. Softness there weakens the kinks that hold the choices, and so
    // below the barrier that matrix gets twice the digits.
    Proximal program{1e-8, 1e-8, 1}, whole{1e-9, 1e-7, 1}, whole_wide{1e-13, 1e-13, 1};
    double whole_wide_barrier = 1e-12;
    // A program gets them once its misses reach the first share of its violation and the second of its barrier, or
    // once the damping holds back a step longer than the third.
    double program_miss_share = 0.3, miss_of_barrier = 0.01, dragged_step = 1e-6;
    double rounding = 2e-15, least_zero = 1e-14, least_curvature = 1e-14;
    double slack_shift = 1e-3;       // of the barrier, by which slacks exceed what they stand for
    double hopeless_barrier = 1e12;  // at which a program has no solution
    double answer_steps = 100, centring_steps = 40;
    double answer_barrier = 1e-4;  // of an answer that starts from given values
    double still = 1e-5;           // of the followers' size: the step that may be left at their answer
    double far_answer = 1e-3;      // the same, for the distance between two answers that differ
    double constant_share = 1e-4;  // of a constant in the objective, which counts towards its size
    // A program is centred once no slack would change by more than the first share, and its variables would change by
    // less than the second share of their latest move.
    double centred = 0.7, centred_move = 0.3;

    // Of the error that the barriers may cause: what the leader's own barriers get at least, and the guard on the
    // followers.
    double own_share = 0.3, guard_share = 0.1;
    double leader_softness = 0.05,
           least_softness = 1e-9;  // of the leader's constraints; the first times its barrier's root
    // The tolerance at one barrier is the part of that error which belongs to so many pairs for each choice.
    double kinks_per_choice = 2, spare_choices = 10;
    double slow_steps = 15,
           crossovers = 2;  // the first, at one barrier or with no error left, lead to one of the second
    // The barriers fall once the leader can gain less than the first share of the tolerance. After a step that was
    // itself a fall, or that crossed a kink, the model is less sure, and the second holds.
    double stationary = 0.5, surely_stationary = 0.02;
    double slowest_fall = 0.1, fastest_fall = 0.03;
    // What a step may miss its promise by: of the tolerance at one barrier, and of the error in a fall.
    double doubt = 0.02, falling_doubt = 0.5;
    // Shares of the objective's size: its noise at one barrier, and a gain that is negligible;
    double noise = 1e-10, negligible_gain = 1e-8;
    // a spring that stills the flat choices, an error that calls for careful multipliers, and a change that is flat.
    double spring = 1e-7, late_error = 1e-7, flat_change = 1e-5;

    // Among thousands of choices, some are always at a kink and on their way down. Where a factorisation costs this
    // much, as in Fronts, only a step that gains this share of the objective counts as progress.
    double costly_factorisation = 2e7, costly_gain = 1e-3;

    double first_radius = 0.5, largest_radius = 3;  // relative to the sizes of the choices
    double least_size = 0.1;                        // of a choice, in its unit
    double first_daring = 10;                       // how many times the way to the boundary of the pairs a step may go

    // ---- Scales

    // Nonlinear derivatives are sampled this many units from x, since many vanish at a start such as zero.
    double survey_spread = 0.3;
    double most_products = 300;          // up to this many matrix-free rows are read by one product each
    double size_probes = 4;              // differences that estimate the size of more rows than that
    double most_differences = 12;        // up to this many variables, each gets a difference of gradients
    double curvature_difference = 0.01;  // of the sample's distance from x
    // A nonlinear row may be flat at the start only, so its value bounds its size from below.
    double flat_row = 1e-3;
    // A part's size is this quantile of the distances that it aims to cover or, with none, of those to its limits.
    double aim_quantile = 0.7;
    double limit_quantile = 0.4;
    double outlier = 30;
    // A distance below this share of x is what a solve left over, and says nothing of the problem.
    double left_over = 1e-8;
    // A pass carries a scale one link further. Stopping early leaves slow trends along a chain of rows, such as the
    // steps of a discretised system, as the user chose them: balancing those would make the units grow exponentially.
    double balance_passes = 15;
    // Units that are typically off by this factor say nothing about such trends, and get more passes.
    double arbitrary_units = 100;
    double balanced = 0.03;  // the largest relative change of a unit in the last pass
    double unit_leap = 1e4;  // from one survey to the next
    // If no step changes the function beyond rounding, its zero slope means nothing, and longer steps are tried.
    double step_growth = 100;
    double longest_step = 0.1;

    // ---- Tests and line searches

    // A gradient cannot be trusted below the change that a relative move of x by the square of this makes in it.
    double probing_move = 1e-7;
    // Objectives that differ by less than this, relatively, belong to the same solution.
    double same_solution = 1e-6;
    double loose_flatness = 0.9;  // the usual loose curvature condition of quasi-Newton methods
    double longest_search = 1e6;

    // ---- Factorisations

    double refinements = 4;
    double always_dense_lu = 40;
    double diagonal_preference = 10;  // another row must be this much larger to replace the diagonal
    // Fronts merge while they store no more zeros than this: larger fronts run faster per entry.
    double free_zeros = 24;
    double zero_share = 0.12;
    double merging_gain = 1.03;  // the zeros of merged leaves also slow each solve
    double least_part = 200;

    // ---- Splitting and smoothing

    // Friction is no gradient, so either way can feed an oscillation. A residual that grows by this factor restarts it.
    double restart_growth = 3;
    // Changes of the residual below this share of it are noise, and would be mixed with huge weights.
    double least_mixed_change = 1e-4;
    double mixing_rounding = 1e-10;
    double least_diagonal = 1e-10;     // on an equality's row, which may have no entry there
    double largest_dense_retry = 500;  // up to this size, a failed solve is repeated densely
    double least_mu = 1e-18;           // of the first: below rounding
    double shortest_smooth_step = 1e-8;
    double steps_per_mu = 25;
    double lost_path = 30;  // a residual this many times μ means that another path is the better bet
    double first_sweeps = 64;
    double mixing_share = 0.3;  // of a round of momentum that gained too little: mixed sweeps cost more
    double sweeps_diverged = 1e6;
    double sweeps_before_estimate = 400;  // Newton's method is never quicker than these
    // Newton's method takes about this many steps. The rest are times, in multiply-adds of the dense kernel.
    double newton_steps_of_splitting = 30;
    double newton_per_entry = 250;
    double newton_per_front_entry = 20;
    double sweep_per_entry = 2.5;
    double sweep_per_unknown = 40;
    double newest_share = 0.3;  // in a running mean
    double finishing_leeway = 2;
    // Where contacts creep, every path may be lost while the sweeps still gain, slowly. The general routes do worse
    // there, so sweeps whose last turn cut their violation by the first factor get one more, with the second as its
    // effort.
    double sweeping_gain = 0.5;
    double last_effort = 100;
};

// Only a benchmark changes this, and never during a solve.
inline Tuning tuning;

}  // namespace socmpcc
