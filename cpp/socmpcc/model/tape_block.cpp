#include "socmpcc/model/tape_block.hpp"

#include "socmpcc/expression/evaluator.hpp"

namespace socmpcc {
namespace {

class TapeBlock final : public Block {
public:
    // The trait `quadratic` is for affine rows: its readers take it to mean that the Lagrangian's Hessian is constant.
    explicit TapeBlock(std::shared_ptr<const Tape> tape)
        : Block({tape->rows(), tape->degree() <= 1, tape->degree() <= 1}), tape_(std::move(tape)), evaluator_(*tape_) {}

    void values(const Vector& x, double* out) override { evaluator_.values(x.data(), out); }
    const Matrix& jacobian(const Vector& x) override {
        const bool is_first = jacobian_.columns() == 0;
        if (is_first) jacobian_ = zeros_with(tape_->jacobian_pattern().matrix, x.size());
        if (is_first || !traits().affine) evaluator_.jacobian(x.data(), jacobian_.values().data());
        return jacobian_;
    }
    WeightedMatrix hessian(const Vector& x, const double* weights) override {
        if (hessian_.columns() == 0) hessian_ = zeros_with(tape_->hessian_pattern().matrix, x.size());
        if (ConstSpan(weights, traits().rows).isZero(0)) {
            hessian_.values().setZero();
        } else {
            evaluator_.hessian(x.data(), weights, hessian_.values().data());
        }
        return {&hessian_, 1.0};
    }

private:
    std::shared_ptr<const Tape> tape_;
    Evaluator evaluator_;
    Matrix jacobian_, hessian_;
};

}  // namespace

std::unique_ptr<Block> make_block(std::shared_ptr<const Tape> tape) {
    return std::make_unique<TapeBlock>(std::move(tape));
}

Matrix zeros_with(const ColumnLists& pattern, Index columns) {
    return {columns, pattern.starts, pattern.columns, std::vector<double>(pattern.columns.size())};
}

MatrixData expand(const Tape& tape, bool is_objective) {
    Evaluator evaluator(tape);
    const Vector zero = Vector::Zero(tape.columns());
    const double one = 1;
    MatrixData data{{}, Vector(is_objective ? tape.columns() : tape.rows()), 0, is_objective};
    evaluator.values(zero.data(), is_objective ? &data.constant : data.vector.data());
    if (!is_objective) {
        data.matrix = zeros_with(tape.jacobian_pattern().matrix, tape.columns());
        evaluator.jacobian(zero.data(), data.matrix.values().data());
    } else {
        evaluator.pull_back(zero.data(), &one, data.vector.data());
        if (tape.degree() < 2) return data;
        data.matrix = zeros_with(tape.hessian_pattern().matrix, tape.columns());
        evaluator.hessian(zero.data(), &one, data.matrix.values().data());
    }
    data.matrix = std::move(data.matrix).compacted();
    return data;
}

}  // namespace socmpcc
