// A source's place and the covariance of its errors. model/coordinates.py has the coordinates.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "model.h"

namespace nearfield {

constexpr double kPi = 3.141592653589793, kDegrees = 180 / kPi;

// Before a line, e is 0, with a variance of its own that nothing reads.
enum Coordinate { E, U, V };
using Place = std::array<double, 3>;

inline double dot(const Place& a, const Place& b) {
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

inline Place moved(const Place& from, const Place& step, double share) {
    return {from[0] + share * step[0], from[1] + share * step[1], from[2] + share * step[2]};
}

// A symmetric 3 × 3 matrix.
struct Symmetric {
    Place rows[3];

    Place& operator[](int i) { return rows[i]; }
    const Place& operator[](int i) const { return rows[i]; }
    Place operator*(const Place& x) const {
        return {dot(rows[0], x), dot(rows[1], x), dot(rows[2], x)};
    }

    // With share × x xᵀ added, or share × another.
    Symmetric plus(const Place& x, double share = 1) const {
        return {{moved(rows[0], x, share * x[0]), moved(rows[1], x, share * x[1]),
                 moved(rows[2], x, share * x[2])}};
    }
    Symmetric plus(const Symmetric& other, double share = 1) const {
        return {{moved(rows[0], other[0], share), moved(rows[1], other[1], share),
                 moved(rows[2], other[2], share)}};
    }

    // The diagonal of D in L D Lᵀ, kept positive, and L's entries (1, 0), (2, 0) and (2, 1).
    std::pair<Place, Place> factors() const {
        const auto pivot = [&](int i, double less) {
            return std::max(rows[i][i] - less, 1e-13 * rows[i][i] + 1e-100);
        };
        const double first = pivot(0, 0), a = rows[1][0] / first, b = rows[2][0] / first;
        const double second = pivot(1, a * rows[1][0]), left = rows[2][1] - b * rows[1][0];
        const double c = left / second;
        return {{first, second, pivot(2, b * rows[2][0] + c * left)}, {a, b, c}};
    }
    double determinant() const {
        const Place d = factors().first;
        return d[0] * d[1] * d[2];
    }
    // An unknown direction gets a vast variance.
    Symmetric inverse() const {
        const auto [d, l] = factors();
        return Symmetric{{{1 / d[0]}}}
            .plus(Place{-l[0], 1, 0}, 1 / d[1])
            .plus(Place{l[0] * l[2] - l[1], -l[2], 1}, 1 / d[2]);
    }
};

inline Place place_of(const Fit& fit, const ModelView& model) {
    const double* last = fit.parameters + 2 * model.terms - 3 + model.array.places;
    return {model.array.places == 3 ? last[-2] : 0, last[-1], last[0]};
}

// The shorter way round.
inline Place difference(const Geometry& array, const Place& place, const Place& other) {
    Place step = moved(place, other, -1);
    if (array.periodic) step[U] = std::remainder(step[U], 2 * kPi);
    return step;
}

inline Place bounded(const Geometry& array, const Place& place, double max_v) {
    return {std::clamp(place[E], array.low[E], array.high[E]),
            std::clamp(place[U], array.low[U], array.high[U]), std::clamp(place[V], 0.0, max_v)};
}

// -∂place/∂log r, for a source that moves off at a right angle to the array.
inline Place receding(const Geometry& array, const Place& place) {
    return {array.shape == kSphere ? 0 : place[E], array.periodic ? 0 : place[U], place[V]};
}

// The unit vector toward the source.
inline Place direction(const Geometry& array, const Place& place) {
    const double e = place[E], u = place[U];
    const auto across = [](double square) { return std::sqrt(std::max(1 - square, 0.0)); };
    const double out = array.shape == kSphere ? std::cos(e) : e;
    const Place own = !array.periodic ? Place{u, across(e * e + u * u), e}
                                      : Place{out * std::cos(u), out * std::sin(u),
                                              array.shape == kSphere ? std::sin(e) : across(e * e)};
    Place d{};
    for (int i = 0; i < 3; ++i)
        d = moved(d, {array.axes[i][0], array.axes[i][1], array.axes[i][2]}, own[i]);
    return d;
}

}  // namespace nearfield
