#include "socmpcc/sensitivity/local_solution.hpp"

#include <algorithm>

#include "socmpcc/sensitivity/refusal.hpp"

namespace socmpcc::sensitivity {
namespace {

// All sizes are in natural units.
constexpr double kLeastVerge = 1e-10;
constexpr double kNearCorner = 1e-6;    // a hundred times the default tolerance
constexpr double kLastStep = 1e-7;      // the next would be rounding, and the matrix hardly changes
constexpr double kFarthestStep = 0.05;  // a longer one leaves this solution for another
constexpr double kWorstError = 1e-5;
constexpr int kPolishingSteps = 14, kMisses = 3;
// Over the distance that the residual leaves in doubt, the matrix may be off by this share.
constexpr double kMostBent = 0.3, kFarthestDoubt = 1e-2;

constexpr int kCentringSteps = 30, kStages = 60;
constexpr double kShortestLength = 1e-3;
constexpr double kStride = 100, kLeastStride = 1.05, kLeastShare = 1e-16;  // of the smoothing, from stage to stage

// `[[Hessian, (B·J)ᵀ], [B·J, diagonal]]`
SymmetricMatrix assemble(const std::vector<Matrix>& hessians, const Matrix& jacobian, const Forms& forms) {
    const Index variables = jacobian.columns(), primal = variables + forms.releases;
    SymmetricMatrix matrix;
    matrix.diagonal.setZero(primal + forms.size());
    matrix.diagonal.tail(forms.size()) = ConstSpan(forms.diagonal.data(), forms.size());
    std::vector<int>& columns = matrix.strips.items;
    std::vector<double> values;
    std::vector<Index> slots(primal, -1);
    const auto add = [&](int column, double value) {
        if (slots[column] >= matrix.strips.starts.back()) return void(values[slots[column]] += value);
        slots[column] = static_cast<Index>(values.size());
        columns.push_back(column);
        values.push_back(value);
    };
    const auto is_open = [&] { return static_cast<Index>(values.size()) > matrix.strips.starts.back(); };
    for (Index j = 0; j < variables; ++j) {
        for (const Matrix& term : hessians) {
            const Row row = term.row(j);
            for (Index k = 0; k < row.size; ++k) {
                row.columns[k] == j ? void(matrix.diagonal[j] += row.values[k]) : add(row.columns[k], row.values[k]);
            }
        }
        if (is_open()) matrix.close_strip(j);
    }
    const double* weight = forms.values.data();
    for (Index form = 0; form < forms.size(); ++form) {
        for (const int i : forms.columns[form]) {
            const Row row = i < forms.rows ? jacobian.row(i) : Row{};
            for (Index k = 0; k < row.size; ++k) add(row.columns[k], *weight * row.values[k]);
            if (i >= forms.rows) add(static_cast<int>(variables + i - forms.rows), *weight);
            ++weight;
        }
        if (!is_open()) continue;
        const auto strip = static_cast<int>(matrix.strips.size());
        matrix.close_strip(primal + form);
        const Lists::Range own = matrix.strips[strip], last = matrix.strips[std::max(strip - 1, 0)];
        if (matrix.runs.empty() || !std::equal(own.first, own.last, last.first, last.last))
            matrix.runs.emplace_back(strip, strip);
        ++matrix.runs.back().second;
    }
    matrix.values = ConstSpan(values.data(), static_cast<Index>(values.size()));
    return matrix;
}

}  // namespace

LocalSolution::LocalSolution(Program stated, Vector x, const Vector& multipliers, double noise,
                             std::function<void()> poll)
    : program(std::move(stated)),
      conditions(program.groups(), program.rows()),
      system(noise),
      point_{std::move(x), {}},
      noise_(noise),
      verge_(std::max(kLeastVerge, noise)),
      poll_(std::move(poll)) {
    point_.multipliers = program.multipliers(point_.x, multipliers);
    program.values(point_.x, values_);
    conditions.project(values_, point_.multipliers, 0, verge_);
    error_ = max_norm(values_ - conditions.values());
}

double LocalSolution::measure() {
    if (poll_) poll_();
    program.values(point_.x, values_);
    if (!is_finite(values_)) return gaps_ = values_, error_ = kNaN;
    conditions.project(values_, point_.multipliers, smoothing_, verge_);
    gaps_ = values_ - conditions.values();
    program.linearise(point_.x, conditions.multipliers(), gradient_);
    return error_ = worse(max_norm(gaps_), max_norm(gradient_) / std::max(1.0, max_norm(conditions.multipliers())));
}

void LocalSolution::factorise() {
    const bool curved = has_multipliers();
    forms_ = conditions.linearised(curved);
    SymmetricMatrix matrix = assemble(curved ? program.hessians() : std::vector<Matrix>(), program.jacobian(), forms_);
    if (!is_finite(matrix.values) || !is_finite(matrix.diagonal)) throw Refusal{Reason::Inexact};
    system.factorise(std::move(matrix), primal());
}

Vector LocalSolution::response_to(const Vector& slope, const Vector& rows) const {
    Vector v = Vector::Zero(system.size());
    v.head(slope.size()) = slope;
    forms_.product(rows, v.data() + primal());
    return -v;
}

// The projection meets the conditions of each group. The step undoes the changes of the data that would make it true,
// by the last factorisation.
LocalSolution::Step LocalSolution::correction() {
    Vector v = response_to(gradient_, gaps_);
    system.solve(v);
    return step_of(v);
}

LocalSolution::Step LocalSolution::step_of(const Vector& v) const {
    Step step{v.head(program.variables()), Vector::Zero(program.rows()), 0};
    if (has_multipliers()) {
        step.multipliers = forms_.transposed_product(v.data() + primal());
        step.size = max_norm(step.multipliers) / std::max(1.0, max_norm(conditions.multipliers()));
        step.multipliers += conditions.multipliers() - point_.multipliers;
    }
    step.size = worse(step.size, max_norm(step.x));
    return step;
}

void LocalSolution::move(const Point& from, const Step& step, double length) {
    point_ = {from.x, from.multipliers + length * step.multipliers};
    program.advance(point_.x, step.x, length);
    measure();
}

void LocalSolution::polish() {
    try {
        conditions.hold_corners(values_, point_.multipliers, std::max(kNearCorner, 10 * error_));
    } catch (const Refusal& refusal) {
        throw Refusal{refusal.reason, program.row_source(refusal.place)};
    }
    Point best = point_;
    double least = measure();
    for (int count = 0, misses = 0; count < kPolishingSteps && misses < kMisses && error_ > noise_; ++count) {
        factorise();
        const Step step = correction();
        if (!(max_norm(step.x) <= kFarthestStep * program.size_of(point_.x)) || !is_finite(step.multipliers)) break;
        const std::vector<char> sides = conditions.sides();
        move(Point(point_), step, 1);
        const bool stayed = error_ < least && conditions.sides() == sides;
        if (stayed && step.size <= kLastStep && error_ < verge_) return widen_verge();
        if (error_ < least) {
            best = point_, least = error_;
        } else {
            ++misses;
        }
    }
    if (!(least <= kWorstError)) throw Refusal{Reason::Inexact};
    if (!(error_ <= least) || 3 * least > verge_) {
        point_ = std::move(best);
        verge_ = std::max(verge_, 3 * least);
        measure();
    }
    factorise();
    widen_verge();
}

// In an ill-conditioned problem, the point is less certain than its residual. One more step would show by how much.
// Under the least shift, rounding alone moves the multipliers that are not unique, so those say nothing.
void LocalSolution::widen_verge() {
    Vector v = response_to(gradient_, gaps_);
    system.solve(v);
    const double doubt = std::min(3 * max_norm(v.head(system.is_sharp() ? primal() : v.size())), kLastStep);
    if (!(doubt > verge_)) return;
    verge_ = doubt;
    const std::vector<char> sides = conditions.sides();
    measure();
    if (conditions.sides() != sides) factorise();
}

// Newton's method stops anywhere near a root like that of x³, where the matrix is small and says nothing.
void LocalSolution::check_flatness(bool is_regular) {
    Vector v = Array::LinSpaced(system.size(), 1, static_cast<double>(system.size())).square().sin();
    if (!is_regular) v.tail(v.size() - program.variables()).setZero();
    system.solve(v);
    program.clear_domains(v);  // near their edges the curvature changes fast, but is huge
    Index j = 0;
    const double response = v.head(program.variables()).cwiseAbs().maxCoeff(&j);
    const double doubt = std::min(10 * std::max(noise_, error_) * response, kFarthestDoubt);
    if (!(doubt > kLastStep)) return;
    const Point from = point_;
    const std::vector<char> sides = conditions.sides();
    const Vector before = correction().x;
    const Step away = step_of(v * (doubt / response));
    move(from, away, 1);
    Vector left = correction().x + away.x - before;
    program.clear_domains(left);
    if (conditions.sides() == sides && max_norm(left) > kMostBent * doubt)
        throw Refusal{Reason::Flat, program.variable_source(j)};
    point_ = from;
    measure();
}

// Damped steps at the present smoothing. A step must shorten the next, as Deuflhard has it: the residual would forbid
// every long move along a curved valley, where only the barrier pulls.
bool LocalSolution::approach() {
    measure();
    for (int count = 0; count < kCentringSteps && error_ > noise_; ++count) {
        const Point from = point_;
        factorise();
        const Step step = correction();
        if (!std::isfinite(step.size)) return false;
        const double before = merit();
        for (double length = 1;; length /= 3) {
            move(from, step, length);
            const double share = 1 - 0.1 * length;
            if (merit() <= share * before || (std::isfinite(error_) && correction().size <= share * step.size)) break;
            if (error_ <= kLeastVerge) return true;  // rounding
            if (length < kShortestLength) return false;
        }
    }
    return error_ <= std::max(noise_, kLeastVerge);
}

// Where Newton's method does not reach the smoothing at once, it gets there in stages.
void LocalSolution::centre(double smoothing) {
    Point last = point_;
    double reached = 0, share = 1, stride = kStride;
    for (int stage = 0; stage < kStages && share > kLeastShare && stride > kLeastStride; ++stage) {
        smoothing_ = share * smoothing;
        if (approach()) {
            if (share == 1) return factorise();
            last = point_, reached = share;
            stride = std::min(std::pow(stride, 1.5), kStride);
        } else if (point_ = last; !system.is_sharp()) {  // the barrier's curvature may be below the shift
            system.sharpen(noise_);
            continue;
        } else {
            if (reached > 0) stride = std::sqrt(share / reached);
        }
        share = reached > 0 ? std::min(1.0, reached * stride) : share / kStride;
    }
    throw Refusal{Reason::NoCentre};
}

void LocalSolution::sharpen() {
    // One more step removes the error that the matrix of the last one had.
    if (error_ > noise_ && smoothing_ == 0) polish();
    system.sharpen(error_);
    factorise();
}

}  // namespace socmpcc::sensitivity
