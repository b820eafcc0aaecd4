#include "socmpcc/linalg/ordering.hpp"

#include <Eigen/OrderingMethods>
#include <Eigen/SparseCore>
#include <algorithm>
#include <stdexcept>

#include "socmpcc/tuning.hpp"

namespace socmpcc {
namespace {

// Splits parts of a graph, each a range of the order, into two halves and then the separator between them.
class Dissection {
public:
    using Nodes = std::vector<int>::iterator;

    explicit Dissection(const Lists& graph) : graph_(graph), level_(graph.size(), kOutside) {}

    void split(Nodes first, Nodes last);

private:
    static constexpr int kOutside = -2, kUnseen = -1;

    void search(Nodes first, Nodes last, int root);
    bool touches(int node, int level) const {
        return std::any_of(graph_[node].first, graph_[node].last, [&](int other) { return level_[other] == level; });
    }
    int narrowest_level(Index size) const;

    const Lists& graph_;
    std::vector<int> level_, reached_;
};

void Dissection::search(Nodes first, Nodes last, int root) {
    std::for_each(first, last, [&](int node) { level_[node] = kUnseen; });
    reached_.assign(1, root);
    level_[root] = 0;
    for (std::size_t k = 0; k < reached_.size(); ++k) {
        for (const int other : graph_[reached_[k]]) {
            if (level_[other] != kUnseen) continue;
            level_[other] = level_[reached_[k]] + 1;
            reached_.push_back(other);
        }
    }
}

// The level whose separator is smallest beside the product of the halves, or −1. Only the nodes that touch the next
// level separate.
int Dissection::narrowest_level(Index size) const {
    int best = -1;
    double least = kInfinity;
    for (std::size_t k = 0; level_[reached_[k]] < level_[reached_.back()];) {
        const int level = level_[reached_[k]];
        double separator = 0;
        for (; level_[reached_[k]] == level; ++k) separator += touches(reached_[k], level + 1) ? 1 : 0;
        const double below = static_cast<double>(k) - separator, above = static_cast<double>(size - k);
        const bool is_balanced = 8 * std::min(below, above) >= static_cast<double>(size);  // which bounds the depth
        if (!is_balanced || separator >= least * below * above) continue;
        least = separator / (below * above);
        best = level;
    }
    return best;
}

void Dissection::split(Nodes first, Nodes last) {
    const auto leave = [&](Nodes from, Nodes to) {
        std::for_each(from, to, [&](int node) { level_[node] = kOutside; });
    };
    if (static_cast<double>(last - first) < tuning.least_dissected) return;
    // The last node of the order is central, and each search ends at a node that is farther out.
    search(first, last, *(last - 1));
    const auto size = static_cast<Index>(reached_.size());
    for (int round = 0; round < 2; ++round) search(first, last, reached_.back());
    const int level = narrowest_level(size);
    if (level < 0) return leave(first, last);
    const auto middle = std::stable_partition(first, last, [&](int node) {
        return level_[node] < level || (level_[node] == level && !touches(node, level + 1));
    });
    const auto separator = std::stable_partition(middle, last, [&](int node) { return level_[node] != level; });
    leave(first, last);
    split(first, middle);
    split(middle, separator);
}

}  // namespace

std::vector<int> minimum_degree_order(const Lists& graph) {
    const Index size = graph.size(), entries = graph.starts.back();
    // The ordering indexes its workspace, a fifth larger than the graph, with 32 bits.
    if (entries + 2 * size > std::numeric_limits<int>::max() / 2) {
        throw std::length_error("the Newton matrix would have more than 2^30 entries");
    }
    Eigen::SparseMatrix<float> pattern(size, size);
    pattern.resizeNonZeros(entries);
    std::copy(graph.starts.begin(), graph.starts.end(), pattern.outerIndexPtr());
    std::copy(graph.items.begin(), graph.items.end(), pattern.innerIndexPtr());
    std::fill_n(pattern.valuePtr(), entries, 1.0F);
    Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int> order;
    Eigen::AMDOrdering<int>()(pattern.selfadjointView<Eigen::Lower>(), order);
    return {order.indices().data(), order.indices().data() + size};
}

// A node with very many neighbours would make every search shallow, so it goes last.
std::vector<int> dissection_order(const Lists& graph, std::vector<int> order) {
    const double crowded = 10 * std::sqrt(graph.size());
    const auto last = std::stable_partition(
        order.begin(), order.end(), [&](int node) { return static_cast<double>(graph[node].size()) < crowded; });
    Dissection(graph).split(order.begin(), last);
    return order;
}

}  // namespace socmpcc
