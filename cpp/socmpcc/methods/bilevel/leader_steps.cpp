#include "socmpcc/methods/bilevel/leader_steps.hpp"

#include "socmpcc/methods/bilevel/debug.hpp"

namespace socmpcc {

LeaderSteps::LeaderSteps(Response& response)
    : response_(response),
      system_(response.model, response.followers, response.follower, response.leader, response.point),
      region_(response.model, response.followers.choices, response.point.x, system_) {}

Barriers LeaderSteps::barriers(double fall) const {
    const Index count = response_.leader.pairs().cones().count() + region_.bounds();
    return {fall * barrier_, TUNE(LB, 0.3) * fall * level_ / static_cast<double>(std::max<Index>(count, 1))};
}

double LeaderSteps::guard(double fall) const {
    return TUNE(GUARD, 0.1) * fall * level_ / static_cast<double>(std::max<Index>(response_.follower.pairs().cones().count(), 1));
}

double LeaderSteps::softness() const {
    return std::max(TUNE(LSOFT, 1e-2) * std::sqrt(barriers(1).leader), TUNE(LSOFTMIN, 1e-9));
}

bool LeaderSteps::start(double barrier, double level) {
    barrier_ = barrier;
    level_ = level;
    const Vector origin = Vector::Zero(response_.point.x.size());
    region_.start(barriers(1).leader);
    if (!response_.follower.resume(barrier) || !response_.leader.start(barriers(1).leader, softness())) return false;
    // Errors that cancel at the start may not do so elsewhere.
    for (int round = 0;; ++round) {
        if (!response_.centre(barriers(1), origin, 50, 0) || !find_stay() || !linearise()) return false;
        if (round == TUNE(SROUND, 2) || smoothing_ <= TUNE(SMAX, 5) * level) return propose();
        barrier_ *= std::max(0.01, level / smoothing_);
    }
}

void LeaderSteps::aim(double fall, Direction& direction) const {
    response_.follower.aim(barriers(fall).follower, 1, direction.follower);
    response_.leader.aim(barriers(fall).leader, 1, direction.leader);
}

// The followers' part is the step that their centring left.
bool LeaderSteps::find_stay() {
    stay_.follower = response_.follower.pending();
    stay_.x.setZero(response_.point.x.size());
    response_.follower.spread(stay_.follower, stay_.x);
    return true;
}

// The leader's objective and its barriers, at the end of a direction that leaves the choices as they are.
double LeaderSteps::merit(const Direction& stay, double fall) const {
    const CentralPairs& pairs = response_.follower.pairs();
    const double own = barriers(fall).leader;
    return response_.leader.merit(own) + response_.leader.gradient().dot(stay.x) + own * region_.barrier_function() +
           guard(fall) * (pairs.barrier_function() + (pairs.barrier_slopes() * stay.follower.pairs.v).sum());
}

Vector LeaderSteps::gradient(Direction& stay, double fall) {
    return system_.gradient(stay, guard(fall)) + barriers(fall).leader * region_.barrier_slopes();
}

bool LeaderSteps::linearise() {
    system_.fit_multipliers(guard(1), error() < TUNE(LATE, 1e-7) * objective_size() && smoothing_ > 0);
    smoothing_ = system_.smoothing_error(barrier_);
    system_.reduce();
    return std::isfinite(smoothing_);
}

bool LeaderSteps::propose() {
    response_.leader.aim(barriers(1).leader, 1, stay_.leader);
    if (!system_.follow(TUNE(ACC, 1e-6), stay_)) return false;
    const auto move = region_.propose(gradient(stay_, 1), error(), TUNE(SPRING, 1e-7) * objective_size());
    if (move) proposal_ = *move;
    return move.has_value();
}

// Leaves the step in `whole_`. Where the barriers fall, Mehrotra's corrector bends it, the choices' move included.
bool LeaderSteps::plan(double fall, TrustRegion::Move& move, double& base) {
    const double accuracy = TUNE(ACC, 1e-6);
    aim(fall, next_);
    if (fall != 1) {
        if (!system_.complete(nullptr, accuracy, next_)) return false;
        move = region_.follow(gradient(next_, fall), std::min(0.1, 0.5 * fall));
    }
    base = merit(fall != 1 ? next_ : stay_, fall);
    const auto complete = [&] {
        whole_.follower = next_.follower;
        whole_.leader = next_.leader;
        return system_.complete(&move.choices, accuracy, whole_);
    };
    if (!complete()) return false;
    const double length = daring_ * longest();
    if (length < 1 && fall == 1) {
        move = {length * move.choices, length * (2 - length) * move.gain, length * move.extent};
        return complete();
    }
    if (whole_.follower.longest < TUNE(CORRMIN, 0.5) || fall > 1 || (fall == 1 && TUNE(CORR1, 1) == 0)) return true;
    if (fall < 1 || TUNE(CORR1, 1) == 2) {
        response_.follower.pairs().extrapolate(whole_.follower.pairs, next_.follower.pairs);
        if (!response_.leader.is_empty() && whole_.leader.longest > TUNE(CORRMIN, 0.5)) response_.leader.pairs().extrapolate(whole_.leader.pairs, next_.leader.pairs);
    }
    if (fall == 1 || TUNE(ANT, 1) > 0) response_.follower.anticipate(whole_.x);
    if (!system_.complete(nullptr, accuracy, next_)) return false;
    const double gain = move.gain;
    move = region_.follow(gradient(next_, fall), std::min(0.1, 0.5 * fall));
    move.gain = gain;
    return complete();
}

double LeaderSteps::longest() const {
    return response_.leader.is_empty() ? whole_.follower.longest : std::min(whole_.follower.longest, TUNE(LLONG, 1) * whole_.leader.longest);
}

bool LeaderSteps::attempt() {
    Iterate& point = response_.point;
    const std::vector<int>& choices = response_.followers.choices;
    // A move that the radius has cut short gains less than the leader could.
    const double reach = rejections_ < TUNE(NREJ, 2) && proposal_.extent > 0.5 * region_.radius() ? std::clamp(1 / region_.radius(), 1.0, TUNE(REACH, 100)) : 1.0;
    double fall = reach * proposal_.gain <= TUNE(STAT, 0.5) * error() ? fall_ : 1.0;
    // Steps that gain far more than the error are held back by kinks that a wider barrier would smooth.
    if (fall == 1 && rejections_ == 0 && crawled_ >= TUNE(CRAWL, 5) && gained_ > TUNE(CRAWLG, 10) * error()) fall = TUNE(HEAT, 10);
    TrustRegion::Move move = proposal_;
    double base = 0;
    if (!plan(fall, move, base)) return false;

    const Response::Snapshot before = response_.snapshot();
    const Index factorisations = response_.follower.factorisations();
    point.x(choices) += move.choices.cwiseProduct(response_.model.units()(choices));
    point.x = point.x.cwiseMax(response_.model.raw().lower()).cwiseMin(response_.model.raw().upper());
    response_.follower.take(whole_.follower);
    if (!response_.leader.is_empty()) response_.leader.take(whole_.leader);
    const bool centred = evaluate(response_.model, point) && response_.centre(barriers(fall), before.point.x, TUNE(MOST, 20), whole_.follower.longest > 1 ? (fall < 1 ? TUNE(LOOSE, 5) : TUNE(LOOSE1, 0.7)) : 0) && find_stay();
    const double gain = centred ? base - merit(stay_, fall) : -kInfinity;
    const double doubt = (fall > 1 ? 10 * fall : fall < 1 ? TUNE(DOUBT, 0.5) : TUNE(DOUBT1, 0.02)) * error() + (fall < 1 ? TUNE(NFLOOR, 1e-8) : TUNE(NFLOOR1, 1e-12)) * objective_size();
    const Index spent = response_.follower.factorisations() - factorisations;
    rejected_ = !(gain >= 0.1 * move.gain - doubt);
    LOG(1, "  F %.8g mu %.1e lev %.1e E %.1e fall %.0e prop %.1e pred %.1e gain %.1e ext %.1e rad %.1e dar %.1f cvx %d long %.2g/%.2g fac %d c0 %.6g %s\n", point.raw[0], barrier_, level_, smoothing_, fall, proposal_.gain, move.gain, gain, move.extent, region_.radius(), daring_, region_.is_convex(), whole_.follower.longest, whole_.leader.longest, (int)spent, choices.empty() ? 0 : point.x[choices[0]], rejected_ ? "REJ" : "");
    if (!rejected_ || longest() > TUNE(JUDGE, 0.5) || fall < 1 || daring_ == 1) region_.judge(move, rejected_ ? 0.0 : std::max(0.1, (gain + doubt) / move.gain));
    if (fall < 1) fall_ = spent <= TUNE(EASY, 2) && !rejected_ ? std::max(TUNE(FMIN, 0.01), fall_ * 0.3) : (spent > TUNE(HARD, 4) || rejected_ ? std::min(TUNE(FMAX, 0.1), fall_ * 3) : fall_);
    rejections_ = rejected_ ? rejections_ + 1 : 0;
    crawled_ = fall == 1 ? crawled_ + 1 : 0;
    gained_ = fall == 1 ? gained_ + (rejected_ ? 0 : gain) : 0;
    if (rejected_) daring_ = std::max(1.0, std::min(daring_, 1 / longest()) * TUNE(DREJ, 0.3));
    else if (fall < 1) daring_ = std::max(1.0, daring_ * TUNE(DJOINT, 0.3));
    else if (gain > 0.5 * move.gain && daring_ * longest() < 2) daring_ *= TUNE(DGROW, 2);
    if (rejected_) {
        response_.restore(before);
        if (response_.centre(barriers(1), Vector::Zero(point.x.size()), TUNE(MOST, 20), TUNE(LOOSER, 0)) && find_stay()) {
            response_.model.weigh_hessians(point.weights);
            propose();
        }
        return false;
    }
    region_.update(move, barriers(fall).leader);
    barrier_ *= fall;
    level_ *= fall;
    if (gain > doubt) remaining_ *= 0.8;
    if (fall < 1 && !response_.leader.is_empty()) {
        response_.leader.anchor_here(softness());
        if (!response_.centre_leader(barriers(1).leader)) return false;
    }
    return linearise() && propose();
}

Index LeaderSteps::step() {
    for (int attempts = 0; !attempt(); ++attempts) {
        if (!rejected_ || attempts == 10) return 0;
    }
    return response_.take_work() + system_.factorisations() - std::exchange(counted_, system_.factorisations());
}

Array LeaderSteps::flat_choices() { return region_.flat_choices(TUNE(FLAT, 1e-5) * objective_size()); }

double LeaderSteps::objective_size() const {
    return response_.model.objective_size(response_.point.raw[0]) * response_.model.scaling().rows[0];
}

bool LeaderSteps::purify(const Array& equations, const Array& cones, Iterate& point, Vector& gaps) {
    const Shape& shape = response_.model.shape();
    const CentralPairs& pairs = response_.follower.pairs();
    const Index rows = pairs.cones().rows();
    Vector slacks = Vector::Zero(shape.rows());
    response_.leader.settle(equations, cones, point, slacks);
    region_.settle(response_.follower.zero, point.x);
    if (point.x != response_.point.x && !evaluate(response_.model, point)) return false;
    double *of_g = point.weights.data() + shape.first_g(), *of_h = point.weights.data() + shape.first_h();
    Array u, v;
    for (double* part : {of_g, of_h}) pairs.frames().enter(part);
    pairs.purify(response_.follower.zeros, response_.follower.zeros, of_g, of_h, u, v);
    for (double* part : {of_g, of_h, u.data(), v.data()}) pairs.frames().leave(part);
    slacks.segment(shape.first_g(), rows) = u;
    slacks.segment(shape.first_h(), rows) = v;
    gaps = point.values - slacks;
    for (Index i = 1; i < shape.first_eq(); ++i) gaps[i] = slacks[i] < 0 ? std::max(point.values[i], 0.0) : gaps[i];
    // A gradient may pass the tolerance on a gentle slope that still has far to fall.
    gaps[0] = proposal_.gain <= TUNE(DONE, 1e-8) * objective_size() ? 0 : kInfinity;
    return true;
}

bool LeaderSteps::settle(Iterate& out, Vector& gaps) {
    out = response_.point;
    Array cones = response_.leader.state.cone_duals;
    response_.leader.pairs().frames().enter(cones.data());
    return purify(response_.leader.state.equation_duals, cones, out, gaps);
}

// The multipliers at the end of the next step. At a kink, a move that is lost in rounding changes them by their size.
bool LeaderSteps::settle_afresh(Iterate& out, Vector& gaps) {
    LeaderProgram& leader = response_.leader;
    out = response_.point;
    Array equations = leader.state.equation_duals, cones = leader.state.cone_duals;
    leader.pairs().frames().enter(cones.data());
    const Vector slopes = barriers(1).leader * region_.barrier_slopes();
    Vector moved = Vector::Zero(slopes.size()), left = gradient(stay_, 1);
    region_.relax_shift(TUNE(RELAX, 1e-7) * objective_size());
    for (int round = 0; round < TUNE(FITS, 2); ++round) {
        Vector move = -left;
        system_.solve(move);
        moved += move;
        if (round == 0) {
            aim(1, whole_);
            if (!system_.complete(&move, kInterior.fit_accuracy, whole_)) return false;
        } else {
            system_.respond(move, kInterior.fit_accuracy, whole_);
        }
        if (!leader.is_empty()) {
            equations += whole_.leader.change.equations;
            cones += whole_.leader.change.cones;
            Array duals = cones;
            leader.pairs().frames().leave(duals.data());
            leader.write_weights(equations, duals, out.weights);
        }
        left = system_.rebalance(whole_, out.weights) + slopes + region_.stiffness().cwiseProduct(moved);
        LOG(1, "        fit left %.1e move %.1e\n", max_norm(left), max_norm(move));
    }
    return purify(equations, cones, out, gaps);
}

}  // namespace socmpcc
