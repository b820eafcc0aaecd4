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
    Vector null = null_vector();
    if (request.smoothing == 0) null = clear_verges(std::move(null));
    for (Index j = 0; j < solution_.program.variables(); ++j) {
        if (null[j] != 0) loose_.push_back(static_cast<int>(solution_.program.variable_source(j)));
    }
    if (loose_.empty() && solution_.program.has_objective() && !null.isZero(0)) check_curvature(null);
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
// null vector leads inside, with every margin growing. The perceptron looks for one. Returns the margins that resist.
std::vector<Margin> Derivative::stuck(const std::vector<Margin>& margins, const Vector& null) {
    const double negligible = solution_.system.negligible();
    std::vector<Margin> left;
    Vector change = change_of(null), v = Vector::Zero(null.size());
    for (const Margin& margin : margins) {
        if (std::abs(margin.gain(change)) <= negligible * max_norm(null)) left.push_back(margin);
    }
    if (!left.empty()) return left;
    change.setZero();
    left = margins;
    const Index rounds = std::max(kLeastRounds, kPerceptronWork / null.size());
    for (Index round = 0; round < rounds && !left.empty(); ++round) {
        Vector slopes = Vector::Zero(change.size());
        for (const Margin& margin : left) margin.add_slope(change, slopes);
        Vector step = pulled_back(slopes);
        solution_.system.keep_null_part(step);
        if (step.isZero(0)) break;
        change = change_of(v += step);
        const double least = negligible * std::max(max_norm(v), max_norm(step));
        left.clear();
        for (const Margin& margin : margins) {
            if (!(margin.gain(change) > least)) left.push_back(margin);
        }
    }
    return left;
}

// A group on the verge gets a second chance on its other side. Returns a null vector of the final system.
Vector Derivative::clear_verges(Vector null) {
    for (int attempt = 0;; ++attempt) {
        std::vector<Margin> left;
        try {
            left = solution_.conditions.margins(solution_.verge());
        } catch (const Refusal& refusal) {
            throw Refusal{refusal.reason, solution_.program.row_source(refusal.place)};
        }
        if (!left.empty()) left = stuck(left, null);
        if (left.empty()) return null;
        const Refusal refusal{Reason::Degenerate,
                              solution_.program.row_source(solution_.conditions.group(left[0].group).first)};
        for (const Margin& margin : left) solution_.conditions.change_side(margin.group);
        if (attempt > 0 || !solution_.restate()) throw refusal;
        null = null_vector();
    }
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
    Vector v = solution_.response_to(program.slope_change(slope, rows), program.row_change(rows));
    const auto [consistent, node] = solution_.system.solve(v);
    if (consistent) return program.model_step(v);
    if (node >= solution_.primal()) throw Refusal{Reason::Conflict, row_of(node)};
    throw Refusal{Reason::Unresisted, program.variable_source(std::min(node, program.variables() - 1))};
}

void Derivative::backward(const Vector& weights, Vector& slope, Vector& rows) {
    const Program& program = solution_.program;
    Vector v = Vector::Zero(solution_.system.size());
    v.head(program.variables()) = -program.step_weights(weights);
    const auto [consistent, node] = solution_.system.solve(v);
    if (!consistent) {
        if (node < program.variables()) throw Refusal{Reason::NotUnique, program.variable_source(node)};
        throw loose_.empty() ? Refusal{Reason::Inexact} : Refusal{Reason::NotUnique, loose_[0]};
    }
    program.pull_back(v, solution_.forms().transposed_product(v.data() + solution_.primal()), slope, rows);
}

}  // namespace socmpcc::sensitivity
