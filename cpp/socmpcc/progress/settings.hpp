// What a solve is told. The Python layer holds the defaults and checks the values.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "socmpcc/model/followers.hpp"
#include "socmpcc/progress/outcome.hpp"

namespace socmpcc {

// The parameters of the paper's Algorithm 1.
struct ReferenceSettings {
    double initial_penalty;                   // ρ⁰
    double penalty_growth;                    // τ
    double progress_ratio;                    // σ
    double step_tol;                          // ε
    std::vector<double> inner_tol;            // ε_k; the last one repeats
    double ineq_max;                          // λ_max
    std::pair<double, double> eq_range;       // μ_min, μ_max
    std::pair<double, double> product_range;  // η_min, η_max
    double cone_radius;                       // of B
    Vector multipliers;                       // λ, μ, Λ, Γ at the start
    double product_multiplier;                // η at the start
    Index max_inner_iter;
};

struct WarmStart {
    Vector multipliers;  // one per constraint row
    double penalty;
};

struct Settings {
    double tol;
    double time_limit;
    Index max_iter;
    std::optional<double> initial_penalty;
    int first_route;
    std::optional<WarmStart> warm_start;
    std::optional<ReferenceSettings> reference;  // selects Algorithm 1
    // Sees each outer iteration and its x, and returns true to stop. May be empty.
    std::function<bool(const Record&, const Vector&)> observer;
    // Called now and then; throws to interrupt the solve. May be empty.
    std::function<void()> poll;
    // Routes that are left out, so that a benchmark can show what each rescues.
    std::vector<std::string> skipped_routes = {};
    std::optional<Index> search_steps = {};  // that the search for lower minima may take without finding one
    const Followers* followers = nullptr;    // of a bilevel problem
};

}  // namespace socmpcc
