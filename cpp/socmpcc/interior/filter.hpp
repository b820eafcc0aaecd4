// Accepts a step that lowers either the violation or the objective, by the rules of Wächter and Biegler,
// "On the implementation of an interior-point filter line-search algorithm", 2006. The constants are theirs.
#pragma once

#include <algorithm>
#include <vector>

#include "socmpcc/tuning.hpp"
#include "socmpcc/types.hpp"

namespace socmpcc {

class Filter {
public:
    struct Entry {
        double violation, objective;
    };

    explicit Filter(double first_violation = 0) : scale_(std::max(1.0, first_violation)) {
        entries_.reserve(static_cast<std::size_t>(tuning.round_steps));
    }

    void clear() { entries_.clear(); }

    // `slope` is that of the objective along the whole step, of which `trial` takes the share `length`.
    bool accept(const Entry& current, const Entry& trial, double slope, double length) {
        const double noise = 100 * kEpsilon * std::max(1.0, std::abs(current.objective));
        const auto beaten = [&](const Entry& by) {
            return trial.violation >= by.violation && trial.objective > by.objective + noise;
        };
        if (!(trial.violation < kFar * scale_) || !std::isfinite(trial.objective)) return false;
        if (std::any_of(entries_.begin(), entries_.end(), beaten)) return false;
        const bool aims_at_objective = slope < 0 && length * std::pow(-slope, 2.3) > std::pow(current.violation, 1.1);
        const bool armijo = trial.objective <= current.objective + 1e-8 * length * slope + noise;
        if (aims_at_objective && (armijo || current.violation <= scale_ / kFar)) return armijo;
        const Entry margin{(1 - 1e-5) * current.violation, current.objective - 1e-8 * current.violation};
        if (beaten(margin)) return false;
        entries_.push_back(margin);
        return true;
    }

private:
    static constexpr double kFar = 1e4;

    double scale_;
    std::vector<Entry> entries_;
};

}  // namespace socmpcc
