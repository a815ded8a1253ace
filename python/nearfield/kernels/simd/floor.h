// A source's image in the floor, and its derivatives. solve/site/structure.py has the equations.
#pragma once

#include "waves.h"

namespace nearfield {
namespace {

// The product of two antennas' patterns at y = p sin², and its slope.
struct Pattern {
    VDouble value, slope;

    explicit Pattern(VDouble y) : value((1 - y) * (1 - 0.4 * y)), slope(0.8 * y - 1.4) {}
};

// Before a level line of points.
// z is (log h, p, τ², ζ or σ, ρ). `sum` comes as the direct wave on the antennas, with its slopes
// `by_u` and `by_v`, and leaves with the image. `slopes` gets a row for each of z's real parts.
inline void add_floor(const ModelView& model, bool level, const VDouble* z, VDouble u, VDouble v,
                      CDouble* slopes, CDouble* by_u, CDouble* by_v, CDouble* sum) {
    constexpr double kTwoPi = 6.283185307179586;
    VDouble h;
    for (int lane = 0; lane < kDoubles; ++lane) h[lane] = __builtin_exp(z[0][lane]);
    const VDouble p = z[1], tau = z[2], depth = 4 * h * h;
    const CDouble material{z[3], z[4]}, rho{z[5], z[6]};
    // The image is at (k u, k v), and its path is longer by r' - r.
    const VDouble k = 1 / sqrt(1 + depth * v * v), k_by_v = -depth * v * k * k * k;
    const VDouble steep = 2 * h * sqrt(1 + tau), sine = steep * v * k;
    const VDouble longer_by_v = depth * k * k / (1 + k), longer_by_h = depth * v * k;
    const CDouble delay = phasor(-longer_by_h / (1 + k));

    for (int m = 0; m < model.antennas; ++m) {
        // The direct wave is weaker from above or below, by the antennas' pattern.
        const CDouble a = sum[m];
        const VDouble tilt = depth * v * v * a.power();
        const Pattern direct(p * tau * tilt);
        const VDouble kept = direct.value, dimming = direct.slope;
        const auto dimmed = [&](const CDouble& by, VDouble own) {
            CDouble result = by * kept;
            result += a * (2 * dimming * p * tau * depth * v * (v * (by * a.conj()).re + own));
            return result;
        };
        by_u[m] = dimmed(by_u[m], all(0)), by_v[m] = dimmed(by_v[m], a.power());

        const double x = model.array.points[3 * m];
        const Wavefront image(x * k * u, x * x, k * v);
        const VDouble power = image.a.power(), size = sqrt(power), s = sine * size;
        // The reflection coefficient, and its slopes along s, the centre's s, ζ or σ, and r' - r.
        CDouble reflection, by_s = material, by_centre = -material, by_longer{};
        CDouble by_material{s - sine, all(0)};
        if (level) {
            const CDouble both{s + material.re, material.im};
            const CDouble inverse = both.conj() * (1 / (both.power() + 1e-12));
            const CDouble twice = inverse * inverse * delay * all(2);
            reflection = CDouble{s - material.re, -material.im} * inverse * delay;
            by_s = twice * material, by_centre = CDouble{}, by_material = twice * -s;
            by_longer = CDouble{reflection.im, -reflection.re} * all(kTwoPi);
        } else {
            reflection = material * (s - sine);
        }
        reflection += rho;

        const Pattern below(p * s * s);
        const VDouble pattern = below.value;
        const CDouble scaled = image.a * k, wave = scaled * pattern;
        by_s = by_s * pattern, by_s += reflection * (2 * below.slope * p * s), by_s = by_s * scaled;
        // Along the image's own u and v, which also move s.
        const auto along = [&](const CDouble& by) {
            CDouble result = by * reflection * (pattern * k);
            result += by_s * (s * (by * image.a.conj()).re / power);
            return result;
        };
        const CDouble by_image_u = along(image.by_along * all(x)), by_image_v = along(image.by_v);
        CDouble by_k = image.a * reflection * pattern, by_sine = by_s * size;
        by_k += by_image_u * u, by_k += by_image_v * v, by_sine.add(by_centre, wave);
        by_longer = by_longer * wave;

        sum[m] = a * kept, sum[m].add(wave, reflection);
        by_u[m] += by_image_u * k;
        by_v[m] += by_image_v * k, by_v[m] += by_k * k_by_v;
        by_v[m] += by_sine * (steep * k * k * k), by_v[m] += by_longer * longer_by_v;
        const auto slope = [&](int i) -> CDouble& { return slopes[i * model.antennas + m]; };
        slope(0) = by_k * (k_by_v * v), slope(0) += by_sine * (sine * k * k);
        slope(0) += by_longer * longer_by_h, slope(0) += a * (2 * dimming * p * tau * tilt);
        slope(1) = scaled * reflection * (below.slope * s * s),
        slope(1) += a * (dimming * tau * tilt);
        slope(2) = by_sine * (sine / (2 + 2 * tau)), slope(2) += a * (dimming * p * tilt);
        slope(3) = wave * by_material, slope(5) = wave;
    }
}

// The image alone on any array, for z as above: its wave without ρ, and its slopes along ζ or σ and
// along ρ. Unless the array is level, h is its own height and τ is idle.
[[gnu::noinline]] void image_of(const ModelView& model, bool level, const VDouble* z,
                                const VDouble* place, CDouble* sum, CDouble* by_material,
                                CDouble* by_rho) {
    const Geometry& array = model.array;
    const VDouble v = place[array.places - 1];
    const Vector d = Waves(array, place[0], place[array.places - 2], v).d;
    VDouble h;
    for (int lane = 0; lane < kDoubles; ++lane) h[lane] = __builtin_exp(z[0][lane]);
    const bool flat = array.shape == kDome;
    const VDouble above = max(h * v + (flat ? VDouble{} : d.z), all(0));  // the source's, times v
    const VDouble k = 1 / sqrt(1 + 4 * h * v * above);
    const VDouble sine = k * (flat ? 2 * h * v * sqrt(1 + z[2]) : h * v + above);
    const CDouble delay = phasor(-4 * h * above * k / (1 + k)), material{z[3], z[4]};
    for (int m = 0; m < model.antennas; ++m) {
        const double* p = array.points + 3 * m;
        const Wavefront image(k * (d.dot(p) - 2 * p[2] * above),
                              p[0] * p[0] + p[1] * p[1] + p[2] * p[2], k * v);
        const VDouble s = (sine + k * v * p[2]) * image.nearness;
        const CDouble wave = image.a * (k * Pattern(z[1] * s * s).value);
        CDouble reflection = material * (s - sine), slope{s - sine, all(0)};
        if (level) {
            const CDouble both{s + material.re, material.im};
            const CDouble inverse = both.conj() * (1 / (both.power() + 1e-12));
            reflection = CDouble{s - material.re, -material.im} * inverse * delay;
            slope = inverse * inverse * delay * (-2 * s);
        }
        reflection += CDouble{z[5], z[6]};
        sum[m] = wave * reflection;
        if (by_rho) by_material[m] = wave * slope, by_rho[m] = wave;
    }
}

// As add_floor, on any array. `direct` has the direct wave's slopes along the place, and then the
// wave. The image's other slopes are differences. `work` has room for two values per antenna.
inline void add_any_floor(const ModelView& model, bool level, const VDouble* z,
                          const VDouble* place, CDouble* slopes, CDouble* direct, CDouble* work) {
    constexpr double kStep = 1e-7;
    const int antennas = model.antennas, places = model.array.places;
    VDouble at[kFloorSize + 3];
    for (int i = 0; i < kFloorSize + places; ++i)
        at[i] = i < kFloorSize ? z[i] : place[i - kFloorSize];
    image_of(model, level, at, at + kFloorSize, work, slopes + 3 * antennas, slopes + 5 * antennas);
    for (int m = 0; m < antennas; ++m) direct[places * antennas + m] += work[m];
    for (int m = 0; m < 3 * antennas; ++m) slopes[m] = CDouble{};
    for (int i = 0; i < 3 + places; ++i) {
        VDouble& own = at[i < 3 ? i : i - 3 + kFloorSize];
        const VDouble before = own;
        own += kStep;
        image_of(model, level, at, at + kFloorSize, work + antennas, nullptr, nullptr);
        own = before;
        CDouble* row = i < 3 ? slopes + i * antennas : direct + (i - 3) * antennas;
        for (int m = 0; m < antennas; ++m)
            work[antennas + m] += -work[m], row[m] += work[antennas + m] * all(1 / kStep);
    }
}

}  // namespace
}  // namespace nearfield
