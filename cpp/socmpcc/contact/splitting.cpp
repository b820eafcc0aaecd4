#include "socmpcc/contact/splitting.hpp"

#include <algorithm>

#include "socmpcc/linalg/reuse.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {
namespace {

constexpr Index kSweepsPerPoll = 16;

}  // namespace

Splitting::Splitting(Sweeps sweeps, Model& model, const Iterate& start, Monitor& monitor)
    : sweeps_(std::move(sweeps)),
      model_(model),
      monitor_(monitor),
      point_(model.shape()),
      z_(sweeps_.read(start)),
      momentum_(z_),
      length_(tuning.first_sweeps),
      start_ratio_(monitor.best().quality.violation_ratio) {}

// The time of a solve by Newton's method, from the fill of the groups' graph.
double Splitting::newton_in_sweeps() {
    if (newton_cost_ > 0) return newton_cost_;
    const Fronts fronts = Reuse::fronts(sweeps_.graph());
    const auto entries = static_cast<double>(sweeps_.entries());
    const double width = static_cast<double>(point_.x.size()) / static_cast<double>(fronts.size());
    double step = tuning.newton_per_entry * entries;
    for (Index f = 0; f < fronts.nodes.size(); ++f) {
        const double all = width * static_cast<double>(fronts.nodes[f].size());
        const double rest = all - width * fronts.fronts[f].pivots;
        step += (all * all * all - rest * rest * rest) / 3 + tuning.newton_per_front_entry * all * all;
    }
    const double sweep = tuning.sweep_per_entry * entries + tuning.sweep_per_unknown * static_cast<double>(z_.size());
    return newton_cost_ = tuning.newton_steps_of_splitting * step / sweep;
}

Splitting::Round Splitting::sweep_round() {
    const Expired expired = monitor_.expired();
    const double length = mixing_ ? std::max(tuning.first_sweeps, tuning.mixing_share * length_) : length_;
    Vector& z = mixing_ ? mixed_ : z_;
    Round round;
    while (static_cast<double>(round.sweeps) < length) {
        image_ = z;
        sweeps_.sweep(image_, !mixing_ && !first_round_);
        residual_ = (image_ - z).cwiseProduct(sweeps_.weights());
        round.last = residual_.norm();
        if (++round.sweeps == 1 && first_round_) {
            first_size_ = reference_ = round.last;
            // The sweeps' residual only estimates the violation.
            goal_ = tuning.zero * round.last / start_ratio_;
        }
        round.least = std::min(round.least, round.last);
        if (mixing_) {
            anderson_.advance(z, image_, residual_, round.last);
        } else {
            momentum_.advance(z, image_, residual_, round.last, sweeps_.weights());
        }
        if (!(round.last > goal_) || (round.sweeps % kSweepsPerPoll == 0 && expired())) break;
    }
    return round;
}

// Mixing is tried on a copy, since momentum takes long to build up. It is kept for as long as it gains.
void Splitting::choose_next(const Round& round) {
    const bool gained = round.least <= tuning.miss_progress * reference_;
    if (gained || !mixing_) reference_ = round.least;
    if (std::exchange(first_round_, false)) sweeps_.catch_up(image_);
    if (mixing_ && gained) {
        z_ = image_;
        sweeps_.catch_up(z_);
        momentum_.restart();
    }
    if (gained) return;
    mixing_ = !mixing_;
    if (!mixing_) return;
    length_ /= tuning.miss_progress;
    mixed_ = image_;
    anderson_.restart();
}

Splitting::End Splitting::run(double effort) {
    for (double spent = 0;;) {
        monitor_.check();
        const Round round = sweep_round();
        const bool diverged = !(round.last <= tuning.sweeps_diverged * first_size_);
        if (!diverged) sweeps_.write(image_, model_, point_);
        const Assessment& quality = diverged ? monitor_.latest() : monitor_.offer(point_);
        monitor_.record("sweep", round.sweeps);
        if (diverged) return End::Hopeless;
        if (quality.feasible()) return End::Solved;
        if (round.last <= kEpsilon * image_.cwiseProduct(sweeps_.weights()).norm()) return End::Hopeless;
        least_violation_ = std::min(least_violation_, quality.violation_ratio);
        goal_ = tuning.zero * round.last / quality.violation_ratio;

        const auto sweeps = static_cast<double>(round.sweeps);
        const double fall = std::log(reference_ / round.least);
        const double remaining = fall > 0 ? sweeps * std::log(round.least / goal_) / fall : kInfinity;
        choose_next(round);
        spent += sweeps;
        if (spent < tuning.sweeps_before_estimate) continue;
        const double allowed = effort * newton_in_sweeps();
        if (spent > (remaining < allowed ? 2 * allowed : allowed)) return End::Spent;
    }
}

}  // namespace socmpcc
