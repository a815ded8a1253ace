#include "descent.h"

#include <algorithm>

namespace nearfield {

void Descent::reset(const Grid& grid, const SearchSettings& settings, const Region& region,
                    const ModelView& model, const Subspace& subspace) {
    const double cells = grid.published ? 0 : model.constants.STEP_CELLS;
    grid_ = &grid, settings_ = settings, used_ = 0;
    job_ = {&model,
            subspace.sources,
            reinterpret_cast<const Pair*>(subspace.vectors.data()),
            subspace.weights,
            region.max_v,
            cells * settings.cell[E],
            cells * settings.cell[U],
            cells * settings.cell[V],
            vector_scratch(refine_scratch_vectors(model.antennas))};
}

template <typename Starts, typename Position>
Fits Descent::refine(const Starts& starts, Position position, const RefineJob& job,
                     const Fit* home) {
    if (used_ == batches_.size()) batches_.emplace_back();
    const Geometry& array = job.model->array;
    const int count = int(std::end(starts) - std::begin(starts));
    Fit *fits = room(batches_[used_++], count), *next = fits;
    for (const auto& start : starts) {
        const Place at = bounded(array, position(start), job.max_v);
        std::copy(at.end() - array.places, at.end(), next++->parameters + 2 * job.model->terms - 2);
    }
    grid_->variant.refine(job, home, fits, count);
    return {fits, next};
}

Fits Descent::from_peaks(const std::vector<Peak>& peaks, const Complex* rest, int left) {
    const auto on_grid = [&](Peak peak) { return grid_->place(peak); };
    if (!rest) return refine(peaks, on_grid, job_, nullptr);
    // Nothing in the rest draws these fits back to a source that is already found.
    RefineJob approach = job_;
    approach.subspace = reinterpret_cast<const Pair*>(rest);
    approach.weights += job_.sources - left, approach.sources = left;
    const auto reached = [&](const Fit& fit) { return place(fit); };
    return refine(refine(peaks, on_grid, approach, nullptr), reached, job_, nullptr);
}

bool Descent::may_have_twin(const Candidate& home) const {
    const ModelView& model = *job_.model;
    return !grid_->published && model.terms > 1 &&
           model.channels - job_.sources - model.terms <= model.constants.TWIN_RESIDUALS &&
           home.fit->misfit < model.constants.TWIN_MISFIT;
}

Fits Descent::around(const Fit& home) {
    const auto beside = [&](const double* cells) {
        return moved(place(home), {0, cells[0] * settings_.cell[U], cells[1] * settings_.cell[V]},
                     1);
    };
    return refine(job_.model->constants.TWIN_OFFSETS, beside, job_, &home);
}

bool Descent::in_long_valley(const Candidate& home) const {
    const int last = 2 * job_.model->terms - 3 + job_.model->array.places;
    const double precision = 2 * home.fit->weight * home.fit->curvature[lower(last, last)];
    return home.covariance[V][V] * precision > job_.model->constants.LONG_VALLEY * home.widening;
}

Fits Descent::along_valley(const Fit& home) {
    RefineJob across = job_;
    across.step_v = 0;
    const Place at = place(home);
    const auto scaled = [&](double factor) { return Place{at[E], at[U], at[V] * factor}; };
    return refine(job_.model->constants.VALLEY_FACTORS, scaled, across, nullptr);
}

Fits Descent::released(Fits samples, const Fit& home) {
    const auto reached = [&](const Fit& fit) { return place(fit); };
    return refine(samples, reached, job_, &home);
}

}  // namespace nearfield
