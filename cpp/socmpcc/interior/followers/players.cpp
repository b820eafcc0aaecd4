#include "socmpcc/interior/followers/players.hpp"

namespace socmpcc {
namespace {

std::vector<int> cone_sizes(const Cones& cones, Index first, Index end) {
    std::vector<int> sizes;
    for (Index cone = first; cone < end; ++cone) sizes.push_back(static_cast<int>(cones.size(cone)));
    return sizes;
}

ProgramLayout follower_layout(const Shape& shape, const Followers& followers) {
    return {followers.own, followers.stationary, followers.equations,
            PairRows::Members::of_pairs(shape, shape.cones.start(followers.cones)).v,
            Cones(cone_sizes(shape.cones, 0, followers.cones))};
}

std::vector<Bound> auxiliary_bounds(const Model& model, const Followers& followers) {
    Vector free = Vector::Zero(model.shape().variables);
    free(followers.auxiliary).setOnes();
    return barrier_bounds(model, free);
}

// A cone of the leader's is a pair whose H is zero.
ProgramLayout leader_layout(const Model& model, const Followers& followers) {
    const Shape& shape = model.shape();
    ProgramLayout layout{followers.auxiliary, {}, {}, {}, {}};
    std::vector<bool> taken(shape.first_g());
    for (const int i : followers.stationary) taken[i] = true;
    for (const int i : followers.equations) taken[i] = true;
    for (auto i = static_cast<int>(shape.first_eq()); i < shape.first_g(); ++i) {
        if (!taken[i]) layout.equations.push_back(i);
    }
    const auto add_rows = [&](Index first, Index end) {
        for (Index i = first; i < end; ++i) layout.cone_rows.push_back(static_cast<int>(i));
    };
    add_rows(shape.first_g() + shape.cones.start(followers.cones), shape.first_h());
    const std::size_t conic = layout.cone_rows.size();
    add_rows(1, shape.first_eq());
    for (const Bound& bound : auxiliary_bounds(model, followers))
        layout.cone_rows.push_back(static_cast<int>(shape.rows() + bound.variable));
    std::vector<int> sizes = cone_sizes(shape.cones, followers.cones, shape.cones.count());
    sizes.insert(sizes.end(), layout.cone_rows.size() - conic, 1);
    layout.cones = Cones(sizes);
    return layout;
}

}  // namespace

FollowerProgram::FollowerProgram(ScaledModel& model, const Followers& followers, Iterate& point, Expired expired)
    : Program(model, follower_layout(model.shape(), followers), point, std::move(expired)),
      followers_(followers),
      pushed_(model.shape().rows()) {
    is_linear_ = followers.quadratic;
    exact_ = static_cast<Index>(followers.domains.size());
    for (const int j : followers.domains) domains_.push_back(j - followers.own.front());
}

void FollowerProgram::gather(const Vector& stacked, Parts& out) const {
    out.variables = stacked(followers_.stationary);
    out.equations = stacked(followers_.equations);
    out.cones = stacked.segment(model_.shape().first_h(), pairs().cones().rows());
}

void FollowerProgram::read(Parts& values) { gather(point_.values, values); }

void FollowerProgram::publish() {
    const Vector& units = model_.units();
    point_.x(followers_.free) = followers_.equation_sign * units(followers_.free).array() * state_.equation_duals;
    point_.x(followers_.paired) = units(followers_.paired).array() * state_.cone_duals;
    // A variable that must stay positive is its own slack.
    const auto scales = model_.scaling().rows.segment(model_.shape().first_h(), pairs().cones().rows());
    point_.x(followers_.domains) = pairs().v().tail(exact_) / scales.tail(exact_).array();
}

// At the edge of a domain, the slope of the cost never settles: it follows the logarithm of a slack, or the ratio of
// two. The dual of that edge takes up the change. So does the slack of a curved row that is far from active.
void FollowerProgram::absorb() {
    if (is_linear_) return;
    const Index rows = pairs().cones().rows();
    PairStep change{{}, Array::Zero(rows), Array::Zero(rows)};
    for (Index k = 0, pair = rows - exact_; k < exact_; ++k, ++pair) {
        const int row = followers_.stationary[domains_[k]];
        const double miss = point_.raw[row] / model_.units()[followers_.paired[pair]], dual = pairs().u()[pair];
        if (std::abs(point_.values[row]) > zero() && dual > pairs().v()[pair] && std::abs(miss) < 0.5 * dual)
            change.u[pair] = miss;
    }
    for (Index cone = 0; cone < pairs().cones().count() - exact_; ++cone) {
        const Index at = pairs().cones().start(cone);
        const double slack = pairs().v()[at], miss = point_.values[model_.shape().first_h() + at] - slack;
        if (pairs().cones().size(cone) == 1 && std::abs(miss) > std::max(zeros()[at], barrier()) &&
            slack > pairs().u()[at] && std::abs(miss) < 0.5 * slack)
            change.v[at] = miss;
    }
    if ((change.u == 0 && change.v == 0).all()) return;
    state_.cone_duals += change.u;
    state_.pairs.advance(change, 1);
    publish();
    evaluate(model_, point_);
}

Vector FollowerProgram::yield(const Array& force) {
    parts_ = {force, 0 * state_.equation_duals, 0 * state_.cone_duals};
    back_solve(parts_, kInfinity);
    Vector move = Vector::Zero(point_.x.size());
    move(followers_.own) = model_.units()(followers_.own).array() * parts_.variables;
    return move;
}

bool FollowerProgram::resume(double barrier, double released) {
    if (!evaluate(model_, point_)) return false;
    const Vector scaled = point_.x.cwiseQuotient(model_.units());
    state_.equation_duals = followers_.equation_sign * scaled(followers_.free);
    state_.cone_duals = scaled(followers_.paired);
    for (Index cone = 0; cone < followers_.cones; ++cone) {
        double& head = state_.cone_duals[pairs().cones().start(cone)];
        if (head < released) head = -1;
    }
    place(barrier);
    return evaluate(model_, point_);
}

bool FollowerProgram::start() {
    state_.equation_duals.setZero();
    state_.cone_duals.setZero();
    point_.x(followers_.free).setZero();
    point_.x(followers_.paired).setZero();
    if (!evaluate(model_, point_)) return false;
    place(1);
    return evaluate(model_, point_);
}

void FollowerProgram::push(const Vector& move, Parts& out) {
    model_.push_forward(move, pushed_);
    gather(pushed_, out);
    pairs().frames().enter(out.cones.data());
}

void FollowerProgram::spread(const ProgramStep& step, Vector& move) {
    const Vector& units = model_.units();
    work_ = step.change.cones;
    pairs().frames().leave(work_.data());
    move(followers_.own) = units(followers_.own).array() * step.change.variables;
    move(followers_.free) = followers_.equation_sign * units(followers_.free).array() * step.change.equations;
    move(followers_.paired) = units(followers_.paired).array() * work_;
}

// The transposed system is the same one: G's multiplier follows from H's by cosine·G − sine·H = along.
FollowerProgram::Balance FollowerProgram::balance(const Vector& force, const Array& along, double accuracy,
                                                  Vector& weights) {
    const Vector scaled = force.cwiseProduct(model_.units());
    parts_.variables = -scaled(followers_.own);
    parts_.equations = -followers_.equation_sign * scaled(followers_.free);
    parts_.cones = scaled(followers_.paired);
    pairs().frames().enter(parts_.cones.data());
    parts_.cones = roots_ * parts_.cones + along / roots_;
    back_solve(parts_, accuracy);
    Balance result{{}, roots_ * parts_.cones, 0};
    result.of_g = (along + pairs().sines * result.of_h) / pairs().cosines;
    result.unbalanced = std::max(proximal_.damping * largest(parts_.variables),
                                 proximal_.softness * std::max(largest(parts_.equations), largest(result.of_h)));
    weights(followers_.stationary) += parts_.variables.matrix();
    weights(followers_.equations) += parts_.equations.matrix();
    for (const auto& [first, part] :
         {std::pair(model_.shape().first_g(), &result.of_g), {model_.shape().first_h(), &result.of_h}}) {
        work_ = *part;
        pairs().frames().leave(work_.data());
        weights.segment(first, work_.size()) += work_.matrix();
    }
    return result;
}

LeaderProgram::LeaderProgram(ScaledModel& model, const Followers& followers, Iterate& point, Expired expired)
    : Program(model, leader_layout(model.raw(), followers), point, std::move(expired)),
      bounds_(auxiliary_bounds(model.raw(), followers)),
      anchor_{state_.equation_duals, state_.cone_duals, 0},
      gradient_(model.shape().variables) {
    signs_.setOnes(pairs().cones().rows());
    exact_ = static_cast<Index>(bounds_.size());
    Index k = signs_.size() - exact_;
    signs_.segment(k - model.shape().ineq, model.shape().ineq).setConstant(-1);
    for (const Bound& bound : bounds_) signs_[k++] = bound.sign;
}

void LeaderProgram::set_anchor(Anchor anchor) {
    anchor_ = std::move(anchor);
    proximal_.softness = anchor_.softness;
}

bool LeaderProgram::start(double barrier, double softness, bool keeps_duals) {
    if (!keeps_duals) {
        state_.equation_duals.setZero();
        state_.cone_duals.setZero();
    }
    anchor_here(softness);
    const Model& model = model_.raw();
    for (const auto& [j, value, sign] : bounds_) {
        const double margin =
            std::min(std::sqrt(barrier) * model_.units()[j], 0.1 * (model.upper()[j] - model.lower()[j]));
        if (sign * (point_.x[j] - value) < margin) point_.x[j] = value + sign * margin;
    }
    if (!evaluate(model_, point_)) return false;
    place(barrier);
    return true;
}

// Adds the force of these duals, which are not in the frames.
void LeaderProgram::pull(const Array& equations, const Array& cones, Vector& force) const {
    const auto add = [&](int i, double dual) { model_.raw().row(i).add_to(dual * model_.scaling().rows[i], force); };
    for (Index k = 0; k < equations.size(); ++k) add(layout().equations[k], equations[k]);
    Index k = 0;
    for (; k < cones.size() - exact_; ++k) add(layout().cone_rows[k], -signs_[k] * cones[k]);
    for (const auto& [j, value, sign] : bounds_) force[j] -= sign * cones[k++] / model_.units()[j];
}

void LeaderProgram::read(Parts& values) {
    gradient_.setZero();
    model_.raw().row(0).add_to(model_.scaling().rows[0], gradient_);
    pull(state_.equation_duals, state_.cone_duals, gradient_);
    values.variables = gradient_(layout().variables).cwiseProduct(model_.units()(layout().variables));
    values.equations =
        point_.values(layout().equations).array() - anchor_.softness * (state_.equation_duals - anchor_.equations);
    values.cones = anchor_.softness * (state_.cone_duals - anchor_.cones);
    Index k = 0;
    for (; k < signs_.size() - exact_; ++k) values.cones[k] += signs_[k] * point_.values[layout().cone_rows[k]];
    for (const auto& [j, value, sign] : bounds_) values.cones[k++] = sign * (point_.x[j] - value) / model_.units()[j];
}

void LeaderProgram::write_weights(const Array& equations, const Array& cones, Vector& weights) const {
    weights[0] = 1;
    weights(layout().equations) = equations;
    for (Index k = 0; k < cones.size() - exact_; ++k) weights[layout().cone_rows[k]] = -signs_[k] * cones[k];
}

void LeaderProgram::publish() { write_weights(state_.equation_duals, state_.cone_duals, point_.weights); }

Array LeaderProgram::duals_in_frames() const {
    Array duals = state_.cone_duals;
    pairs().frames().enter(duals.data());
    return duals;
}

Array LeaderProgram::out_of_frames(Array cones) const {
    pairs().frames().leave(cones.data());
    return cones;
}

double LeaderProgram::merit(double barrier) const {
    const Index soft = signs_.size() - exact_;
    const double squares = (state_.equation_duals.square() - anchor_.equations.square()).sum() +
                           (state_.cone_duals.square() - anchor_.cones.square()).head(soft).sum();
    const Array duals = duals_in_frames();
    const double price = tuning.slack_shift * (pairs().products(barrier) * pairs().identity() * pairs().v()).sum();
    return point_.values[0] + (state_.equation_duals * misses_.equations).sum() - (duals * misses_.cones).sum() +
           0.5 * anchor_.softness * squares + barrier * pairs().barrier_function() + price;
}

void LeaderProgram::push(const Vector& move, const Vector& bent, Parts& out) const {
    const auto pushed = [&](int i) { return model_.scaling().rows[i] * model_.raw().row(i).dot(move); };
    out.variables = bent(layout().variables).cwiseProduct(model_.units()(layout().variables));
    out.equations.resize(state_.equation_duals.size());
    for (Index k = 0; k < out.equations.size(); ++k) out.equations[k] = pushed(layout().equations[k]);
    out.cones.setZero(signs_.size());
    for (Index k = 0; k < signs_.size() - exact_; ++k) out.cones[k] = signs_[k] * pushed(layout().cone_rows[k]);
    pairs().frames().enter(out.cones.data());
}

void LeaderProgram::spread(const ProgramStep& step, Vector& move) const {
    move(layout().variables) = model_.units()(layout().variables).array() * step.change.variables;
}

void LeaderProgram::add_force(const ProgramStep& step, Vector& force) const {
    pull(step.change.equations, out_of_frames(step.change.cones), force);
}

// A slack that is not zero loses its dual.
void LeaderProgram::settle(const Array& equations, Array cones, Iterate& point, Vector& slacks) const {
    Array v = pairs().v();
    const Cones& all = pairs().cones();
    for (Index cone = 0; cone < all.count(); ++cone) {
        const Index at = all.start(cone), size = all.size(cone), spectral = std::min<Index>(size, 2);
        for (Index i = at; i < at + spectral; ++i) (v[i] > cones[i] ? cones : v)[i] = 0;
        cones.segment(at, spectral) = cones.segment(at, spectral).max(0.0);
    }
    Index k = v.size() - exact_;
    for (const Bound& bound : bounds_) {
        if (v[k] == 0 && pairs().v()[k] <= zeros()[k]) point.x[bound.variable] = bound.value;
        ++k;
    }
    v = out_of_frames(std::move(v));
    write_weights(equations, out_of_frames(std::move(cones)), point.weights);
    for (k = 0; k < v.size() - exact_; ++k) slacks[layout().cone_rows[k]] = signs_[k] * v[k];
}

}  // namespace socmpcc
