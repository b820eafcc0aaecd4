// Both projections, across cone layouts.
#include <cstring>

#include "measure.hpp"
#include "problems.hpp"
#include "socmpcc/cones/complementarity.hpp"
#include "socmpcc/cones/projection.hpp"

namespace socmpcc::micro {
namespace {

constexpr double kConeTarget = 2;
constexpr double kComplementarityTarget = 10;

struct Layout {
    Cones cones() const {
        if (size > 0) return equal_cones(size * count, size);
        Random random;
        std::vector<int> sizes(count);
        for (int& each : sizes) each = 1 + static_cast<int>(7.99 * std::abs(random()));
        return Cones(sizes);
    }
    std::string name() const { return std::to_string(count) + "x" + (size > 0 ? std::to_string(size) : "mixed"); }

    Index count, size;  // size 0 stands for random sizes from 1 to 8
};

// Random entries put most cones in the costly case, outside both K and its polar.
void time_cone_projection(benchmark::State& state, Layout layout) {
    const Cones cones = layout.cones();
    const Vector v = Random().vector(cones.rows());
    Vector out(v.size());
    const bool has_target = cones.rows() == 3'000'000 && (layout.size == 3 || layout.count == 1);
    compare(state, [&] { project_cone(cones, v.data(), out.data()); },
            {"memcpy", [&] { std::memcpy(out.data(), v.data(), sizeof(double) * v.size()); },
             has_target ? kConeTarget : 0});
}

void time_complementarity_projection(benchmark::State& state, Layout layout) {
    const Cones cones = layout.cones();
    Random random;
    const Vector u = random.vector(cones.rows()), v = random.vector(cones.rows());
    Vector a(u.size()), b(v.size());
    const auto project_each = [&] {
        project_cone(cones, u.data(), a.data());
        project_cone(cones, v.data(), b.data());
    };
    compare(state, [&] { project_complementarity(cones, u.data(), v.data(), a.data(), b.data()); },
            {"both vectors on K", project_each, layout.size == 3 ? kComplementarityTarget : 0});
}

}  // namespace

void add_projection_benchmarks() {
    const std::vector<Layout> layouts{{1'000'000, 3}, {1, 3'000'000}, {3'000'000, 1}, {1'000, 3}, {1, 3'000},
                                      {3'000, 1},     {1'500, 2},     {300, 10},      {700, 0}};
    for (const Layout layout : layouts) {
        add_benchmark("project_cone/" + layout.name(), [=](auto& state) { time_cone_projection(state, layout); });
    }
    for (const Layout layout : layouts) {
        add_benchmark("project_complementarity/" + layout.name(),
                      [=](auto& state) { time_complementarity_projection(state, layout); });
    }
}

}  // namespace socmpcc::micro
