// The sizes and positions of the cones that make up K.
#pragma once

#include <vector>

#include "socmpcc/types.hpp"

namespace socmpcc {

class Cones {
public:
    // Neighbouring cones of one size, which a kernel can process side by side.
    struct Run {
        Index start, size, count;
    };

    Cones() = default;
    Cones(const int* sizes, Index count) {
        starts_.reserve(count + 1);
        for (Index cone = 0; cone < count; ++cone) {
            if (runs_.empty() || runs_.back().size != sizes[cone]) runs_.push_back({rows(), sizes[cone], 0});
            ++runs_.back().count;
            starts_.push_back(starts_.back() + sizes[cone]);
        }
    }
    explicit Cones(const std::vector<int>& sizes) : Cones(sizes.data(), static_cast<Index>(sizes.size())) {}

    Index count() const { return static_cast<Index>(starts_.size()) - 1; }
    Index rows() const { return starts_.back(); }
    Index start(Index cone) const { return starts_[cone]; }
    Index size(Index cone) const { return starts_[cone + 1] - starts_[cone]; }
    bool all_scalar() const { return rows() == count(); }
    const std::vector<Run>& runs() const { return runs_; }

private:
    std::vector<int> starts_{0};
    std::vector<Run> runs_;
};

}  // namespace socmpcc
