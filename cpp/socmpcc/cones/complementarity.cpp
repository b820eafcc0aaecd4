// The nearest boundary pair has the unit vector ω that maximises s² + t², where
// (2s, 2t) = (u₁ + ū·ω, v₁ − v̄·ω). These points fill an ellipse, so we seek its farthest point from the
// origin, which three inner products determine. docs/method.md has the derivation.
#include "socmpcc/cones/complementarity.hpp"

#include <algorithm>
#include <array>

#include "socmpcc/cones/projection.hpp"

namespace socmpcc {
namespace {

// Fourth powers are formed, so pairs outside this range are rescaled first.
constexpr double kSmallestPair = 1e-30;
constexpr double kLargestPair = 1e30;
constexpr double kTiny = 1e-300;
// Newton's method converges quadratically: after a relative step this small, the error is rounding.
constexpr double kLastStep = 1e-8;
constexpr int kMaxSteps = 100;
constexpr int kBatchSteps = 4;  // enough for all but a few percent of random pairs
constexpr Index kPairBatch = 64;

struct Point {
    double first, second;
};

// In its own axes the ellipse is centre + (major·p, minor·q) with p² + q² = 1. At a farthest point the
// tangent τ = |q/p| solves pull·τ + gap·τ/√(1 + τ²) = lift. The left side is concave, so Newton's method
// from below rises to the first root. The global maximum has pull > 0, and a second one has −pull.
struct Ellipse {
    Ellipse(double u1, double v1, double uu, double uv, double vv) {
        const double difference = uu - vv;
        gap = std::sqrt(difference * difference + 4 * uv * uv);
        const double large = 0.5 * (std::abs(difference) + gap) + 1e-150;
        const double inverse = 1 / std::sqrt(large * large + uv * uv);
        axis = {(difference >= 0 ? large : -uv) * inverse, (difference >= 0 ? -uv : large) * inverse};
        centre = {axis.first * u1 + axis.second * v1, axis.first * v1 - axis.second * u1};
        major = std::sqrt(0.5 * (uu + vv + gap));
        minor = std::sqrt(std::max(0.5 * (uu + vv - gap), 0.0));
        lift = minor * std::abs(centre.second);
        pull = major * std::abs(centre.first) + 1e-20 * lift + 1e-150;
    }

    Ellipse(Point axis, Point centre, double major, double minor, double gap, double pull, double lift)
        : axis(axis), centre(centre), major(major), minor(minor), gap(gap), pull(pull), lift(lift) {}

    double first_tangent() const { return std::max(lift / (pull + gap), (lift - gap) / pull); }

    double step(double tangent, double side) const {
        const double secant_squared = 1 + tangent * tangent;
        const double cube = secant_squared * std::sqrt(secant_squared);
        return ((lift - side * pull * tangent) * cube - gap * tangent * secant_squared) / (side * pull * cube + gap);
    }

    Point point(double tangent, double side) const {
        const double p = 1 / std::sqrt(1 + tangent * tangent);
        const double along = centre.first + side * std::copysign(major * p, centre.first);
        const double across = centre.second + std::copysign(minor * p * tangent, centre.second);
        return {axis.first * along - axis.second * across, axis.second * along + axis.first * across};
    }

    // Positive if there is a second maximum: the origin then lies inside the ellipse's evolute, an astroid.
    // (The quotients keep the powers in range.)
    double second_margin() const {
        const double inverse = 1 / (gap + pull + lift);
        const double g = square(gap * inverse), p = square(pull * inverse), l = square(lift * inverse);
        return square(g - p - l) * (g - p - l) - 27 * g * p * l;
    }

    // No less than the squared norm of the second maximum.
    double second_ceiling() const {
        return square(centre.first) + square(centre.second) + square(minor) + lift + std::max(lift, gap - 2 * pull);
    }

    // Each maximum keeps to one quadrant of the axes. Positive if that one overlaps the positive quadrant.
    double overlap(double side) const {
        return side * std::copysign(1.0, centre.first) * (axis.first + axis.second) +
               std::copysign(1.0, centre.second) * (axis.first - axis.second);
    }

    Point axis, centre;
    double major, minor, gap, pull, lift;
};

bool positive(Point w) { return w.first > 0 && w.second > 0; }

// The farthest point in the open positive quadrant that is a local maximum; (0, 0) if there is none.
Point farthest(const Ellipse& ellipse) {
    for (const double side : {1.0, -1.0}) {
        if (side < 0 && !(ellipse.second_margin() > 0)) break;
        double tangent = side > 0 ? ellipse.first_tangent() : 0.0;
        for (int i = 0; i < kMaxSteps; ++i) {
            const double step = ellipse.step(tangent, side);
            // Without a root the steps turn back. The point is then a harmless extra candidate.
            if (!(step > 0 && step < kInfinity)) break;
            tangent += step;
            if (step <= kLastStep * tangent) break;
        }
        const Point w = ellipse.point(tangent, side);
        if (positive(w)) return w;
    }
    return {0, 0};
}

double squared_distance_to_cone(double head, double tail_norm) {
    return 0.5 * (square(std::min(head - tail_norm, 0.0)) + square(std::min(head + tail_norm, 0.0)));
}

void project_scalars(double u, double v, double& a, double& b) {
    const bool first = u >= v;
    const double lost = 0 * (u + v);  // NaN in, NaN out
    a = (first ? std::max(u, 0.0) : 0.0) + lost;
    b = (first ? 0.0 : std::max(v, 0.0)) + lost;
}

// A cone of size 2 is a quadrant turned by 45 degrees.
Branch project_twos(const double* u, const double* v, double* a, double* b) {
    Point high{}, low{};
    project_scalars(0.5 * u[0] + 0.5 * u[1], 0.5 * v[0] + 0.5 * v[1], high.first, high.second);
    project_scalars(0.5 * u[0] - 0.5 * u[1], 0.5 * v[0] - 0.5 * v[1], low.first, low.second);
    a[0] = high.first + low.first;
    a[1] = high.first - low.first;
    b[0] = high.second + low.second;
    b[1] = high.second - low.second;
    return b[0] == 0 ? Branch::HZero : (a[0] == 0 ? Branch::GZero : Branch::Boundary);
}

// Candidates are compared by distance: their norms agree to rounding when one side is much the smaller.
// The tails are expressions, so that a rescaled pair needs no copy.
template <class Tail>
Branch nearest_branch(double u1, const Tail& u, double v1, const Tail& v, Span omega, Point& heights) {
    const double uu = u.squaredNorm(), vv = v.squaredNorm();
    const double u_norm = std::sqrt(uu), v_norm = std::sqrt(vv);
    if (v1 + v_norm <= 0) return Branch::HZero;
    if (u1 + u_norm <= 0) return Branch::GZero;
    const double h_zero = squared_distance_to_cone(u1, u_norm) + v1 * v1 + vv;
    const double g_zero = squared_distance_to_cone(v1, v_norm) + u1 * u1 + uu;
    const Branch edge = h_zero <= g_zero ? Branch::HZero : Branch::GZero;
    const Point w = farthest(Ellipse(u1, v1, uu, u.dot(v), vv));
    if (!positive(w)) return edge;
    omega = w.first * u - w.second * v;
    const double length = omega.norm();
    if (!(length > 0)) return edge;
    omega /= length;
    const double s = 0.5 * (u1 + u.dot(omega)), t = 0.5 * (v1 - v.dot(omega));
    heights = {s, t};
    const double boundary =
        square(u1 - s) + square(v1 - t) + (u - s * omega).squaredNorm() + (v + t * omega).squaredNorm();
    return positive(heights) && boundary <= std::min(h_zero, g_zero) ? Branch::Boundary : edge;
}

// Up to kPairBatch cones of size 3, without branches and with a fixed number of steps, so that it vectorises.
// One loop would be a single long chain of roots and quotients; short passes let the processor overlap cones.
// A flag is a double that is positive for "yes".
class EllipseBatch {
public:
    using Lanes = std::array<double, kPairBatch>;

    EllipseBatch(const double* __restrict u, const double* __restrict v, Index count) {
        for (Index i = 0; i < count; ++i) describe(i, u + 3 * i, v + 3 * i);
        for (Index i = 0; i < count; ++i) choose_side(i);
        for (int k = 0; k < kBatchSteps; ++k) {
            for (Index i = 0; i < count; ++i) tangent_[i] += step_[i] = ellipse(i).step(tangent_[i], side_[i]);
        }
        for (Index i = 0; i < count; ++i) conclude(i);
    }

    Lanes first, second;  // the farthest points
    Lanes unsure;

private:
    Ellipse ellipse(Index i) const {
        return {{cosine_[i], sine_[i]}, {along_[i], across_[i]}, major_[i], minor_[i], gap_[i], pull_[i], lift_[i]};
    }

    void describe(Index i, const double* u, const double* v) {
        const double uu = u[1] * u[1] + u[2] * u[2], vv = v[1] * v[1] + v[2] * v[2];
        const Ellipse e(u[0], v[0], uu, u[1] * v[1] + u[2] * v[2], vv);
        cosine_[i] = e.axis.first, sine_[i] = e.axis.second, along_[i] = e.centre.first, across_[i] = e.centre.second;
        major_[i] = e.major, minor_[i] = e.minor, gap_[i] = e.gap, pull_[i] = e.pull, lift_[i] = e.lift;
        // The nearest candidate is the largest, and a boundary pair has half the squared norm of its point.
        const double edge =
            std::max(squared_distance_to_cone(-u[0], std::sqrt(uu)), squared_distance_to_cone(-v[0], std::sqrt(vv)));
        rival_[i] = 0.5 * e.second_ceiling() - (1 - kLastStep) * edge;
    }

    // Follows the global maximum, unless only the second one can matter.
    void choose_side(Index i) {
        const Ellipse e = ellipse(i);
        const double global = e.overlap(1.0), could_win = rival_[i];
        const double other = std::min(std::min(e.overlap(-1.0), e.second_margin()), could_win);
        const double side = std::min(other, -global) > 0 ? -1.0 : 1.0;
        side_[i] = side;
        tangent_[i] = side > 0 ? e.first_tangent() : 0.0;
        matters_[i] = std::max(global, other);
        rival_[i] = std::min(other, side);
    }

    void conclude(Index i) {
        const Point w = ellipse(i).point(tangent_[i], side_[i]);
        first[i] = w.first, second[i] = w.second;
        const double unfinished = std::abs(step_[i]) - kLastStep * tangent_[i], matters = matters_[i];
        const double outside = kTiny - std::min(w.first, w.second), rival = rival_[i];
        unsure[i] = std::max(std::min(unfinished, matters), std::min(outside, rival));
    }

    Lanes cosine_, sine_, along_, across_, major_, minor_, gap_, pull_, lift_;
    Lanes side_, tangent_, step_;
    Lanes matters_;  // flags that the maximum being followed may be the answer
    Lanes rival_;    // flags that a second maximum, which is not being followed, may be
};

// `redo` marks the cones that need more care.
void project_pairs_of_threes(const double* __restrict u, const double* __restrict v, Index count, double* __restrict a,
                             double* __restrict b, double* __restrict redo) {
    const EllipseBatch batch(u, v, count);
    for (Index i = 0; i < count; ++i) {
        const double u1 = u[3 * i], ux = u[3 * i + 1], uy = u[3 * i + 2];
        const double v1 = v[3 * i], vx = v[3 * i + 1], vy = v[3 * i + 2];
        const double uu = ux * ux + uy * uy, vv = vx * vx + vy * vy, unsure = batch.unsure[i];
        const Point w{batch.first[i], batch.second[i]};
        const double x = w.first * ux - w.second * vx, y = w.first * uy - w.second * vy;
        const double length = std::sqrt(x * x + y * y), inverse = 1 / (length + kTiny);
        const double ox = x * inverse, oy = y * inverse;
        const double s = 0.5 * (u1 + ux * ox + uy * oy), t = 0.5 * (v1 - vx * ox - vy * oy);
        const double on_boundary = square(u1 - s) + square(v1 - t) + square(ux - s * ox) + square(uy - s * oy) +
                                   square(vx + t * ox) + square(vy + t * oy);
        const double valid = std::min(std::min(s, t), length);

        const double u_norm = std::sqrt(uu), v_norm = std::sqrt(vv);
        const double u_size = u1 * u1 + uu, v_size = v1 * v1 + vv;
        const double h_zero = squared_distance_to_cone(u1, u_norm) + v_size;
        const double g_zero = squared_distance_to_cone(v1, v_norm) + u_size;
        const bool first = h_zero <= g_zero;
        const double head = first ? u1 : v1, norm = first ? u_norm : v_norm;
        const double height = std::max(std::max(head, 0.5 * (head + norm)), 0.0);
        const double factor = height / std::max(std::max(norm, height), kTiny);
        const double u_factor = first ? factor : 0.0, v_factor = first ? 0.0 : factor;

        const bool boundary = (valid > 0 ? on_boundary : kInfinity) <= std::min(h_zero, g_zero);
        a[3 * i] = boundary ? s : (first ? height : 0.0);
        a[3 * i + 1] = boundary ? s * ox : u_factor * ux;
        a[3 * i + 2] = boundary ? s * oy : u_factor * uy;
        b[3 * i] = boundary ? t : (first ? 0.0 : height);
        b[3 * i + 1] = boundary ? -t * ox : v_factor * vx;
        b[3 * i + 2] = boundary ? -t * oy : v_factor * vy;

        // A side that lies in −K settles any doubt.
        const double doubt = std::min(unsure, std::min(u1 + u_norm, v1 + v_norm));
        const double size = u_size + v_size;
        redo[i] = size < kLargestPair * kLargestPair ? (size > kSmallestPair * kSmallestPair ? doubt : 1.0) : 1.0;
    }
}

}  // namespace

Branch project_pair(const double* u, const double* v, Index size, double* a, double* b) {
    if (size == 1) {
        project_scalars(*u, *v, *a, *b);
        return *u >= *v ? Branch::HZero : Branch::GZero;
    }
    if (size == 2) return project_twos(u, v, a, b);
    const ConstSpan u_tail(u + 1, size - 1), v_tail(v + 1, size - 1);
    Span omega(a + 1, size - 1);
    const double extent = worse(max_norm(ConstSpan(u, size)), max_norm(ConstSpan(v, size)));
    if (!(extent < kInfinity)) {
        std::fill_n(a, size, kNaN);
        std::fill_n(b, size, kNaN);
        return Branch::HZero;
    }
    Point heights{};
    const double unit = (extent > kSmallestPair && extent < kLargestPair) || extent == 0 ? 1.0 : extent;
    const Branch branch = unit == 1
                              ? nearest_branch(*u, u_tail, *v, v_tail, omega, heights)
                              : nearest_branch(*u / unit, u_tail / unit, *v / unit, v_tail / unit, omega, heights);
    if (branch == Branch::Boundary) {
        *a = unit * heights.first;
        *b = unit * heights.second;
        Span(b + 1, size - 1) = -*b * omega;
        omega *= *a;
    } else {
        const bool first = branch == Branch::HZero;
        project_cone(first ? u : v, size, first ? a : b);
        std::fill_n(first ? b : a, size, 0.0);
    }
    return branch;
}

void project_complementarity(const Cones& cones, const double* u, const double* v, double* a, double* b) {
    std::array<double, kPairBatch> redo{};
    for (const Cones::Run& run : cones.runs()) {
        if (run.size == 1) {
            for (Index i = run.start; i < run.start + run.count; ++i) project_scalars(u[i], v[i], a[i], b[i]);
            continue;
        }
        for (Index first = 0; first < run.count; first += kPairBatch) {
            const Index count = std::min(kPairBatch, run.count - first);
            Index at = run.start + first * run.size;
            if (run.size == 3) project_pairs_of_threes(u + at, v + at, count, a + at, b + at, redo.data());
            for (Index i = 0; i < count; ++i, at += run.size) {
                if (run.size != 3 || !(redo[i] <= 0)) project_pair(u + at, v + at, run.size, a + at, b + at);
            }
        }
    }
}

}  // namespace socmpcc
