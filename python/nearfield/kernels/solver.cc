#include "solver.h"

#include <algorithm>
#include <cmath>

namespace nearfield {
namespace {

// The best candidate for a source, together with its rivals from every model.
class Mixture {
  public:
    Mixture(const Candidate& best, const Model& model) : best_(best) { add(best, model, 0); }

    void add(const Candidate& rival, const Model& model, double behind) {
        const Tuning& tuning = model.view.tuning;
        if (behind > tuning.RIVAL) return;
        const double weight = std::exp(-behind), du = rival.u - best_.u, dv = rival.v - best_.v;
        // An unknown lift b makes the source seem sqrt(r² + 2b) away, which scales u and v alike.
        const double shrink = model.traits.lift_std * rival.v * rival.v;
        const Symmetric &own = best_.covariance,
                        other = rival.covariance.plus(shrink * rival.u, shrink * rival.v);
        const Symmetric moment = other.plus(du, dv);
        sum_ = {sum_.xx + weight * moment.xx, sum_.xy + weight * moment.xy,
                sum_.yy + weight * moment.yy};
        unaided_ += weight * std::min(unaided_variance_v(rival, model), 100 * best_.v * best_.v);
        weight_ += weight;
        if (behind > tuning.ALTERNATIVE) return;
        angle_apart =
            angle_apart || du * du > tuning.APART * tuning.APART * std::max(own.xx, other.xx);
        range_apart =
            range_apart || dv * dv > tuning.APART * tuning.APART * std::max(own.yy, other.yy);
    }

    // The second moments of all of them, about the best.
    Symmetric covariance() const {
        return {sum_.xx / weight_, sum_.xy / weight_, sum_.yy / weight_};
    }
    double unaided() const { return unaided_ / weight_; }

    bool angle_apart = false, range_apart = false;

  private:
    const Candidate& best_;
    Symmetric sum_{};
    double weight_ = 0, unaided_ = 0;
};

// `verdict` is that on the frame as a whole.
Estimate report(const Candidate& best, const Mixture& mixture, double snr, Status verdict,
                double wavelength_m, const Tuning& tuning) {
    const Symmetric spread = mixture.covariance();
    const double u = best.u, v = best.v;
    const double limit = tuning.RESOLVED * tuning.RESOLVED * v * v;
    const bool blind = verdict == Status::weak || best.outside || !(mixture.unaided() < limit);
    const bool resolved = !blind && spread.yy < limit;
    const double sine = std::sqrt(1 - u * u), range_m = wavelength_m / v;
    // Half the span in θ of a 95 % interval's longer side, which stays finite at endfire.
    const double theta = std::acos(u), std_u = std::sqrt(spread.xx);
    double theta_std = std_u / sine;
    if (std_u > 0.05 * sine * sine)
        theta_std = std::max(std::acos(std::max(u - 2 * std_u, -1.0)) - theta,
                             theta - std::acos(std::min(u + 2 * std_u, 1.0))) /
                    1.95;

    Status status = resolved ? Status::ok : Status::range_unresolved;
    if (mixture.angle_apart || (mixture.range_apart && !blind)) status = Status::ambiguous;
    if (best.poor_fit) status = Status::poor_fit;
    if (verdict != Status::ok) status = verdict;
    return {theta * kDegrees,
            range_m,
            theta_std * kDegrees,
            resolved ? range_m * std::sqrt(spread.yy) / v : HUGE_VAL,
            resolved ? range_m * u : NAN,
            resolved ? range_m * sine : NAN,
            10 * std::log10(snr),
            spread.xy / std::sqrt(spread.xx * spread.yy),
            status};
}

// A model that has fewer than two fits of the source repeats the winner's.
Lead lead(const Explanation& winner, int source, const Explanation* explanations,
          const double* totals, int models) {
    const Candidate& own = winner.chosen[source]->candidate;
    Lead result{own.fit, own.widening, {}};
    for (int m = 0; m < models; ++m) {
        int count = 0;
        const auto add = [&](const Fit& fit, const Model& model) {
            if (count < 2)
                std::copy_n(fit.parameters + 2 * model.view.terms - 2, 2,
                            result.places[m][count++]);
        };
        if (std::isfinite(totals[m]))
            for (const Explanation::Entry& entry : explanations[m].entries)
                if (count < 2 && winner.source_of(entry) == source)
                    add(*entry.candidate.fit, *explanations[m].model);
        add(*own.fit, *winner.model), add(*own.fit, *winner.model);
    }
    return result;
}

}  // namespace

void Solver::locate(const Complex* covariance, double snapshots, History* history, int sources,
                    bool careful, Result& result) const {
    thread_local struct {
        Subspace subspace;
        Explanation explanations[kMaxModels];
    } state;
    auto& [subspace, explanations] = state;
    const int models = int(grid->models.size()), channels = grid->models[0]->view.channels;
    const Tuning& tuning = grid->models[0]->view.tuning;
    // One who asks about a single frame gets the best guess, flagged; silence in a stream gets
    // none.
    const int fewest = sources ? sources : counting || history ? 0 : 1;
    result.flaw = subspace.estimate(covariance, channels, snapshots, fewest,
                                    sources ? sources : most_sources, unevenness, tuning);
    result.count = 0, result.doubt = Doubt::none, result.subspace = &subspace;
    result.model = history ? std::max(history->chosen, 0) : 0;
    if (!subspace.sources) return;
    if (careful && subspace.detected && (subspace.faint || subspace.excess > 0)) {
        result.doubt = Doubt::count;
        return;
    }

    double totals[kMaxModels];
    for (int m = 0; m < models; ++m) {
        totals[m] = HUGE_VAL;
        if (channels - subspace.sources <= grid->models[m]->view.terms) continue;
        explanations[m].fit(*grid, search, region, m, subspace);
        totals[m] = explanations[m].score + (history ? tuning.FADE * history->against[m] : 0);
    }
    const int best = int(std::min_element(totals, totals + models) - totals);
    if (!std::isfinite(totals[best])) return;
    if (!history || history->chosen < 0 || totals[result.model] > totals[best] + tuning.HYSTERESIS)
        result.model = best;
    if (history) {
        history->chosen = result.model;
        for (int m = 0; m < models; ++m)
            history->against[m] = std::min(totals[m] - totals[best], tuning.MEMORY);
    }

    Status verdict =
        subspace.excess > (counting ? 0 : tuning.IGNORABLE) ? Status::poor_fit : Status::ok;
    if (!subspace.detected) verdict = Status::weak;
    const Explanation& winner = explanations[result.model];
    result.count = int(winner.chosen.size());
    for (int k = 0; k < result.count; ++k) {
        const Explanation::Entry* source = winner.chosen[k];
        Mixture mixture(source->candidate, *winner.model);
        for (int m = 0; m < models; ++m) {
            const double behind = totals[m] - totals[result.model];
            if (behind > tuning.RIVAL) continue;
            // Each model's entries for this source are measured from the best of them.
            double first = m == result.model ? source->candidate.score : HUGE_VAL;
            for (const Explanation::Entry& entry : explanations[m].entries) {
                if (&entry == source || winner.source_of(entry) != k) continue;
                const double score = entry.candidate.score + winner.correlation_penalty(entry, k);
                first = std::min(first, score);
                mixture.add(entry.candidate, *explanations[m].model, behind + score - first);
            }
        }
        int rank = 0;  // by θ
        for (int other = 0; other < result.count; ++other) {
            const double u = winner.chosen[other]->candidate.u;
            rank += u > source->candidate.u || (u == source->candidate.u && other < k);
        }
        result.sources[rank] = report(source->candidate, mixture, source->power / subspace.noise,
                                      verdict, wavelength_m, tuning);
        result.leads[rank] = lead(winner, k, explanations, totals, models);
        if (subspace.detected && source->candidate.misfit_odds > tuning.SUSPICIOUS)
            result.doubt = Doubt::misfit;
    }
}

}  // namespace nearfield
