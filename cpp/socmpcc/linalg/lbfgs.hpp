// The limited-memory BFGS recursion, around any initial matrix.
#pragma once

#include "socmpcc/types.hpp"

namespace socmpcc {

class Lbfgs {
public:
    Lbfgs(Index size, Index capacity)
        : steps_(size, capacity), changes_(size, capacity), inverse_products_(capacity), factors_(capacity) {}

    Index count() const { return count_; }
    void clear() { count_ = 0; }
    // Pair 0 is the oldest.
    auto step(Index i) const { return steps_.col(slot(i)); }
    auto change(Index i) const { return changes_.col(slot(i)); }

    // Stores a pair, whatever its curvature, in place of the oldest if there is no room.
    template <class Step, class Change>
    void store(const Step& step, const Change& change) {
        newest_ = (newest_ + 1) % steps_.cols();
        count_ = std::min(count_ + 1, steps_.cols());
        steps_.col(newest_) = step;
        changes_.col(newest_) = change;
        inverse_products_[newest_] = 1 / steps_.col(newest_).dot(changes_.col(newest_));
    }

    // Whether a pair keeps the matrix positive definite.
    template <class Step, class Change>
    static bool is_curved(const Step& step, const Change& change) {
        return step.dot(change) > kLeastCosine * std::sqrt(step.squaredNorm() * change.squaredNorm());
    }
    // Stores a pair if it does.
    template <class Step, class Change>
    void update(const Step& step, const Change& change) {
        if (is_curved(step, change)) store(step, change);
    }

    // v = B⁻¹v, where `initial` applies the inverse of the initial matrix in place.
    template <class Initial>
    void solve(Vector& v, Initial&& initial) {
        for (Index i = count_ - 1; i >= 0; --i) {
            factors_[i] = inverse_products_[slot(i)] * step(i).dot(v);
            v -= factors_[i] * change(i);
        }
        initial(v);
        for (Index i = 0; i < count_; ++i) v += (factors_[i] - inverse_products_[slot(i)] * change(i).dot(v)) * step(i);
    }

private:
    static constexpr double kLeastCosine = 1e-12;

    Index slot(Index i) const {
        const Index at = newest_ - (count_ - 1 - i);
        return at < 0 ? at + steps_.cols() : at;
    }

    Eigen::MatrixXd steps_, changes_;
    Vector inverse_products_, factors_;
    Index count_ = 0, newest_ = 0;
};

}  // namespace socmpcc
