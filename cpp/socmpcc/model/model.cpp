#include "socmpcc/model/model.hpp"

#include <algorithm>
#include <utility>

namespace socmpcc {

Model::Model(std::vector<std::unique_ptr<Block>> blocks, Shape shape, Vector lower, Vector upper, bool has_objective)
    : blocks_(std::move(blocks)),
      shape_(std::move(shape)),
      lower_(std::move(lower)),
      upper_(std::move(upper)),
      has_objective_(has_objective),
      has_bounds_((lower_.array() > -kInfinity).any() || (upper_.array() < kInfinity).any()),
      jacobians_(blocks_.size()),
      row_versions_(blocks_.size(), -1),
      rows_(shape_.rows()),
      point_(Vector::Constant(shape_.variables, kNaN)) {
    owners_.reserve(shape_.rows());
    for (const auto& block : blocks_) owners_.insert(owners_.end(), block->traits().rows, block.get());
    if (owners_.size() != rows_.size()) throw std::invalid_argument("the blocks do not fill the model's rows");
    hessians_.reserve(blocks_.size());
}

bool Model::all(bool Block::Traits::* trait) const {
    return std::all_of(blocks_.begin(), blocks_.end(), [&](const auto& block) { return block->traits().*trait; });
}

int Model::pattern_version() const {
    int version = 0;
    for (const auto& block : blocks_) version += block->pattern_version();
    return version;
}

void Model::values(const Vector& x, Vector& out) {
    ++evaluations_;
    Index first = 0;
    for (const auto& block : blocks_) {
        block->values(x, out.data() + first);
        first += block->traits().rows;
    }
}

void Model::linearise(const Vector& x) {
    if (x == point_) return;
    ++linearisations_;
    point_[0] = kNaN;  // stays invalid if a callback throws
    Index first = 0;
    for (std::size_t b = 0; b < blocks_.size(); ++b) {
        Block& block = *blocks_[b];
        if (block.traits().has_jacobian) {
            jacobians_[b] = &block.jacobian(x);
            if (std::exchange(row_versions_[b], block.pattern_version()) != block.pattern_version()) {
                for (Index i = 0; i < block.traits().rows; ++i) rows_[first + i] = jacobians_[b]->row(i);
            }
        }
        first += block.traits().rows;
    }
    point_ = x;
}

void Model::pull_back(const Vector& weights, Vector& out) {
    out.setZero();
    Index first = 0;
    for (std::size_t b = 0; b < blocks_.size(); ++b) {
        const Index rows = blocks_[b]->traits().rows;
        const bool weighed = (weights.segment(first, rows).array() != 0).any();
        if (jacobians_[b] != nullptr) {
            // Zero weights still let a NaN through, but an affine block has none.
            if (weighed || !blocks_[b]->traits().affine)
                jacobians_[b]->add_transposed_product(weights.data() + first, out.data());
        } else if (weighed) {
            blocks_[b]->add_product(point_, weights.data() + first, out);
        }
        first += rows;
    }
}

void Model::push_forward(const Vector& direction, Vector& out) const {
    out.setZero();
    Index first = 0;
    for (const Matrix* jacobian : jacobians_) {
        jacobian->add_product(direction.data(), 1.0, out.data() + first);
        first += jacobian->rows();
    }
}

void Model::weigh_hessians(const Vector& weights) {
    hessians_.clear();
    Index first = 0;
    for (const auto& block : blocks_) {
        if (block->traits().has_hessian && !block->traits().affine) {
            hessians_.push_back(block->hessian(point_, weights.data() + first));
        }
        first += block->traits().rows;
    }
}

void Model::hessian_diagonal(Vector& out) const {
    out.setZero(shape().variables);
    for (const auto& [matrix, factor] : hessians_) {
        for (int j = 0; j < matrix->rows(); ++j) {
            const Row row = matrix->row(j);
            const Index k = std::lower_bound(row.columns, row.columns + row.size, j) - row.columns;
            if (k < row.size && row.columns[k] == j) out[j] += factor * row.values[k];
        }
    }
}

}  // namespace socmpcc
