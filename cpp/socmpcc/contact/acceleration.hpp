// Two ways to speed up a fixed-point iteration. Each takes a point z and its image, and moves z to the next point.
#pragma once

#include "socmpcc/types.hpp"

namespace socmpcc {

// Nesterov's momentum, dropped whenever it points uphill or the residual grows. It is cheap, and crosses the long
// flat stretches of a singular problem.
class Momentum {
public:
    explicit Momentum(const Vector& z) : last_image_(z) {}

    void restart() { count_ = 0, least_ = kInfinity; }
    // `residual` is `weights` times the image less z, and `size` is its norm.
    void advance(Vector& z, const Vector& image, const Vector& residual, double size, const Vector& weights);

private:
    Vector last_image_;
    double count_ = 0, least_ = kInfinity;
};

// Anderson's mixing of the latest images. Like Newton's method, it also finds a fixed point that repels the
// iteration, as one with much friction may.
class Anderson {
public:
    void restart() { seen_ = 0; }
    void advance(Vector& z, const Vector& image, const Vector& residual, double size);

private:
    Eigen::MatrixXd residual_changes_, image_changes_, products_;
    Vector last_image_, last_residual_;
    double last_size_ = 0;
    Index seen_ = 0;
};

}  // namespace socmpcc
