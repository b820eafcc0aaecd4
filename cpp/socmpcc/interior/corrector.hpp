// Mehrotra's corrector and Gondzio's recentring, for any method whose pairs follow a central path.
#pragma once

#include <algorithm>
#include <cmath>

#include "socmpcc/tuning.hpp"

namespace socmpcc {

// A short step stays farther from the boundary than a long one.
inline double safe_length(double longest) { return std::min(1.0, (0.9 + 0.09 * std::min(1.0, longest)) * longest); }

// Turns the predicted step, which is in `other` and is lost, into one towards a barrier of at least `least`.
// The method can `aim` a step, `bend` it by a prediction's second-order term, `recentre` it and `solve` for it.
template <class Method, class Step>
bool correct_prediction(Method& method, double least, Step& other, Step& step) {
    const double predicted = std::min(1.0, other.longest), barrier = method.barrier();
    const bool grows = predicted < tuning.short_step && method.remaining() > tuning.early_share;
    const double factor = grows ? tuning.growth : std::max(tuning.least_fall, std::pow(1 - predicted, 3));
    const double target = std::max(least, factor * barrier);
    method.aim(target, grows ? 2 * predicted : 1.0, step);
    if (!grows) method.bend(other, step);
    if (!method.solve(step, tuning.step_accuracy)) return false;
    // Where the corrector falls well short of the prediction, the step without it is tried too.
    if (step.longest < 0.7 * predicted + tuning.short_step && !grows) {
        method.aim(std::max(least, std::min(target, 0.5 * barrier)), 1, other);
        if (method.solve(other, tuning.step_accuracy) && other.longest > step.longest) std::swap(step, other);
    }
    // Each round aims the products that a longer step would leave back towards their target.
    for (int round = 0; round < tuning.corrections && step.longest < tuning.long_step; ++round) {
        other = step;
        method.recentre(target, std::min(1.0, 1.5 * step.longest + 0.1), other);
        if (!method.solve(other, tuning.step_accuracy) || other.longest < 1.05 * step.longest) break;
        std::swap(step, other);
    }
    return true;
}

}  // namespace socmpcc
