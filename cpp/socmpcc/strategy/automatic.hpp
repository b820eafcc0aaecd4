// The default method: tries routes until one solves the problem, and finds out why if none does.
#pragma once

#include "socmpcc/strategy/descent.hpp"

namespace socmpcc {

// What a pass tells the routes.
struct Briefing {
    const Settings& settings;
    const WarmStart* warm_start;  // or null
    LazyStages stages;
    std::function<bool(double)> scales_are_off_by;  // whether one at the best point differs by this factor
};

// Whether no point is feasible, and the latest has a large violation that is small in the scales.
inline bool hides_violation(const Monitor& monitor) {
    const Assessment& latest = monitor.latest();
    return !monitor.best().quality.feasible() && latest.scaled_violation < tuning.nearly_there &&
           latest.feasibility > 1;
}

enum class Next : std::uint8_t { Done, Rescale };

// `start` has x and raw. The monitor holds the result.
Next run_automatic(ScaledModel& model, const Iterate& start, const Briefing& plan, Monitor& monitor);

}  // namespace socmpcc
