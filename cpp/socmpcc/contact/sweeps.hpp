// Projected block Gauss-Seidel on `u = W z + q`, with one block for each cone of unknowns.
#pragma once

#include "socmpcc/contact/pivots.hpp"
#include "socmpcc/linalg/reuse.hpp"
#include "socmpcc/model/iterate.hpp"

namespace socmpcc {

class Sweeps {
public:
    // Empty unless the problem has pivots, and W a positive diagonal. `start` has x and raw.
    static std::optional<Sweeps> of(Model& model, const Iterate& start);

    // The root of W's diagonal, more or less: it makes the entries of z comparable.
    const Vector& weights() const { return weights_; }
    Index entries() const { return kRows * static_cast<Index>(columns_.size()); }
    // Which groups act on each other.
    Lists graph() const;

    Vector read(const Iterate& point) const;
    // Sets the point's x and raw.
    void write(const Vector& z, Model& model, Iterate& point) const;

    // Improves each group in turn. With `lagging`, friction is bounded by a running mean of the normal force,
    // which calms the oscillations that momentum feeds. Other sweeps leave that mean as it is.
    void sweep(Vector& z, bool lagging);
    // Sets the running means to the normal forces.
    void catch_up(const Vector& z);

private:
    // W is stored in strips of three rows, by columns, so that one vector instruction multiplies a column.
    static constexpr int kRows = 3;
    using Lanes = Eigen::Vector4d;  // the last holds nothing

    struct Local {
        double head_step, tail_step;
        double mean_head;
    };

    Sweeps(Pivots pivots, Vector origin) : pivots_(std::move(pivots)), origin_(std::move(origin)) {}
    bool gather(const Model& model);
    bool choose_steps();
    Lanes strip_product(Index strip, const double* z) const;
    template <int Size>
    void improve(Index group, double* z, double* u, bool lagging);

    Pivots pivots_;
    Vector origin_;
    std::vector<Index> starts_{0};  // of each strip, whose first entry is its part of q
    Workspace<int> columns_;
    Workspace<double> values_;
    std::vector<Local> locals_;
    Vector head_columns_;  // how each u answers the first unknown of its group
    Vector weights_, partners_;
};

}  // namespace socmpcc
