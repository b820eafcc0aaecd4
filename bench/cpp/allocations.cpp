// Checks that dense inner iterations allocate nothing. Eigen and operator new both end in the C allocator,
// so that is where we count.
#include <cerrno>
#include <cstdlib>
#include <utility>

#include "measure.hpp"
#include "problems.hpp"
#include "socmpcc/lagrangian/matrix_free_stepper.hpp"
#include "socmpcc/lagrangian/minimiser.hpp"
#include "walk.hpp"

namespace {

// Volatile, because compilers assume that malloc changes no variable of ours.
volatile long allocation_count = 0;

}  // namespace

#ifdef __GLIBC__
// glibc lets a program replace these functions, and offers its own under second names.
#pragma GCC visibility push(default)
// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
extern "C" {
void* __libc_malloc(size_t size);
void* __libc_calloc(size_t count, size_t size);
void* __libc_realloc(void* memory, size_t size);
void* __libc_memalign(size_t alignment, size_t size);

static void* counted(void* memory) {
    allocation_count = allocation_count + 1;
    return memory;
}

void* malloc(size_t size) noexcept { return counted(__libc_malloc(size)); }
void* calloc(size_t count, size_t size) noexcept { return counted(__libc_calloc(count, size)); }
void* realloc(void* memory, size_t size) noexcept { return counted(__libc_realloc(memory, size)); }
void* aligned_alloc(size_t alignment, size_t size) noexcept { return counted(__libc_memalign(alignment, size)); }
int posix_memalign(void** memory, size_t alignment, size_t size) noexcept {
    *memory = aligned_alloc(alignment, size);
    return *memory != nullptr ? 0 : ENOMEM;
}
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
#pragma GCC visibility pop
constexpr bool kCanCount = true;
#else
constexpr bool kCanCount = false;
#endif

namespace socmpcc::micro {
namespace {

enum class Curvatures : std::uint8_t { Exact, Learnt, MatrixFree };

// Hides a block's Hessian, so that L-BFGS has to learn it.
class WithoutHessian final : public Block {
public:
    explicit WithoutHessian(std::unique_ptr<Block> block)
        : Block({block->traits().rows, false, false, true, false}), block_(std::move(block)) {}

    void values(const Vector& x, double* out) override { block_->values(x, out); }
    const Matrix& jacobian(const Vector& x) override { return block_->jacobian(x); }

private:
    std::unique_ptr<Block> block_;
};

long allocations_in(const Work& work) {
    const long before = allocation_count;
    work();
    return allocation_count - before;
}

bool counter_sees_allocations() {
    return allocations_in([] { benchmark::DoNotOptimize(Vector(100).data()); }) > 0 &&
           allocations_in([] { benchmark::DoNotOptimize(std::vector<int>(100).data()); }) > 0;
}

struct Tally {
    Index steps = 0;
    long allocations = 0;
};

// The first barrier is exempt: its steps analyse the pattern and reserve the factors.
void count_on_path(const Problem& problem, Curvatures curvatures, Tally& tally) {
    auto blocks = problem.blocks();
    if (curvatures == Curvatures::Learnt) blocks[0] = std::make_unique<WithoutHessian>(std::move(blocks[0]));
    Walk walk(problem.model(std::move(blocks)), problem.start.cwiseMax(-problem.bound).cwiseMin(problem.bound));
    walk.path.advance();
    for (int round = 0; round < 3 && walk.path.review({}) == Verdict::GoOn; ++round) {
        tally.allocations += allocations_in([&] {
            walk.path.lower_barrier();
            tally.steps += walk.path.advance();
        });
    }
}

void count_in_lbfgs(const Problem& problem, Treatment treatment, Tally& tally) {
    Subproblem subproblem(problem.model(), problem.start.cwiseMax(-problem.bound).cwiseMin(problem.bound), treatment);
    MatrixFreeStepper stepper(subproblem.merit, 10, never_expired);
    Minimiser minimiser(subproblem.merit, stepper, never_expired);
    minimiser.minimise(subproblem.point, {0.0, 1});
    tally.allocations += allocations_in([&] {
        for (int outer = 0; outer < 3; ++outer) {
            minimiser.minimise(subproblem.point, {1e-8, 15});
            subproblem.lagrangian.update_multipliers();
        }
    });
    tally.steps += minimiser.steps() - 1;
}

void check_allocations(benchmark::State& state, Curvatures curvatures) {
    if (!counter_sees_allocations()) return fail(state, "the counter misses allocations");
    Tally tally;
    while (state.KeepRunning()) {
        for (const Index cone_size : {1, 2, 3, 10, 60}) {
            for (Problem problem : {example_45(60, cone_size), dense_problem(120, cone_size)}) {
                for (const double bound : {kInfinity, 0.1}) {
                    problem.bound = bound;
                    if (curvatures == Curvatures::MatrixFree) {
                        for (const Treatment treatment : {Treatment::Aggregate, Treatment::Relax, Treatment::Project})
                            count_in_lbfgs(problem, treatment, tally);
                    } else {
                        count_on_path(problem, curvatures, tally);
                    }
                }
            }
        }
    }
    const std::string summary =
        std::to_string(tally.allocations) + " allocations in " + std::to_string(tally.steps) + " inner iterations";
    if (tally.allocations > 0 || tally.steps == 0) return fail(state, summary);
    state.SetLabel(summary);
}

}  // namespace

void add_allocation_checks() {
    if (!kCanCount) return;
    benchmark::RegisterBenchmark("allocations/newton", check_allocations, Curvatures::Exact)->Iterations(1);
    benchmark::RegisterBenchmark("allocations/secant", check_allocations, Curvatures::Learnt)->Iterations(1);
    benchmark::RegisterBenchmark("allocations/matrix_free", check_allocations, Curvatures::MatrixFree)->Iterations(1);
}

}  // namespace socmpcc::micro
