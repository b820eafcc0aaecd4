#include "socmpcc/sensitivity/derivative.hpp"

#include <algorithm>

namespace socmpcc::sensitivity {
namespace {

// A narrow way inside takes many rounds, which only a small system can afford.
constexpr Index kLeastRounds = 50, kPerceptronWork = 200000;  // rounds times nodes

}  // namespace

Derivative::Derivative(Model& model, const Vector& x, const Vector& multipliers, const Statement& statement,
                       const Request& request)
    : solution_(Program(model, x, statement), x, multipliers, request.noise, request.poll) {
    if (!(solution_.error() <= request.tolerated)) throw Refusal{Reason::Inexact};
    if (request.smoothing > 0) {
        solution_.centre(request.smoothing);
    } else {
        solution_.polish();
    }
    const Vector null = null_vector();
    if (request.smoothing == 0) find_kinks(null);
    for (Index j = 0; j < solution_.program.variables(); ++j) {
        if (null[j] != 0) loose_.push_back(static_cast<int>(solution_.program.variable_source(j)));
    }
    if (loose_.empty() && solution_.program.has_objective() && !null.isZero(0)) check_curvature(null);
    if (loose_.empty() && request.smoothing == 0 && !model.is_quadratic()) solution_.check_flatness(null.isZero(0));
    solution_.forget_poll();
}

Vector Derivative::null_vector() {
    Vector null;
    if (!solution_.system.random_null_vector(null) && !solution_.system.is_sharp()) {
        solution_.sharpen();
        solution_.system.random_null_vector(null);
    }
    if (!is_finite(null)) throw Refusal{Reason::Inexact};
    return null;
}

Vector Derivative::change_of(const Vector& v) const {
    const Program& program = solution_.program;
    Vector change = Vector::Zero(2 * program.rows());
    program.jacobian().add_product(v.data(), 1.0, change.data());
    change.tail(program.rows()) = solution_.forms().transposed_product(v.data() + solution_.primal());
    return change;
}

Vector Derivative::pulled_back(const Vector& change) const {
    const Program& program = solution_.program;
    Vector v = Vector::Zero(solution_.system.size());
    program.jacobian().add_transposed_product(change.data(), v.data());
    solution_.forms().product(change.tail(program.rows()), v.data() + solution_.primal());
    return v;
}

// Where multipliers or forces are not unique, a solve may return some on the edge of their set. That is harmless if a
// null vector leads inside, with all their margins growing. The perceptron looks for one.
bool Derivative::can_all_grow(const std::vector<Margin>& margins) {
    Vector v = Vector::Zero(solution_.system.size()), change = change_of(v);
    double least = 0;
    for (Index round = 0; round < std::max(kLeastRounds, kPerceptronWork / v.size()); ++round) {
        Vector slopes = Vector::Zero(change.size());
        bool all_grow = true;
        for (const Margin& margin : margins) {
            if (margin.gain(change) > least) continue;
            margin.add_slope(change, slopes);
            all_grow = false;
        }
        if (all_grow) return true;
        Vector step = pulled_back(slopes);
        solution_.system.keep_null_part(step);
        if (step.isZero(0)) break;
        change = change_of(v += step);
        least = solution_.system.negligible() * std::max(max_norm(v), max_norm(step));
    }
    return false;
}

void Derivative::find_kinks(const Vector& null) {
    std::vector<Margin> margins, movable;
    try {
        margins = solution_.conditions.margins(solution_.verge());
    } catch (const Refusal& refusal) {
        throw Refusal{refusal.reason, solution_.program.row_source(refusal.place)};
    }
    if (margins.empty()) return;
    const Vector change = change_of(null);
    const double least = solution_.system.negligible() * max_norm(null);
    for (Margin& margin : margins)
        (std::abs(margin.gain(change)) > least ? movable : kinks_).push_back(std::move(margin));
    if (!movable.empty() && !can_all_grow(movable)) kinks_.insert(kinks_.end(), movable.begin(), movable.end());
}

// A solution of the system in which no kink moves is one on their other sides too. As the system is symmetric, that
// holds in both directions. `pos(x)²` has such a kink wherever x is negative.
void Derivative::check_kinks(const Vector& v, const Vector& row_change) const {
    if (kinks_.empty()) return;
    Vector change = change_of(v);
    change.head(row_change.size()) += row_change;
    const double least = 0.1 * solution_.system.negligible() * std::max(max_norm(v), max_norm(row_change));
    for (Margin kink : kinks_) {
        const Group& group = solution_.conditions.group(kink.group);
        double moved = kink.motion(change);
        if (group.kind == Kind::Pair) {  // it may also be the multipliers that change sides
            kink.first = {solution_.program.rows() + group.first, solution_.program.rows() + group.partner};
            kink.sign = {1, 1};
            moved = std::max(moved, kink.motion(change));
        }
        if (moved > least) throw refusal_at(kink);
    }
}

void Derivative::refuse_kinks() const {
    if (!kinks_.empty()) throw refusal_at(kinks_[0]);
}

Refusal Derivative::refusal_at(const Margin& kink) const {
    return {Reason::Degenerate, solution_.program.row_source(solution_.conditions.group(kink.group).first)};
}

// Redundant constraints have the same curvature whichever multipliers are taken. Those that only touch do not, and
// then the response to a force depends on that choice.
void Derivative::check_curvature(const Vector& null) {
    Program& program = solution_.program;
    Vector other = change_of(null).tail(program.rows());
    if (other.isZero(0)) return;
    Index row = 0;
    other *= std::max(1.0, max_norm(solution_.conditions.multipliers())) / other.cwiseAbs().maxCoeff(&row);
    const std::vector<Matrix> terms = program.constraint_hessians(other);
    if (std::all_of(terms.begin(), terms.end(), [](const Matrix& term) { return term.values().size() == 0; })) return;
    const Index n = program.variables();
    Vector response = Vector::Zero(null.size()), change = response;
    response.head(n) = Array::LinSpaced(n, 1, static_cast<double>(n)).square().sin();
    solution_.system.solve(response);
    for (const Matrix& term : terms) {
        term.add_product(response.data(), 1.0, change.data());
        for (Index j = 0; j < n; ++j) {
            const Row entries = term.row(j);
            for (Index k = 0; k < entries.size && entries.columns[k] < j; ++k)
                change[entries.columns[k]] += entries.values[k] * response[j];
        }
    }
    solution_.system.solve(change);
    if (max_norm(change.head(n)) > solution_.system.negligible() * std::max(1.0, max_norm(response.head(n))))
        throw Refusal{Reason::Tangent, program.row_source(row)};
}

Index Derivative::row_of(Index node) const {
    return solution_.program.row_source(*solution_.forms().columns[node - solution_.primal()].first);
}

Vector Derivative::forward(const Vector& slope, const Vector& rows) {
    const Program& program = solution_.program;
    const Vector row_change = program.row_change(rows);
    Vector v = solution_.response_to(program.slope_change(slope, rows), row_change);
    const auto [consistent, node] = solution_.system.solve(v);
    if (consistent) return check_kinks(v, row_change), program.model_step(v);
    refuse_kinks();
    if (node >= solution_.primal()) throw Refusal{Reason::Conflict, row_of(node)};
    throw Refusal{Reason::Unresisted, program.variable_source(std::min(node, program.variables() - 1))};
}

void Derivative::backward(const Vector& weights, Vector& slope, Vector& rows) {
    const Program& program = solution_.program;
    Vector v = Vector::Zero(solution_.system.size());
    v.head(program.variables()) = -program.step_weights(weights);
    // For equations in x, the first rows decide the gradient. The others, which take a second solve, only clear
    // `slope`.
    const bool are_equations = !solution_.has_multipliers() && kinks_.empty();
    const auto [consistent, node] = solution_.system.solve(v, are_equations ? solution_.primal() : v.size());
    if (are_equations) v.head(solution_.primal()).setZero();
    if (!consistent) {
        if (loose_.empty()) refuse_kinks();
        if (node < program.variables()) throw Refusal{Reason::NotUnique, program.variable_source(node)};
        throw loose_.empty() ? Refusal{Reason::Inexact} : Refusal{Reason::NotUnique, loose_[0]};
    }
    check_kinks(v, {});
    program.pull_back(v, solution_.forms().transposed_product(v.data() + solution_.primal()), slope, rows);
}

}  // namespace socmpcc::sensitivity
