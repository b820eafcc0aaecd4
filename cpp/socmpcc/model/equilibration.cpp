// Scales that follow from the data alone, so that the units a user chose change nothing.
#include "socmpcc/model/survey.hpp"

#include "socmpcc/tuning.hpp"

namespace socmpcc {

Scaling equilibrate(Model& model, const Vector& x, const Vector& values, const Vector& least_units) {
    Survey survey(model, x, values);
    const Vector least = least_units.size() > 0 ? least_units : Vector::Zero(x.size());
    Vector units = least.cwiseMax(1.0), last_leap = Vector::Zero(x.size());
    // Sampling nonlinear derivatives needs the units, so it is repeated until they settle.
    for (int round = 1; round <= static_cast<int>(tuning.rescalings); ++round) {
        if (!survey.sample(units)) {
            units /= tuning.outlier;
            continue;
        }
        const Vector found = survey.find_units(units, least);
        if (model.is_quadratic() || round == static_cast<int>(tuning.rescalings)) return survey.scaling(found);
        const double limit = std::log(tuning.unit_leap);
        const Vector leap = found.cwiseQuotient(units).array().log().max(-limit).min(limit);
        if (max_norm(leap) < std::log(tuning.outlier)) return survey.scaling(found);
        // Where derivatives grow with the distance, the units swing about their place.
        last_leap = (leap.cwiseProduct(last_leap).array() < 0).select(0.5 * leap, leap);
        units.array() *= last_leap.array().exp();
    }
    // The point is on the edge of the functions' domain.
    survey.sample(Vector::Zero(x.size()));
    return survey.scaling(survey.find_units(Vector::Ones(x.size()), least));
}

Scaling scale_rows(Model& model, const Vector& x, const Vector& values, const Vector& units) {
    Survey survey(model, x, values);
    if (!survey.sample(units)) survey.sample(Vector::Zero(x.size()));
    return survey.scaling(units);
}

}  // namespace socmpcc
