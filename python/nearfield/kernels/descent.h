// Batches of refinements for one model in one frame, and the starts that look for twins.
#pragma once

#include "candidate.h"
#include "search.h"
#include "subspace.h"

namespace nearfield {

struct Fits {
    Fit *first, *last;

    Fit* begin() const { return first; }
    Fit* end() const { return last; }
};

// Fits stay valid until the next reset.
class Descent {
  public:
    void reset(const Grid& grid, const SearchSettings& settings, const Region& region,
               const ModelView& model, const Subspace& subspace);

    // From the grid's peaks. `rest`, if given, spans the `left` sources that are not yet found.
    Fits from_peaks(const std::vector<Peak>& peaks, const Complex* rest, int left);

    // Free coefficients can fit almost as well a few degrees from the truth, within one peak of the
    // spectrum. That takes few residuals to hide in, and a model that comes close.
    bool may_have_twin(const Candidate& home) const;
    Fits around(const Fit& home);

    // Near broadside the coefficients can stand in for most of the wavefront's curvature, and the
    // cost has a long valley in range. `along_valley` samples its floor at fixed ranges, and
    // `released` descends from there.
    bool in_long_valley(const Candidate& home) const;
    Fits along_valley(const Fit& home);
    Fits released(Fits samples, const Fit& home);

    Place place(const Fit& fit) const { return place_of(fit, *job_.model); }

  private:
    template <typename Starts, typename Position>
    Fits refine(const Starts& starts, Position position, const RefineJob& job, const Fit* home);

    const Grid* grid_ = nullptr;
    SearchSettings settings_{};
    RefineJob job_{};
    std::vector<std::vector<Fit>> batches_;
    std::size_t used_ = 0;
};

}  // namespace nearfield
