#include "socmpcc/lagrangian/matrix_free_stepper.hpp"

#include "socmpcc/lagrangian/line_search.hpp"
#include "socmpcc/model/bounds.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {

MatrixFreeStepper::MatrixFreeStepper(Merit merit, Index memory, Expired expired)
    : merit_(merit),
      expired_(std::move(expired)),
      pairs_(merit.model.shape().variables, memory),
      free_pairs_(merit.model.shape().variables, merit.model.raw().has_bounds() ? memory : 0),
      metric_(merit.model.units().cwiseAbs2()),
      direction_(metric_.size()) {}

bool MatrixFreeStepper::reset() {
    const bool knew = pairs_.count() > 0;
    pairs_.clear();
    return knew;
}

void MatrixFreeStepper::find_direction(const Iterate& current, const Vector& free) {
    const Model& model = merit_.model.raw();
    Lbfgs* pairs = &pairs_;
    if (model.has_bounds() && free.minCoeff() == 0) {
        pairs = &free_pairs_;
        pairs->clear();
        for (Index i = 0; i < pairs_.count(); ++i) {
            pairs->update(pairs_.step(i).cwiseProduct(free), pairs_.change(i).cwiseProduct(free));
        }
    }
    direction_ = -current.gradient.cwiseProduct(free);
    pairs->solve(direction_, [&](Vector& v) {
        v.array() *= metric_.array();
        if (const Index last = pairs->count() - 1; last >= 0) {
            v *= pairs->step(last).dot(pairs->change(last)) / pairs->change(last).cwiseAbs2().dot(metric_);
        } else {
            v /= std::max(1.0, merit_.model.step_norm(v));
        }
    });
    for (Index j = 0; j < direction_.size() && model.has_bounds(); ++j) {
        if (blocked(model, current.x, j, direction_[j])) direction_[j] = 0;
    }
}

bool MatrixFreeStepper::step(const Iterate& current, const Vector& free, Iterate& next) {
    const Model& model = merit_.model.raw();
    find_direction(current, free);
    const Sample start{0, current.merit, current.gradient.dot(direction_)};
    if (!(start.slope < 0)) return false;

    double latest = 0;
    const auto probe = [&](double length) -> Sample {
        if (latest != 0 && expired_()) return {length, kNaN, kNaN};
        latest = length;
        advance(model, current.x, direction_, length, next.x);
        merit_.evaluate(next);
        if (!std::isfinite(next.merit) || !merit_.differentiate(next)) return {length, kNaN, kNaN};
        double slope = next.gradient.dot(direction_);
        for (Index j = 0; j < direction_.size() && model.has_bounds(); ++j) {
            if (blocked(model, next.x, j, direction_[j])) slope -= next.gradient[j] * direction_[j];
        }
        return {length, next.merit, slope};
    };
    const Sample best = search_line(start,
                                    {1.0, tuning.longest_search, tuning.loose_flatness, merit_.noise(current),
                                     static_cast<int>(tuning.line_trials)},
                                    probe);
    if (best.length == 0 || (best.length != latest && std::isnan(probe(best.length).value))) return false;
    pairs_.update(next.x - current.x, next.gradient - current.gradient);
    return true;
}

}  // namespace socmpcc
