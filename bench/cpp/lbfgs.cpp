// The L-BFGS recursion, beside two matrix-vector products that do the same arithmetic on its stored pairs.
#include "socmpcc/linalg/lbfgs.hpp"

#include "measure.hpp"
#include "problems.hpp"

namespace socmpcc::micro {
namespace {

constexpr Index kStoredPairs = 10;

void time_lbfgs(benchmark::State& state, Index size) {
    Random random;
    Lbfgs pairs(size, kStoredPairs);
    for (Index i = 0; i < kStoredPairs; ++i) {
        const Vector step = random.vector(size), change = step + 0.5 * random.vector(size);
        pairs.store(step, change);
    }
    const Vector gradient = random.vector(size);
    Vector v(size), factors(2 * kStoredPairs);
    const auto recurse = [&] {
        v = gradient;
        pairs.solve(v, [](Vector& /*part*/) {});
    };

    const Matrix stored = Matrix::from_dense(factors.size(), size, random.vector(factors.size() * size).data());
    const auto multiply = [&] {
        v = gradient;
        factors.setZero();
        stored.add_product(v.data(), 1.0, factors.data());
        stored.add_transposed_product(factors.data(), v.data());
    };
    compare(state, recurse, {"two products with the pairs", multiply});
}

}  // namespace

void add_lbfgs_benchmarks() {
    for (const Index size : {130, 10'000, 300'000}) {
        add_benchmark("lbfgs/n" + std::to_string(size), [=](auto& state) { time_lbfgs(state, size); });
    }
}

}  // namespace socmpcc::micro
