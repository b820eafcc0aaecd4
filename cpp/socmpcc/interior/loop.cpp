#include "socmpcc/interior/loop.hpp"

#include "socmpcc/tuning.hpp"

namespace socmpcc {

PathEnd follow(Path& path, Monitor& monitor) {
    for (;; path.lower_barrier()) {
        monitor.check();
        const Index work = path.advance();
        if (work == 0 || !path.offer(monitor)) return PathEnd::Lost;
        monitor.record(path.stage(), work, path.barrier() > 0 ? std::optional(path.barrier()) : std::nullopt);
        if (monitor.latest().solved()) return PathEnd::Solved;

        const Verdict verdict = path.review(monitor.latest());
        if (verdict == Verdict::Slow) return PathEnd::Slow;
        if (verdict == Verdict::Lost) return PathEnd::Lost;
        if (verdict == Verdict::RanAway) return PathEnd::RanAway;
        if (verdict != Verdict::GoOn && path.cross_over()) return PathEnd::Solved;
        if (verdict == Verdict::Last) return PathEnd::NearlySolved;
    }
}

bool FreePath::offer(Monitor& monitor) {
    const auto show = [&]() -> const Assessment& { return monitor.offer(model_, settled_, 1e8, gaps_); };
    if (!settle(settled_, gaps_)) return false;
    const Assessment& quality = show();
    if (quality.feasible() && !quality.solved() && settle_afresh(settled_, gaps_)) show();
    if (quality.solved() && monitor.best().x == settled_.x) monitor.outcome().best.convex = is_convex();
    return true;
}

Verdict FreePath::review(const Assessment& /*quality*/) {
    if (barrier() < 0.5 * least_barrier_ || (remaining() < 0.5 * least_remaining_ && least_remaining_ > tol_)) {
        least_barrier_ = std::min(least_barrier_, barrier());
        least_remaining_ = remaining();
        idle_ = 0;
    }
    return ++idle_ < tuning.idle_steps && barrier() > square(100 * kEpsilon) ? Verdict::GoOn : Verdict::Lost;
}

}  // namespace socmpcc
