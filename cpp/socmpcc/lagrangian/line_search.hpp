// A search for a step length that meets the Wolfe conditions, on a function with kinks and rounding noise.
#pragma once

#include <algorithm>

#include "socmpcc/types.hpp"

namespace socmpcc {

inline constexpr double kSufficientDecrease = 1e-4;

struct Sample {
    double length, value, slope;
};

struct SearchRule {
    double first, longest;
    double flatness;  // the share of the first slope that may remain
    double noise;     // differences of values below this mean nothing, and slopes decide
    int samples;
};

// The minimiser between two samples, if the slope is constant up to a kink and then linear.
// That is exact for a parabola, and for a penalty that switches on.
inline double interpolate(const Sample& low, const Sample& high, double noise) {
    const double width = high.length - low.length, rise = high.slope - low.slope;
    if (!std::isfinite(high.value) || !std::isfinite(high.slope)) return low.length + 0.2 * width;
    const double excess = high.value - low.value - low.slope * width;
    double back = 0;
    if (high.slope > 0) {
        back = high.slope / rise * (excess > 10 * noise ? std::min(2 * excess / rise, width) : width);
    } else {
        back = excess > 0 ? width + 0.5 * low.slope * width * width / excess : 0.5 * width;
    }
    return high.length - std::clamp(back, 0.02 * width, (1 - 1e-6) * width);
}

// `probe(length)` returns a Sample, with NaN where the function is undefined.
// Returns the accepted sample, which is `start` if none was better.
template <class Probe>
Sample search_line(const Sample& start, const SearchRule& rule, Probe&& probe) {
    Sample low = start, high{kInfinity, kNaN, kNaN}, best = start;
    double length = std::min(rule.first, rule.longest);
    for (int count = 0; count < rule.samples; ++count) {
        const Sample trial = probe(length);
        const bool lower = trial.value <= start.value + kSufficientDecrease * length * start.slope;
        const bool level = trial.value <= start.value + rule.noise && trial.slope < -0.8 * start.slope;
        const bool good = (lower || level) && std::isfinite(trial.slope) && trial.value <= best.value + rule.noise;
        if (good) best = trial;
        if (good && std::abs(trial.slope) <= -rule.flatness * start.slope) break;
        (good && trial.slope < 0 ? low : high) = trial;
        if (high.length == kInfinity) {
            if (length >= rule.longest) break;
            length = std::min(4 * length, rule.longest);
        } else {
            if (high.length - low.length <= 1e-9 * high.length) break;
            length = interpolate(low, high, rule.noise);
        }
    }
    return best;
}

}  // namespace socmpcc
