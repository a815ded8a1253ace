#include "candidate.h"

#include <algorithm>
#include <cmath>

namespace nearfield {
namespace {

// (Student's t / 1.96)² at 97.5 %: what it costs to estimate a variance from few residuals.
double student(int degrees) {
    constexpr double kFew[] = {42.0, 4.82, 2.64, 2.01};
    return degrees <= 4 ? kFew[degrees - 1] : 1 + 2.42 / (degrees - 1.6);
}

struct Posterior {
    Symmetric precision;  // of (u, v), with the coefficients integrated out
    double narrowing;     // the coefficients' determinant over their prior's
};

// For errors `widening` times the noise, and the prior at `prior_share` of its strength.
Posterior posterior(const Fit& fit, const ModelView& model, double widening, double prior_share) {
    const int size = 2 * model.terms, u = size - 2, v = size - 1;
    double h[lower(kMaxParameters, 0)], narrowing = 1;
    for (int i = 0; i < lower(size, 0); ++i) h[i] = fit.curvature[i] * (2 * fit.weight / widening);
    for (int k = 0; k < u; ++k) {
        const double prior = 2 * model.prior_precision[k / 2] * prior_share;
        const double pivot = std::max(h[lower(k, k)], 0.0) + prior, inverse = 1 / pivot;
        narrowing *= pivot / prior;
        for (int i = k + 1; i < size; ++i) {
            const double factor = h[lower(i, k)] * inverse;
            for (int j = k + 1; j <= i; ++j) h[lower(i, j)] -= factor * h[lower(j, k)];
        }
    }
    return {{h[lower(u, u)], h[lower(v, u)], h[lower(v, v)]}, narrowing};
}

// Adds the precision of a uniform spread over all angles and ranges, as a floor.
Symmetric floored(Symmetric precision, const Region& region) {
    return {std::max(precision.xx, 0.0) + 3, precision.xy,
            std::max(precision.yy, 0.0) + 3 / (region.max_v * region.max_v)};
}

// Laplace's approximation: -log of the share of the prior's volume that fits.
double occam(const Posterior& posterior, const Region& region) {
    const Symmetric precision = floored(posterior.precision, region);
    return std::log(posterior.narrowing / precision.inverse().determinant()) / 2;
}

// The negative log likelihood of `count` real residuals of total weight × Q = `cost`.
double residual_cost(double cost, int count, double widening) {
    return count * std::log(widening) / 2 + cost / widening;
}

// What a fit's residual says. It is noise alone, or it also holds a misfit of unknown size.
struct Residual {
    double score;  // -log evidence for the likelier of the two
    double widening = 1, odds = 0;
    bool poor_fit = false;
    Symmetric precision;  // of (u, v), under noise alone
};

// `floor` is the least variance believed, over the noise's.
Residual weigh(const Fit& fit, const Model& model, int sources, const Region& region,
               double floor) {
    const ModelView& view = model.view;
    const Tuning& tuning = view.tuning;
    const int spare = view.channels - sources, unknowns = view.terms - 1;
    const int degrees = 2 * (spare - view.terms), phase_degrees = spare - 2 - unknowns;
    const double cost = fit.weight * fit.misfit;
    const double phase_cost = std::min(fit.weight * fit.phase_misfit, cost);
    const Posterior quiet = posterior(fit, view, floor, 1);
    const double as_noise = residual_cost(cost, 2 * spare, floor) + occam(quiet, region);
    const double seen = std::max(2 * cost / degrees, floor);
    const double seen_phase =
        phase_degrees > 0 ? std::max(2 * phase_cost / phase_degrees, floor) : floor;
    if (seen < tuning.QUIET_VARIANCE * floor && seen_phase < tuning.QUIET_PHASE_VARIANCE * floor &&
        cost < (spare + tuning.MISFIT_PENALTY) * floor)
        return {as_noise, 1, 0, false, quiet.precision};

    double as_misfit =
        residual_cost(cost, 2 * spare, seen) + occam(posterior(fit, view, seen, 1), region);
    // Receivers err mostly in phase, which leaves the amplitudes as the model has them.
    if (!unknowns && phase_degrees > 0) {
        const double seen_amplitude = std::max(2 * (cost - phase_cost) / spare, floor);
        as_misfit =
            std::min(as_misfit, residual_cost(phase_cost, spare, seen_phase) +
                                    residual_cost(cost - phase_cost, spare, seen_amplitude) +
                                    std::min(seen_amplitude / floor - 1, tuning.AMPLITUDE_PENALTY) +
                                    occam(posterior(fit, view, seen_phase, 1), region));
    }
    as_misfit += tuning.MISFIT_PENALTY;

    // The position rests on the phases, so their own residual counts where it is the larger.
    double wide = seen * student(degrees);
    if (phase_degrees > 1) wide = std::max(wide, seen_phase * student(phase_degrees));
    const double odds = as_noise - as_misfit, belief = 1 / (1 + std::exp(-odds));
    const double error = std::sqrt((seen - 1) * view.channels / fit.weight);
    // The penalty ranks the model among the others, and leaves its error bars alone.
    const double clarity = std::log(error / tuning.SLIGHT_MISFIT + 1e-9) /
                           std::log(tuning.CLEAR_MISFIT / tuning.SLIGHT_MISFIT);
    const double penalty = model.traits.misfit_penalty * std::clamp(clarity, 0.0, 1.0);
    return {std::min(as_noise, as_misfit + penalty),
            1 + (wide * (1 + belief * (tuning.UNSEEN_MISFIT - 1)) - 1) * belief, odds,
            odds > tuning.POOR_ODDS && error * std::sqrt(student(degrees)) > tuning.POOR_MISFIT,
            quiet.precision};
}

// The prior's cost, with a steep rise beyond the coefficients that physics allows.
double prior_cost(const Fit& fit, const Model& model) {
    const double beyond = std::sqrt(fit.prior_cost) - model.traits.prior_limit;
    const Tuning& tuning = model.view.tuning;
    const double wall = std::min(tuning.WALL_STEEPNESS * beyond * beyond, tuning.WALL_HEIGHT);
    return fit.prior_cost + (beyond > 0 ? wall : 0);
}

}  // namespace

Symmetric Symmetric::inverse() const {
    const double x = std::max(xx, 1e-100), y = std::max(yy, 1e-100);
    const double size = std::max(x * y - xy * xy, 1e-13 * x * y);
    return {y / size, -xy / size, x / size};
}

Candidate assess(const Fit& fit, const Model& model, int sources, const Region& region) {
    const ModelView& view = model.view;
    const Tuning& tuning = view.tuning;
    const auto variance_of = [&](double error) {
        return error * error * fit.weight / view.channels;
    };
    const Residual residual = weigh(fit, model, sources, region, 1);
    const double widening = residual.widening + variance_of(model.traits.accuracy);
    const Symmetric precision =
        widening > 1 ? posterior(fit, view, widening, 1).precision : residual.precision;
    Candidate result{&fit,
                     fit.parameters[2 * view.terms - 2],
                     fit.parameters[2 * view.terms - 1],
                     floored(precision, region).inverse(),
                     residual.score + prior_cost(fit, model),
                     0,
                     widening,
                     residual.odds,
                     residual.poor_fit,
                     false};
    if (const double floor = variance_of(tuning.NEGLIGIBLE_MISFIT); floor > 1)
        result.negligible = residual.score - weigh(fit, model, sources, region, floor).score;

    // From where the source seems to be to where it is.
    const double seeming =
        std::sqrt(std::max(1 - 2 * model.traits.lift * result.v * result.v, 0.25));
    result.u = std::clamp(result.u / seeming, -1.0, 1.0), result.v /= seeming;

    const double edge = std::clamp(result.v, region.far, region.near), beyond = edge - result.v;
    result.outside = std::min(result.v - region.far, region.near - result.v) < 1e-9 * region.far;
    const double to_edge = beyond * beyond / (2 * result.covariance.yy);
    result.score += std::min(to_edge, tuning.OUTSIDE_PENALTY);
    if (to_edge < tuning.OUTSIDE_PENALTY) {
        result.u =
            std::clamp(result.u + beyond * result.covariance.xy / result.covariance.yy, -1., 1.);
        result.v = edge;
    }
    return result;
}

double unaided_variance_v(const Candidate& candidate, const Model& model) {
    if (model.traits.shared) return candidate.covariance.yy;  // its prior is physics, not a guess
    return posterior(*candidate.fit, model.view, candidate.widening, 1e-6).precision.inverse().yy;
}

double share_coefficient(Candidate* const* sources, int count, const Model& model) {
    // Each fit is a Gaussian in (c, position). Its position follows c by the matrix `follow`.
    struct Part {
        double c[2], follow[2][2];
        Symmetric precision, given_c;
    } parts[kMaxSources];
    const double prior = 2 * model.view.prior_precision[0];
    const Pair mean = model.view.prior_mean[0];
    Symmetric total{prior, 0, prior};
    double pulled[2] = {0, 0}, change = 0;
    for (int k = 0; k < count; ++k) {
        const Fit& fit = *sources[k]->fit;
        const auto h = [&](int i, int j) {
            return fit.curvature[lower(i, j)] * 2 * fit.weight / sources[k]->widening;
        };
        Part& part = parts[k];
        part.c[0] = fit.parameters[0] - mean.re, part.c[1] = fit.parameters[1] - mean.im;
        const Symmetric g = part.given_c = Symmetric{h(2, 2) + 1, h(3, 2), h(3, 3) + 1}.inverse();
        for (int j = 0; j < 2; ++j) {
            part.follow[0][j] = -(g.xx * h(2, j) + g.xy * h(3, j));
            part.follow[1][j] = -(g.xy * h(2, j) + g.yy * h(3, j));
        }
        const auto marginal = [&](int i, int j) {
            return h(i, j) + h(2, i) * part.follow[0][j] + h(3, i) * part.follow[1][j];
        };
        const Symmetric p =
            part.precision = {marginal(0, 0) + prior, marginal(1, 0), marginal(1, 1) + prior};
        total = {total.xx + p.xx - prior, total.xy + p.xy, total.yy + p.yy - prior};
        pulled[0] += p.xx * part.c[0] + p.xy * part.c[1];
        pulled[1] += p.xy * part.c[0] + p.yy * part.c[1];
        change += std::log(p.inverse().determinant() * prior * prior) / 2;
    }
    const Symmetric spread = total.inverse();
    const double c[2] = {spread.xx * pulled[0] + spread.xy * pulled[1],
                         spread.xy * pulled[0] + spread.yy * pulled[1]};
    double discord = 0;
    for (int k = 0; k < count; ++k)
        discord += parts[k].precision.form(c[0] - parts[k].c[0], c[1] - parts[k].c[1]);
    // Sources that disagree keep their own coefficients, at a price.
    const Tuning& tuning = model.view.tuning;
    if (discord > 2 * (count - 1) + tuning.DISCORD) return tuning.MISFIT_PENALTY;

    for (int k = 0; k < count; ++k) {
        const Part& part = parts[k];
        const double *u = part.follow[0], *v = part.follow[1];
        const double move[2] = {c[0] - part.c[0], c[1] - part.c[1]};
        Candidate& source = *sources[k];
        if (source.outside) continue;
        source.u = std::clamp(source.u + u[0] * move[0] + u[1] * move[1], -1.0, 1.0);
        source.v = std::max(source.v + v[0] * move[0] + v[1] * move[1], 0.0);
        source.covariance = {part.given_c.xx + spread.form(u[0], u[1]),
                             part.given_c.xy + spread.xx * u[0] * v[0] + spread.yy * u[1] * v[1] +
                                 spread.xy * (u[0] * v[1] + u[1] * v[0]),
                             part.given_c.yy + spread.form(v[0], v[1])};
    }
    return change + (discord - std::log(spread.determinant() * prior * prior) -
                     (count - 1) * prior * (c[0] * c[0] + c[1] * c[1])) /
                        2;
}

}  // namespace nearfield
