#include "explanation.h"

#include <algorithm>
#include <cmath>

namespace nearfield {
namespace {

constexpr double kMissingSource = 1e3;

// An orthonormal basis for the responses of the sources that are not yet found. `span` begins with
// the orthonormalised signatures of those that are.
void deflate(const Subspace& subspace, Complex* span, int found, std::vector<Complex>& rest) {
    const int n = subspace.sources, channels = subspace.channels;
    rest.assign((n - found) * channels, 0);
    for (int axis = 0, k = found; axis < n && k < n; ++axis) {
        Complex* signature = span + k * n;
        std::fill_n(signature, n, 0), signature[axis] = 1;
        const double left = orthogonalise(signature, span, k, n);
        if (left < 0.5 / n) continue;
        scale(signature, 1 / std::sqrt(left), n);
        Complex* response = &rest[(k - found) * channels];
        for (int s = 0; s < n; ++s)
            for (int m = 0; m < channels; ++m)
                response[m] += times(signature[s] * std::sqrt(subspace.signals[s]),
                                     subspace.vectors[s * channels + m]);
        const double size = orthogonalise(response, rest.data(), k++ - found, channels);
        scale(response, 1 / std::sqrt(size), channels);
    }
}

}  // namespace

void Explanation::fit(const Grid& grid, const SearchSettings& settings, const Region& region,
                      int model_index, const Subspace& subspace, const std::vector<Peak>* shared) {
    thread_local std::vector<Peak> starts;
    thread_local std::vector<Complex> rest, span_room;
    model = grid.models[model_index].get(), subspace_ = &subspace, region_ = region;
    const int n = sources_ = subspace.sources;
    Complex* span = room(span_room, n * (n + 1));
    descent_.reset(grid, settings, region, model->view, subspace);
    entries.clear();
    least_cost_ = HUGE_VAL;

    // Sources too close for the grid to part show up once their neighbours are taken out.
    for (int found = 0;;) {
        if (shared && !found)
            starts = *shared;
        else
            find_starts(grid, settings, model_index, (found ? rest : subspace.vectors).data(),
                        n - found, starts);
        add(descent_.from_peaks(starts, found ? rest.data() : nullptr, n - found));
        choose(n, span);
        if (++found == n || found > int(chosen.size()) || grid.published || plainly_found()) break;
        deflate(subspace, span, found, rest);
    }

    // Copies, since new entries move the old ones.
    Candidate homes[kMaxSources];
    const int count = int(chosen.size());
    for (int k = 0; k < count; ++k) homes[k] = chosen[k]->candidate;
    for (int k = 0; k < count; ++k)
        if (descent_.may_have_twin(homes[k])) seek_twins(homes[k]);
    choose(n, span);

    score = model->traits.penalty + kMissingSource * (n - int(chosen.size()));
    Candidate* sources[kMaxSources];
    for (std::size_t k = 0; k < chosen.size(); ++k) {
        sources[k] = &chosen[k]->candidate;
        score += sources[k]->score - sources[k]->negligible;
    }
    if (chosen.size() > 1 && model->traits.shared && model->view.terms == 2 && !grid.published)
        score += share_coefficient(sources, int(chosen.size()), *model, region);
}

// Whether every source has a clear peak of its own, on an array too large for twins and aliases.
bool Explanation::plainly_found() const {
    const int spare = model->view.channels - sources_;
    if (int(chosen.size()) < sources_ || spare < constants().PLAIN_SPARE) return false;
    const double gap = 2 / model->aperture;  // from null to null
    for (const Entry* source : chosen)
        for (const Entry* other : chosen) {
            const Place step =
                difference(model->view.array, source->candidate.place, other->candidate.place);
            if (source == other ? source->candidate.fit->misfit > constants().PLAIN_MISFIT
                                : std::hypot(step[E], step[U]) < gap)
                return false;
        }
    return true;
}

void Explanation::seek_twins(const Candidate& home) {
    add(descent_.around(*home.fit));
    if (!descent_.in_long_valley(home)) return;
    // Where the floor is low, far beyond what the curvature at home suggests, it is a rival itself.
    const Fits samples = descent_.along_valley(*home.fit);
    for (const Fit& sample : samples) {
        const double dv = descent_.place(sample)[V] - descent_.place(*home.fit)[V];
        if (dv * dv > constants().VALLEY_SIGMAS * constants().VALLEY_SIGMAS * home.covariance[V][V])
            add(sample);
    }
    add(descent_.released(samples, *home.fit));
}

void Explanation::add(Fits fits) {
    for (const Fit& fit : fits)
        if (sources_ == 1 && model->view.channels > 2)
            least_cost_ = std::min(least_cost_, fit.cost);
    for (const Fit& fit : fits) add(fit);
}

void Explanation::add(const Fit& fit) {
    if (!(fit.cost < least_cost_ + constants().BEATEN)) return;
    for (const Entry& entry : entries) {
        const Fit& other = *entry.candidate.fit;
        const Place gap = difference(model->view.array, descent_.place(fit), descent_.place(other));
        const auto near = [&](int i) {
            return gap[i] * gap[i] <
                   constants().DUPLICATE_VARIANCE * entry.candidate.covariance[i][i];
        };
        if (fit.cost > other.cost - constants().DUPLICATE_COST && near(U) && near(V) && near(E))
            return;
    }
    const Candidate candidate = assess(fit, *model, sources_, region_);
    if (!std::isfinite(candidate.score)) return;
    const auto worse = [&](const Entry& other) { return other.candidate.score > candidate.score; };
    Entry& entry = *entries.emplace(std::find_if(entries.begin(), entries.end(), worse));
    entry.candidate = candidate;
    double inside = 0;
    for (int s = 0; s < sources_; ++s) {
        const Complex part{fit.direction[s].re, fit.direction[s].im};
        entry.signature[s] = part / std::sqrt(subspace_->signals[s]);
        inside += power(part);
    }
    const double size = inner(entry.signature, entry.signature, sources_).real() + 1e-300;
    scale(entry.signature, 1 / std::sqrt(size), sources_);
    entry.power = inside / (size * fit.gain);
}

// Takes the best entry, and again the best, counting against each what it shares with those taken.
// No source can be taken twice, since its signature would add nothing.
void Explanation::choose(int count, Complex* span) {
    chosen.clear();
    for (int k = 0; k < count; ++k) {
        Complex* signature = span + k * sources_;
        const auto novelty = [&](const Entry& entry) {
            std::copy_n(entry.signature, sources_, signature);
            return orthogonalise(signature, span, k, sources_);
        };
        Entry* best = nullptr;
        double least = HUGE_VAL;
        for (Entry& entry : entries) {
            if (entry.candidate.score >= least) break;
            const double left = novelty(entry);
            const double score = entry.candidate.score + constants().DECISIVE * (1 - left);
            if (left > constants().INDEPENDENT && score < least) least = score, best = &entry;
        }
        if (!best) return;
        scale(signature, 1 / std::sqrt(novelty(*best)), sources_);
        chosen.push_back(best);
    }
}

double Explanation::correlation_penalty(const Entry& entry, int source) const {
    return constants().DECISIVE *
           (1 - power(inner(chosen[source]->signature, entry.signature, sources_)));
}

int Explanation::source_of(const Entry& entry) const {
    int source = -1;
    double closest = 0.5;
    for (std::size_t k = 0; k < chosen.size(); ++k) {
        const double likeness = power(inner(chosen[k]->signature, entry.signature, sources_));
        if (likeness > closest) closest = likeness, source = int(k);
    }
    return source;
}

}  // namespace nearfield
