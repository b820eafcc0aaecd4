#include "socmpcc/linalg/elimination.hpp"

#include <algorithm>
#include <utility>

#include "socmpcc/checkpoint.hpp"
#include "socmpcc/linalg/reuse.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {
namespace {

double length_of(const SymmetricMatrix& pattern, int strip) {
    return static_cast<double>(pattern.strips[strip].size());
}

// Sets of nodes that are coupled: all within a clique, and a star's first node with its others.
struct Couplings {
    Lists graph(Index size) const;

    Lists cliques, stars;
};

Lists Couplings::graph(Index size) const {
    const Lists in_cliques = cliques.transposed(size), in_stars = stars.transposed(size);
    Lists result;
    std::vector<int> seen(size, -1);
    for (int node = 0; node < size; ++node) {
        const auto link = [&](const int* first, const int* last) {
            for (; first != last; ++first) {
                if (std::exchange(seen[*first], node) != node) result.items.push_back(*first);
            }
        };
        Checkpoints::pass(kCostPerFront);
        link(&node, &node + 1);
        for (const int clique : in_cliques[node]) link(cliques[clique].first, cliques[clique].last);
        for (const int star : in_stars[node]) {
            const Lists::Range nodes = stars[star];
            link(nodes.first, *nodes.first == node ? nodes.last : nodes.first + 1);
        }
        result.close();
    }
    return result;
}

// Several rows with the same columns may couple those by fewer entries than they have themselves.
bool is_condensed(const SymmetricMatrix& pattern, std::pair<int, int> run, double longest) {
    return length_of(pattern, run.first) <= std::max(longest, kDenseShare * (run.second - run.first));
}

Elimination condense_up_to(const SymmetricMatrix& pattern, double longest) {
    Elimination plan{{}, std::vector<int>(pattern.size()), {}};
    plan.condensed.reserve(pattern.runs.size());
    for (const auto& [first, end] : pattern.runs) {
        if (!is_condensed(pattern, {first, end}, longest)) continue;
        plan.condensed.emplace_back(first, end);
        for (int strip = first; strip < end; ++strip) plan.kept[pattern.rows[strip]] = -1;
    }
    int size = 0;
    for (int& number : plan.kept) number = number < 0 ? -1 : size++;
    return plan;
}

Index kept_nodes(const Elimination& plan) { return *std::max_element(plan.kept.begin(), plan.kept.end()) + 1; }

// A row that fills much of a front goes through the dense kernel.
double condensing_cost(const SymmetricMatrix& pattern, double longest, double front) {
    double cost = 0;
    for (const auto& [first, end] : pattern.runs) {
        const double length = length_of(pattern, first);
        if (is_condensed(pattern, {first, end}, longest))
            cost += (end - first) * square(std::min(kDenseShare * length, front)) / 2;
    }
    return cost;
}

Elimination dense_plan(const SymmetricMatrix& pattern) {
    Elimination plan = condense_up_to(pattern, kInfinity);
    plan.fronts = Fronts::dense(kept_nodes(plan));
    plan.cost = plan.fronts.cost() + condensing_cost(pattern, kInfinity, static_cast<double>(plan.fronts.size()));
    return plan;
}

Elimination sparse_plan(const SymmetricMatrix& pattern, double longest) {
    Elimination plan = condense_up_to(pattern, longest);
    Couplings couplings;
    const auto add_columns = [&](Index strip, Lists& to) {
        for (const int column : pattern.strips[strip]) to.items.push_back(plan.kept[column]);
        to.close();
    };
    for (const auto& run : plan.condensed) add_columns(run.first, couplings.cliques);
    for (Index strip = 0; strip < pattern.strips.size(); ++strip) {
        if (plan.kept[pattern.rows[strip]] < 0) continue;
        couplings.stars.items.push_back(plan.kept[pattern.rows[strip]]);
        add_columns(strip, couplings.stars);
    }
    // The rows of a run that stays should share a front.
    for (const auto& [first, end] : pattern.runs) {
        if (plan.kept[pattern.rows[first]] < 0) continue;
        for (int strip = first; strip < end; ++strip) couplings.cliques.items.push_back(plan.kept[pattern.rows[strip]]);
        couplings.cliques.close();
    }
    plan.fronts = Reuse::fronts(couplings.graph(kept_nodes(plan)));
    plan.cost = plan.fronts.cost() + condensing_cost(pattern, longest, static_cast<double>(plan.fronts.largest()));
    return plan;
}

}  // namespace

Elimination plan_elimination(const SymmetricMatrix& pattern) {
    Elimination best = dense_plan(pattern);
    const auto size = static_cast<double>(best.fronts.size()), entries = static_cast<double>(pattern.values.size());
    double supports = entries;
    for (const auto& [first, end] : pattern.runs) supports -= (end - first - 1) * length_of(pattern, first);
    if (best.cost < tuning.ordering_cost * (entries + size) || 2 * supports >= square(size)) return best;
    const auto consider = [&](double longest, double handicap) {
        Elimination plan = sparse_plan(pattern, longest);
        if (handicap * plan.cost < best.cost) best = std::move(plan);
    };
    // Condensing a row this short costs less than the least that a front of its own would.
    const double free = std::sqrt(2 * kCostPerFront) / kDenseShare;
    const auto longest_up_to = [&](double limit) {
        double longest = 0;
        for (const auto& run : pattern.runs) {
            if (!is_condensed(pattern, run, free) && length_of(pattern, run.first) <= limit)
                longest = std::max(longest, length_of(pattern, run.first));
        }
        return longest;
    };
    consider(free, longest_up_to(kInfinity) > free ? tuning.kept_rows_cost : 1.0);
    // A longer row than this would by itself make a front that costs more than the whole plan.
    const double longest = longest_up_to(std::cbrt(6 * best.cost));
    const double least =
        std::pow(longest, 3) / 6 + condensing_cost(pattern, longest, longest) + tuning.ordering_cost * square(longest);
    if (longest > free && least < best.cost) consider(longest, 1.0);
    return best;
}

}  // namespace socmpcc
