#include "socmpcc/interior/active_set.hpp"

#include "socmpcc/cones/complementarity.hpp"
#include "socmpcc/model/bounds.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {

ActiveSet::ActiveSet(StepSystem& system)
    : PairPaths(system.model().shape().cones),
      system_(system),
      shape_(system.model().shape()),
      bends_{sines, sines, {}},
      both_(2 * sines.size()),
      nearest_(both_.size()),
      pushed_(shape_.rows()),
      moved_(pushed_.size()),
      forces_(pushed_.size()),
      work_(shape_.variables),
      bent_(work_.size()),
      slope_(work_.size()),
      best_(work_.size()) {}

// The nearest pair (u, v) has one frame. In each of its coordinates the member that is zero is held; where both are,
// the tangent is held too. Across the frame the two turn together, by δ = tangent/‖(u₁, v₁)‖, and the multipliers λ in
// `both_` bend that as −λᵀ(u, v)″ does.
void ActiveSet::hold_pair(Index cone, const Vector& shifted, Lock lock) {
    const Index at = cones_->start(cone), size = cones_->size(cone), rows = cones_->rows();
    const double *g = &shifted[shape_.first_g() + at], *h = g + rows;
    double *u = &nearest_[at], *v = u + rows, *of_g = &both_[at], *of_h = of_g + rows;
    Branch branch = lock == Lock::GZero ? Branch::GZero : Branch::HZero;
    if (lock == Lock::None) branch = project_pair(g, h, size, u, v);
    for (Index k = 0; k < size; ++k)
        u[k] = branch == Branch::Boundary ? u[k] - v[k] : (branch == Branch::HZero ? g[k] : -h[k]);
    const double tail = frames_.align(cone, u), low = u[0] - tail, high = u[0] + tail;
    const auto of_u = [&](double value) { return branch == Branch::GZero ? 0.0 : std::max(value, 0.0); };
    const auto of_v = [&](double value) { return branch == Branch::HZero ? 0.0 : std::max(-value, 0.0); };
    const auto set = [&](Index first, Index end, double s, double t) {
        const double radius = std::sqrt(s * s + t * t), g_zero = branch == Branch::GZero ? 1.0 : 0.0;
        sines.segment(at + first, end - first) = radius > 0 ? t / radius : g_zero;
        cosines.segment(at + first, end - first) = radius > 0 ? s / radius : 1 - g_zero;
        bends_.bends.segment(at + first, end - first) = radius > 0 ? 0.0 : weight_;
        return radius;
    };
    set(0, 1, of_u(low), of_v(low));
    if (size > 1) set(1, 2, of_u(high), of_v(high));
    if (size <= 2) return;
    const double radius = set(2, size, 0.5 * (of_u(low) + of_u(high)), 0.5 * (of_v(low) + of_v(high)));
    bends_.arms.segment(at, size).setZero();
    if (radius == 0 || low > 0 || high < 0) return;
    frames_.enter(cone, of_g);
    frames_.enter(cone, of_h);
    const double sine = sines[at + 2], cosine = cosines[at + 2];
    const double bend = kHalfRoot * (cosine * (of_g[1] - of_g[0]) - sine * (of_h[1] - of_h[0])) / radius;
    bends_.bends.segment(at + 2, size - 2) = bend > 0 ? 1 / (1 / bend + 1 / weight_) : std::max(bend, -weight_);
    if (branch != Branch::Boundary) return;
    bends_.arms.segment(at, 2) << -kHalfRoot * cosine, -kHalfRoot * sine;
    for (Index k = 2; k < size; ++k) bends_.arms[at + k] = (sine * of_g[k] + cosine * of_h[k]) / radius;
}

void ActiveSet::hold(const Vector& shifted, const Vector& multipliers, const std::vector<Lock>& locks, double weight) {
    system_.weight = weight_ = weight;
    both_ = multipliers.tail(both_.size());
    for (Index cone = 0; cone < cones_->count(); ++cone)
        hold_pair(cone, shifted, locks.empty() ? Lock::None : locks[cone]);
    system_.pairs.fill(*this, bends_, 1 / weight, tuning.rounding_shift * weight);
    auto singles = system_.singles();
    for (Index i = 0; i < singles.size(); ++i)
        singles[i] = i >= shape_.ineq || shifted[1 + i] > 0 ? -1 / weight : -kLoose;
    system_.matrix.regularisation.resize(0);
    system_.stiffness.setZero();
}

// Sets the normal parts of the pairs in stacked values, and the force that their tangent parts cause.
void ActiveSet::split(const Vector& v) {
    const Index rows = cones_->rows();
    both_ = v.tail(2 * rows);
    auto g = both_.head(rows).array(), h = both_.tail(rows).array();
    frames_.enter(g.data());
    frames_.enter(h.data());
    normal_ = sines * g + cosines * h;
    tangent_ = cosines * g - sines * h;
    turning_ = bends_.bends * tangent_;
    for (Index cone = 0; cone < cones_->count() && !cones_->all_scalar(); ++cone) {
        const Index at = cones_->start(cone), across = cones_->size(cone) - 2;
        if (across <= 0) continue;
        const auto near = bends_.arms.segment(at, 2), far = bends_.arms.segment(at + 2, across);
        turning_.segment(at, 2) += (far * tangent_.segment(at + 2, across)).sum() * near;
        turning_.segment(at + 2, across) += (near * tangent_.segment(at, 2)).sum() * far;
    }
}

// Sets the pairs' rows from those two as forces.
void ActiveSet::join(Vector& out) {
    auto g = out.segment(shape_.first_g(), cones_->rows()), h = out.tail(cones_->rows());
    g = sines * normal_ + cosines * turning_;
    h = cosines * normal_ - sines * turning_;
    frames_.leave(g.data());
    frames_.leave(h.data());
}

void ActiveSet::multiply(const Vector& v, Vector& out) {
    const Index singles = shape_.first_g() - 1;
    out[0] = 0;
    out.segment(1, singles) = -v.segment(1, singles).cwiseQuotient(system_.singles());
    split(v);
    normal_ *= weight_;
    join(out);
}

// The forces on the stiff rows are unknowns of the system. As products with the weight, they would magnify its errors.
void ActiveSet::solve(const Vector& gradient, const Vector& gaps, Vector& step) {
    ScaledModel& model = system_.model();
    const Index n = shape_.variables, singles = shape_.first_g() - 1;
    const auto units = model.units().cwiseProduct(system_.matrix.free);
    whole_.setZero(system_.matrix.size());
    const auto normals = Eigen::seqN(system_.pairs.first_normal(), cones_->rows());
    split(gaps);
    whole_(normals) = -normal_;
    whole_.segment(n, singles) = -gaps.segment(1, singles);
    normal_.setZero();
    forces_.setZero();
    join(forces_);
    model.pull_back(forces_, work_);
    whole_.head(n) = -(gradient + work_).cwiseProduct(units);
    system_.solve(whole_, tuning.step_accuracy);
    step = whole_.head(n).cwiseProduct(units);
    model.push_forward(step, pushed_);
    split(pushed_ += gaps);
    normal_ = whole_(normals);
    forces_.segment(1, singles) = whole_.segment(n, singles);
    join(forces_);
}

// Ends each step that leaves the bounds on its bound, and fixes that variable. Returns whether there was one.
bool ActiveSet::fix_crossings(const Vector& x, Vector& step) {
    const Model& model = system_.model().raw();
    bool crossed = false;
    for (Index j = 0; j < x.size(); ++j) {
        const double kept = std::clamp(step[j], model.lower()[j] - x[j], model.upper()[j] - x[j]);
        if (kept == step[j]) continue;
        step[j] = kept;
        system_.matrix.free[j] = 0;
        crossed = true;
    }
    return crossed;
}

// Clipping spoils a step along a narrow valley, so the other variables are solved for again. Of all these steps, each
// cut to its best length, the one that the quadratic model likes most is kept.
bool ActiveSet::find_step(const Vector& x, const Vector& gradient, const Vector& gaps, const Vector& free,
                          double damping, Vector& step) {
    ScaledModel& model = system_.model();
    system_.matrix.free = free;
    system_.matrix.assemble();
    if (!system_.factorise_shifted(damping)) return false;
    solve(gradient, gaps, step);
    if (!is_finite(step) || room(model.raw(), x, step) >= 1) return is_finite(step);

    multiply(gaps, forces_);
    model.pull_back(forces_, slope_);
    slope_ += gradient;
    double lowest = 0;
    // Leaves in `bent_` the Hessian times the step, and in `moved_` the change of the values.
    const auto consider = [&](double longest) {
        bent_ = system_.matrix.diagonal.head(x.size()).cwiseProduct(step).cwiseQuotient(model.units().cwiseAbs2());
        model.add_hessian_product(step, bent_);
        model.push_forward(step, moved_);
        multiply(moved_, forces_);
        const double slope = slope_.dot(step), curvature = step.dot(bent_) + moved_.dot(forces_);
        const double length = curvature > 0 ? std::min(longest, -slope / curvature) : longest;
        const double value = length * (slope + 0.5 * length * curvature);
        if (!(slope < 0 && value < lowest)) return;
        lowest = value;
        best_ = longest * step;
    };
    for (int round = 0;; ++round) {
        if (const double longest = room(model.raw(), x, step); longest > 0 && longest < 1) consider(longest);
        const bool crossed = fix_crossings(x, step);
        consider(1.0);
        if (!crossed || round >= tuning.bound_rounds) break;
        system_.matrix.assemble();
        if (!system_.factorise(damping + system_.shift())) break;
        solve(bent_ += gradient, moved_ += gaps, bent_);
        step += bent_;
    }
    if (lowest < 0) {
        step = best_;
    } else {
        step = -slope_.cwiseProduct(free).cwiseProduct(model.units().cwiseAbs2()) / std::max(1.0, weight_);
        fix_crossings(x, step);
    }
    model.push_forward(step, moved_);
    multiply(moved_ += gaps, forces_);
    return is_finite(step);
}

}  // namespace socmpcc
