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

    double first_tangent() const { return std::max(lift / (pull + gap), (lift - gap) / pull); }

    double step(double tangent, double side) const {
        const double secant_squared = 1 + tangent * tangent;
        const double cube = secant_squared * std::sqrt(secant_squared);
        return ((lift - side * pull * tangent) * cube - gap * tangent * secant_squared) /
               (side * pull * cube + gap);
    }

    Point point(double tangent, double side) const {
        const double p = 1 / std::sqrt(1 + tangent * tangent);
        const double along = centre.first + side * std::copysign(major * p, centre.first);
        const double across = centre.second + std::copysign(minor * p * tangent, centre.second);
        return {axis.first * along - axis.second * across, axis.second * along + axis.first * across};
    }

    // A necessary condition for a second maximum.
    bool may_have_second() const { return pull + lift < gap; }

    Point axis, centre;
    double major, minor, gap, pull, lift;
};

bool positive(Point w) { return w.first > 0 && w.second > 0; }

// The farthest point in the open positive quadrant that is a local maximum; (0, 0) if there is none.
Point farthest(const Ellipse& ellipse) {
    for (const double side : {1.0, -1.0}) {
        if (side < 0 && !ellipse.may_have_second()) break;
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
// `redo` marks the cones that need more care.
void project_pairs_of_threes(const double* __restrict u, const double* __restrict v, Index count, double* __restrict a,
                    double* __restrict b, double* __restrict redo) {
    for (Index i = 0; i < count; ++i) {
        const double u1 = u[3 * i], ux = u[3 * i + 1], uy = u[3 * i + 2];
        const double v1 = v[3 * i], vx = v[3 * i + 1], vy = v[3 * i + 2];
        const double uu = ux * ux + uy * uy, vv = vx * vx + vy * vy, uv = ux * vx + uy * vy;
        const Ellipse ellipse(u1, v1, uu, uv, vv);
        double tangent = ellipse.first_tangent(), step = 0;
        for (int k = 0; k < kBatchSteps; ++k) {
            step = ellipse.step(tangent, 1.0);
            tangent += step;
        }
        const Point w = ellipse.point(tangent, 1.0);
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

        // Each term is positive for one reason to redo the cone, unless a side lies in −K and settles it.
        const double second = std::min(ellipse.gap - ellipse.pull - ellipse.lift, kTiny - valid);
        const double unsure = std::max(std::abs(step) - kLastStep * tangent, second);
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
    const Branch branch =
        unit == 1 ? nearest_branch(*u, u_tail, *v, v_tail, omega, heights)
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
