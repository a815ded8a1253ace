#include "candidate.h"

#include "height.h"

namespace nearfield {
namespace {

// (Student's t / 1.96)² at 97.5 %: what it costs to estimate a variance from few residuals.
double student(int degrees) {
    constexpr double kFew[] = {42.0, 4.82, 2.64, 2.01};
    return degrees <= 4 ? kFew[degrees - 1] : 1 + 2.42 / (degrees - 1.6);
}

// The last `places` rows and columns of a packed matrix.
Symmetric place_block(const double* packed, int size, int places) {
    Symmetric block{{{1}}};
    for (int i = 3 - places; i < 3; ++i)
        for (int j = 3 - places; j <= i; ++j)
            block[i][j] = block[j][i] = packed[lower(size - 3 + i, size - 3 + j)];
    return block;
}

struct Posterior {
    Symmetric precision;  // of the place, with the coefficients integrated out
    double narrowing;     // the coefficients' determinant over their prior's
};

// For errors `widening` times the noise, and the prior at `prior_share` of its strength.
Posterior posterior(const Fit& fit, const ModelView& model, double widening, double prior_share) {
    const int count = 2 * model.terms - 2, size = count + model.array.places;
    double h[lower(kMaxParameters, 0)], narrowing = 1;
    for (int i = 0; i < lower(size, 0); ++i) h[i] = fit.curvature[i] * (2 * fit.weight / widening);
    for (int k = 0; k < count; ++k) {
        const double prior = 2 * model.prior_precision[k / 2] * prior_share;
        const double pivot = std::max(h[lower(k, k)], 0.0) + prior, inverse = 1 / pivot;
        narrowing *= pivot / prior;
        for (int i = k + 1; i < size; ++i) {
            const double factor = h[lower(i, k)] * inverse;
            for (int j = k + 1; j <= i; ++j) h[lower(i, j)] -= factor * h[lower(j, k)];
        }
    }
    return {place_block(h, size, model.array.places), narrowing};
}

// Adds the precision of a uniform spread over all angles and ranges, as a floor.
Symmetric floored(Symmetric precision, const Geometry& array, const Region& region) {
    for (int i = 3 - array.places; i < 3; ++i) {
        const double span = i == V ? region.max_v : array.half_spans[i];
        precision[i][i] = std::max(precision[i][i], 0.0) + 3 / (span * span);
    }
    return precision;
}

// Laplace's approximation: -log of the share of the prior's volume that fits.
double occam(const Posterior& posterior, const Geometry& array, const Region& region) {
    return std::log(posterior.narrowing *
                    floored(posterior.precision, array, region).determinant()) /
           2;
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
    Symmetric precision;  // of the place, under noise alone
};

// `floor` is the least variance believed, over the noise's.
Residual weigh(const Fit& fit, const Model& model, int sources, const Region& region,
               double floor) {
    const ModelView& view = model.view;
    const Constants& constants = view.constants;
    const int spare = view.channels - sources, unknowns = view.terms - 1;
    const int phase_degrees = spare - unknowns - view.array.places,
              degrees = phase_degrees + spare - unknowns;
    const double cost = fit.weight * fit.misfit;
    const double phase_cost = std::min(fit.weight * fit.phase_misfit / (1 - fit.misfit), cost);
    const Posterior quiet = posterior(fit, view, floor, 1);
    const double as_noise =
        residual_cost(cost, 2 * spare, floor) + occam(quiet, view.array, region);
    // Two channels leave only their amplitudes to show an error, and the phase may have as much.
    if (degrees <= 0)
        return {as_noise, std::max(2 * (cost - constants.UNLIKELY), 1.0), 0, false,
                quiet.precision};
    const double seen = std::max(2 * cost / degrees, floor);
    const double seen_phase =
        phase_degrees > 0 ? std::max(2 * phase_cost / phase_degrees, floor) : floor;
    if (seen < constants.QUIET_VARIANCE * floor &&
        seen_phase < constants.QUIET_PHASE_VARIANCE * floor &&
        cost < (spare + constants.UNLIKELY) * floor)
        return {as_noise, 1, 0, false, quiet.precision};

    double as_misfit = residual_cost(cost, 2 * spare, seen) +
                       occam(posterior(fit, view, seen, 1), view.array, region);
    // Receivers err mostly in phase, which leaves the amplitudes as the model has them.
    if (!unknowns && phase_degrees > 0) {
        const double seen_amplitude = std::max(2 * (cost - phase_cost) / spare, floor);
        as_misfit = std::min(as_misfit,
                             residual_cost(phase_cost, spare, seen_phase) +
                                 residual_cost(cost - phase_cost, spare, seen_amplitude) +
                                 std::min(seen_amplitude / floor - 1, constants.AMPLITUDE_PENALTY) +
                                 occam(posterior(fit, view, seen_phase, 1), view.array, region));
    }
    as_misfit += constants.UNLIKELY;

    // The position rests on the phases, so their own residual counts where it is the larger.
    double wide = seen * student(degrees);
    if (phase_degrees > 1) wide = std::max(wide, seen_phase * student(phase_degrees));
    const double odds = as_noise - as_misfit, belief = 1 / (1 + std::exp(-odds));
    const double error = std::sqrt((seen - 1) * view.channels / fit.weight);
    // The penalty ranks the model and the place among the others, and leaves the error bars alone.
    const double clarity = std::log(error / constants.SLIGHT_MISFIT + 1e-9) /
                           std::log(constants.CLEAR_MISFIT / constants.SLIGHT_MISFIT);
    const double penalty = (model.traits.misfit_penalty + unusual(model, place_of(fit, view))) *
                           std::clamp(clarity, 0.0, 1.0) * overconfidence(view);
    return {
        std::min(as_noise, as_misfit + penalty),
        1 + (wide * (1 + belief * (constants.UNSEEN_MISFIT - 1)) - 1) * belief, odds,
        odds > constants.UNLIKELY && error * std::sqrt(student(degrees)) > constants.POOR_MISFIT,
        quiet.precision};
}

// The prior's cost, with a steep rise beyond the coefficients that physics allows.
double prior_cost(const Fit& fit, const Model& model) {
    const double beyond = std::sqrt(fit.prior_cost) - model.traits.prior_limit;
    const Constants& constants = model.view.constants;
    const double wall = std::min(constants.WALL_STEEPNESS * beyond * beyond, constants.WALL_HEIGHT);
    return fit.prior_cost + (beyond > 0 ? wall : 0);
}

// From where the source seems to be to where it is.
Place unlifted(const Fit& fit, const Model& model) {
    const Place place = place_of(fit, model.view);
    if (!model.traits.lift) return place;
    const double seeming =
        std::sqrt(std::max(1 - 2 * model.traits.lift * place[V] * place[V], 0.25));
    return {0, std::clamp(place[U] / seeming, -1.0, 1.0), place[V] / seeming};
}

}  // namespace

Candidate assess(const Fit& fit, const Model& model, int sources, const Region& region) {
    const ModelView& view = model.view;
    const Constants& constants = view.constants;
    const auto variance_of = [&](double error) {
        return error * error * fit.weight / view.channels;
    };
    const Residual residual = weigh(fit, model, sources, region, 1);
    const double widening = residual.widening + variance_of(model.traits.accuracy);
    const Symmetric precision =
        widening > 1 ? posterior(fit, view, widening, 1).precision : residual.precision;
    const auto [place, covariance, nats, contradicted] =
        held(model, region.height, unlifted(fit, model),
             floored(precision, view.array, region).inverse());
    Candidate result{&fit, place,    covariance,    residual.score + prior_cost(fit, model) + nats,
                     0,    widening, residual.odds, residual.poor_fit || contradicted,
                     false};
    if (const double floor = variance_of(constants.NEGLIGIBLE_MISFIT); floor > 1)
        result.negligible = residual.score - weigh(fit, model, sources, region, floor).score;

    // The gains of two channels are not known well enough to choose among their aliases.
    if (view.channels == 2) {
        result.score = fit.weight * fit.phase_misfit, result.outside = true;
        return result;
    }

    const double v = place[V], edge = std::clamp(v, region.far, region.near), beyond = edge - v;
    result.outside = std::min(v - region.far, region.near - v) < 1e-9 * region.far;
    const double to_edge = beyond * beyond / (2 * covariance[V][V]);
    result.score += std::min(to_edge, constants.UNLIKELY);
    if (to_edge < constants.UNLIKELY && view.array.shape == kLine) {
        result.place =
            bounded(view.array, moved(place, covariance[V], beyond / covariance[V][V]), HUGE_VAL);
        result.place[V] = edge;
    }
    return result;
}

double unaided_variance_v(const Candidate& candidate, const Model& model) {
    if (model.traits.shared)
        return candidate.covariance[V][V];  // its prior is physics, not a guess
    return posterior(*candidate.fit, model.view, candidate.widening, 1e-6)
        .precision.inverse()[V][V];
}

double share_coefficient(Candidate* const* sources, int count, const Model& model,
                         const Region& region) {
    // Each fit is a Gaussian in (c, place). Its place follows c by the columns `follow`. The two
    // parts of c stand as a line's place does.
    struct Part {
        Place c, follow[3];
        Symmetric precision, given_c;
    } parts[kMaxSources];
    const ModelView& view = model.view;
    const int places = view.array.places;
    const double prior = 2 * view.prior_precision[0];
    const Symmetric own_prior{{{1}, {0, prior}, {0, 0, prior}}};
    Symmetric total = own_prior;
    Place pulled{};
    double change = 0;
    for (int k = 0; k < count; ++k) {
        const Fit& fit = *sources[k]->fit;
        double h[lower(5, 0)];
        for (int i = 0; i < lower(2 + places, 0); ++i)
            h[i] = fit.curvature[i] * 2 * fit.weight / sources[k]->widening;
        Part& part = parts[k];
        part.c = {0, fit.parameters[0] - view.prior_mean[0].re,
                  fit.parameters[1] - view.prior_mean[0].im};
        part.given_c = floored(place_block(h, 2 + places, places), view.array, region).inverse();
        part.precision = own_prior;
        for (int j = 1; j < 3; ++j) {
            Place cross{};
            for (int i = 3 - places; i < 3; ++i) cross[i] = h[lower(i + places - 1, j - 1)];
            part.follow[j] = moved({}, part.given_c * cross, -1);
            for (int i = 1; i <= j; ++i)
                part.precision[j][i] = part.precision[i][j] +=
                    h[lower(j - 1, i - 1)] + dot(cross, part.follow[i]);
        }
        total = total.plus(part.precision).plus(own_prior, -1);
        pulled = moved(pulled, part.precision * part.c, 1);
        change -= std::log(part.precision.determinant() / (prior * prior)) / 2;
    }
    const Symmetric spread = total.inverse();
    const Place c = spread * pulled;
    double discord = 0;
    for (int k = 0; k < count; ++k) {
        const Place move = moved(c, parts[k].c, -1);
        discord += dot(move, parts[k].precision * move);
    }
    // Sources that disagree keep their own coefficients, at a price.
    if (discord > 2 * (count - 1) + view.constants.DISCORD) return view.constants.UNLIKELY;

    const auto [d, l] = spread.factors();
    for (int k = 0; k < count; ++k) {
        const Part& part = parts[k];
        Candidate& source = *sources[k];
        if (source.outside) continue;
        Place place = unlifted(*source.fit, model);
        for (int j = 1; j < 3; ++j) place = moved(place, part.follow[j], c[j] - part.c[j]);
        const Symmetric covariance =
            part.given_c.plus(moved(part.follow[1], part.follow[2], l[2]), d[1])
                .plus(part.follow[2], d[2]);
        const Held tied =
            held(model, region.height, bounded(view.array, place, HUGE_VAL), covariance);
        source.place = tied.place, source.covariance = tied.covariance;
    }
    return change + (discord + std::log(total.determinant() / (prior * prior)) -
                     (count - 1) * prior * dot(c, c)) /
                        2;
}

}  // namespace nearfield
