#include "socmpcc/linalg/fronts.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "socmpcc/linalg/ordering.hpp"
#include "socmpcc/tuning.hpp"

namespace socmpcc {
namespace {

std::vector<int> inverse(const std::vector<int>& permutation) {
    std::vector<int> result(permutation.size());
    for (std::size_t i = 0; i < permutation.size(); ++i) result[permutation[i]] = static_cast<int>(i);
    return result;
}

// The parent of each position is the first later one that its elimination touches; −1 for a root.
std::vector<int> elimination_tree(const Lists& graph, const std::vector<int>& order, const std::vector<int>& position) {
    std::vector<int> parent(order.size(), -1), ancestor(order.size(), -1);
    for (int k = 0; k < graph.size(); ++k) {
        for (const int node : graph[order[k]]) {
            for (int i = position[node]; i != -1 && i < k;) {
                const int next = std::exchange(ancestor[i], k);
                if (next == -1) parent[i] = k;
                i = next;
            }
        }
    }
    return parent;
}

// The number of entries in each column of the factor, the diagonal included.
std::vector<int> column_counts(const Lists& graph, const std::vector<int>& order, const std::vector<int>& position,
                               const std::vector<int>& parent) {
    std::vector<int> counts(order.size(), 1), seen(order.size(), -1);
    for (int k = 0; k < graph.size(); ++k) {
        for (const int node : graph[order[k]]) {
            for (int i = position[node]; i < k && seen[i] != k; i = parent[i]) {
                seen[i] = k;
                ++counts[i];
            }
        }
    }
    return counts;
}

// New positions that make each subtree contiguous, with the longest child right before its parent.
std::vector<int> postorder(const std::vector<int>& parent, const std::vector<int>& counts) {
    const int size = static_cast<int>(parent.size());
    std::vector<int> subtree(size, 1), longest(size, -1), moved(size), next(size);
    for (int i = 0; i < size; ++i) {
        if (parent[i] == -1) continue;
        subtree[parent[i]] += subtree[i];
        if (longest[parent[i]] == -1 || counts[i] >= counts[longest[parent[i]]]) longest[parent[i]] = i;
    }
    int next_root = size - 1;
    for (int i = size - 1; i >= 0; --i) {
        if (parent[i] != -1 && longest[parent[i]] == i) {
            moved[i] = moved[parent[i]] - 1;
        } else {
            int& slot = parent[i] == -1 ? next_root : next[parent[i]];
            moved[i] = slot;
            slot -= subtree[i];
        }
        next[i] = moved[i] - 1 - (longest[i] == -1 ? 0 : subtree[longest[i]]);
    }
    return moved;
}

double front_cost(double pivots, double size) {
    const double rest = size - pivots;
    return (size * size * size - rest * rest * rest) / 6 + kCostPerEntry * size * size + kCostPerFront;
}

// The number of pivots in each front.
std::vector<int> merge_columns(const std::vector<int>& parent, const std::vector<int>& counts) {
    std::vector<int> pivots;
    double zeros = 0;
    for (int j = 0; j < static_cast<int>(parent.size()); ++j) {
        if (j > 0 && parent[j - 1] == j) {
            const double width = pivots.back();
            zeros += width * (counts[j] + 1 - counts[j - 1]);
            if (zeros <= tuning.free_zeros + tuning.zero_share * (width + 1) * (0.5 * width + counts[j])) {
                ++pivots.back();
                continue;
            }
        }
        pivots.push_back(1);
        zeros = 0;
    }
    return pivots;
}

// Small siblings under one large front would each hand it a whole matrix, so those that are alike merge.
class SiblingMerger {
public:
    explicit SiblingMerger(const Fronts& tree) : tree_(tree), seen_(tree.size(), -1) {}

    Fronts merged();

private:
    // Fronts of the old tree that become one, and the number of its children.
    struct Group {
        std::vector<int> members, later;
        int pivots = 0, children = 0;
    };

    Lists::Range later(int front) const {
        return {tree_.nodes[front].first + tree_.fronts[front].pivots, tree_.nodes[front].last};
    }
    bool is_worth_joining(const Group& group, int front) const;
    // Adds groups of these siblings to `pending_`, and returns their number.
    int divide(std::vector<int> siblings);

    const Fronts& tree_;
    std::vector<int> seen_;  // the number of the latest group that has each node
    std::vector<Group> pending_;
    int groups_ = 0;
};

// A group stops growing once that would raise its cost for each pivot.
bool SiblingMerger::is_worth_joining(const Group& group, int front) const {
    const Lists::Range nodes = later(front);
    const auto fresh = std::count_if(nodes.first, nodes.last, [&](int node) { return seen_[node] != groups_; });
    const double added = tree_.fronts[front].pivots, size = group.pivots + static_cast<double>(group.later.size());
    const double before = front_cost(group.pivots, size);
    const double after = front_cost(group.pivots + added, size + added + static_cast<double>(fresh));
    return nodes.size() > 0 &&
           tuning.merging_gain * after < before + front_cost(added, added + static_cast<double>(nodes.size())) &&
           (group.members.size() == 1 || after * group.pivots < before * (group.pivots + added));
}

int SiblingMerger::divide(std::vector<int> siblings) {
    const auto kind = [&](int front) {
        return std::pair(later(front).size(), later(front).size() > 0 ? *later(front).first : 0);
    };
    std::stable_sort(siblings.begin(), siblings.end(), [&](int a, int b) { return kind(a) < kind(b); });
    const int before = groups_;
    for (const int front : siblings) {
        if (groups_ == before || !is_worth_joining(pending_.back(), front)) {
            pending_.emplace_back();
            ++groups_;
        }
        Group& group = pending_.back();
        group.members.push_back(front);
        group.pivots += tree_.fronts[front].pivots;
        for (const int node : later(front)) {
            if (std::exchange(seen_[node], groups_) != groups_) group.later.push_back(node);
        }
    }
    return groups_ - before;
}

// Parents are visited before their children, which is the reverse of the new order.
Fronts SiblingMerger::merged() {
    Lists children;
    std::vector<int> waiting;
    for (const Fronts::Front& front : tree_.fronts) {
        children.items.insert(children.items.end(), waiting.end() - front.children, waiting.end());
        waiting.resize(waiting.size() - front.children);
        waiting.push_back(static_cast<int>(children.size()));
        children.close();
    }
    std::vector<Group> visited;
    for (divide(waiting); !pending_.empty();) {
        Group& group = visited.emplace_back(std::move(pending_.back()));
        pending_.pop_back();
        std::vector<int> below;
        for (const int front : group.members) below.insert(below.end(), children[front].first, children[front].last);
        group.children = divide(std::move(below));
    }
    Fronts result{tree_.position, tree_.front_of, {}, {}};
    int position = 0;
    for (auto group = visited.rbegin(); group != visited.rend(); ++group) {
        for (const int front : group->members) {
            for (const int* node = tree_.nodes[front].first; node != later(front).first; ++node) {
                result.position[*node] = position++;
                result.front_of[*node] = static_cast<int>(result.fronts.size());
                result.nodes.items.push_back(*node);
            }
        }
        result.nodes.items.insert(result.nodes.items.end(), group->later.begin(), group->later.end());
        result.nodes.close();
        result.fronts.push_back({group->pivots, group->children});
    }
    const auto items = result.nodes.items.begin();
    for (Index f = 0; f < result.nodes.size(); ++f) {
        std::sort(items + result.nodes.starts[f] + result.fronts[f].pivots, items + result.nodes.starts[f + 1],
                  [&](int a, int b) { return result.position[a] < result.position[b]; });
    }
    return result;
}

}  // namespace

Lists Lists::transposed(Index count) const {
    Lists result{std::vector<Index>(count + 1, 0), std::vector<int>(items.size())};
    for (const int item : items) ++result.starts[item + 1];
    std::partial_sum(result.starts.begin(), result.starts.end(), result.starts.begin());
    std::vector<Index> next = result.starts;
    for (int i = 0; i < size(); ++i) {
        for (const int item : (*this)[i]) result.items[next[item]++] = i;
    }
    return result;
}

Fronts Fronts::dense(Index size) {
    Fronts result{std::vector<int>(size), std::vector<int>(size, 0), {{static_cast<int>(size), 0}}, {}};
    std::iota(result.position.begin(), result.position.end(), 0);
    result.nodes = {{0, size}, result.position};
    return result;
}

Fronts Fronts::sparse(const Lists& graph) {
    const std::vector<int> order = minimum_degree_order(graph);
    Fronts best = in_order(graph, order);
    if (best.cost() < tuning.dissect_above * static_cast<double>(graph.items.size())) return best;
    Fronts dissected = in_order(graph, dissection_order(graph, order));
    return dissected.cost() < best.cost() ? std::move(dissected) : std::move(best);
}

Fronts Fronts::in_order(const Lists& graph, std::vector<int> order) {
    const Index size = graph.size();
    std::vector<int> position = inverse(order);
    const std::vector<int> first_parent = elimination_tree(graph, order, position);
    const std::vector<int> first_counts = column_counts(graph, order, position, first_parent);
    const std::vector<int> moved = postorder(first_parent, first_counts);
    std::vector<int> parent(size), counts(size);
    for (Index i = 0; i < size; ++i) {
        position[order[i]] = moved[i];
        parent[moved[i]] = first_parent[i] == -1 ? -1 : moved[first_parent[i]];
        counts[moved[i]] = first_counts[i];
    }
    order = inverse(position);

    Fronts result{position, std::vector<int>(size), {}, {}};
    std::vector<int> waiting, seen(size, -1), later;  // `waiting` holds the fronts whose parent is to come
    int first = 0;
    for (const int pivots : merge_columns(parent, counts)) {
        const int index = static_cast<int>(result.fronts.size()), end = first + pivots;
        const auto gather = [&](Lists::Range nodes) {
            for (const int node : nodes) {
                if (position[node] >= end && std::exchange(seen[node], index) != index) later.push_back(position[node]);
            }
        };
        later.clear();
        int children = 0;
        for (; !waiting.empty(); waiting.pop_back(), ++children) {
            const Lists::Range child = result.nodes[waiting.back()];
            if (position[child.first[result.fronts[waiting.back()].pivots]] >= end) break;
            gather(child);
        }
        for (int j = first; j < end; ++j) {
            gather(graph[order[j]]);
            result.front_of[order[j]] = index;
            result.nodes.items.push_back(order[j]);
        }
        std::sort(later.begin(), later.end());
        for (const int j : later) result.nodes.items.push_back(order[j]);
        result.nodes.close();
        result.fronts.push_back({pivots, children});
        if (!later.empty()) waiting.push_back(index);
        first = end;
    }
    return SiblingMerger(result).merged();
}

Index Fronts::largest() const {
    Index size = 0;
    for (Index f = 0; f < nodes.size(); ++f) size = std::max(size, nodes[f].size());
    return size;
}

double Fronts::cost() const {
    double total = 0;
    for (Index f = 0; f < nodes.size(); ++f)
        total += front_cost(fronts[f].pivots, static_cast<double>(nodes[f].size()));
    return total;
}

}  // namespace socmpcc
