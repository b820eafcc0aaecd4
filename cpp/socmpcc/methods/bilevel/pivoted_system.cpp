#include "socmpcc/methods/bilevel/pivoted_system.hpp"

#include "socmpcc/methods/bilevel/debug.hpp"

namespace socmpcc {

PivotedSystem::Whole::Whole(ScaledModel& model, const Followers& followers, const Program& follower,
                            const Program& own)
    : system(model, Vector::Ones(model.shape().variables)),
      first_row(add_single_rows(followers.stationary, system)),
      pairs((add_single_rows(followers.equations, system),
             PairRows::Members::of_pairs(model.shape(), follower.pairs().cones().rows())),
            follower.pairs(), system, true),
      leader(own.layout(), own.pairs(), system) {}

PivotedSystem::PivotedSystem(ScaledModel& model, const Followers& followers, FollowerProgram& follower,
                             LeaderProgram& leader, Iterate& point)
    : model_(model), followers_(followers), follower_(follower), leader_(leader), point_(point) {}

// Each further round takes up what the proximal terms held in the one before.
Array PivotedSystem::balance(Array along, bool thorough, Vector& weights, Vector& force) {
    const CentralPairs& pairs = follower_.pairs();
    Array normal = Array::Zero(along.size());
    for (int round = 0; round < (thorough ? TUNE(BAL, 3) : 1); ++round) {
        const auto added = follower_.balance(force, along, TUNE(AACC, 1e-8), weights);
        normal += pairs.sines * added.of_g + pairs.cosines * added.of_h;
        model_.pull_back(weights, force);
        along.setZero();
        if (added.unbalanced < TUNE(UNB, 1e-10)) break;
    }
    return normal;
}

void PivotedSystem::fit_multipliers(double guard, bool thorough) {
    const Shape& shape = model_.shape();
    const CentralPairs& pairs = follower_.pairs();
    guard_ = guard;
    point_.weights(followers_.stationary).setZero();
    point_.weights(followers_.equations).setZero();
    for (const Index first : {shape.first_g(), shape.first_h()})
        point_.weights.segment(first, pairs.cones().rows()).setZero();
    const Array slopes = guard * pairs.barrier_slopes();
    normal_ = -pairs.cosines * slopes;
    point_.gradient = leader_.gradient();
    normal_ += balance(-pairs.sines * slopes, thorough, point_.weights, point_.gradient);
    model_.weigh_hessians(point_.weights);
    point_.gradient(followers_.auxiliary) = leader_.gradient()(followers_.auxiliary);
}

double PivotedSystem::smoothing_error(double barrier) const {
    const CentralPairs& pairs = follower_.pairs();
    return (normal_.abs() * (pairs.u() * pairs.v()).min(2 * barrier * pairs.identity()) / (pairs.radii() * pairs.identity().max(kHalfRoot))).sum();
}

bool PivotedSystem::complete(const Vector* move, double accuracy, Direction& direction) {
    direction.x.setZero(point_.x.size());
    if (move != nullptr) {
        direction.x(followers_.choices) = move->cwiseProduct(model_.units()(followers_.choices));
        follower_.push(direction.x, pushed_);
    }
    return follower_.solve(direction.follower, move != nullptr ? &pushed_ : nullptr, accuracy) &&
           follow(accuracy, direction);
}

bool PivotedSystem::follow(double accuracy, Direction& direction) {
    follower_.spread(direction.follower, direction.x);
    direction.force.setZero(point_.x.size());
    model_.add_hessian_product(direction.x, direction.force);
    if (leader_.is_empty()) return true;
    leader_.push(direction.x, direction.force, pushed_);
    if (!leader_.solve(direction.leader, &pushed_, accuracy)) return false;
    leader_.add_force(direction.leader, direction.force);
    if (followers_.auxiliary.empty()) return true;
    Vector auxiliary = Vector::Zero(point_.x.size());
    leader_.spread(direction.leader, auxiliary);
    model_.add_hessian_product(auxiliary, direction.force);
    direction.x += auxiliary;
    return true;
}

void PivotedSystem::bend(Direction& direction, double guard) {
    const CentralPairs& pairs = follower_.pairs();
    pairs.turn(normal_, direction.follower.pairs, direction.turned);
    direction.turned -= pairs.sines * (guard_ * pairs.barrier_curvature() * direction.follower.pairs.v +
                                       (guard - guard_) * pairs.barrier_slopes());
}

Array PivotedSystem::tangent(const Direction& direction) const {
    const CentralPairs& pairs = follower_.pairs();
    return pairs.cosines * direction.follower.pairs.u - pairs.sines * direction.follower.pairs.v;
}

void PivotedSystem::respond(const Vector& move, double accuracy, Direction& direction) {
    direction.follower.share = direction.leader.share = 0;
    direction.follower.pairs.normal.setZero(follower_.pairs().cones().rows());
    direction.leader.pairs.normal.setZero(leader_.pairs().cones().rows());
    complete(&move, accuracy, direction);
    bend(direction, guard_);
}

void PivotedSystem::reduce() {
    const auto count = static_cast<Index>(followers_.choices.size());
    if (!std::exchange(is_chosen_, true) && count > TUNE(FEW, 30)) whole_.emplace(model_, followers_, follower_, leader_);
    if (whole_) {
        convexified_ = TUNE(CONV, 0) > 0;
        const Proximal proximal{TUNE(WSOFT, 1e-7), TUNE(WDAMP, 1e-8)};
        FullSystem& system = whole_->system;
        system.diagonal.head(point_.x.size()).setConstant(proximal.damping);
        system.diagonal.segment(whole_->first_row, whole_->pairs.first_normal() - whole_->first_row).setConstant(-proximal.softness);
        whole_->pairs.bend(normal_, convexified_, guard_);
        whole_->pairs.fill(proximal.softness, proximal.damping);
        whole_->leader.fill(leader_.anchor().softness, proximal.damping, leader_.bounds());
        system.assemble();
        return;
    }
    moves_.resize(point_.x.size(), count);
    tangents_.resize(normal_.size(), count);
    hessian_.resize(count, count);
    for (Index j = 0; j < count; ++j) {
        respond(Vector::Unit(count, j), TUNE(ZACC, kInfinity), work_);
        moves_.col(j) = work_.x;
        tangents_.col(j) = tangent(work_);
        for (Index i = 0; i <= j; ++i)
            hessian_(i, j) = hessian_(j, i) = moves_.col(i).dot(work_.force) + tangents_.col(i).dot(work_.turned.matrix());
    }
}

// What the proximal terms hold of the point's own forces is left, as it is when the point is judged.
Vector PivotedSystem::gradient(Direction& direction, double guard) {
    bend(direction, guard);
    const Vector own = of_choices(point_.gradient);
    if (!whole_) return own + moves_.transpose() * direction.force + tangents_.transpose() * direction.turned.matrix();
    Vector weights = Vector::Zero(point_.weights.size()), pulled(point_.x.size());
    follower_.balance(direction.force, direction.turned, TUNE(ACC, 1e-6), weights);
    model_.pull_back(weights, pulled);
    return own + of_choices(direction.force + pulled);
}

Vector PivotedSystem::rebalance(Direction& direction, Vector& weights) {
    bend(direction, guard_);
    Vector force = Vector::Zero(point_.x.size());
    if (!leader_.is_empty()) leader_.add_force(direction.leader, force);
    follower_.balance(force, direction.turned, kInterior.fit_accuracy, weights);
    model_.pull_back(weights, force);
    return of_choices(force);
}

Vector PivotedSystem::of_choices(const Vector& force) const {
    return force(followers_.choices).cwiseProduct(model_.units()(followers_.choices));
}

bool PivotedSystem::factorise(const Vector& diagonal) {
    if (!whole_) {
        cholesky_.compute(hessian_ + Eigen::MatrixXd(diagonal.asDiagonal()));
        return cholesky_.info() == Eigen::Success && is_finite(hessian_);
    }
    whole_->system.diagonal(followers_.choices) = diagonal;
    ++factorisations_;
    if (whole_->system.factorise()) return true;
    if (convexified_ || TUNE(CONV, 0) < 0) return false;
    convexified_ = true;
    whole_->pairs.bend(normal_, convexified_, guard_);
    whole_->pairs.fill(TUNE(WSOFT, 1e-7), TUNE(WDAMP, 1e-8));
    whole_->system.assemble();
    return factorise(diagonal);
}

void PivotedSystem::solve(Vector& v) {
    if (!whole_) {
        v = cholesky_.solve(v).eval();
        return;
    }
    Vector all = Vector::Zero(whole_->system.size());
    all(followers_.choices) = v;
    whole_->system.solve(all, TUNE(WACC, 1e-4));
    v = all(followers_.choices);
}

double PivotedSystem::curvature(const Vector& move) {
    if (!whole_) return move.dot(hessian_ * move);
    respond(move, TUNE(ACC, 1e-6), work_);
    return work_.x.dot(work_.force) + (tangent(work_) * work_.turned).sum();
}

}  // namespace socmpcc
