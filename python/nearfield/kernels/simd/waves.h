// The wave on each antenna of an array of any shape, with a trial place in each lane.
// model/coordinates.py has the directions, and model/response.py the elements' gains.
#pragma once

#include "vectors.h"

namespace nearfield {
namespace {

constexpr double kTwoPi = 6.283185307179586;

// The spherical wavefront at a point p, from p·d and |p|²; see model/steering.py.
struct Wavefront {
    CDouble a, by_along, by_v;
    VDouble nearness;  // r / r_m

    [[gnu::always_inline]] Wavefront(VDouble along, double squared, VDouble v) {
        const VDouble excess = squared * v - 2 * along;
        // The floor keeps a trial position on top of an antenna finite.
        const VDouble ratio = sqrt(max(1 + v * excess, all(1e-6)));
        const VDouble both = 1 / (ratio * (1 + ratio)), share = both * ratio;
        nearness = both * (1 + ratio);
        const VDouble path = excess * share, ratio_v = (squared * v - along) * nearness;
        const VDouble path_v = (squared - path * ratio_v) * share;
        a = phasor(-path) * nearness;
        by_along = a * CDouble{v * nearness * nearness, kTwoPi * nearness};
        by_v = a * CDouble{-ratio_v * nearness, -kTwoPi * path_v};
    }
};

// A wave, and its slopes along a place.
struct Wave {
    CDouble a, by_e, by_u, by_v;
};

// As `waves_from`, for a straight line of plain elements.
[[gnu::always_inline]] inline void waves_on_line(const ModelView& model, VDouble u, VDouble v,
                                                 CDouble* out, int stride, int step) {
    for (int m = 0; m < model.antennas; ++m, out += stride) {
        const double x = model.array.points[3 * m];
        const Wavefront wave(x * u, x * x, v);
        out[0] = wave.by_along * all(x), out[step] = wave.by_v, out[2 * step] = wave.a;
    }
}

struct Vector {
    VDouble x, y, z;

    VDouble dot(const double* p) const { return x * p[0] + y * p[1] + z * p[2]; }
};

// The waves from one place.
class Waves {
  public:
    Waves(const Geometry& geometry, VDouble e, VDouble u, VDouble v) : array_(geometry), v_(v) {
        const VDouble zero{}, one = all(1);
        if (geometry.shape == kLine) e = zero;
        if (geometry.shape == kSphere) {
            const CDouble up = phasor(e * kTurns), round = phasor(u * kTurns);
            d = {up.re * round.re, up.re * round.im, up.im};
            by_e = {-up.im * round.re, -up.im * round.im, up.re}, by_u = {-d.y, d.x, zero};
        } else {
            const VDouble left = 1 - e * e - (geometry.shape == kDome ? zero : u * u);
            const VDouble across = sqrt(max(left, all(1e-8)));
            const VDouble inverse = left > 1e-8 ? 1 / across : zero;
            d = {u, across, e}, by_e = {zero, -e * inverse, one};
            by_u = {one, -u * inverse, zero};
            if (geometry.shape == kDome) {
                const CDouble round = phasor(u * kTurns);
                d = {e * round.re, e * round.im, across};
                by_e = {round.re, round.im, -e * inverse}, by_u = {-d.y, d.x, zero};
            }
        }
        d = turned(d), by_e = turned(by_e), by_u = turned(by_u);
    }

    // Antenna m's, with its pattern. `factor` is a dipole's, or null.
    [[gnu::always_inline]] Wave at(int m, const Pair* factor) const {
        const double* p = array_.points + 3 * m;
        const double squared = p[0] * p[0] + p[1] * p[1] + p[2] * p[2];
        const VDouble along = d.dot(p), along_e = by_e.dot(p), along_u = by_u.dot(p);
        const Wavefront front(along, squared, v_);
        Wave wave{front.a, front.by_along * along_e, front.by_along * along_u, front.by_v};
        if (!factor && !array_.exponent) return wave;

        // The ray is (d - v p) r / r_m, and `growth` has the slopes of log(r_m / r).
        const VDouble near = front.nearness, square = near * near;
        const VDouble growth[] = {-v_ * along_e * square, -v_ * along_u * square,
                                  (v_ * squared - along) * square};
        const Vector away{d.x - v_ * p[0], d.y - v_ * p[1], d.z - v_ * p[2]};
        const Vector moves[] = {by_e, by_u, {all(-p[0]), all(-p[1]), all(-p[2])}};
        CDouble* const slopes[] = {&wave.by_e, &wave.by_u, &wave.by_v};
        if (factor) {
            const VDouble inverse = v_ * near, out = (away.x * away.x + away.y * away.y) * square;
            CDouble gain{}, by_inverse{}, by_y{};
            for (int i = kFactorRows - 1; i >= 0; --i) {
                CDouble row{}, row_by_y{};
                for (int j = kFactorColumns - 1; j >= 0; --j) {
                    const Pair& c = factor[i * kFactorColumns + j];
                    row_by_y = row_by_y * (1 - out), row_by_y += row;
                    row = {row.re * (1 - out) + c.re, row.im * (1 - out) + c.im};
                }
                by_inverse = by_inverse * inverse, by_inverse += gain;
                gain = gain * inverse, gain += row, by_y = by_y * inverse, by_y += row_by_y;
            }
            for (int k = 0; k < 3; ++k) {
                const VDouble outward = (away.x * moves[k].x + away.y * moves[k].y) * square;
                CDouble slope = by_y * (2 * (out * growth[k] - outward));
                slope += by_inverse * ((k == 2 ? near : VDouble{}) - inverse * growth[k]);
                *slopes[k] = *slopes[k] * gain, slopes[k]->add(wave.a, slope);
            }
            wave.a = wave.a * gain;
        }
        if (array_.exponent) {
            const double* facing = array_.facing + 3 * m;
            const VDouble cosine = away.dot(facing) * near;
            const VDouble root = sqrt(cosine * cosine + array_.rounding * array_.rounding);
            VDouble gain = (cosine + root) * 0.5;
            for (int lane = 0; lane < kDoubles && array_.exponent != 1; ++lane)
                gain[lane] = __builtin_pow(gain[lane], array_.exponent);
            for (int k = 0; k < 3; ++k) {
                const VDouble turn = moves[k].dot(facing) * near - cosine * growth[k];
                *slopes[k] += wave.a * (array_.exponent * turn / root);
                *slopes[k] = *slopes[k] * gain;
            }
            wave.a = wave.a * gain;
        }
        return wave;
    }

    Vector d, by_e, by_u;  // the direction, and its slopes

  private:
    static constexpr double kTurns = 1 / kTwoPi;  // in a radian

    Vector turned(const Vector& own) const {
        const auto part = [&](int i) {
            return own.x * array_.axes[0][i] + own.y * array_.axes[1][i] +
                   own.z * array_.axes[2][i];
        };
        return {part(0), part(1), part(2)};
    }

    const Geometry& array_;
    VDouble v_;
};

// Antenna m's slopes along the `place`, as far as it has them, and last its wave, `step` apart from
// out[m * stride] on.
[[gnu::noinline]] void waves_from(const ModelView& model, const VDouble* place, CDouble* out,
                                  int stride, int step) {
    if (model.straight) return waves_on_line(model, place[0], place[1], out, stride, step);
    const int last = model.array.places - 1;
    const Waves waves(model.array, place[0], place[last - 1], place[last]);
    for (int m = 0; m < model.antennas; ++m, out += stride) {
        const Wave wave = waves.at(m, model.factor);
        out[0] = wave.by_e, out[(last - 1) * step] = wave.by_u, out[last * step] = wave.by_v;
        out[(last + 1) * step] = wave.a;
    }
}

// A place that is past the zenith, written from its other side.
inline void fold(const Geometry& array, VDouble& e, VDouble& u) {
    constexpr double kPi = 3.141592653589793;
    const VDouble size = max(e, -e);
    const VMask over = array.shape == kDome     ? e < 0
                       : array.shape == kSphere ? size > kPi / 2
                                                : VMask{};
    u = over ? u + kPi : u;
    e = over ? (array.shape == kDome ? size : e * (kPi / size - 1)) : e;
}

}  // namespace
}  // namespace nearfield
