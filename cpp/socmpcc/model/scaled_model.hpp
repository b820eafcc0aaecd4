// A model seen through row scales. Variables keep their units, so that bounds stay exact; their scales
// serve as a metric for steps and gradients.
#pragma once

#include <utility>

#include "socmpcc/model/model.hpp"

namespace socmpcc {

struct Scaling {
    Vector rows;                // multiplies the stacked function; constant within each Gᵢ and each Hᵢ
    Vector variables;           // the natural unit of each variable
    double reach = 1;           // how large the data suggests that x and the scaled rows may be
    Vector bends{};             // √|∂²f/∂xⱼ²| near x, or zero where that is not known
    bool is_magnified = false;  // whether the objective is scaled to its weak forces, which the tests must resolve

    static Scaling none(const Shape& shape) { return {Vector::Ones(shape.rows()), Vector::Ones(shape.variables)}; }
};

// Scales that bring each row of the Jacobian, near x, to unit size. `values` are those at x.
// Among variables that rows link, some unit reaches its entry of `least_units`, if that is given.
Scaling equilibrate(Model& model, const Vector& x, const Vector& values, const Vector& least_units = {});

// The same, for units that are given.
Scaling scale_rows(Model& model, const Vector& x, const Vector& values, const Vector& units);

class ScaledModel {
public:
    // Gives a model other scales while it lives.
    class Interlude {
    public:
        Interlude(ScaledModel& model, Scaling scaling)
            : model_(model), kept_(std::exchange(model.scaling_, std::move(scaling))) {}
        Interlude(const Interlude&) = delete;
        Interlude& operator=(const Interlude&) = delete;
        ~Interlude() { model_.scaling_ = std::move(kept_); }

    private:
        ScaledModel& model_;
        Scaling kept_;
    };

    ScaledModel(Model& model, Scaling scaling)
        : model_(model), scaling_(std::move(scaling)), weights_(model.shape().rows()) {}

    Model& raw() const { return model_; }
    const Shape& shape() const { return model_.shape(); }
    const Scaling& scaling() const { return scaling_; }
    void rescale(Scaling scaling) { scaling_ = std::move(scaling); }
    const Vector& units() const { return scaling_.variables; }

    // What a change of the objective is measured against at this value, in the user's units.
    double objective_size(double value) const { return std::max(std::min(1.0, 1 / scaling_.rows[0]), std::abs(value)); }
    double step_norm(const Vector& step) const { return max_norm(step.cwiseQuotient(units())); }

    void pull_back(const Vector& weights, Vector& out) { model_.pull_back(unscaled(weights), out); }
    void push_forward(const Vector& direction, Vector& out) const {
        model_.push_forward(direction, out);
        out.array() *= scaling_.rows.array();
    }
    void weigh_hessians(const Vector& weights) { model_.weigh_hessians(unscaled(weights)); }
    void add_hessian_product(const Vector& v, Vector& out) const {
        for (const auto& [matrix, factor] : model_.hessians()) matrix->add_product(v.data(), factor, out.data());
    }

private:
    const Vector& unscaled(const Vector& weights) { return weights_ = weights.cwiseProduct(scaling_.rows); }

    Model& model_;
    Scaling scaling_;
    Vector weights_;
};

}  // namespace socmpcc
