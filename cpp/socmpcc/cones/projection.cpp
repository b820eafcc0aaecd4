#include "socmpcc/cones/projection.hpp"

#include <algorithm>
#include <cstdint>
#include <cstring>

namespace socmpcc {
namespace {

// Between these limits a square neither overflows nor loses digits.
constexpr double kSmallest = 1e-140;
constexpr double kLargest = 1e140;
constexpr Index kBatch = 256;  // cones that are redone together if one of them is out of that range

// The polar cone is −K, so its projection is −Π(−v). `Sign` is +1 for K and −1 for the polar.
template <int Sign>
void project_one(const double* v, Index size, double* out) {
    const double head = Sign * v[0];
    const double norm = safe_norm(v + 1, size - 1);
    if (norm <= head) {
        std::copy_n(v, size, out);
    } else if (norm <= -head) {
        std::fill_n(out, size, 0.0);
    } else {
        const double height = 0.5 * head + 0.5 * norm;
        out[0] = Sign * height;
        Span(out + 1, size - 1) = (height / norm) * ConstSpan(v + 1, size - 1);
    }
}

// Free of branches, so that it vectorises. Returns whether every tail was in the safe range.
template <int Sign>
bool project_threes(const double* __restrict v, Index count, double* __restrict out) {
    std::int64_t unsafe = 0;
    for (Index i = 0; i < count; ++i) {
        const double head = Sign * v[3 * i], a = v[3 * i + 1], b = v[3 * i + 2];
        const double extent = std::abs(a) + std::abs(b);
        // SSE2 cannot turn a comparison into an integer, so the flag is a double whose bits are gathered.
        const double tiny = extent < kSmallest ? extent : 0.0;
        const double flag = extent + std::abs(head) < kLargest ? tiny : 1.0;
        std::int64_t bits = 0;
        std::memcpy(&bits, &flag, sizeof bits);
        unsafe |= bits;
        const double norm = std::sqrt(a * a + b * b);
        const double height = std::max(std::max(head, 0.5 * (head + norm)), 0.0);
        const double factor = height / std::max(std::max(norm, height), kSmallest);
        out[3 * i] = Sign * height;
        out[3 * i + 1] = factor * a;
        out[3 * i + 2] = factor * b;
    }
    return unsafe == 0;
}

template <int Sign>
void project_all(const Cones& cones, const double* all, double* all_out) {
    for (const Cones::Run& run : cones.runs()) {
        const double* v = all + run.start;
        double* out = all_out + run.start;
        if (run.size == 1) {
            for (Index i = 0; i < run.count; ++i) out[i] = Sign * v[i] < 0 ? 0.0 : v[i];
            continue;
        }
        for (Index first = 0; first < run.count; first += kBatch) {
            const Index count = std::min(kBatch, run.count - first);
            if (run.size == 3 && project_threes<Sign>(v + 3 * first, count, out + 3 * first)) continue;
            for (Index i = first; i < first + count; ++i) {
                project_one<Sign>(v + i * run.size, run.size, out + i * run.size);
            }
        }
    }
}

}  // namespace

double safe_norm(const double* v, Index size) {
    const ConstSpan entries(v, size);
    const double norm = entries.norm();
    if (norm > kSmallest && norm < kLargest) return norm;
    const double largest = max_norm(entries);
    return largest > 0 && largest < kInfinity ? largest * (entries / largest).norm() : largest;
}

void project_cone(const double* v, Index size, double* out) { project_one<1>(v, size, out); }
void project_cone(const Cones& cones, const double* v, double* out) { project_all<1>(cones, v, out); }
void project_polar(const Cones& cones, const double* v, double* out) { project_all<-1>(cones, v, out); }

SmoothProjection::SmoothProjection(const double* v, Index size, double mu)
    : tail_norm(ConstSpan(v + 1, size - 1).norm()), low(v[0] - tail_norm, mu), high(v[0] + tail_norm, mu) {
    // The divided difference of SmoothPlus, in a form that does not cancel.
    const double roots = low.root + high.root;
    across = roots > 0 ? (low.value + high.value) / roots : 0.0;
}

void SmoothProjection::write(const double* v, Index size, double* out) const {
    out[0] = 0.5 * (low.value + high.value);
    for (Index i = 1; i < size; ++i) out[i] = across * v[i];
}

void SmoothProjection::eigenvector(const double* v, Index size, double side, double* out) const {
    const double half_root = std::sqrt(0.5);
    const double factor = tail_norm > 0 ? side * half_root / tail_norm : 0.0;
    out[0] = half_root;
    for (Index i = 1; i < size; ++i) out[i] = factor * v[i];
    if (tail_norm == 0) out[1] = side * half_root;
}

}  // namespace socmpcc
