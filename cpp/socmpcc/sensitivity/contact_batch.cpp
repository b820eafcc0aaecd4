#include "socmpcc/sensitivity/contact_batch.hpp"

#include <mutex>

#include "socmpcc/sensitivity/contact_terms.hpp"
#include "socmpcc/strategy/solve.hpp"

namespace socmpcc::sensitivity {
namespace {

constexpr Index kContactsPerThread = 100;  // fewer take less time than a thread does to start
constexpr Index kOuterIterations = 1000;

Model model_of(const Contacts& contacts) {
    Contacts::Pairs pairs = contacts.pairs();
    const Index n = contacts.variables();
    std::vector<std::unique_ptr<Block>> blocks;
    blocks.push_back(make_block(std::make_shared<MatrixData>(MatrixData{{}, Vector::Zero(n), 0, true})));
    blocks.push_back(make_block(std::make_shared<MatrixData>(std::move(pairs.G))));
    blocks.push_back(make_block(std::make_shared<MatrixData>(std::move(pairs.H))));
    const Vector none = Vector::Constant(n, kInfinity);
    return {std::move(blocks), {n, 0, 0, Cones(pairs.cones)}, -none, none, false};
}

}  // namespace

// One problem, as the general methods take it.
class ContactBatch::Member {
public:
    Member(const ContactData& data, Index contacts, const Options& options)
        : options_(options),
          size_(contacts * options.dim),
          contacts_(Matrix::from_dense(size_, size_, data.W), ConstSpan(data.q, size_), ConstSpan(data.mu, contacts),
                    options.dim, options.coulomb),
          model_(model_of(contacts_)) {}

    Status solve(const double* start, double* forces, const Poll& poll) {
        Settings settings{};
        settings.tol = options_.tol;
        settings.time_limit = options_.time_limit;
        settings.max_iter = kOuterIterations;
        settings.poll = poll;
        Outcome outcome;
        socmpcc::solve(model_, point(start), settings, outcome);
        contacts_.forces(outcome.best.x.data(), forces);
        return outcome.status;
    }

    void differentiate(const double* forces, const Poll& poll) {
        if (derivative_) return;
        Vector x = point(forces), velocities(size_);
        contacts_.velocities(forces, velocities.data());
        raise_speeds(contacts_, velocities.data(), x.data());
        const Statement statement{model_.lower(), model_.upper(), contact_barriers(contacts_)};
        const Request request{options_.smoothing, options_.noise, kInfinity, poll};
        named([&] { derivative_.emplace(model_, x, Vector(), statement, request); });
    }

    void refined_forces(double* forces) const { contacts_.forces(derivative_->x().data(), forces); }

    void backward(const double* weights, double* of_q, double* of_mu) {
        Vector of_x = Vector::Zero(contacts_.variables()), slope, rows;
        for (Index i = 0; i < size_; ++i) {
            if (contacts_.variable_of(i) >= 0) of_x[contacts_.variable_of(i)] = weights[i];
        }
        named([&] { derivative_->backward(of_x, slope, rows); });
        contact_gradient(contacts_, derivative_->x().data(), rows.data() + 1, weights, of_q, of_mu);
    }

private:
    Vector point(const double* forces) const {
        Vector x(contacts_.variables());
        contacts_.start(forces, x.data());
        return x;
    }

    // Gives a refusal the contact for its place.
    template <class Work>
    void named(Work work) const {
        try {
            work();
        } catch (const Refusal& refusal) {
            const std::vector<Contacts::PairRow> rows = contacts_.pair_rows();
            Index force = 0;
            for (const Contacts::PairRow& row : rows) {
                if (contacts_.variable_of(row.force) == refusal.place || row.speed == refusal.place) force = row.force;
            }
            if (refusal.reason == Reason::Degenerate) force = rows[(refusal.place - 1) % contacts_.variables()].force;
            throw Refusal{refusal.reason, force / options_.dim};
        }
    }

    Options options_;
    Index size_;
    Contacts contacts_;
    Model model_;
    std::optional<Derivative> derivative_;
};

ContactBatch::ContactBatch(ContactData data, std::array<Index, 3> strides, Index count, int contacts,
                           const Options& options)
    : data_(data),
      strides_(strides),
      count_(count),
      size_(Index{contacts} * options.dim),
      contacts_(contacts),
      options_(options),
      members_(count) {}

ContactBatch::~ContactBatch() = default;

ContactData ContactBatch::data_of(Index member) const {
    return {data_.W + member * strides_[0], data_.q + member * strides_[1], data_.mu + member * strides_[2]};
}

template <class Visit>
std::optional<ContactBatch::Failure> ContactBatch::for_each_member(const Poll& poll, Visit visit) {
    const bool are_few = contacts_ <= FewContacts::kMost;
    const Index worthwhile = are_few && options_.smoothing == 0 ? count_ * contacts_ / kContactsPerThread : count_;
    std::mutex mutex;
    std::optional<Failure> first;
    std::atomic<bool> has_failed{false};
    const auto note = [&](const Failure& failure) {
        const std::lock_guard lock(mutex);
        if (!first || failure.member < first->member) first = failure;
        has_failed = true;
    };
    const auto work = [&](const auto& next, const Poll& watch) {
        std::optional<FewContacts> few;
        if (are_few) few.emplace(contacts_, options_.dim, options_.coulomb);
        // Members are taken in order, so all before a failure are still seen to their end.
        for (Index member = 0; !has_failed && (member = next()) >= 0;) {
            try {
                visit(member, few ? &*few : nullptr, watch);
            } catch (const Stop& stop) {
                note({member, stop.status, {Reason::Inexact}});
            } catch (const Refusal& refusal) {
                note({member, Status::Solved, refusal});
            }
        }
    };
    share_members(count_, static_cast<int>(std::min<Index>(options_.threads, worthwhile)), poll, work);
    return first;
}

void ContactBatch::solve_generally(Index member, const double* start, double* forces, const Poll& poll) {
    auto general = std::make_unique<Member>(data_of(member), contacts_, options_);
    const Status status = general->solve(start, forces, poll);
    if (status != Status::Solved) throw Stop{status};
    if (!options_.differentiable || options_.smoothing > 0) return;
    try {
        general->differentiate(forces, poll);
    } catch (const Refusal&) {
        return;  // the forces are good, and `backward` will say why their derivative is not
    }
    general->refined_forces(forces);
    members_[member] = std::move(general);
}

std::optional<ContactBatch::Failure> ContactBatch::solve(double* forces, const Poll& poll) {
    const Vector start = ConstSpan(forces, count_ * size_);
    return for_each_member(poll, [&](Index member, FewContacts* few, const Poll& watch) {
        double* own = forces + member * size_;
        if (few == nullptr || !few->solve(data_of(member), options_.tol, own))
            solve_generally(member, &start[member * size_], own, watch);
        if (options_.smoothing == 0) return;
        auto general = std::make_unique<Member>(data_of(member), contacts_, options_);
        general->differentiate(own, watch);
        general->refined_forces(own);
        if (options_.differentiable) members_[member] = std::move(general);
    });
}

std::optional<ContactBatch::Failure> ContactBatch::backward(const double* forces, const double* weights, double* of_q,
                                                            double* of_mu, const Poll& poll) {
    Span(of_q, count_ * size_).setZero();
    Span(of_mu, count_ * contacts_).setZero();
    return for_each_member(poll, [&](Index member, FewContacts* few, const Poll& watch) {
        const Index at = member * size_;
        double* own_mu = of_mu + member * contacts_;
        if (ConstSpan(weights + at, size_).isZero(0)) return;
        std::unique_ptr<Member>& general = members_[member];
        if (!general && few != nullptr &&
            few->pull_back(data_of(member), forces + at, weights + at, options_.noise, of_q + at, own_mu))
            return;
        if (!general) general = std::make_unique<Member>(data_of(member), contacts_, options_);
        general->differentiate(forces + at, watch);
        general->backward(weights + at, of_q + at, own_mu);
    });
}

}  // namespace socmpcc::sensitivity
