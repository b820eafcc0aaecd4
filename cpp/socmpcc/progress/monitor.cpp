#include "socmpcc/progress/monitor.hpp"

#include <algorithm>

#include "socmpcc/tuning.hpp"

namespace socmpcc {
namespace {

constexpr double kPollSeconds = 0.05;  // a poll takes the interpreter's lock, which other threads may want

// Solved beats feasible, which beats infeasible. Then the objective decides, or the violation.
bool is_better(const Assessment& a, const Assessment& b, double objective_unit) {
    if (std::isnan(b.violation_ratio)) return true;
    if (a.solved() != b.solved()) return a.solved();
    if (a.feasible() != b.feasible()) return a.feasible();
    if (!a.feasible()) return a.violation_ratio < b.violation_ratio;
    const double margin = tuning.same_solution * std::max(objective_unit, std::abs(b.objective));
    return std::abs(a.objective - b.objective) > margin ? a.objective < b.objective : a.ratio() <= b.ratio();
}

}  // namespace

bool Clock::expired() {
    const double now = seconds();
    if (settings_.poll && now >= last_poll_ + kPollSeconds) {
        last_poll_ = now;
        const double earlier = std::exchange(interrupted_at_, std::min(interrupted_at_, now));  // stays if it throws
        settings_.poll();
        interrupted_at_ = earlier;
    }
    return now >= settings_.time_limit;
}

void Clock::enforce() {
    const bool is_late = expired();
    const double limit = settings_.time_limit, grace = std::max(tuning.grace_share * limit, tuning.least_grace);
    if (settings_.followers == nullptr ? is_late
                                       : seconds() > std::min(limit + grace, interrupted_at_ + tuning.least_grace))
        throw Stop{Status::TimeLimit};
}

Monitor::Monitor(Assessor assessor, const Settings& settings, Clock& clock, Outcome& outcome)
    : assessor_(std::move(assessor)),
      settings_(settings),
      clock_(clock),
      outcome_(outcome),
      objective_unit_(std::min(1.0, assessor_.objective_unit())) {}

void Monitor::take_multipliers(const ScaledModel& model, const Iterate& point, double penalty) {
    const Vector& scales = model.scaling().rows;
    latest_.multipliers = point.weights.cwiseProduct(scales) / scales[0];
    latest_.penalty = penalty;
}

const Assessment& Monitor::offer_unproven(const ScaledModel& model, const Iterate& point, double penalty) {
    return offer(model, point, penalty, Vector::Constant(point.raw.size(), kInfinity));
}

const Assessment& Monitor::offer(const Iterate& point) {
    latest_.multipliers = Vector::Unit(point.raw.size(), 0);
    gaps_.setZero(point.raw.size());
    return judge(point);
}

const Assessment& Monitor::judge(const Iterate& point) {
    latest_.x = point.x;
    latest_.values = point.raw;
    assessor_.assess(latest_, gaps_);
    if (is_better(latest_.quality, outcome_.best.quality, objective_unit_)) outcome_.best = latest_;
    if (latest_.quality.feasible() && latest_.quality.objective < lowest_objective_) {
        lowest_objective_ = latest_.quality.objective;
        lowest_x_ = latest_.x;
    }
    return latest_.quality;
}

const Vector* Monitor::lower_feasible_point() const {
    const double objective = outcome_.best.quality.objective;
    return lowest_objective_ < objective - tuning.clear_gain * std::max(objective_unit_, std::abs(objective))
               ? &lowest_x_
               : nullptr;
}

bool Monitor::begin_route(const char* name) {
    const std::vector<std::string>& skipped = settings_.skipped_routes;
    if (std::find(skipped.begin(), skipped.end(), name) != skipped.end()) return false;
    route_ = name;
    return true;
}

void Monitor::record(const char* stage, Index inner_iterations, std::optional<double> barrier,
                     std::optional<std::array<double, 4>> paper) {
    const auto iteration = static_cast<Index>(outcome_.history.size()) + 1;
    outcome_.history.push_back({iteration, stage, latest_.quality, latest_.penalty, inner_iterations, paper, route_,
                                barrier, clock_.seconds()});
    outcome_.inner_iterations += inner_iterations;
    if (settings_.observer && settings_.observer(outcome_.history.back(), latest_.x)) throw Stop{Status::Interrupted};
}

void Monitor::check() {
    if (clock_.expired()) throw Stop{Status::TimeLimit};
    if (static_cast<Index>(outcome_.history.size()) >= settings_.max_iter) throw Stop{Status::MaxIter};
}

bool Monitor::has_half_left() const {
    return 2 * clock_.seconds() < settings_.time_limit &&
           2 * static_cast<Index>(outcome_.history.size()) < settings_.max_iter;
}

void Monitor::conclude(Status status) {
    outcome_.best = latest_;
    throw Stop{status};
}

}  // namespace socmpcc
