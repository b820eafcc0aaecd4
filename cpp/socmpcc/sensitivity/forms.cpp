// The linearisation of the conditions, in the eigenvectors of Π's derivative: (1, ∓axis)/√2, and all across the axis.
#include "socmpcc/sensitivity/conditions.hpp"

namespace socmpcc::sensitivity {
namespace {

constexpr double kOnAxis = 1e-5;  // below this share of the smoothing's width, a divided difference is a derivative

// The weights of a form on a group's rows and on their partners, and its entry of the diagonal.
struct Weights {
    double own, partner, diagonal;
};

// The form that adds `curvature·(G − H)²` to the Lagrangian's Hessian, once it is eliminated.
Weights bending(double curvature) {
    const double root = std::sqrt(std::abs(curvature));
    return {root, -root, curvature > 0 ? -1.0 : 1.0};
}

class FormWriter {
public:
    FormWriter(Forms& forms, const Group& group, const double* axis) : forms_(forms), group_(group), axis_(axis) {}

    void entries(const Weights& weights) {
        for (int k = 0; k < group_.size; ++k) {
            add(k, 1, weights);
            close(weights);
        }
    }

    void along(const Vector& vector, const Weights& weights) {
        if (weights.own == 0 && weights.partner == 0) return;
        for (int k = 0; k < group_.size; ++k) add(k, vector[k], weights);
        close(weights);
    }

    void across(const Weights& weights) {
        if (group_.size < 3 || (weights.own == 0 && weights.partner == 0)) return;
        if (group_.size == 3) {
            add(1, -axis_[2], weights);
            add(2, axis_[1], weights);
            close(weights);
            return;
        }
        const Index release = forms_.rows + forms_.releases++;
        for (int k = 1; k < group_.size; ++k) {
            add(k, 1, weights);
            push(release, axis_[k]);
            close(weights);
        }
    }

private:
    void push(Index column, double value) {
        if (value == 0) return;
        forms_.columns.items.push_back(static_cast<int>(column));
        forms_.values.push_back(value);
    }
    void add(int k, double value, const Weights& weights) {
        push(group_.first + k, weights.own * value);
        push(group_.partner + k, weights.partner * value);
    }
    void close(const Weights& weights) {
        forms_.columns.close();
        forms_.diagonal.push_back(weights.diagonal);
    }

    Forms& forms_;
    const Group& group_;
    const double* axis_;
};

// Minus the Hessian of yᵀΠ, where y is the sum of the pair's multipliers.
void write_curvature(FormWriter& writer, const Conditions::Spectrum& s, const std::array<Vector, 2>& frame, Vector y) {
    if (y.size() == 1) return writer.along(frame[0], bending(-y[0] * s.bend[0]));
    const double root = std::sqrt(2.0), low = frame[0].dot(y), high = frame[1].dot(y);
    writer.along(frame[0], bending(-root * low * s.bend[0]));
    writer.along(frame[1], bending(-root * high * s.bend[1]));
    if (y.size() == 2) return;
    const bool on_axis = s.radius < kOnAxis * (s.plus[0] + s.minus[0]) && s.bend[0] > 0;
    const double low_turn = on_axis ? s.bend[0] : (s.across_up - s.up[0]) / s.radius;
    const double high_turn = on_axis ? s.bend[1] : (s.up[1] - s.across_up) / s.radius;
    writer.across(bending(-(low * low_turn + high * high_turn) / root));
    // The product of two forms is a difference of squares.
    y -= low * frame[0] + high * frame[1];
    Vector turn = root * (low_turn * frame[0] + high_turn * frame[1]);
    const double size = y.norm() * turn.norm();
    if (!(size > 0)) return;
    y.normalize();
    turn.normalize();
    writer.along(y + turn, bending(-size / 4));
    writer.along(y - turn, bending(size / 4));
}

}  // namespace

void Forms::product(const Vector& change, double* out) const {
    const double* value = values.data();
    for (Index form = 0; form < size(); ++form) {
        double sum = 0;
        for (const int column : columns[form]) sum += *value++ * (column < rows ? change[column] : 0.0);
        out[form] = sum;
    }
}

Vector Forms::transposed_product(const double* y) const {
    Vector out = Vector::Zero(rows + releases);
    const double* value = values.data();
    for (Index form = 0; form < size(); ++form) {
        for (const int column : columns[form]) out[column] += *value++ * y[form];
    }
    return out.head(rows);
}

Forms Conditions::linearised(bool curved) const {
    Forms forms;
    forms.rows = values_.size();
    for (int index = 0; index < static_cast<int>(groups_.size()); ++index) {
        const Group& group = groups_[index];
        const Spectrum& s = spectra_[index];
        const bool is_pair = group.kind == Kind::Pair;
        const auto weights = [&](double up, double down) {
            return is_pair ? Weights{down, up, 0} : Weights{std::sqrt(down), 0, -up};
        };
        FormWriter writer(forms, group, &axes_[group.first]);
        if (group.kind == Kind::Held) writer.entries({0, 1, 0});
        if (group.kind == Kind::Equation) {
            writer.entries({1, 0, 0});
        } else if (!smooth_ && s.up[0] == s.up[1]) {
            if (is_pair || s.up[0] == 0) writer.entries(weights(s.up[0], s.down[0]));
        } else {
            const std::array<Vector, 2> frame{eigenvector(index, 0), eigenvector(index, 1)};
            for (int i = 0; i < std::min(group.size, 2); ++i) writer.along(frame[i], weights(s.up[i], s.down[i]));
            writer.across(weights(s.across_up, s.across_down));
            if (!is_pair || !curved) continue;
            const auto part = [&](int first) { return multipliers_.segment(first, group.size); };
            write_curvature(writer, s, frame, part(group.first) + part(group.partner));
        }
    }
    return forms;
}

}  // namespace socmpcc::sensitivity
