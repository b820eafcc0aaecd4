// The point: where it starts, what it is worth, and how it moves.
#include "socmpcc/interior/primal_dual.hpp"

namespace socmpcc {
namespace {

// For each row of a central pair, the tolerance on both its members, in the user's units and in the scaled ones.
Array pair_tolerances(const ScaledModel& model, const Statement& statement, double tol) {
    const Vector& scales = model.scaling().rows;
    const Index rows = model.shape().cones.rows();
    return tol * scales.segment(model.shape().first_g(), rows)
                     .cwiseMin(scales.tail(rows))(statement.central_rows)
                     .cwiseMin(1.0);
}

}  // namespace

Position::Position(const Shape& shape, const Statement& statement)
    : iterate(shape),
      slacks(statement.inequalities()),
      misses(Array::Zero(statement.size())),
      residuals(misses.size()) {}

PrimalDual::PrimalDual(StepSystem& system, Statement stated, const Terms& terms, double tol)
    : statement(std::move(stated)),
      terms(terms),
      pairs(statement.central, tuning.negligible * pair_tolerances(system.model(), statement, tol)),
      now(system.model().shape(), statement),
      multipliers(now.misses),
      system_(system),
      model_(system.model()),
      zeros_(tuning.zero * tol * model_.scaling().rows.cwiseMin(1.0)),
      centres_(multipliers),
      work_(multipliers.size()),
      pushed_(zeros_.size()) {
    zeros_[0] = tuning.zero * tol;  // serves the bounds
}

bool PrimalDual::evaluate(Position& position) const {
    Iterate& point = position.iterate;
    model_.raw().values(point.x, point.raw);
    point.values = point.raw.cwiseProduct(model_.scaling().rows);
    return is_finite(point.values);
}

// G − H of the central pairs, without their misses.
const Vector& PrimalDual::differences() {
    if (pairs.sines.size() == 0) return differences_;
    statement.evaluate(now.iterate, work_);
    work_ -= now.misses;
    return differences_ = central(work_, 0) - central(work_, 1);
}

void PrimalDual::place_pairs(double barrier) {
    pairs.place(differences(), barrier);
    is_linearised_ = is_factorised_ = false;
}

bool PrimalDual::place(const Vector& x, double room) {
    const Model& model = model_.raw();
    Vector& own = now.iterate.x = x;
    const double share = terms.is_fixed ? 1.0 : 0.1;
    for (const auto& [j, value, sign] : statement.bounds) {
        const double unit = std::max(model_.units()[j], terms.is_fixed ? 0.1 * std::abs(value) : 0.0);
        const double margin = share * room * std::min(unit, model.upper()[j] - model.lower()[j]);
        if (sign * (own[j] - value) < margin) own[j] = value + sign * margin;
    }
    if (!evaluate(now)) return false;
    now.slacks.setConstant(room);
    measure(now, true);
    return true;
}

// A slack whose multiplier is large starts on the central path, and the others keep their room.
bool PrimalDual::place_near(const Iterate& point) {
    const Index count = statement.inequalities();
    const double barrier = terms.barrier;
    Iterate& own = now.iterate = point;
    own.weights[0] = terms.objective_weight;
    model_.raw().linearise(own.x);
    model_.pull_back(own.weights, own.gradient);
    for (const auto& [j, value, sign] : statement.bounds) {
        const double unit = model_.units()[j], force = std::max(sign * own.gradient[j] * unit, std::sqrt(barrier));
        const double margin =
            std::min(unit * barrier / force, 0.1 * (model_.raw().upper()[j] - model_.raw().lower()[j]));
        if (sign * (own.x[j] - value) < margin) own.x[j] = value + sign * margin;
    }
    if (!evaluate(now)) return false;
    statement.distribute(own.values, own.weights, multipliers);
    now.slacks = barrier / multipliers.head(count).max(std::sqrt(barrier));
    measure(now, true);
    duals = barrier / now.slacks;
    place_pairs(barrier);
    remaining_ = 0;
    return true;
}

void PrimalDual::centre_misses() {
    centres_ = multipliers;
    now.misses.setZero();
}

void PrimalDual::measure(Position& position, bool raise_slacks) {
    Array &residuals = position.residuals, &slacks = position.slacks;
    const Index bounds = statement.first_relaxed();
    statement.evaluate(position.iterate, residuals);
    residuals -= position.misses;
    if (raise_slacks) slacks = slacks.max(-residuals.head(slacks.size()));
    if (raise_slacks || terms.is_fixed) slacks.head(bounds) = -residuals.head(bounds);
    residuals.head(slacks.size()) += slacks;
    residuals.head(bounds).setZero();
    if (!terms.is_fixed) return;

    differences_ = central(residuals, 0) - central(residuals, 1);
    pairs.project(differences_, terms.barrier, central(residuals, 1).data());
    central(residuals, 1) = central(residuals, 0) -= central(residuals, 1);
    const double logs = slacks.min(1e8).log().sum(), softness = terms.proximal.softness;
    position.measures = {residuals.abs().sum() - central(residuals, 1).abs().sum(),
                         terms.objective_weight * position.iterate.values[0] - terms.barrier * logs +
                             price() * slacks.sum() +
                             (position.misses * (centres_ + position.misses / (2 * softness))).sum()};
}

void PrimalDual::enter_frames(Array& of_constraints) const {
    for (const int side : {0, 1}) pairs.frames().enter(central(of_constraints, side).data());
}

// The multipliers of the central pairs, from their parts along the normals and the tangents.
void PrimalDual::set_pulls(const Array& normal, const Array& tangent, Array& of_constraints) const {
    central(of_constraints, 0) = pairs.sines * normal + pairs.cosines * tangent;
    central(of_constraints, 1) = pairs.cosines * normal - pairs.sines * tangent;
    for (const int side : {0, 1}) pairs.frames().leave(central(of_constraints, side).data());
}

void PrimalDual::weigh(const Array& of_constraints, Vector& weights) const {
    weights[0] = terms.objective_weight;
    statement.pull_back(now.iterate.values, of_constraints, weights);
}

// Keeps of the pairs' multipliers what is normal to their paths.
bool PrimalDual::linearise() {
    Iterate& point = now.iterate;
    model_.raw().linearise(point.x);
    if (std::exchange(is_linearised_, true)) return true;
    multipliers.head(duals.size()) = duals - price();
    if (!terms.is_fixed) {
        weigh(multipliers, point.weights);
        if (!model_.raw().has_objective()) multipliers.tail(multipliers.size() - duals.size()).setZero();
    }
    enter_frames(multipliers);
    normal_ = pairs.sines * central(multipliers, 0) + pairs.cosines * central(multipliers, 1);
    if (!terms.is_fixed && remaining_ > tuning.early_share) normal_.setZero();
    force_.setZero(normal_.size());
    set_pulls(normal_, force_, multipliers);
    if (terms.is_fixed) {
        weigh(multipliers, point.weights);
        model_.pull_back(point.weights, point.gradient);
        Index k = 0;
        for (const auto& [j, value, sign] : statement.bounds)
            point.gradient[j] -= sign * multipliers[k++] / model_.units()[j];
        return is_finite(point.gradient);
    }
    centre_misses();
    measure(now, false);
    central(work_, 0) = pairs.u();
    central(work_, 1) = pairs.v();
    for (const int side : {0, 1}) pairs.frames().leave(central(work_, side).data());
    now.residuals.tail(2 * normal_.size()) -= work_.tail(2 * normal_.size());
    weigh(now.residuals, pushed_);
    is_feasible_ = (pushed_.array().abs() <= zeros_.array()).tail(zeros_.size() - 1).all();
    return true;
}

bool PrimalDual::try_step(const NewtonStep& step, double length, Position& trial) {
    const Model& model = model_.raw();
    trial.iterate.x = (now.iterate.x + length * step.x).cwiseMax(model.lower()).cwiseMin(model.upper());
    trial.slacks = now.slacks + length * step.slacks;
    if (terms.is_fixed) trial.misses = now.misses + length * step.misses;
    const bool is_finite = evaluate(trial);
    if (terms.is_fixed) measure(trial, true);
    return is_finite;
}

void PrimalDual::accept(const NewtonStep& step, double length, double dual_length, Position& trial) {
    std::swap(now, trial);
    duals += dual_length * step.multipliers.head(duals.size());
    multipliers += length * step.multipliers;
    is_linearised_ = is_factorised_ = false;
    if (terms.is_fixed) {
        duals = duals.max(terms.barrier / tuning.dual_spread / now.slacks)
                    .min(terms.barrier * tuning.dual_spread / now.slacks);
        pairs.follow(differences(), terms.barrier);
    } else {
        pairs.advance(step.pairs, length);
        remaining_ *= 1 - length * step.share;
    }
    multipliers.head(duals.size()) = duals - price();
    if (!system_.is_exact()) learn(trial);
}

// Teaches the system the Hessians that the model lacks.
void PrimalDual::learn(const Position& before) {
    pushed_[0] = terms.objective_weight;
    statement.pull_back(before.iterate.values, multipliers, pushed_);
    before_.resize(before.iterate.x.size());
    after_.resize(before_.size());
    model_.pull_back(pushed_, before_);
    model_.raw().linearise(now.iterate.x);
    model_.pull_back(pushed_, after_);
    after_ -= before_;
    before_ = now.iterate.x - before.iterate.x;
    system_.learn(before_, after_);
}

double PrimalDual::barrier() const { return terms.is_fixed ? terms.barrier : pairs.barrier(); }

double PrimalDual::error() const {
    const double gradient = max_norm(now.iterate.gradient.cwiseProduct(statement.free).cwiseProduct(model_.units()));
    const double centring = max_norm((now.slacks * duals - terms.barrier).matrix());
    const double size = std::max(1.0, max_norm(now.iterate.weights) / tuning.large_multiplier);
    const auto drift = now.misses - terms.proximal.softness * (multipliers - centres_);
    const double elastic = max_norm(drift.tail(statement.size() - statement.first_relaxed()).matrix());
    return worse(worse(gradient, centring) / size, worse(elastic, max_norm(now.residuals.matrix())));
}

double PrimalDual::outlook(double share) const {
    return now.iterate.values[0] - share * (now.slacks * duals).sum() +
           (multipliers * (now.misses + now.residuals)).sum();
}

}  // namespace socmpcc
