#include "socmpcc/cones/frames.hpp"

#include "socmpcc/cones/projection.hpp"

namespace socmpcc {

double Frames::align(Index cone, const double* v) {
    const Index size = cones_->size(cone);
    if (size == 1) return 0;
    double* mirror = &mirrors_[cones_->start(cone)];
    const double norm = safe_norm(v + 1, size - 1);
    const double first = norm > 0 ? v[1] / norm : 1.0, factor = 1 / std::sqrt(1 + std::abs(first));
    mirror[0] = -std::copysign(1.0, first);
    mirror[1] = factor * (first - mirror[0]);
    for (Index k = 2; k < size; ++k) mirror[k] = norm > 0 ? factor * (v[k] / norm) : 0.0;
    return norm;
}

void Frames::reflect(Index cone, double* v) const {
    const double* normal = mirror(cone);
    const Index size = cones_->size(cone);
    double along = 0;
    for (Index k = 1; k < size; ++k) along += normal[k] * v[k];
    for (Index k = 1; k < size; ++k) v[k] -= along * normal[k];
}

void Frames::enter(Index cone, double* v) const {
    if (cones_->size(cone) == 1) return;
    reflect(cone, v);
    const double head = v[0], along = *mirror(cone) * v[1];
    v[0] = kHalfRoot * (head - along);
    v[1] = kHalfRoot * (head + along);
}

void Frames::leave(Index cone, double* v) const {
    if (cones_->size(cone) == 1) return;
    const double low = v[0], high = v[1];
    v[0] = kHalfRoot * (high + low);
    v[1] = kHalfRoot * (high - low) * *mirror(cone);
    reflect(cone, v);
}

void Frames::enter(double* v) const {
    for (Index cone = 0; cone < cones_->count(); ++cone) enter(cone, v + cones_->start(cone));
}

void Frames::leave(double* v) const {
    for (Index cone = 0; cone < cones_->count(); ++cone) leave(cone, v + cones_->start(cone));
}

}  // namespace socmpcc
