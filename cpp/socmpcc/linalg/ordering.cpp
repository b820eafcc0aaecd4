#include "socmpcc/linalg/ordering.hpp"

#include <Eigen/OrderingMethods>
#include <Eigen/SparseCore>
#include <algorithm>
#include <array>
#include <stdexcept>
#include <utility>

#include "socmpcc/checkpoint.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {
namespace {

// Splits parts of a graph, each a range of the order, into two halves and then the separator between them.
class Dissection {
public:
    using Nodes = std::vector<int>::iterator;

    explicit Dissection(const Lists& graph)
        : graph_(graph), level_(graph.size(), kOutside), from_(graph.size()), marks_(graph.size()) {}

    void split(Nodes first, Nodes last);

private:
    static constexpr int kOutside = -2, kUnseen = -1;

    void search(Nodes first, Nodes last, int root);
    bool touches(int node, int level) const {
        return std::any_of(graph_[node].first, graph_[node].last, [&](int other) { return level_[other] == level; });
    }
    int narrowest_level(Index size) const;
    bool augment(int root, int first_level, int last_level);
    void cut(int first_level, int last_level);

    const Lists& graph_;
    std::vector<int> level_, reached_;
    // Paths that share no node: where each node's comes from. A search marks the entry and the exit of each node.
    std::vector<int> from_;
    std::vector<std::array<int, 2>> marks_;
    int mark_ = 0;
    struct Visit {
        int node, side;
        const int* next;
    };
    std::vector<Visit> stack_;
};

void Dissection::search(Nodes first, Nodes last, int root) {
    Checkpoints::pass(kCostPerFront * static_cast<double>(last - first));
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

// Seeks one more path from a node of the first level to one of the last, rerouting the others if need be.
bool Dissection::augment(int root, int first_level, int last_level) {
    const auto visit = [&](int node, int side) {
        if (std::exchange(marks_[node][side], mark_) != mark_) stack_.push_back({node, side, graph_[node].first});
    };
    for (visit(root, 0); !stack_.empty();) {
        Visit& top = stack_.back();
        const int node = top.node;
        if (top.side == 1 && level_[node] == last_level) {
            for (std::size_t k = 0; k < stack_.size(); k += 2) {
                const int before = k == 0 ? kOutside : stack_[k - 1].node;
                from_[stack_[k].node] = before == stack_[k].node ? kUnseen : before;
            }
            stack_.clear();
            return true;
        }
        if (top.next == (top.side == 0 ? graph_[node].first + 1 : graph_[node].last)) {
            stack_.pop_back();
        } else if (const int other = *top.next++; top.side == 0) {
            if (from_[node] != kOutside) visit(from_[node] == kUnseen ? node : from_[node], 1);
        } else if (level_[other] > first_level && level_[other] <= last_level) {
            visit(other, 0);
        }
    }
    return false;
}

// By Menger's theorem, the fewest nodes that separate two levels are as many as the paths between them. Afterwards
// the levels are 0 for one half, 1 for the separator and 2 for the other.
void Dissection::cut(int first_level, int last_level) {
    for (const int node : reached_) from_[node] = kUnseen;
    for (bool grew = true; std::exchange(grew, false);) {
        ++mark_;
        Checkpoints::pass(kCostPerFront * static_cast<double>(reached_.size()));
        for (const int node : reached_) grew |= level_[node] == first_level && augment(node, first_level, last_level);
    }
    for (const int node : reached_) {
        const bool is_near = level_[node] < first_level || marks_[node][1] == mark_;
        level_[node] = is_near ? 0 : (marks_[node][0] == mark_ ? 1 : 2);
    }
}

void Dissection::split(Nodes first, Nodes last) {
    const auto leave = [&](Nodes from, Nodes to) {
        std::for_each(from, to, [&](int node) { level_[node] = kOutside; });
    };
    if (last - first < static_cast<Index>(tuning.least_part)) return;
    // The first search starts in what is likely the largest connected piece, and each ends at a node farther out.
    search(first, last,
           *std::max_element(first, last, [&](int a, int b) { return graph_[a].size() < graph_[b].size(); }));
    const auto size = static_cast<Index>(reached_.size());
    for (int round = 0; round < 2; ++round) search(first, last, reached_.back());
    const int level = narrowest_level(size);
    if (level < 0) return leave(first, last);
    cut(std::max(level - 1, 1), std::min(level + 1, level_[reached_.back()] - 1));
    const auto middle = std::stable_partition(first, last, [&](int node) { return level_[node] <= 0; });
    const auto separator = std::stable_partition(middle, last, [&](int node) { return level_[node] == 2; });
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
    Checkpoints::pass(kCostPerFront * static_cast<double>(size));
    Eigen::SparseMatrix<float> pattern(size, size);
    pattern.data().reserve(entries + entries / 5 + 2 * size);
    pattern.resizeNonZeros(entries);
    std::copy(graph.starts.begin(), graph.starts.end(), pattern.outerIndexPtr());
    std::copy(graph.items.begin(), graph.items.end(), pattern.innerIndexPtr());
    std::fill_n(pattern.valuePtr(), entries, 1.0F);
    Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int> order;
    Eigen::internal::minimum_degree_ordering(pattern, order);  // AMDOrdering would copy the pattern twice more
    Checkpoints::pass(kCostPerFront * static_cast<double>(size));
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
