#include "posterior.h"

namespace nearfield {

void Mixture::add(const Candidate& rival, const Model& model, double behind) {
    const Constants& constants = view_.constants;
    if (behind > constants.RIVAL) return;
    const double weight = std::exp(-behind), v = best_.place[V];
    const Place gap = difference(view_.array, rival.place, best_.place);
    // An unknown lift b makes the source seem sqrt(r² + 2b) away.
    const double shrink = model.traits.lift_std * rival.place[V] * rival.place[V];
    const Symmetric other =
        rival.covariance.plus(receding(view_.array, rival.place), shrink * shrink);
    sum_ = sum_.plus(other.plus(gap), weight);
    unaided_ += weight * std::min(unaided_variance_v(rival, model), 100 * v * v);
    weight_ += weight;
    for (int i = 0; i < 3 && behind <= constants.UNLIKELY; ++i)
        (i == V ? range_apart_ : angle_apart_) |=
            gap[i] * gap[i] >
            constants.APART * constants.APART * std::max(best_.covariance[i][i], other[i][i]);
}

Posterior Mixture::posterior(double snr, int sources, int doubts) const {
    Place place = best_.place;
    if (view_.channels == 2) place[V] = 0;  // one phase gives the angle alone
    const double limit = view_.constants.RESOLVED * place[V];
    const bool blind = doubts & kNoise || best_.outside || !(unaided_ / weight_ < limit * limit);
    doubts |= kNoRange * blind | kRival * (angle_apart_ || (range_apart_ && !blind)) |
              kMisfit * best_.poor_fit;
    const double noise = (view_.channels - sources) / best_.fit->weight;
    return {place, Symmetric{}.plus(sum_, 1 / weight_), 10 * std::log10(snr), doubts,
            std::max(best_.fit->misfit - noise, 0.0)};
}

Description describe(const Geometry& array, const Posterior& posterior, double wavelength_m,
                     double height) {
    const Place& place = posterior.place;
    const Symmetric& spread = posterior.covariance;
    const double range = wavelength_m / place[V], std_v = std::sqrt(spread[V][V]);
    const double range_std = range * std_v / place[V];
    if (array.shape == kLine) {
        const double u = place[U], sine = std::sqrt(1 - u * u);
        const double theta = std::acos(u), std_u = std::sqrt(spread[U][U]);
        double theta_std = std_u / sine;
        // Half the span in θ of a 95 % interval's longer side, which stays finite at endfire.
        if (std_u > 0.05 * sine * sine)
            theta_std = std::max(std::acos(std::max(u - 2 * std_u, -1.0)) - theta,
                                 theta - std::acos(std::min(u + 2 * std_u, 1.0))) /
                        1.95;
        return {
            theta * kDegrees, range,        theta_std * kDegrees, range_std,
            range * u,        range * sine, posterior.snr_db,     spread[U][V] / (std_u * std_v),
            posterior.misfit};
    }

    // The angles are not linear at the horizon, so they are taken two deviations out on each side,
    // along each column of the covariance's factor.
    const auto angles = [&](const Place& at) {
        const Place d = direction(array, at);
        const double rise = std::isnan(height) ? std::atan2(d[2], std::hypot(d[0], d[1]))
                                               : std::asin(std::clamp(height * at[V], -1.0, 1.0));
        return std::array{array.periodic ? at[U] : std::atan2(d[1], d[0]), rise};
    };
    const auto [theta, elevation] = angles(place);
    const auto [d, l] = spread.factors();
    const Place columns[] = {{1, l[0], l[1]}, {0, 1, l[2]}, {0, 0, 1}};
    Place slopes[3];  // of θ, the elevation and the range, along the columns
    double stds[] = {0, 0};
    for (int k = 0; k < 3; ++k) {
        const double size = 2 * std::sqrt(d[k]);
        const auto low = angles(moved(place, columns[k], -size));
        const auto high = angles(moved(place, columns[k], size));
        for (int i = 0; i < 2; ++i) {
            const auto turn = [&, from = i ? elevation : theta](double to) {
                return array.periodic ? to - from : std::remainder(to - from, 2 * kPi);
            };
            const double below = turn(low[i]), above = turn(high[i]);
            stds[i] = std::sqrt(stds[i] * stds[i] + std::max(below * below, above * above) / 4);
            slopes[i][k] = (above - below) / 4;
        }
        slopes[2][k] = -columns[k][V] * size / 2;
    }
    const auto correlation = [&](int i, int j) {
        return dot(slopes[i], slopes[j]) / (stds[i] * (j < 2 ? stds[j] : std_v) + 1e-150) + 0.0;
    };
    const double out = range * std::cos(elevation);
    return {std::fmod(std::remainder(theta, 2 * kPi) * kDegrees + 360, 360),
            range,
            stds[0] * kDegrees,
            range_std,
            out * std::cos(theta),
            out * std::sin(theta),
            posterior.snr_db,
            correlation(0, 2),
            posterior.misfit,
            elevation * kDegrees + 0.0,
            stds[1] * kDegrees,
            range * std::sin(elevation) + 0.0,
            correlation(0, 1),
            correlation(1, 2)};
}

}  // namespace nearfield
