// The kernels of the splitting method, on spheres in contact.
#include <Eigen/Geometry>
#include <array>
#include <map>

#include "measure.hpp"
#include "problems.hpp"
#include "socmpcc/contact/acceleration.hpp"
#include "socmpcc/contact/sweeps.hpp"
#include "socmpcc/model/contacts.hpp"

namespace socmpcc::micro {
namespace {

// One sphere's share of a contact: from the sphere's velocity and spin to the relative velocity.
struct Touch {
    int contact;
    Eigen::Matrix<double, 3, 6> jacobian;
};

// W = J Jᵀ, from the contacts of each sphere.
Matrix delassus_of(const std::vector<std::vector<Touch>>& spheres, int contacts) {
    std::vector<std::map<int, Eigen::Matrix3d>> blocks(contacts);
    for (const std::vector<Touch>& touches : spheres) {
        for (const Touch& a : touches) {
            for (const Touch& b : touches) {
                blocks[a.contact].try_emplace(b.contact, Eigen::Matrix3d::Zero()).first->second +=
                    a.jacobian * b.jacobian.transpose();
            }
        }
    }
    std::vector<int> starts{0}, columns;
    std::vector<double> values;
    for (int row = 0; row < 3 * contacts; ++row) {
        for (const auto& [other, block] : blocks[row / 3]) {
            for (int k = 0; k < 3; ++k) {
                columns.push_back(3 * other + k);
                values.push_back(block(row % 3, k));
            }
        }
        starts.push_back(static_cast<int>(columns.size()));
    }
    return {Index{3} * contacts, std::move(starts), std::move(columns), std::move(values)};
}

// A cubic lattice of spheres in a corner. Each touches the sphere or wall before it along each axis.
Contacts stacked_spheres(int side, bool coulomb) {
    Random random;
    const int count = side * side * side;
    const std::array<int, 3> strides{1, side, side * side};
    std::vector<std::vector<Touch>> spheres(count);
    for (int contact = 0; contact < 3 * count; ++contact) {
        const int sphere = contact / 3, axis = contact % 3;
        const Eigen::Vector3d normal = (Eigen::Vector3d::Unit(axis) + 0.1 * random.vector(3)).normalized();
        const Eigen::Vector3d across = normal.unitOrthogonal(), along = normal.cross(across);
        Touch touch{contact, {}};
        touch.jacobian << normal.transpose(), 0, 0, 0, across.transpose(), -along.transpose(), along.transpose(),
            across.transpose();
        spheres[sphere].push_back(touch);
        touch.jacobian.leftCols<3>() *= -1;
        if (sphere / strides[axis] % side > 0) spheres[sphere - strides[axis]].push_back(touch);
    }
    Matrix W = delassus_of(spheres, 3 * count);
    Vector q = random.vector(W.rows());
    return {std::move(W), std::move(q), Vector::Constant(Index{3} * count, 0.4), 3, coulomb};
}

Model model_of_contacts(const Contacts& contacts) {
    const Index n = contacts.variables();
    Contacts::Pairs pairs = contacts.pairs();
    std::vector<std::unique_ptr<Block>> blocks;
    blocks.push_back(make_block(std::make_shared<MatrixData>(MatrixData{Matrix(), Vector::Zero(n), 0.0, true})));
    blocks.push_back(make_block(std::make_shared<MatrixData>(std::move(pairs.G))));
    blocks.push_back(make_block(std::make_shared<MatrixData>(std::move(pairs.H))));
    const Vector upper = Vector::Constant(n, kInfinity);
    return {std::move(blocks), Shape{n, 0, 0, Cones(pairs.cones)}, -upper, upper, false};
}

enum class SplittingKernel : std::uint8_t { Assembly, Setup, Sweep, Momentum, Mixing };

void time_splitting(benchmark::State& state, SplittingKernel kernel, int side, bool coulomb) {
    const Contacts contacts = stacked_spheres(side, coulomb);
    Model model = model_of_contacts(contacts);
    Iterate start(model.shape());
    start.x.setZero();
    model.values(start.x, start.raw);
    model.linearise(start.x);
    std::optional<Sweeps> sweeps = Sweeps::of(model, start);
    if (!sweeps) return fail(state, "the problem was not recognised");

    const Vector first = Random().vector(contacts.q().size());
    Vector z = first, image = z, residual = z, product = z;
    Momentum momentum(z);
    Anderson anderson;
    const auto sweep = [&] {
        image = first;
        sweeps->sweep(image, true);
    };
    // The same sweep each time, so that the work does not change as the iteration converges.
    const auto sweep_and_measure = [&] {
        sweep();
        residual = (image - first).cwiseProduct(sweeps->weights());
        return residual.norm();
    };
    const std::array<Work, 5> work{
        [&] { benchmark::DoNotOptimize(contacts.pairs()); },
        [&] { benchmark::DoNotOptimize(Sweeps::of(model, start)); }, sweep,
        [&] { momentum.advance(z, image, residual, sweep_and_measure(), sweeps->weights()); },
        [&] { anderson.advance(z, image, residual, sweep_and_measure()); }};
    compare(state, work.at(static_cast<std::size_t>(kernel)),
            {"a product with W", [&] { contacts.W().add_product(first.data(), 1.0, product.data()); }});
    if (!is_finite(z) || !is_finite(image)) fail(state, "the sweeps are not finite");
}

}  // namespace

void add_splitting_benchmarks() {
    for (const int side : {6, 15}) {
        const auto add = [side](const std::string& name, SplittingKernel kernel, bool coulomb = true) {
            add_benchmark("splitting/" + name + "/" + std::to_string(3 * side * side * side),
                          [=](auto& state) { time_splitting(state, kernel, side, coulomb); });
        };
        add("assembly", SplittingKernel::Assembly);
        add("setup", SplittingKernel::Setup);
        add("sweep", SplittingKernel::Sweep);
        add("convex_sweep", SplittingKernel::Sweep, false);
        add("momentum", SplittingKernel::Momentum);
        add("mixing", SplittingKernel::Mixing);
    }
}

}  // namespace socmpcc::micro
