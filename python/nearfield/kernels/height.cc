#include "height.h"

namespace nearfield {
namespace {

constexpr int kRounds = 4;

// A function of the place that is to be 0, and its slopes.
struct Constraint {
    double value;
    Place slopes;
};

// `fit` becomes the place that meets the constraint. Returns the miss, and its variance.
template <typename Function>
std::pair<double, double> condition(Function constraint, Place at, double odds, const Model& model,
                                    Held& fit) {
    const Constants& constants = model.view.constants;
    const Place free = fit.place;
    const double lift = model.traits.lift_std * free[V] * free[V];
    const Symmetric spread = fit.covariance.plus(receding(model.view.array, free), lift * lift);
    double miss = 0, variance = 1;
    Place pull{};
    for (int round = 0; round < kRounds; ++round) {
        const auto [value, slopes] = constraint(at);
        pull = spread * slopes, miss = value + dot(slopes, moved(free, at, -1));
        variance = dot(slopes, pull) + 1e-30, pull = moved({}, pull, 1 / variance);
        at = moved(free, pull, -miss);
    }
    const double own = variance, slack = constants.LEVEL_SLACK * constants.LEVEL_SLACK;
    variance += slack;
    const double nats = miss * miss / (2 * variance), share = 1 / (1 + std::exp(odds - nats));
    fit.covariance = spread.plus(pull, slack - own + share * (own + miss * miss));
    fit.place = bounded(model.view.array, at, HUGE_VAL);
    fit.nats +=
        nats < constants.RIVAL ? nats : constants.RIVAL * (1 + std::log(nats / constants.RIVAL));
    fit.contradicted |=
        2 * nats > constants.APART * constants.APART && std::abs(miss) > constants.POOR_MISFIT;
    return {miss, variance};
}

}  // namespace

double overconfidence(const ModelView& model) {
    return std::sqrt(std::max(model.constants.COLOUR * model.channels, 1.0));
}

double unusual(const Model& model, const Place& place) {
    const double nats = 3 * std::log(std::max(2 * place[V] * model.aperture, 1.0));
    if (model.view.array.shape != kSphere) return nats;
    const double steep = -2 * std::log(std::abs(std::cos(place[E])));
    return nats + std::min(steep, model.view.constants.UNLIKELY) + (place[E] < 0);
}

Held held(const Model& model, double height, const Place& place, const Symmetric& covariance) {
    const Geometry& array = model.view.array;
    const Constants& constants = model.view.constants;
    const bool known = !std::isnan(height);
    const double odds = constants.UNLIKELY * (1 + known), z = known ? height : 0;
    Held fit{place, covariance, 0, false};
    if (array.shape == kDome) {
        const double e = place[E];
        const auto level = [&](const Place& p) {
            const double across = e * (p[U] - place[U]);
            return Constraint{(p[E] * p[E] + across * across + z * z * p[V] * p[V] - 1) / 2,
                              {p[E], e * across, z * z * p[V]}};
        };
        Place start = place;
        if (const double reach = 2 * std::sqrt(covariance[V][V]); z)
            start[V] = std::clamp(std::sqrt(std::max(1 - place[E] * place[E], 0.0)) / std::abs(z),
                                  place[V] - reach, place[V] + reach);
        const auto [miss, variance] = condition(level, start, odds, model, fit);
        fit.place[U] = place[U] + std::atan2(e * (fit.place[U] - place[U]), fit.place[E]);
        fit.place[E] = std::sqrt(std::max(1 - z * z * fit.place[V] * fit.place[V], 0.0));
        if (known) return fit;
        const double narrowing = std::min(std::log(2 * kPi * variance) / 2, 0.0);
        if (miss < 0 && miss * miss / (2 * variance) + narrowing > constants.UNLIKELY)
            return {place, covariance, constants.UNLIKELY, false};
        fit.nats += narrowing;
        fit.covariance[E] = {variance + miss * miss, 0, 0};
        fit.covariance[U][E] = fit.covariance[V][E] = 0;
        return fit;
    }
    const auto rim = [](const Place& p) {
        return Constraint{(p[E] * p[E] + p[U] * p[U] - 1) / 2, {p[E], p[U], 0}};
    };
    if (array.shape == kDisc && rim(place).value > 0) condition(rim, place, -HUGE_VAL, model, fit);
    const auto rise = [&](const Place& p) {
        constexpr double kStep = 1e-6;
        const auto up = [&](const Place& step) {
            return direction(array, moved(p, step, kStep))[2];
        };
        const double own = up({});
        return Constraint{own - z * p[V],
                          {(up({1, 0, 0}) - own) / kStep, (up({0, 1, 0}) - own) / kStep, -z}};
    };
    if (known && array.shape != kLine) condition(rise, fit.place, odds, model, fit);
    return fit;
}

}  // namespace nearfield
