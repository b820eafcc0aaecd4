// Watches a solve: keeps the clock, the history and the best point, and ends it when a limit is reached.
#pragma once

#include <chrono>

#include "socmpcc/progress/assessor.hpp"
#include "socmpcc/progress/settings.hpp"

namespace socmpcc {

// Says when time is up, and polls for an interrupt when asked.
class Clock {
public:
    explicit Clock(const Settings& settings) : settings_(settings) {}

    bool expired();
    // Throws Stop once the limit, or an interrupt, lies further back than a bilevel solve's grace.
    void enforce();
    double seconds() const { return std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count(); }

private:
    const Settings& settings_;
    std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
    double last_poll_ = 0, interrupted_at_ = kInfinity;
};

class Monitor {
public:
    Monitor(Assessor assessor, const Settings& settings, Clock& clock, Outcome& outcome);

    Expired expired() const {
        return [&clock = clock_] { return clock.expired(); };
    }

    // Judges a point with its weights as multipliers, and keeps it if it is the best. They are normal to the
    // constraints' sets at scaled values that are `gaps` away from the point's.
    template <class Gaps>
    const Assessment& offer(const ScaledModel& model, const Iterate& point, double penalty, const Gaps& gaps) {
        take_multipliers(model, point, penalty);
        if (point.weights[0] != 1 || !model.raw().has_objective()) return offer(point);
        gaps_ = gaps.cwiseQuotient(model.scaling().rows);
        return judge(point);
    }
    // The same, where nothing shows that the multipliers belong to the point, so that it is not solved.
    const Assessment& offer_unproven(const ScaledModel& model, const Iterate& point, double penalty);
    // The same, with zero multipliers.
    const Assessment& offer(const Iterate& point);
    // Names the route of the iterations that follow. Returns false if the settings leave that route out.
    bool begin_route(const char* name);
    // Makes the latest point offered an outer iteration. Throws Stop at a limit.
    void record(const char* stage, Index inner_iterations, std::optional<double> barrier = {},
                std::optional<std::array<double, 4>> paper = {});
    // Throws Stop if another outer iteration may not begin.
    void check();
    // Whether half of the time and of the iterations are left. Work that is not needed must leave them to the checks.
    bool has_half_left() const;
    // Ends the solve with the latest point offered, best or not.
    [[noreturn]] void conclude(Status status);

    double tol() const { return settings_.tol; }
    const Candidate& best() const { return outcome_.best; }
    // A feasible point whose objective is clearly below that of the best one, which is solved; or null.
    const Vector* lower_feasible_point() const;
    double lowest_objective() const { return lowest_objective_; }
    const Assessment& latest() const { return latest_.quality; }
    const Candidate& latest_candidate() const { return latest_; }
    bool latest_is_feasible_at_its_size() { return assessor_.feasible_at_its_size(latest_); }
    Outcome& outcome() { return outcome_; }

private:
    void take_multipliers(const ScaledModel& model, const Iterate& point, double penalty);
    const Assessment& judge(const Iterate& point);

    Assessor assessor_;
    const Settings& settings_;
    Clock& clock_;
    Outcome& outcome_;
    const char* route_ = "";
    Candidate latest_;
    Vector gaps_, lowest_x_;
    double lowest_objective_ = kInfinity;  // among the feasible points
    double objective_unit_;
};

}  // namespace socmpcc
