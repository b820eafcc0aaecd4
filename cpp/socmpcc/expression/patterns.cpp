#include "socmpcc/expression/patterns.hpp"

#include <algorithm>
#include <climits>
#include <map>
#include <numeric>
#include <unordered_map>
#include <utility>

#include "socmpcc/memory.hpp"

namespace socmpcc {
namespace {

// An entry takes about this many bytes in a pattern, its values and the Newton matrix. Asking for the memory that is
// left takes longer than a small pattern does.
constexpr double kBytesPerEntry = 40, kUncheckedEntries = 1 << 24;

void check_pattern_fits(double entries) {
    if (entries < kUncheckedEntries || (entries < INT_MAX && kBytesPerEntry * entries < available_memory())) return;
    throw OutOfMemory("The problem is too large for memory: its derivatives have over " +
                      std::to_string(static_cast<long long>(entries)) +
                      " entries. Give a long sum inside a nonlinear function a variable of its own.");
}

// Appends unions of lists to some lists.
class ColumnUnion {
public:
    ColumnUnion(const ColumnLists& from, ColumnLists& to, int columns, int lists)
        : from_(from), to_(to), column_marks_(columns, -1), list_marks_(lists, -1) {}

    void add(int list) {
        if (std::exchange(list_marks_[list], round_) == round_) return;
        for (int k = from_.starts[list]; k < from_.starts[list + 1]; ++k) {
            const int column = from_.columns[k];
            if (std::exchange(column_marks_[column], round_) != round_) to_.columns.push_back(column);
        }
    }
    void close() {
        const auto first = to_.columns.begin() + to_.starts.back();
        if (!std::is_sorted(first, to_.columns.end())) std::sort(first, to_.columns.end());
        to_.close();
        ++round_;
    }

private:
    const ColumnLists& from_;
    ColumnLists& to_;
    std::vector<int> column_marks_, list_marks_;
    int round_ = 0;
};

std::size_t mixed_hash(std::size_t hash, int item) { return hash * 1000003 + static_cast<std::size_t>(item); }

// Drops the last list if it is wide and an earlier one equals it. Returns the one that stays.
int shared_list(ColumnLists& lists, std::unordered_map<std::size_t, int>& known) {
    const int last = lists.size() - 1;
    const Graph::Operands mine = lists[last];
    if (mine.count < kWideRow) return last;
    const int twin =
        known.try_emplace(std::accumulate(mine.begin(), mine.end(), std::size_t{1}, mixed_hash), last).first->second;
    if (twin == last || !std::equal(mine.begin(), mine.end(), lists[twin].begin(), lists[twin].end())) return last;
    lists.starts.pop_back();
    lists.columns.resize(lists.starts.back());
    return twin;
}

void find_panels(const Plan& plan, JacobianPattern& pattern) {
    std::unordered_map<std::size_t, int> known;
    const auto list_at = [&](int term) { return pattern.list_of[plan.terms[term].base]; };
    pattern.memberships.resize(plan.is_affine.size());
    for (std::size_t stored = 0; stored < plan.is_affine.size(); ++stored) {
        int run = 0, depth = 0;
        for (int first = plan.first_term[stored], end = first; first < plan.first_term[stored + 1]; first = end) {
            while (end < plan.first_term[stored + 1] && list_at(end) == list_at(first)) ++end;
            if (end - first <= depth || pattern.lists[list_at(first)].count < kWideRow) continue;
            run = first;
            depth = end - first;
        }
        if (depth < kWideRow) continue;
        const Plan::Term* terms = plan.terms.data() + run;
        std::size_t hash = 1;
        for (int k = 0; k < depth; ++k) hash = mixed_hash(hash, terms[k].base);
        const auto [found, is_new] = known.try_emplace(hash, static_cast<int>(pattern.panels.size()));
        if (is_new) pattern.panels.push_back({{}, depth, list_at(run)});
        JacobianPattern::Panel& panel = pattern.panels[found->second];
        const auto is_same = [](const Plan::Term& a, const Plan::Term& b) { return a.base == b.base; };
        if (!is_new &&
            (panel.depth != depth || !std::equal(terms, terms + depth, plan.terms.data() + panel.runs[0], is_same)))
            continue;
        pattern.memberships[stored] = {found->second, static_cast<int>(panel.runs.size())};
        panel.runs.push_back(run);
    }
    for (JacobianPattern::Membership& each : pattern.memberships) {
        if (each.panel >= 0 && pattern.panels[each.panel].runs.size() < kWideRow) each = {};
    }
}

}  // namespace

void ColumnLists::close() {
    const auto entries = static_cast<double>(columns.size());
    if (std::floor(entries / kUncheckedEntries) > std::floor(starts.back() / kUncheckedEntries))
        check_pattern_fits(entries);
    starts.push_back(static_cast<int>(columns.size()));
}

JacobianPattern::JacobianPattern(const Plan& plan) : list_of(plan.variables), first_value(plan.variables + 1) {
    std::iota(list_of.begin(), list_of.end(), 0);
    std::iota(first_value.begin(), first_value.end(), 0);
    lists.columns = list_of;
    lists.starts.assign(first_value.begin(), first_value.end());
    ColumnUnion merged(lists, lists, plan.variables, plan.bases());
    std::unordered_map<std::size_t, int> known;
    for (std::size_t stored = 0; stored < plan.is_affine.size(); ++stored) {
        for (int k = plan.first_term[stored]; k < plan.first_term[stored + 1]; ++k)
            merged.add(list_of[plan.terms[k].base]);
        merged.close();
        list_of.push_back(shared_list(lists, known));
        first_value.push_back(first_value.back() + lists[list_of.back()].count);
    }
    check_pattern_fits(static_cast<double>(first_value.back()));
    find_panels(plan, *this);
    for (const Plan::Term& row : plan.row_terms) {
        if (row.base >= 0)
            matrix.columns.insert(matrix.columns.end(), columns_of(row.base).begin(), columns_of(row.base).end());
        matrix.close();
    }
}

HessianPattern::HessianPattern(const Plan& plan, const JacobianPattern& gradients) : first_visit(plan.variables + 2) {
    for (int k = 0; k < static_cast<int>(plan.bends.size()); ++k) {
        const Plan::Bend& bend = plan.bends[k];
        if (pairs.empty() || pairs.back().a != bend.a || pairs.back().b != bend.b) pairs.push_back({bend.a, bend.b, 0});
        pairs.back().end = k + 1;
    }
    double largest = 0;
    for (const Pair& pair : pairs)
        largest = std::max(largest, 1.0 * gradients.columns_of(pair.a).count * gradients.columns_of(pair.b).count);
    check_pattern_fits(largest);
    std::map<std::pair<int, int>, std::vector<int>> alike;
    for (int k = 0; k < static_cast<int>(pairs.size()); ++k) {
        if (std::min(gradients.columns_of(pairs[k].a).count, gradients.columns_of(pairs[k].b).count) >= kWideRow)
            alike[{gradients.list_of[pairs[k].a], gradients.list_of[pairs[k].b]}].push_back(k);
    }
    // The first pair of a panel stands for its columns, and is not computed row by row.
    enum class Way : std::uint8_t { Rows, Head, Panel };
    std::vector<Way> ways(pairs.size(), Way::Rows);
    for (auto& [lists, members] : alike) {
        if (members.size() < kWideRow) continue;
        for (const int k : members) ways[k] = k == members[0] ? Way::Head : Way::Panel;
        panels.push_back(std::move(members));
    }
    const auto each_visit = [&](const auto& see) {
        for (int k = 0; k < static_cast<int>(pairs.size()); ++k) {
            for (int side = 0; ways[k] != Way::Panel && side < (pairs[k].a == pairs[k].b ? 1 : 2); ++side) {
                const int base = side == 0 ? pairs[k].a : pairs[k].b, other = side == 0 ? pairs[k].b : pairs[k].a;
                Index value = gradients.first_value[base];
                for (const int row : gradients.columns_of(base))
                    see(row, Visit{value++, ways[k] == Way::Rows ? k : -1, other});
            }
        }
    };
    each_visit([&](int row, const Visit& /*visit*/) { ++first_visit[row + 2]; });
    std::partial_sum(first_visit.begin(), first_visit.end(), first_visit.begin());
    visits.resize(first_visit.back());
    each_visit([&](int row, const Visit& visit) { visits[first_visit[row + 1]++] = visit; });
    ColumnUnion merged(gradients.lists, matrix, plan.variables, gradients.lists.size());
    for (int row = 0; row < plan.variables; ++row) {
        for (Index k = first_visit[row]; k < first_visit[row + 1]; ++k) merged.add(gradients.list_of[visits[k].other]);
        merged.close();
    }
}

}  // namespace socmpcc
