#include "socmpcc/interior/followers/pivoted_system.hpp"

namespace socmpcc {

PivotedSystem::Whole::Whole(Response& response)
    : system(response.model, free_variables(response.model.raw())),
      first_row(system.add_single_rows(response.conditions())),
      pairs(response.follower.pairs().cones(),
            PairRows::Members::of_pairs(response.model.shape(), response.follower.pairs().cones().rows()), system,
            true),
      leader(response.leader.layout(), response.leader.pairs(), system) {
    system.diagonal.head(response.point.x.size()).setOnes();  // which stays for the fixed variables
}

PivotedSystem::PivotedSystem(Response& response)
    : response_(response),
      model_(response.model),
      follower_(response.follower),
      leader_(response.leader),
      point_(response.point) {
    if (has_many_choices()) whole_.emplace(response);
}

bool PivotedSystem::has_many_choices() const {
    const auto count = static_cast<double>(response_.followers.choices.size());
    const double response = tuning.response_cost * follower_.system().entries();
    const double dense = count * (response + count * (static_cast<double>(point_.x.size()) + 3 * count));
    return dense > tuning.whole_factorisations * follower_.system().cost() + tuning.whole_responses * response;
}

void PivotedSystem::fit_multipliers(double guard, bool carefully) {
    const Shape& shape = model_.shape();
    const CentralPairs& pairs = follower_.pairs();
    guard_ = guard;
    point_.weights(response_.followers.stationary).setZero();
    point_.weights(response_.followers.equations).setZero();
    for (const Index first : {shape.first_g(), shape.first_h()})
        point_.weights.segment(first, pairs.cones().rows()).setZero();
    const Array slopes = guard * pairs.barrier_slopes();
    Array along = -pairs.sines * slopes;
    normal_ = -pairs.cosines * slopes;
    point_.gradient = leader_.gradient();
    // Each further round takes up what the proximal terms held in the one before.
    for (int round = 0; round < (carefully ? static_cast<int>(tuning.careful_rounds) : 1); ++round) {
        const auto added = follower_.balance(point_.gradient, along, 10 * tuning.fit_accuracy, point_.weights);
        normal_ += pairs.sines * added.of_g + pairs.cosines * added.of_h;
        model_.pull_back(point_.weights, point_.gradient);
        along.setZero();
        if (added.unbalanced < tuning.force_left) break;
    }
    model_.weigh_hessians(point_.weights);
}

double PivotedSystem::smoothing_error(double barrier) const {
    const CentralPairs& pairs = follower_.pairs();
    return (normal_.abs() * (pairs.u() * pairs.v()).min(2 * barrier * pairs.identity()) /
            (pairs.radii() * pairs.identity().max(kHalfRoot)))
        .sum();
}

bool PivotedSystem::complete(const Vector* move, double accuracy, Direction& direction) {
    direction.x.setZero(point_.x.size());
    if (move != nullptr) {
        direction.x(response_.followers.choices) = move->cwiseProduct(model_.units()(response_.followers.choices));
        follower_.push(direction.x, pushed_);
    }
    return follower_.solve(direction.follower, accuracy, move != nullptr ? &pushed_ : nullptr) &&
           follow(accuracy, direction);
}

bool PivotedSystem::follow(double accuracy, Direction& direction) {
    follower_.spread(direction.follower, direction.x);
    direction.force.setZero(point_.x.size());
    model_.add_hessian_product(direction.x, direction.force);
    if (leader_.is_empty()) return true;
    leader_.push(direction.x, direction.force, pushed_);
    if (!leader_.solve(direction.leader, accuracy, &pushed_)) return false;
    leader_.add_force(direction.leader, direction.force);
    if (response_.followers.auxiliary.empty()) return true;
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

void PivotedSystem::aim_nowhere(Direction& direction) const {
    direction.follower.share = direction.leader.share = 0;
    direction.follower.pairs.normal.setZero(follower_.pairs().cones().rows());
    direction.leader.pairs.normal.setZero(leader_.pairs().cones().rows());
}

// The derivative of everything along a move of the choices.
void PivotedSystem::respond(const Vector& move, double accuracy, Direction& direction) {
    aim_nowhere(direction);
    complete(&move, accuracy, direction);
    bend(direction, guard_);
}

void PivotedSystem::assemble_whole() {
    NewtonSystem& system = whole_->system;
    const Proximal proximal = system.is_wide() ? tuning.whole_wide : tuning.whole;
    const Index conditions = whole_->pairs.first_normal() - whole_->first_row;
    for (const std::vector<int>* part : {&response_.followers.own, &response_.followers.free,
                                         &response_.followers.paired, &response_.followers.auxiliary})
        system.diagonal(*part).setConstant(proximal.damping);
    system.diagonal.segment(whole_->first_row, conditions).setConstant(-proximal.softness);
    follower_.pairs().bend(normal_, cure_, 0, restraint_, whole_->bends);
    whole_->pairs.fill(follower_.pairs(), whole_->bends, proximal.softness, proximal.damping);
    whole_->leader.fill(leader_.anchor().softness, proximal.damping, leader_.bounds());
    system.assemble();
}

void PivotedSystem::reduce(double restraint) {
    restraint_ = restraint;
    if (whole_) {
        const bool is_late = follower_.pairs().cones().count() > 0 && follower_.barrier() < tuning.whole_wide_barrier;
        if (is_late) whole_->system.set_precision(Precision::Wide);
        cure_ = cure_ > 1e-3 ? cure_ / 5 : 0;
        return assemble_whole();
    }
    const auto count = static_cast<Index>(response_.followers.choices.size());
    moves_.resize(point_.x.size(), count);
    tangents_.resize(normal_.size(), count);
    hessian_.resize(count, count);
    for (Index j = 0; j < count; ++j) {
        respond(Vector::Unit(count, j), kInfinity, work_);
        moves_.col(j) = work_.x;
        tangents_.col(j) = tangent(work_);
        for (Index i = 0; i <= j; ++i)
            hessian_(i, j) = hessian_(j, i) =
                moves_.col(i).dot(work_.force) + tangents_.col(i).dot(work_.turned.matrix());
    }
}

// What the proximal terms hold of the point's own forces is left, as it is when the point is judged.
Vector PivotedSystem::gradient(Direction& direction, double guard) {
    bend(direction, guard);
    const Vector own = of_choices(point_.gradient);
    if (!whole_) return own + moves_.transpose() * direction.force + tangents_.transpose() * direction.turned.matrix();
    Vector weights = Vector::Zero(point_.weights.size()), pulled(point_.x.size());
    follower_.balance(direction.force, direction.turned, tuning.step_accuracy, weights);
    model_.pull_back(weights, pulled);
    return own + of_choices(direction.force + pulled);
}

Vector PivotedSystem::rebalance(Direction& direction, Vector& weights) {
    bend(direction, guard_);
    Vector force = Vector::Zero(point_.x.size());
    if (!leader_.is_empty()) leader_.add_force(direction.leader, force);
    follower_.balance(force, direction.turned, tuning.fit_accuracy, weights);
    model_.pull_back(weights, force);
    return of_choices(force);
}

Vector PivotedSystem::of_choices(const Vector& force) const {
    return force(response_.followers.choices).cwiseProduct(model_.units()(response_.followers.choices));
}

bool PivotedSystem::factorise(const Vector& diagonal) {
    if (!whole_) {
        cholesky_.compute(hessian_ + Eigen::MatrixXd(diagonal.asDiagonal()));
        return cholesky_.info() == Eigen::Success && is_finite(hessian_);
    }
    whole_->system.diagonal(response_.followers.choices) = diagonal;
    // Negative curvature is cured first in the pairs, so that it does not shorten the move of every choice.
    for (++factorisations_; !whole_->system.factorise(); ++factorisations_) {
        if (cure_ == 1 || response_.expired()) return false;
        cure_ = std::clamp(25 * cure_, 0.1, 1.0);
        assemble_whole();
    }
    return true;
}

void PivotedSystem::solve(Vector& v) {
    if (!whole_) {
        v = cholesky_.solve(v).eval();
        return;
    }
    Vector all = Vector::Zero(whole_->system.size());
    all(response_.followers.choices) = v;
    whole_->system.solve(all, tuning.step_accuracy);
    v = all(response_.followers.choices);
}

double PivotedSystem::curvature(const Vector& move) {
    if (!whole_) return move.dot(hessian_ * move);
    respond(move, tuning.step_accuracy, work_);
    return work_.x.dot(work_.force) + (tangent(work_) * work_.turned).sum();
}

}  // namespace socmpcc
