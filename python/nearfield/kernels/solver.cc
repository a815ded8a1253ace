#include "solver.h"

#include <algorithm>
#include <cmath>

namespace nearfield {
namespace {

// Whether it leaves only noise, with every source level with a flat array. Free coefficients could
// then not make up for their penalty, so the time to fit them is saved.
bool is_plain(const Explanation& explanation) {
    const auto plain = [](const Explanation::Entry* source) {
        return source->candidate.misfit_odds <= 0 && source->candidate.place[E] == 1;
    };
    return explanation.model->view.array.shape == kDome &&
           std::all_of(explanation.chosen.begin(), explanation.chosen.end(), plain);
}

// A model that has fewer than two fits of the source repeats the winner's.
Observation observed(const Explanation* explanations, const double* totals, int models, int chosen,
                     int source) {
    const Explanation& winner = explanations[chosen];
    const Geometry& array = winner.model->view.array;
    Observation result{winner.chosen[source]->candidate.fit, {}};
    for (int k = 0; k < models; ++k) {
        const int m = (chosen + k) % models;
        int count = 0;
        const auto add = [&](const Fit& fit, const Model& model) {
            if (count < 2) result.guesses[k][count++] = place_of(fit, model.view);
        };
        // The best, and then one in another lobe if there is any.
        for (const double apart : {winner.model->view.constants.APART, 0.0}) {
            const Candidate* best = nullptr;
            for (const Explanation::Entry& entry : explanations[m].entries) {
                if (!std::isfinite(totals[m]) || winner.source_of(entry) != source) continue;
                const Candidate& own = entry.candidate;
                const Place gap = difference(array, own.place, (best ? *best : own).place);
                if (best ? gap[U] * gap[U] >= apart * apart * best->covariance[U][U] : !count)
                    add(*own.fit, *explanations[m].model);
                if (!best) best = &own;
            }
        }
        add(*result.fit, *winner.model), add(*result.fit, *winner.model);
    }
    return result;
}

}  // namespace

void Solver::locate(const Complex* covariance, double snapshots, History* history, int sources,
                    bool careful, Result& result) const {
    thread_local struct {
        Subspace subspace;
        Explanation explanations[kMaxModels];
        std::vector<Peak> starts;
    } state;
    auto& [subspace, explanations, starts] = state;
    const int models = int(grid->models.size()), channels = grid->models[0]->view.channels;
    const Constants& constants = grid->models[0]->view.constants;
    // One who asks about a single frame gets the best guess, flagged; silence in a stream gets
    // none.
    const int fewest = sources ? sources : counting || history ? 0 : 1;
    result.flaw = subspace.estimate(covariance, channels, snapshots, fewest,
                                    sources ? sources : most_sources, unevenness, constants);
    result.count = 0, result.refit = Refit::none, result.subspace = &subspace;
    result.model = history ? std::max(history->chosen, 0) : 0;
    if (!subspace.sources) return;
    if (careful && subspace.detected && (subspace.faint || subspace.excess > 0)) {
        result.refit = Refit::count;
        return;
    }

    const bool by_subarrays = !grid->levels.empty();
    if (by_subarrays)
        find_starts(*grid, search, 0, subspace.vectors.data(), subspace.sources, starts);
    double totals[kMaxModels];
    bool settled = false;
    for (int m = 0; m < models; ++m) {
        totals[m] = HUGE_VAL;
        if (channels - subspace.sources <= grid->models[m]->view.terms && channels > 2) continue;
        if (settled && !grid->models[m]->traits.shared) continue;
        explanations[m].fit(*grid, search, region, m, subspace, by_subarrays ? &starts : nullptr);
        totals[m] = explanations[m].score + (history ? constants.FADE * history->against[m] : 0);
        if (totals[m] <= *std::min_element(totals, totals + m + 1))
            settled =
                int(explanations[m].chosen.size()) == subspace.sources && is_plain(explanations[m]);
    }
    const int best = int(std::min_element(totals, totals + models) - totals);
    if (!std::isfinite(totals[best])) return;
    if (!history || history->chosen < 0 || totals[result.model] > totals[best] + constants.DECISIVE)
        result.model = best;
    if (history) {
        history->chosen = result.model;
        for (int m = 0; m < models; ++m)
            history->against[m] = std::min(totals[m] - totals[best], constants.MEMORY);
    }

    const int doubts = kMisfit * (subspace.excess > (counting ? 0 : constants.IGNORABLE)) |
                       kNoise * !subspace.detected;
    const Explanation& winner = explanations[result.model];
    result.count = int(winner.chosen.size());
    for (int k = 0; k < result.count; ++k) {
        const Explanation::Entry* source = winner.chosen[k];
        Mixture mixture(source->candidate, *winner.model);
        for (int m = 0; m < models; ++m) {
            const double behind = totals[m] - totals[result.model];
            if (behind > constants.RIVAL) continue;
            // Each model's entries for this source are measured from the best of them.
            double first = m == result.model ? source->candidate.score : HUGE_VAL;
            for (const Explanation::Entry& entry : explanations[m].entries) {
                if (&entry == source || winner.source_of(entry) != k) continue;
                const double score = entry.candidate.score + winner.correlation_penalty(entry, k);
                first = std::min(first, score);
                mixture.add(entry.candidate, *explanations[m].model, behind + score - first);
            }
        }
        result.sources[k] =
            mixture.posterior(source->power / subspace.noise, subspace.sources, doubts);
        result.observations[k] = observed(explanations, totals, models, result.model, k);
        if (subspace.detected && source->candidate.misfit_odds > constants.UNLIKELY)
            result.refit = Refit::misfit;
    }
}

}  // namespace nearfield
