// A path of the interior method at its first barrier, with all that it needs.
#pragma once

#include "problems.hpp"
#include "socmpcc/interior/monotone_path.hpp"

namespace socmpcc::micro {

struct Walk {
    Walk(Model model, const Vector& start, double relaxation = tuning.usual_relaxation)
        : own(std::move(model), start, Treatment::Project),
          plan{tuning.first_barrier, relaxation, tuning.first_penalty} {
        path.start(start);
    }

    Subproblem own;
    PathPlan plan;
    Settings settings{1e-8, kInfinity, 1000, {}, 0, {}, {}, {}, {}};
    Clock clock{settings};
    Outcome outcome;
    Monitor monitor{Assessor(own.model, own.scaled.scaling(), own.point, settings.tol), settings, clock, outcome};
    StepSystem system{own.scaled, true, never_expired};
    ActiveSet active{system};
    Crossover crossover{own.merit, own.point, active, monitor};
    MonotonePath path{plan, system, crossover, kInfinity, monitor};
};

}  // namespace socmpcc::micro
