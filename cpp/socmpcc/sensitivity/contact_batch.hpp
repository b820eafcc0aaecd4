// Contact problems of one size, solved and differentiated together.
#pragma once

#include <memory>
#include <optional>

#include "socmpcc/contact/few_contacts.hpp"
#include "socmpcc/progress/outcome.hpp"
#include "socmpcc/sensitivity/derivative.hpp"
#include "socmpcc/sensitivity/threads.hpp"

namespace socmpcc::sensitivity {

class ContactBatch {
public:
    struct Options {
        int dim;
        bool coulomb;
        double tol, time_limit, smoothing, noise;
        bool differentiable;  // whether `backward` will be called
        int threads;
    };
    // The first member that has no solution, or else no derivative. The place of a refusal is a contact.
    struct Failure {
        Index member;
        Status status;
        Refusal refusal;
    };

    // Member k has its W, q and mu at k times these `strides`. They must outlive the batch.
    ContactBatch(ContactData data, std::array<Index, 3> strides, Index count, int contacts, const Options& options);
    ContactBatch(const ContactBatch&) = delete;
    ContactBatch& operator=(const ContactBatch&) = delete;
    ~ContactBatch();

    // Each array has a row for each member. `forces` holds the start.
    std::optional<Failure> solve(double* forces, const Poll& poll);
    std::optional<Failure> backward(const double* forces, const double* weights, double* of_q, double* of_mu,
                                    const Poll& poll);

private:
    class Member;

    ContactData data_of(Index member) const;
    void solve_generally(Index member, const double* start, double* forces, const Poll& poll);
    // Runs `visit(member, few, poll)`, where `few` is null for larger problems.
    template <class Visit>
    std::optional<Failure> for_each_member(const Poll& poll, Visit visit);

    ContactData data_;
    std::array<Index, 3> strides_;
    Index count_, size_;
    int contacts_;
    Options options_;
    std::vector<std::unique_ptr<Member>> members_;  // those that needed the general derivative
};

}  // namespace socmpcc::sensitivity
