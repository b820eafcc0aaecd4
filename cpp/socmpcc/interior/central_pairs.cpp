#include "socmpcc/interior/central_pairs.hpp"

#include "socmpcc/cones/projection.hpp"

namespace socmpcc {
namespace {

double squares_across(const double* v, Index size) {
    double sum = 0;
    for (Index k = 2; k < size; ++k) sum += square(v[k]);
    return sum;
}

// The lower spectral value of a vector in a frame.
double lowest_value(const double* v, Index size) {
    if (size == 1) return v[0];
    return kHalfRoot * (v[0] + v[1]) - std::sqrt(0.5 * square(v[1] - v[0]) + squares_across(v, size));
}

// The Jordan product, in the frames.
void multiply_in_frames(const Cones& cones, const Array& left, const Array& right, Array& product) {
    product = left * right;
    for (const Cones::Run& run : cones.runs()) {
        for (Index cone = 0; cone < run.count && run.size > 1; ++cone) {
            const Index at = run.start + cone * run.size;
            const double *a = &left[at], *b = &right[at];
            double *out = &product[at], across = 0;
            for (Index k = 2; k < run.size; ++k) {
                across += out[k];
                out[k] = kHalfRoot * ((a[0] + a[1]) * b[k] + (b[0] + b[1]) * a[k]);
            }
            for (const Index k : {0, 1}) out[k] = kHalfRoot * (2 * out[k] + across);
        }
    }
}

}  // namespace

CentralPairs::CentralPairs(const Cones& cones, Array negligible)
    : PairPaths(cones), negligible_(std::move(negligible)) {
    for (Array* array : {&u_, &v_, &weights_, &floors_, &radii_, &identity_}) array->setZero(cones.rows());
    for (Index cone = 0; cone < cones.count(); ++cone) {
        const Index size = cones.size(cone);
        identity_.segment(cones.start(cone), size == 1 ? 1 : 2).setConstant(size == 1 ? 1.0 : kHalfRoot);
        // With the same product as a small cone, a large one would have too little room to turn in.
        weights_.segment(cones.start(cone), size).setConstant(std::sqrt(std::max(1.0, static_cast<double>(size) / 3)));
    }
}

// From the spectral values.
void CentralPairs::linearise(Index cone) {
    const Index at = cones_->start(cone), size = cones_->size(cone);
    const auto set = [&](Index first, Index end, double u, double v) {
        const double radius = std::sqrt(u * u + v * v), cosine = u / radius, sine = v / radius;
        for (Index k = at + first; k < at + end; ++k) {
            radii_[k] = radius;
            cosines[k] = cosine;
            sines[k] = sine;
        }
    };
    double *u = &u_[at], *v = &v_[at];
    set(0, 1, u[0], v[0]);
    if (size == 1) return;
    set(1, 2, u[1], v[1]);
    set(2, size, 0.5 * (u[0] + u[1]), 0.5 * (v[0] + v[1]));
    std::fill(u + 2, u + size, std::sqrt(u[0] * u[1]));
    std::fill(v + 2, v + size, std::sqrt(v[0] * v[1]));
}

void CentralPairs::place(const Vector& differences, double barrier) {
    for (Index cone = 0; cone < cones_->count(); ++cone) {
        const Index at = cones_->start(cone);
        const double tail = frames_.align(cone, &differences[at]), width = weights_[at] * barrier;
        for (Index k = 0; k < std::min<Index>(cones_->size(cone), 2); ++k) {
            u_[at + k] = SmoothPlus(differences[at] + (k == 0 ? -tail : tail), std::sqrt(width)).value;
            v_[at + k] = width / u_[at + k];
        }
        linearise(cone);
    }
    barrier_ = barrier;
}

void CentralPairs::follow(const Vector& differences, double barrier) {
    u_work_ = u_ - v_;
    v_work_ = u_ + v_;
    if (slopes_.size() == 0) slopes_ = u_work_ / v_work_;
    place(differences, barrier);
    slopes_ = ((u_work_ + (1 - slopes_ * u_work_ / v_work_) * (u_ - v_ - u_work_)) / v_work_).max(-1.0).min(1.0);
}

void CentralPairs::project(const Vector& differences, double barrier, double* u) const {
    for (Index cone = 0; cone < cones_->count(); ++cone) {
        const Index at = cones_->start(cone), size = cones_->size(cone);
        SmoothProjection(&differences[at], size, std::sqrt(weights_[at] * barrier))
            .write(&differences[at], size, u + at);
    }
}

// A pair whose members are clearly apart stops at a product of its own, and leaves the mean. Going on would gain
// nothing, and would bring dependent rows so near to singular that rounding errors decide the step.
void CentralPairs::update_barrier() {
    double sum = 0, count = 0;
    for (Index cone = 0; cone < cones_->count(); ++cone) {
        const Index at = cones_->start(cone), size = cones_->size(cone), second = size > 1 ? at + 1 : at;
        const double radius = std::min(radii_[at], radii_[second]);
        const double floor = radius * std::min(tuning.apart * radius, negligible_[at]);
        const bool stopped = floors_[at] > weights_[at] * barrier_;
        floors_.segment(at, size).setConstant(stopped ? std::min(floors_[at], 3 * floor)
                                                      : std::min(floor, weights_[at] * barrier_ * 2));
        if (stopped) continue;
        sum += 0.5 * (u_[at] * v_[at] + u_[second] * v_[second]);
        count += weights_[at];
    }
    barrier_ = count > 0 ? sum / count : 0.1 * barrier_;
}

void CentralPairs::aim(double barrier, PairStep& step) const {
    step.normal = (products(barrier) - u_ * v_) * identity_ / radii_;
}

void CentralPairs::correct(const PairStep& predicted, PairStep& step) const {
    multiply_in_frames(*cones_, predicted.u, predicted.v, work_);
    step.normal -= work_ / radii_;
}

// The members fall by the shares p and q. Their product meets its aim at t times that step, where
// (1 − tp)(1 − tq) = 1 − p − q, and the second-order term is then t² times as large.
void CentralPairs::extrapolate(const PairStep& predicted, PairStep& step) const {
    correct(predicted, step);
    for (Index k = 0; k < cones_->rows(); ++k) {
        if (identity_[k] == 0 || predicted.u[k] >= 0 || predicted.v[k] >= 0) continue;
        const double p = -predicted.u[k] / (identity_[k] * u_[k]), q = -predicted.v[k] / (identity_[k] * v_[k]);
        const double t = 2 / (1 + std::sqrt(std::max(0.0, 1 - 4 * p * q / (p + q))));
        step.normal[k] -= (t * t - 1) * predicted.u[k] * predicted.v[k] / (identity_[k] * radii_[k]);
    }
}

void CentralPairs::recentre(double barrier, double length, PairStep& step) const {
    u_work_ = u() + length * step.u;
    v_work_ = v() + length * step.v;
    multiply_in_frames(*cones_, u_work_, v_work_, work_);
    u_work_ = products(barrier) * identity_;
    step.normal += (identity_ > 0).select(towards(work_, u_work_), 0.0) / radii_;
}

void CentralPairs::complete(const Array& tangent, PairStep& step) const {
    step.u = sines * step.normal + cosines * tangent;
    step.v = cosines * step.normal - sines * tangent;
}

double CentralPairs::longest(const PairStep& step) const {
    u_work_ = step.u / u_;
    v_work_ = step.v / v_;
    double lowest = 0;
    for (Index cone = 0; cone < cones_->count(); ++cone) {
        const Index at = cones_->start(cone), size = cones_->size(cone);
        lowest = std::min({lowest, lowest_value(&u_work_[at], size), lowest_value(&v_work_[at], size)});
    }
    return lowest < 0 ? -1 / lowest : kInfinity;
}

double CentralPairs::largest_change(const PairStep& step) const {
    return cones_->rows() == 0 ? 0.0 : (step.u / u_).abs().max((step.v / v_).abs()).maxCoeff();
}

// The new frame is that of u − v, and each member loses its part across it. A small spectral value comes from the
// determinant, which the old frame gives without cancellation.
void CentralPairs::advance(const PairStep& step, double length) {
    u_work_ = u() + length * step.u;
    v_work_ = v() + length * step.v;
    work_.resize(cones_->rows());
    for (Index cone = 0; cone < cones_->count(); ++cone) {
        const Index at = cones_->start(cone), size = cones_->size(cone);
        double *u = &u_work_[at], *v = &v_work_[at];
        if (size == 1) {
            u_[at] = *u;
            v_[at] = *v;
        } else {
            const auto determinant = [&](const double* w) { return 2 * w[0] * w[1] - squares_across(w, size); };
            const double of_u = determinant(u), of_v = determinant(v);
            frames_.leave(cone, u);
            frames_.leave(cone, v);
            for (Index k = 0; k < size; ++k) work_[at + k] = u[k] - v[k];
            frames_.align(cone, &work_[at]);
            const auto take = [&](double* w, double product, double* values) {
                frames_.enter(cone, w);
                const Index larger = w[1] > w[0] ? 1 : 0;
                values[larger] = w[larger] / kHalfRoot;
                values[1 - larger] = (product + squares_across(w, size)) / values[larger];
            };
            take(u, of_u, &u_[at]);
            take(v, of_v, &v_[at]);
        }
        linearise(cone);
    }
    update_barrier();
}

// The Lagrangian holds zᵀ(u∘v), where z is the multiplier of a normal over its radius.
void CentralPairs::curvature(const Array& normal, Array& diagonal, Array& arms) const {
    arms = normal / radii_;
    diagonal = -2 * sines * cosines;
    for (Index cone = 0; cone < cones_->count(); ++cone) {
        const Index at = cones_->start(cone), end = at + cones_->size(cone);
        for (Index k = at; k < end; ++k)
            diagonal[k] *= k < at + 2 ? arms[k] / identity_[k] : kHalfRoot * (arms[at] + arms[at + 1]);
        for (Index k = at; k < at + 2 && end > at + 2; ++k) {
            arms[k] = -kHalfRoot * (cosines[k] * sines[at + 2] + sines[k] * cosines[at + 2]);
        }
    }
}

void CentralPairs::bend(const Array& normal, double cure, double decided, double restraint, PairBends& out) const {
    curvature(normal, out.bends, out.arms);
    out.added = (sines.min(cosines) < decided).select(-out.bends.min(0.0), -cure * out.bends.min(0.0)) +
                restraint * radii_.square().inverse();
    if (slopes_.size() > 0) {
        work_ = (u_ + v_) * (u_ * (1 - slopes_) + v_ * (1 + slopes_)) / (4 * u_ * v_);
        out.added += (identity_ > 0).select((work_ - 1).max(0.0) * out.bends.max(0.0), 0.0);
    }
    out.bends += out.added;
    out.negative_arms = 1 - cure;
}

void CentralPairs::turn(const Array& normal, const PairStep& step, Array& out) const {
    work_ = normal / radii_;
    multiply_in_frames(*cones_, work_, step.v, out);
    multiply_in_frames(*cones_, work_, step.u, u_work_);
    out = cosines * out - sines * u_work_;
}

void CentralPairs::purify(const Array& zeros_g, const Array& zeros_h, double* of_g, double* of_h, Array& u,
                          Array& v) const {
    u = this->u();
    v = this->v();
    for (Index cone = 0; cone < cones_->count(); ++cone) {
        const Index at = cones_->start(cone), size = cones_->size(cone), spectral = std::min<Index>(size, 2);
        for (Index i = at; i < at + spectral; ++i) {
            const bool vanish = u[i] <= zeros_g[at] && v[i] <= zeros_h[at];
            // At a corner both multipliers may stay, unless both show descent.
            if (vanish && std::min(of_g[i], of_h[i]) <= 0) {
                u[i] = v[i] = 0;
            } else {
                (u[i] > v[i] ? of_g : of_h)[i] = 0;
                (u[i] > v[i] ? v : u)[i] = 0;
            }
        }
        // Across the boundary, a multiplier must not pull the two members round together.
        const double s = u.segment(at, spectral).sum(), t = v.segment(at, spectral).sum();
        for (Index i = at + 2; i < at + size && s + t > 0; ++i) {
            const double along = (s * of_g[i] - t * of_h[i]) / (s * s + t * t);
            of_g[i] -= along * s;
            of_h[i] += along * t;
        }
    }
}

}  // namespace socmpcc
