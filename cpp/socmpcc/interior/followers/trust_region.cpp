#include "socmpcc/interior/followers/trust_region.hpp"

#include "socmpcc/model/random.hpp"

namespace socmpcc {

TrustRegion::TrustRegion(const ScaledModel& model, const std::vector<int>& choices, const Vector& x,
                         PivotedSystem& system)
    : model_(model), choices_(choices), x_(x), system_(system), radius_(tuning.first_radius) {
    for (std::size_t k = 0; k < choices.size(); ++k) {
        const double lower = model.raw().lower()[choices[k]], upper = model.raw().upper()[choices[k]];
        if (lower > -kInfinity) bounds_.push_back({static_cast<Index>(k), lower, 1});
        if (upper < kInfinity) bounds_.push_back({static_cast<Index>(k), upper, -1});
    }
}

Array TrustRegion::slacks() const {
    Array result(bounds());
    Index k = 0;
    for (const auto& [place, value, sign] : bounds_) {
        const int j = choices_[place];
        // Rounding may have put a choice on its bound.
        result[k++] = std::max({sign * (x_[j] - value), kEpsilon * std::abs(value), 1e-100}) / model_.units()[j];
    }
    return result;
}

void TrustRegion::start(double barrier) { duals_ = barrier / slacks(); }

// A logarithm alone would drive a choice that nothing else holds far from its bound. This function levels off.
double TrustRegion::barrier_function() const { return slacks().inverse().log1p().sum(); }

Vector TrustRegion::barrier_slopes() const {
    Vector slopes = Vector::Zero(static_cast<Index>(choices_.size()));
    const Array room = slacks();
    for (Index k = 0; k < bounds(); ++k) slopes[bounds_[k].variable] -= bounds_[k].sign / (room[k] * (1 + room[k]));
    return slopes;
}

Vector TrustRegion::sizes() const {
    const Model& model = model_.raw();
    const Vector width = (model.upper()(choices_) - model.lower()(choices_));
    return x_(choices_).cwiseAbs().cwiseMin(width).cwiseQuotient(model_.units()(choices_)).cwiseMax(tuning.least_size);
}

// A choice that would pass its bound stops short of it, and the others go on. Then the move gets its best length.
TrustRegion::Move TrustRegion::confine(Vector choices, const Vector& gradient, double kept) {
    const Vector size = sizes();
    const Array room = (1 - kept) * slacks();
    const auto measured = [&](const Vector& move, double most) {
        const double slope = gradient.dot(move), curvature = system_.curvature(move) + stiffness_.dot(move.cwiseAbs2());
        const double length = curvature > 0 ? std::clamp(-slope / curvature, 0.0, most) : most;
        return Move{length * move, -length * (slope + 0.5 * length * curvature),
                    length * max_norm(move.cwiseQuotient(size))};
    };
    Vector clipped = choices.cwiseMax(-radius_ * size).cwiseMin(radius_ * size);
    double fits = radius_ / max_norm(choices.cwiseQuotient(size));
    for (Index k = 0; k < bounds(); ++k) {
        const auto& [place, value, sign] = bounds_[k];
        if (sign * choices[place] < 0) fits = std::min(fits, room[k] / std::abs(choices[place]));
        if (sign * clipped[place] < -room[k]) clipped[place] = -sign * room[k];
    }
    const Move whole =
        measured(choices, std::min(fits, shift_ > 0 || !system_.is_dense() ? tuning.longest_stretch : 1.0));
    if (fits >= 1) return whole;
    const Move partial = measured(clipped, 1);
    return partial.gain > whole.gain ? partial : whole;
}

TrustRegion::Move TrustRegion::follow(const Vector& gradient, double kept) {
    Vector choices = -gradient;
    system_.solve(choices);
    return confine(choices, gradient, kept);
}

std::optional<TrustRegion::Move> TrustRegion::propose(const Vector& gradient, double level, double spring) {
    const Vector size = sizes(), metric = size.cwiseAbs2().cwiseInverse();
    const Array stiffness = duals_ / slacks();
    stiffness_ = spring / static_cast<double>(size.size()) * metric;
    for (Index k = 0; k < bounds(); ++k) stiffness_[bounds_[k].variable] += stiffness[k];
    // A sparse factorisation is dear, so its shift changes in long strides from that of the latest move.
    const bool cheap = system_.is_dense();
    const double least = std::max(1e-3 * max_norm(gradient.cwiseProduct(size)) / radius_,
                                  1e-6 * level / static_cast<double>(size.size()));
    shift_ = cheap || shift_ < least ? 0.0 : shift_ / 4;
    convex_ = true;
    Vector choices;
    for (;; shift_ = std::max(least, (cheap ? 2 : 8) * shift_)) {
        if (!(shift_ < 1e30) || system_.expired()) return {};
        if (!system_.factorise(stiffness_ + shift_ * metric)) {
            convex_ = false;
            continue;
        }
        choices = -gradient;
        system_.solve(choices);
        if (max_norm(choices.cwiseQuotient(size)) <= (cheap ? 1 : 10) * radius_) break;
    }
    Move move = confine(choices, gradient, tuning.kept_room);
    if (convex_ || move.extent > 0.5 * radius_) return move;
    // Near a saddle the gradient shows no way down. Inverse iteration finds the curvature that needed the shift.
    Vector turn = (displaced_point(model_.raw(), x_, model_.units(), 1, 0) - x_)(choices_).cwiseQuotient(
        model_.units()(choices_));
    for (int round = 0; round < 3; ++round) {
        turn.array() *= metric.array();
        system_.solve(turn);
        turn *= radius_ / max_norm(turn.cwiseQuotient(size));
    }
    const Move other = confine(choices + (gradient.dot(turn) > 0 ? -turn : turn), gradient, tuning.kept_room);
    return other.gain > move.gain ? other : move;
}

void TrustRegion::relax_shift(double level) {
    const Vector metric = sizes().cwiseAbs2().cwiseInverse();
    const double least = level / static_cast<double>(metric.size());
    if (shift_ <= least || !system_.is_dense()) return;
    for (double shift = least; !system_.factorise(stiffness_ + std::min(shift, shift_) * metric) && shift < shift_;)
        shift *= 10;
}

// Under a weak spring on each choice and a force that would stretch it by its size, only the flat ones give way.
// Forces of alternating signs tell them from choices that can only move together.
Array TrustRegion::flat_choices(double level) {
    const Vector size = sizes(), springs = level / static_cast<double>(size.size()) * size.cwiseAbs2().cwiseInverse();
    if (!system_.factorise(stiffness_ + springs)) return Array::Zero(size.size());
    Array flat = Array::Ones(size.size());
    for (const double odd : {1.0, -1.0}) {
        Vector stretch = size;
        for (Index k = 1; k < size.size(); k += 2) stretch[k] *= odd;
        Vector move = springs.cwiseProduct(stretch);
        system_.solve(move);
        flat *= (move.cwiseQuotient(stretch).array() > 0.5).cast<double>();
    }
    return flat;
}

void TrustRegion::update(const Move& move, double barrier) {
    const Array room = slacks();
    for (Index k = 0; k < bounds(); ++k) {
        const double change = bounds_[k].sign * move.choices[bounds_[k].variable], before = room[k] - change;
        const double central = barrier / (room[k] * (1 + room[k]));
        const double dual = before > 0 ? (barrier / (1 + before) - duals_[k] * change) / before : central;
        duals_[k] = std::clamp(dual, central / tuning.bound_dual_spread, central * tuning.bound_dual_spread);
    }
}

void TrustRegion::judge(const Move& move, double share) {
    if (share < 0.1) {
        radius_ = 0.3 * move.extent;
    } else if (share > 0.5) {
        radius_ = std::min(std::max(radius_, 2.5 * move.extent), tuning.largest_radius);
    }
}

void TrustRegion::settle(double zero, Vector& x) const {
    const Array room = slacks();
    for (Index k = 0; k < bounds(); ++k) {
        if (room[k] < std::min(zero, duals_[k])) x[choices_[bounds_[k].variable]] = bounds_[k].value;
    }
}

}  // namespace socmpcc
