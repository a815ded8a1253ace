#include "report.h"

namespace nearfield {
namespace {

// Fills in the angles, and the unit vector for x, y and z.
void describe_on_line(const Place& place, const Symmetric& spread, Estimate& result) {
    const double u = place[U], sine = std::sqrt(1 - u * u);
    // Half the span in θ of a 95 % interval's longer side, which stays finite at endfire.
    const double theta = std::acos(u), std_u = std::sqrt(spread[U][U]);
    double theta_std = std_u / sine;
    if (std_u > 0.05 * sine * sine)
        theta_std = std::max(std::acos(std::max(u - 2 * std_u, -1.0)) - theta,
                             theta - std::acos(std::min(u + 2 * std_u, 1.0))) /
                    1.95;
    result.theta_deg = theta * kDegrees, result.theta_std_deg = theta_std * kDegrees;
    result.x_m = u, result.y_m = sine;
    result.correlation = spread[U][V] / std::sqrt(spread[U][U] * spread[V][V]);
}

void describe_in_space(const Geometry& array, const Place& place, const Symmetric& spread,
                       double height, Estimate& result) {
    const auto angles = [&](const Place& at) {
        const Place d = direction(array, at);
        const double rise = std::isnan(height) ? std::atan2(d[2], std::hypot(d[0], d[1]))
                                               : std::asin(std::clamp(height * at[V], -1.0, 1.0));
        return std::pair{array.periodic ? at[U] : std::atan2(d[1], d[0]), rise};
    };
    const auto [theta, elevation] = angles(place);
    const auto [d, l] = spread.factors();
    const Place columns[] = {{1, l[0], l[1]}, {0, 1, l[2]}, {0, 0, 1}};
    double round = 0, up = 0, shared = 0;
    for (int k = 0; k < 3; ++k) {
        double turns[2], rises[2];
        for (int side = 0; side < 2; ++side) {
            const auto end = angles(moved(place, columns[k], (4 * side - 2) * std::sqrt(d[k])));
            const double turn = end.first - theta;
            turns[side] = array.periodic ? turn : std::remainder(turn, 2 * kPi);
            rises[side] = end.second - elevation;
        }
        round += std::max(turns[0] * turns[0], turns[1] * turns[1]) / 4;
        up += std::max(rises[0] * rises[0], rises[1] * rises[1]) / 4;
        shared += (turns[0] - turns[1]) / 4 * columns[k][V] * std::sqrt(d[k]);
    }
    result.theta_deg = std::fmod(std::remainder(theta, 2 * kPi) * kDegrees + 360, 360);
    result.theta_std_deg = std::sqrt(round) * kDegrees;
    result.elevation_deg = elevation * kDegrees + 0.0;
    result.elevation_std_deg = std::sqrt(up) * kDegrees;
    result.x_m = std::cos(elevation) * std::cos(theta);
    result.y_m = std::cos(elevation) * std::sin(theta), result.z_m = std::sin(elevation) + 0.0;
    result.correlation = shared / std::sqrt(round * spread[V][V] + 1e-300);
}

}  // namespace

void Mixture::add(const Candidate& rival, const Model& model, double behind) {
    const Tuning& tuning = view_.tuning;
    if (behind > tuning.RIVAL) return;
    const double weight = std::exp(-behind), v = best_.place[V];
    const Place gap = difference(view_.array, rival.place, best_.place);
    // An unknown lift b makes the source seem sqrt(r² + 2b) away.
    const double shrink = model.traits.lift_std * rival.place[V] * rival.place[V];
    const Symmetric other =
        rival.covariance.plus(receding(view_.array, rival.place), shrink * shrink);
    sum_ = sum_.plus(other.plus(gap), weight);
    unaided_ += weight * std::min(unaided_variance_v(rival, model), 100 * v * v);
    weight_ += weight;
    for (int i = 0; i < 3 && behind <= tuning.ALTERNATIVE; ++i)
        (i == V ? range_apart_ : angle_apart_) |=
            gap[i] * gap[i] >
            tuning.APART * tuning.APART * std::max(best_.covariance[i][i], other[i][i]);
}

Estimate Mixture::report(double snr, Status verdict, double wavelength_m, double height) const {
    const Symmetric spread = Symmetric{}.plus(sum_, 1 / weight_);
    const double v = view_.channels > 2 ? best_.place[V] : 0;  // one phase gives the angle alone
    const double limit = view_.tuning.RESOLVED * view_.tuning.RESOLVED * v * v;
    const bool blind = verdict == Status::weak || best_.outside || !(unaided_ / weight_ < limit);
    const bool resolved = !blind && spread[V][V] < limit;

    Estimate result{};
    if (view_.array.shape == kLine)
        describe_on_line(best_.place, spread, result);
    else
        describe_in_space(view_.array, best_.place, spread, height, result);
    result.range_m = wavelength_m / v, result.snr_db = 10 * std::log10(snr);
    result.range_std_m = resolved ? result.range_m * std::sqrt(spread[V][V]) / v : HUGE_VAL;
    for (double* part : {&result.x_m, &result.y_m, &result.z_m})
        *part = resolved ? *part * result.range_m : NAN;
    result.status = resolved ? Status::ok : Status::range_unresolved;
    if (angle_apart_ || (range_apart_ && !blind)) result.status = Status::ambiguous;
    if (best_.poor_fit) result.status = Status::poor_fit;
    if (verdict != Status::ok) result.status = verdict;
    return result;
}

}  // namespace nearfield
