// The one loop of the default method. Its parts say how a step is found and tested, and how the barrier falls.
#pragma once

#include "socmpcc/progress/monitor.hpp"

namespace socmpcc {

// What a rule for the barrier makes of a round of steps.
enum class Verdict : std::uint8_t {
    GoOn,
    Ripe,  // the active set is worth a try
    Last,  // the same, and there is no further round
    Slow,  // another rule would do better
    Lost,
    RanAway,
};

enum class PathEnd : std::uint8_t { Solved, NearlySolved, Slow, Lost, RanAway };

class Path {
public:
    virtual ~Path() = default;

    // Takes the steps of one round. Returns the factorisations that they count as: 0 if there is no step.
    virtual Index advance() = 0;
    // Shows the monitor the point, with the best multipliers that it has. Returns false if it is not finite.
    virtual bool offer(Monitor& monitor) = 0;
    virtual Verdict review(const Assessment& quality) = 0;
    // Tries the active set. Returns whether that solves the problem.
    virtual bool cross_over() { return false; }
    // Sets the target of the next round.
    virtual void lower_barrier() {}

    virtual const char* stage() const = 0;
    virtual double barrier() const { return 0; }  // which stands for none
};

PathEnd follow(Path& path, Monitor& monitor);

// A path whose steps choose their own barrier. Each is a round, and the path is lost once they idle.
class FreePath : public Path {
public:
    bool offer(Monitor& monitor) final;
    Verdict review(const Assessment& quality) final;
    const char* stage() const final { return "interior"; }

    // Gives the steps their whole patience again.
    void forget_progress() {
        idle_ = 0;
        least_barrier_ = least_remaining_ = kInfinity;
    }
    // The latest point offered.
    const Iterate& settled() const { return settled_; }

protected:
    FreePath(const ScaledModel& model, double tol) : model_(model), tol_(tol), settled_(model.shape()) {}

    // The point with its active bounds met, and with multipliers that are normal to the constraints' sets at values
    // that are `gaps` away from its own. Returns whether the functions are finite there.
    virtual bool settle(Iterate& out, Vector& gaps) = 0;
    // The same, with multipliers that are fitted to this point alone.
    virtual bool settle_afresh(Iterate& out, Vector& gaps) = 0;
    // What is left to do beside lowering the barrier, as a share. The steps make progress while either one halves.
    virtual double remaining() const = 0;
    // Whether the latest Newton matrix had the inertia of a minimum, with no shift beyond rounding.
    virtual bool is_convex() const = 0;

private:
    const ScaledModel& model_;
    double tol_, least_barrier_ = kInfinity, least_remaining_ = kInfinity;
    int idle_ = 0;
    Iterate settled_;
    Vector gaps_;
};

}  // namespace socmpcc
