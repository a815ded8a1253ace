// Gauss-Newton descent on position and coupling together, with a candidate in each lane.
// fit/likelihood.py has the cost, and its equations.
#pragma once

#include "response.h"

namespace nearfield {
namespace {

// The cost at one point per lane, with Q's gradient and curvature, both halved.
// Terms is P where that is known at compile time, and otherwise 0.
template <int Terms, int Places>
struct Linearisation {
    static constexpr int kTerms = Terms ? Terms : kMaxTerms, kSize = 2 * kTerms - 2 + Places;
    VDouble cost, prior_cost, misfit, weight, gain;
    VDouble pull;  // d cost / d Q
    VDouble gradient[kSize], curvature[lower(kSize, 0)];

    void evaluate(const RefineJob& job, const VDouble* z, const CDouble* columns, CDouble* shadow) {
        const int terms = Terms ? Terms : job.model->terms, channels = job.model->channels;
        const int count = terms + Places;

        // The columns' inner products: `along` with b, `noise` within the noise subspace.
        CDouble along[kTerms + Places], noise[kTerms + Places][kTerms + Places];
        along[0] = CDouble{};
#pragma GCC unroll 5
        for (int i = 0; i < count; ++i) {
            CDouble sums[kTerms + Places];
            for (int j = 0; j <= i; ++j) sums[j] = CDouble{};
            for (int m = 0; m < channels; ++m) {
                const CDouble column = columns[i * channels + m];
                for (int j = 0; j < i; ++j) sums[j].add(column.conj(), columns[j * channels + m]);
                sums[i].re = sums[i].re + column.re * column.re + column.im * column.im;
            }
            for (int j = 0; j <= i; ++j) noise[i][j] = sums[j];
            along[i] = sums[0];
        }
        gain = along[0].re;
        // With several sources, the error of P_noise b depends on where b lies in their subspace.
        const bool several = job.sources > 1;
        for (int i = 0; i < count && several; ++i) along[i] = CDouble{};
        for (int n = 0; n < job.sources; ++n) {
            CDouble t[kTerms + Places];
            for (int i = 0; i < count; ++i) t[i] = CDouble{};
            for (int m = 0; m < channels; ++m) {
                const Pair& u = job.subspace[n * channels + m];
                for (int i = 0; i < count; ++i) t[i].add(columns[i * channels + m], u.re, -u.im);
            }
#pragma GCC unroll 5
            for (int i = 0; i < count; ++i)
                for (int j = 0; j <= i; ++j) noise[i][j].add(-t[i].conj(), t[j]);
            shadow[n] = t[0];
            for (int i = 0; i < count && several; ++i)
                along[i].add(t[i].conj(), t[0] * all(1 / job.weights[n]));
        }
        const VDouble inverse = 1 / gain, per_along = several ? 1 / along[0].re : inverse;
        misfit = max(noise[0][0].re * inverse, all(0));
        weight = several ? gain * per_along : all(job.weights[0]);

        // A change along b alters only the gain, so it is taken out of each derivative.
        // The factor 1 - Q is exact for one source, and matters only under a large misfit.
        const VDouble size = several ? inverse : max(1 - misfit, all(0.1)) * inverse;
#pragma GCC unroll 4
        for (int i = 1; i < count; ++i) {
            along[i] = along[i] * per_along;
            CDouble slope = noise[i][0];
            slope += along[i] * -noise[0][0].re;
            const int row = i < terms ? 2 * i - 2 : i + terms - 2;
            gradient[row] = slope.re * inverse;
            if (i < terms) gradient[row + 1] = slope.im * inverse;
            for (int j = 1; j <= i; ++j) {
                CDouble h = noise[i][j];
                h.add(-slope, along[j].conj());
                h.add(-along[i], noise[j][0].conj());
                h = h * size;
                const int column = j < terms ? 2 * j - 2 : j + terms - 2;
                curvature[lower(row, column)] = h.re;
                if (j < terms && j < i) curvature[lower(row, column + 1)] = -h.im;
                if (i < terms) {
                    curvature[lower(row + 1, column)] = j < i ? h.im : all(0);
                    curvature[lower(row + 1, column + 1)] = h.re;
                }
            }
        }

        prior_cost = all(0);
        for (int p = 0; p < terms - 1; ++p) {
            const Pair& mean = job.model->prior_mean[p];
            prior_cost += CDouble{z[2 * p] - mean.re, z[2 * p + 1] - mean.im}.power() *
                          job.model->prior_precision[p];
        }
        const double knee = channels - job.sources + job.model->constants.KNEE_MARGIN;
        const VDouble plain = weight * misfit, excess = max(plain * (1 / knee), all(1));
        cost = min(plain, all(knee)) + knee * log(excess) + prior_cost;
        pull = weight / excess;
    }

    // The Gauss-Newton step, with the place kept in bounds and within `reach` of its longest steps.
    // Returns the gain in cost that it promises.
    VDouble step(const RefineJob& job, const VDouble* z, double reach, VDouble* s) const {
        const int e = 2 * (Terms ? Terms : job.model->terms) - 2, size = e + Places;
        const int u = size - 2, v = size - 1;
        const Geometry& array = job.model->array;
        VDouble h[lower(kSize, 0)], g[kSize], inverse[kSize];
        for (int i = 0; i < lower(size, 0); ++i) h[i] = pull * curvature[i];
        for (int i = 0; i < size; ++i) g[i] = pull * gradient[i];
        for (int i = 0; i < e; ++i) {
            const Pair& mean = job.model->prior_mean[i / 2];
            h[lower(i, i)] += job.model->prior_precision[i / 2];
            g[i] += job.model->prior_precision[i / 2] * (z[i] - (i % 2 ? mean.im : mean.re));
        }
        for (int i = e; i < size; ++i) h[lower(i, i)] = h[lower(i, i)] * (1 + 1e-12) + 1e-9;
        // e goes with the coefficients, unless it is held.
        VDouble step_u = all(job.step_u);
        if (Places == 3) {
            const VMask pressed =
                ((z[e] <= array.low[0]) & (g[e] > 0)) | ((z[e] >= array.high[0]) & (g[e] < 0));
            h[lower(e, e)] = pressed | (all(reach) == 0) ? all(1e30) : h[lower(e, e)];
            // Near the zenith, a step round is a short one.
            const VDouble out = array.shape == kDome ? z[e] : 1 - z[e] * z[e] * 0.405;
            if (array.periodic)
                step_u = max(min(step_u / max(max(out, -out), all(1e-9)), all(1)), step_u);
        }

        VDouble promise{};
#pragma GCC unroll 4
        for (int k = 0; k < u; ++k) {
            inverse[k] = 1 / h[lower(k, k)];
            promise += g[k] * g[k] * inverse[k];
            for (int i = k + 1; i < size; ++i) {
                const VDouble factor = h[lower(i, k)] * inverse[k];
                g[i] -= factor * g[k];
                for (int j = k + 1; j <= i; ++j) h[lower(i, j)] -= factor * h[lower(j, k)];
            }
        }

        const VDouble uu = h[lower(u, u)], uv = h[lower(v, u)], vv = h[lower(v, v)];
        const auto limit = [&](VDouble wish, int i, double low, double high, VDouble longest) {
            return max(max(min(min(wish, high - z[i]), reach * longest), low - z[i]),
                       -reach * longest);
        };
        const auto limit_v = [&](VDouble wish) {
            // Inside a wide array the grid's rows are even in r, a seventh of a wavelength apart.
            const VDouble row = z[v] * z[v] * (job.step_v > 0 ? 1. / 7 : 0);
            return limit(wish, v, 0, job.max_v, max(all(job.step_v), row));
        };
        s[v] = limit_v((uv * g[u] - uu * g[v]) / max(uu * vv - uv * uv, uu * vv * 1e-14));
        s[u] = limit(-(g[u] + uv * s[v]) / uu, u, array.low[1], array.high[1], step_u);
        s[v] = limit_v(-(g[v] + uv * s[u]) / vv);
        promise -= s[u] * (2 * g[u] + uu * s[u] + 2 * uv * s[v]) + s[v] * (2 * g[v] + vv * s[v]);

        VDouble length = all(1);
        for (int k = u - 1; k >= 0; --k) {
            for (int i = k + 1; i < size; ++i) g[k] += h[lower(i, k)] * s[i];
            s[k] = -g[k] * inverse[k];
            if (Places == 3 && k == e)
                s[e] = max(min(s[e], array.high[0] - z[e]), array.low[0] - z[e]);
            const double longest = k < e ? job.model->coefficient_step : job.step_e;
            length = max(length, max(s[k], -s[k]) * (1 / longest));
        }
        for (int i = 0; i < size; ++i) s[i] *= 1 / length;
        return promise;
    }
};

// The part of Q that lies along j b_m in each channel.
inline VDouble phase_misfit(const RefineJob& job, const CDouble* b, const CDouble* shadow,
                            VDouble gain) {
    VDouble sum{};
    for (int m = 0; m < job.model->channels; ++m) {
        CDouble projected{};
        for (int n = 0; n < job.sources; ++n) {
            const Pair& u = job.subspace[n * job.model->channels + m];
            projected.add(shadow[n], u.re, u.im);
        }
        const VDouble across = (projected * b[m].conj()).im;
        sum += across * across / (b[m].power() + 1e-30);
    }
    return sum / gain;
}

template <int Terms, int Places>
void refine_lanes(const RefineJob& job, const Fit* home, Fit* fits, int count,
                  double& best_of_all) {
    using Point = Linearisation<Terms, Places>;
    const ModelView& model = *job.model;
    const Constants& constants = model.constants;
    const int terms = Terms ? Terms : model.terms, size = 2 * terms - 2 + Places;
    CDouble* columns = static_cast<CDouble*>(job.scratch);
    CDouble* work = columns + (terms + Places) * model.channels;
    CDouble shadow[kMaxSources];

    VDouble z[Point::kSize] = {}, best[Point::kSize], best_step[Point::kSize] = {};
    for (int p = 0; p < terms - 1; ++p)
        z[2 * p] = all(model.prior_mean[p].re), z[2 * p + 1] = all(model.prior_mean[p].im);
    for (int i = 0; home && i < size; ++i) z[i] = all(home->parameters[i]);
    for (int i = size - Places; i < size; ++i)
        for (int lane = 0; lane < kDoubles; ++lane)
            z[i][lane] = fits[lane < count ? lane : 0].parameters[i];
    for (int i = 0; i < size; ++i) best[i] = z[i];

    // A full step along a curved valley may climb its wall, and the next one comes down again. So
    // one rise is let pass; after a second, the lane returns to its best point with a shorter step.
    VDouble best_cost = all(1e300), shrink = all(1);
    VMask done{}, rose{}, returned{};
    Point point;
    for (int steps = 0; steps < constants.MOST_STEPS && any(~done); ++steps) {
        respond<Terms, Places>(model, z, count, columns, work);
        point.evaluate(job, z, columns, shadow);
        VDouble s[Point::kSize];
        const bool settling = steps == 0 && terms > 1;  // the coefficients move first, alone
        const VDouble promise = point.step(job, z, settling ? 0 : 1, s);

        const VMask better = (point.cost < best_cost) & ~done, back = ~better & rose;
        best_cost = better ? point.cost : best_cost;
        shrink = better ? min(shrink * 2, all(1)) : back ? shrink * 0.25 : shrink;
        rose = ~better & ~back;
        const VMask arrived =
            (promise < constants.CONVERGED) & (point.cost < best_cost + 0.1) & ~done;
        for (int i = 0; i < size; ++i) {
            best[i] = arrived ? z[i] + s[i] : better ? z[i] : best[i];
            best_step[i] = better ? s[i] : best_step[i];
            z[i] = back | better ? best[i] + best_step[i] * shrink : z[i] + s[i];
        }
        if (settling) continue;
        if (home) {
            const VDouble du = (z[size - 2] - home->parameters[size - 2]) * (1 / job.step_u);
            const VDouble dv = (z[size - 1] - home->parameters[size - 1]) * (1 / job.step_v);
            returned |= (du * du + dv * dv < constants.RETURNED * constants.RETURNED) & ~done;
        }
        done |= arrived | returned | (shrink < 0.01);
        if (job.sources == 1 && steps >= 2) {
            for (int lane = 0; lane < count; ++lane)
                best_of_all = min(best_of_all, best_cost[lane]);
            done |= better & (best_cost - 4 * promise > best_of_all + constants.DECISIVE);
        }
    }

    for (int lane = 0; lane < count; ++lane) fits[lane].cost = __builtin_inf();
    if (!any(~returned)) return;
    if (Places == 3) fold(model.array, best[size - Places], best[size - 2]);
    respond<Terms, Places>(model, best, count, columns, work);
    point.evaluate(job, best, columns, shadow);
    const VDouble phases = phase_misfit(job, columns, shadow, point.gain);
    const VDouble unit = 1 / sqrt(point.gain);
    for (int lane = 0; lane < count; ++lane) {
        if (returned[lane]) continue;
        Fit& fit = fits[lane];
        for (int i = 0; i < size; ++i) fit.parameters[i] = best[i][lane];
        for (int i = 0; i < lower(size, 0); ++i) fit.curvature[i] = point.curvature[i][lane];
        for (int n = 0; n < job.sources; ++n)
            fit.direction[n] = {shadow[n].re[lane] * unit[lane], shadow[n].im[lane] * unit[lane]};
        fit.cost = point.cost[lane], fit.prior_cost = point.prior_cost[lane];
        fit.misfit = point.misfit[lane], fit.phase_misfit = phases[lane];
        fit.weight = point.weight[lane], fit.gain = point.gain[lane];
    }
}

template <int Places>
void refine_places(const RefineJob& job, const Fit* home, Fit* fits, int count) {
    constexpr decltype(&refine_lanes<0, Places>) kByTerms[] = {
        refine_lanes<0, Places>, refine_lanes<1, Places>, refine_lanes<2, Places>,
        refine_lanes<3, Places>};
    const auto lanes = kByTerms[job.model->terms <= 3 ? job.model->terms : 0];
    double best = home ? home->cost : 1e300;
    for (int first = 0; first < count; first += kDoubles)
        lanes(job, home, fits + first, min(count - first, kDoubles), best);
}

void refine(const RefineJob& job, const Fit* home, Fit* fits, int count) {
    (job.model->array.places == 2 ? refine_places<2> : refine_places<3>)(job, home, fits, count);
}

}  // namespace
}  // namespace nearfield
