// A source's image in the floor, and its slopes. model/effects/floor.py has the equations.
#pragma once

#include "waves.h"

namespace nearfield {
namespace {

// The product of two antennas' patterns at y = p sin², and its slope.
struct Pattern {
    VDouble value, slope;

    explicit Pattern(VDouble y) : value((1 - y) * (1 - 0.4 * y)), slope(0.8 * y - 1.4) {}
};

// `rows` has a row of antennas for each parameter's slope, and last the wave. It comes with the
// direct wave, and leaves with the image too. Only the `wanted` of the floor's own rows are filled.
inline void add_floor(const ModelView& model, const Layout& at, const VDouble* z,
                      const char* wanted, CDouble* rows) {
    const int antennas = model.antennas, last = at.size - 1;
    const bool fresnel = at.impedance >= 0, flat = model.plain || model.array.shape == kDome;
    const int surface = fresnel ? at.impedance : at.slope;
    const Waves source(model.array, z[at.place], z[last - 1], z[last]);
    const CDouble material{z[surface], z[surface + 1]}, rho{z[at.reflection], z[at.reflection + 1]};
    const VDouble zero{}, v = z[last], p = z[at.pattern], tau = z[at.raised], root = sqrt(1 + tau);
    VDouble h;
    for (int lane = 0; lane < kDoubles; ++lane) h[lane] = __builtin_exp(z[at.height][lane]);
    const VDouble below = h * v, above = max(below + (flat ? zero : source.d.z), zero);
    const VDouble k = 1 / sqrt(1 + 4 * below * above), share = k / (1 + k);
    const VDouble steep = flat ? 2 * below * root : below + above, sine = k * steep;
    const CDouble delay = phasor(-4 * h * above * share);

    // How those change along each parameter that moves the image.
    struct Change {
        int row;
        Vector d;
        VDouble p, tau, above, k, kv, sine, longer;
    } changes[6];
    int count = 0;
    const auto along = [&](int row, const Vector& d) {
        if (!wanted[row]) return;
        const VDouble by_h = all(row == at.height), by_v = all(row == last);
        const VDouble by_tau = all(row == at.raised), by_below = below * by_h + h * by_v;
        const VDouble by_above = above > 0 ? by_below + (flat ? zero : d.z) : zero;
        const VDouble by_k = -2 * k * k * k * (by_below * above + below * by_above);
        const VDouble by_steep =
            flat ? 2 * by_below * root + below * by_tau / root : by_below + by_above;
        const VDouble longer =
            4 * h * (share * (above * by_h + by_above) + above * by_k / ((1 + k) * (1 + k)));
        changes[count++] = {row,      d,    all(row == at.pattern), by_tau,
                            by_above, by_k, by_k * v + k * by_v,    by_k * steep + k * by_steep,
                            longer};
    };
    const int unturned[] = {at.height, at.pattern, at.raised, last};
    for (const int row : unturned) along(row, Vector{});
    along(last - 1, source.by_u);
    if (at.place < last - 1) along(at.place, source.by_e);

    for (int m = 0; m < antennas; ++m) {
        const double* point = model.array.points + 3 * m;
        const double squared = point[0] * point[0] + point[1] * point[1] + point[2] * point[2];
        const VDouble reach = source.d.dot(point) - 2 * point[2] * above;
        const Wavefront image(k * reach, squared, k * v);
        const VDouble near = image.nearness, s = (sine + k * v * point[2]) * near;
        // Γ, and its slopes along s, along the centre's s, along r' - r, and along ζ or σ.
        CDouble gamma = material * (s - sine), by_s = material, by_centre = -material, by_longer{};
        CDouble by_material{s - sine, zero};
        if (fresnel) {
            const CDouble both{s + material.re, material.im};
            const CDouble inverse = both.conj() * (1 / (both.power() + 1e-12));
            const CDouble twice = inverse * inverse * delay * all(2);
            gamma = CDouble{s - material.re, -material.im} * inverse * delay;
            by_s = twice * material, by_centre = CDouble{}, by_material = twice * -s;
            by_longer = CDouble{gamma.im, -gamma.re} * all(kTwoPi);
        }
        gamma += rho;
        const Pattern pattern(p * s * s);
        const CDouble wave = image.a * (k * pattern.value), size = gamma * (k * pattern.value);

        CDouble& sum = rows[at.size * antennas + m];
        const CDouble direct = sum;
        const VDouble dims = all(model.plain) * 4 * above, slant = dims * above * direct.power();
        const Pattern kept(p * tau * slant);
        sum = direct * kept.value, sum.add(image.a, size);
        rows[surface * antennas + m] = wave * by_material,
                                  rows[at.reflection * antennas + m] = wave;
        for (const Change* c = changes; c < changes + count; ++c) {
            CDouble& slope = rows[c->row * antennas + m];
            if (c->row < at.place) slope = CDouble{};
            const VDouble by_slant =
                2 * dims * (c->above * direct.power() + above * (slope * direct.conj()).re);
            slope = slope * kept.value;
            slope +=
                direct * (kept.slope * (slant * (c->p * tau + p * c->tau) + p * tau * by_slant));

            const VDouble moved = c->k * reach + k * (c->d.dot(point) - 2 * point[2] * c->above);
            const VDouble steeper =
                (c->sine + c->kv * point[2]) * near +
                s * near * near * k * (v * moved - (v * squared - reach) * c->kv);
            CDouble front = image.by_along * moved, surface_change = by_s * steeper;
            front += image.by_v * c->kv, slope.add(front, size);
            surface_change += by_centre * c->sine, surface_change += by_longer * c->longer;
            slope.add(wave, surface_change);
            const VDouble weaker = k * pattern.slope * s * (c->p * s + 2 * p * steeper);
            slope.add(image.a, gamma * (c->k * pattern.value + weaker));
        }
    }
}

}  // namespace
}  // namespace nearfield
