#include "socmpcc/model/followers.hpp"

#include <algorithm>

#include "socmpcc/model/balance.hpp"

namespace socmpcc {
namespace {

constexpr int kBalancingRounds = 6;
constexpr double kCancelled = 1e-6;
constexpr double kLeastEffect = 1e-4;  // of a choice's unit on the followers' scaled rows
constexpr double kMostRoom = 100;      // a constraint that is farther away than this, when scaled, is scaled down

// The sizes of the entries of [P Aᵀ; A 0], with one node for all rows of a cone.
struct FollowerGraph {
    struct Entry {
        int node, variable;
        double size;
    };

    FollowerGraph(const Model& model, const Followers& followers) {
        const Shape& shape = model.shape();
        std::vector<int> place(shape.variables, -1);
        for (const int j : followers.own) place[j] = nodes++;
        const auto add = [&](Index i, int node) {
            const Row& row = model.row(i);
            for (Index k = 0; k < row.size; ++k) {
                const int variable = place[row.columns[k]];
                if (variable >= 0 && row.values[k] != 0) entries.push_back({node, variable, std::abs(row.values[k])});
            }
        };
        for (int j = 0; j < nodes; ++j) add(followers.stationary[j], j);
        curvatures = entries.size();
        for (const int i : followers.equations) add(i, nodes++);
        for (Index cone = 0; cone < followers.cones; ++cone, ++nodes) {
            for (Index k = 0; k < shape.cones.size(cone); ++k)
                add(shape.first_h() + shape.cones.start(cone) + k, nodes);
        }
    }

    // Ruiz's method: the factors that bring the largest entry of each node to 1.
    Vector balance() const {
        Vector factors = Vector::Ones(nodes), largest(nodes);
        for (int round = 0; round < kBalancingRounds; ++round) {
            largest.setZero();
            for (const auto& [node, variable, size] : entries) {
                const double scaled = factors[node] * size * factors[variable];
                largest[node] = std::max(largest[node], scaled);
                largest[variable] = std::max(largest[variable], scaled);
            }
            factors.array() /= (largest.array() > 0).select(largest.array().sqrt(), 1.0);
        }
        return factors;
    }

    int nodes = 0;
    std::size_t curvatures = 0;  // the first entries, which are P's
    std::vector<Entry> entries;
};

}  // namespace

bool choices_restrict(const Model& model, const Followers& followers) {
    const Shape& shape = model.shape();
    std::vector<bool> is_choice(shape.variables);
    for (const int j : followers.choices) is_choice[j] = true;
    const auto has_choice = [&](Index i) {
        const Row& row = model.row(i);
        for (Index k = 0; k < row.size; ++k) {
            if (is_choice[row.columns[k]] && (row.values[k] != 0 || !model.is_affine(i))) return true;
        }
        return false;
    };
    for (Index k = 0; k < shape.cones.start(followers.cones); ++k) {
        if (has_choice(shape.first_h() + k)) return true;
    }
    return std::any_of(followers.equations.begin(), followers.equations.end(), has_choice);
}

Scaling scale_followers(Model& model, const Followers& followers, Vector x) {
    const Shape& shape = model.shape();
    // Without duals, the stationary rows are the cost's slopes.
    x(followers.free).setZero();
    x(followers.paired).setZero();
    if (followers.quadratic) x(followers.own).setZero();
    Vector values(shape.rows());
    model.values(x, values);
    model.linearise(x);
    // What is left where terms cancel says nothing of sizes.
    for (Index i = 1; i < shape.rows(); ++i) {
        const Row& row = model.row(i);
        double terms = 0;
        for (Index k = 0; k < row.size; ++k) terms += std::abs(row.values[k] * x[row.columns[k]]);
        if (std::abs(values[i]) < kCancelled * terms) values[i] = 0;
    }
    const FollowerGraph graph(model, followers);
    const Vector factors = graph.balance();
    const auto variables = static_cast<Index>(followers.own.size());
    const auto equations = static_cast<Index>(followers.equations.size());
    const auto of_own = factors.head(variables), of_equations = factors.segment(variables, equations);

    // The variables must move by their constraints' violation, and the duals must balance the cost's slope.
    double primal = max_norm(values(followers.equations).cwiseProduct(of_equations));
    primal = std::max(primal, max_norm(x(followers.own).cwiseQuotient(of_own)));
    Eigen::ArrayXd rooms(followers.cones);
    for (Index cone = 0; cone < followers.cones; ++cone) {
        const auto H = values.segment(shape.first_h() + shape.cones.start(cone), shape.cones.size(cone));
        rooms[cone] = (H[0] - H.tail(H.size() - 1).norm()) * factors[variables + equations + cone];
        primal = std::max(primal, -rooms[cone]);
    }
    double curvature = 0;
    for (std::size_t k = 0; k < graph.curvatures; ++k) {
        const auto& [node, variable, size] = graph.entries[k];
        curvature = std::max(curvature, factors[node] * size * factors[variable]);
    }
    double dual = max_norm(values(followers.stationary).cwiseProduct(of_own));
    // They also follow that slope, until curvature or a constraint stops them. Distant limits may stand for infinity.
    double reach = curvature > 0 ? dual / curvature : kInfinity;
    for (const double room : rooms) reach = room > 0 ? std::min(reach, room) : reach;
    if (reach < kInfinity && (curvature > 0 || primal == 0)) primal = std::max(primal, reach);
    if (!(primal > 0 && primal < kInfinity)) primal = 1;
    dual = std::max(dual, curvature * primal);
    if (!(dual > 0 && dual < kInfinity)) dual = 1;

    Scaling scaling = Scaling::none(shape);
    scaling.variables(followers.own) = primal * of_own;
    scaling.rows(followers.stationary) = of_own / dual;
    scaling.variables(followers.free) = dual * of_equations;
    scaling.rows(followers.equations) = of_equations / primal;
    for (Index cone = 0; cone < followers.cones; ++cone) {
        const double factor = factors[variables + equations + cone] / std::max(1.0, rooms[cone] / (kMostRoom * primal));
        for (Index i = shape.cones.start(cone); i < shape.cones.start(cone + 1); ++i) {
            scaling.variables[followers.paired[i]] = dual * factor;
            scaling.rows[shape.first_g() + i] = 1 / (dual * factor);
            scaling.rows[shape.first_h() + i] = factor / primal;
        }
    }
    return scaling;
}

void scale_leader(Model& model, const Followers& followers, const Vector& x, const Vector& values, Scaling& scaling) {
    const Shape& shape = model.shape();
    Vector& units = scaling.variables;
    model.linearise(x);
    Vector effects = Vector::Zero(shape.variables);
    const auto add_effects = [&](Index i) {
        const Row& row = model.row(i);
        for (Index k = 0; k < row.size; ++k)
            effects[row.columns[k]] = std::max(effects[row.columns[k]], scaling.rows[i] * std::abs(row.values[k]));
    };
    for (const int i : followers.stationary) add_effects(i);
    for (const int i : followers.equations) add_effects(i);
    for (Index k = 0; k < shape.cones.start(followers.cones); ++k) add_effects(shape.first_h() + k);
    for (const int j : followers.choices) {
        // A choice on a bound, or too small to matter, says little of its size.
        const double lower = model.lower()[j], upper = model.upper()[j];
        const bool is_on_edge = x[j] == 0 || x[j] == lower || x[j] == upper;
        const bool is_tiny = std::abs(x[j]) * effects[j] < kLeastEffect;
        const double least = is_on_edge ? 1.0 : (is_tiny ? std::min(1.0, 1 / effects[j]) : 0.0);
        units[j] = std::min(upper - lower, std::max(std::abs(x[j]), least));
    }
    std::vector<bool> taken(shape.rows());
    for (const int i : followers.stationary) taken[i] = true;
    for (const int i : followers.equations) taken[i] = true;
    std::vector<std::pair<Index, Index>> groups;
    const Index own_cones = shape.first_g() + shape.cones.start(followers.cones);
    for_each_group(shape, [&](Index first, Index count) {
        if (first < shape.first_g() ? !taken[first] : first >= own_cones && first < shape.first_h())
            groups.emplace_back(first, count);
    });
    const auto each_entry = [&](Index first, Index count, auto&& visit) {
        for (Index i = first; i < first + count; ++i) {
            const Row& row = model.row(i);
            for (Index k = 0; k < row.size; ++k) visit(row.columns[k], std::abs(row.values[k]));
        }
    };
    // A row is as large as its largest term, and an auxiliary variable as the least of the rows that it must balance.
    units(followers.auxiliary).setZero();
    Vector found(units.size());
    for (int round = 0, unknown = 1; unknown > 0; ++round) {
        found.setConstant(kInfinity);
        for (const auto& [first, count] : groups) {
            double size = 0;
            each_entry(first, count, [&](int j, double entry) { size = std::max(size, entry * units[j]); });
            const double value = max_norm(values.segment(first, count));
            size = size > 0 ? size : value;
            scaling.rows.segment(first, count).setConstant(size > 0 && size < kInfinity ? 1 / size : 1.0);
            const double needed = std::max(size, std::min(value, kMostRoom * size));
            each_entry(first, count, [&](int j, double entry) {
                if (entry > 0 && needed > 0) found[j] = std::min(found[j], needed / entry);
            });
        }
        unknown = 0;
        for (const int j : followers.auxiliary) {
            if (units[j] > 0) continue;
            ++unknown;
            if (found[j] < kInfinity || round >= kBalancingRounds) units[j] = found[j] < kInfinity ? found[j] : 1.0;
        }
    }
    Vector bends;
    model.weigh_hessians(Vector::Unit(shape.rows(), 0));
    model.hessian_diagonal(bends);
    double size = max_norm(bends.cwiseProduct(units.cwiseAbs2()));
    each_entry(0, 1, [&](int j, double entry) { size = std::max(size, entry * units[j]); });
    scaling.rows[0] = size > 0 && size < kInfinity ? 1 / size : 1.0;
    scaling.reach = std::max(1.0, max_norm(x.cwiseQuotient(units)));
}

}  // namespace socmpcc
