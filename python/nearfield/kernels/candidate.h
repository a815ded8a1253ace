// One explanation of one source: how well the data support it, and how sure its position is.
// localize/candidate.py has the equations.
#pragma once

#include "place.h"

namespace nearfield {

// The search region, in v = 1/r.
struct Region {
    double far, near;
    double max_v;  // the refinement looks this near, so that a source outside is seen to be outside
    double height;  // the sources' z, or NaN
};

struct Candidate {
    const Fit* fit;
    Place place;
    Symmetric covariance;
    double score;        // -log evidence
    double negligible;   // the share of the score that rests on a negligible misfit
    double widening;     // the variance of the errors over that from noise alone
    double misfit_odds;  // nats by which a misfit is likelier than noise alone, or 0
    bool poor_fit;
    bool outside;  // the best fit lies beyond the region, or on its edge
};

Candidate assess(const Fit& fit, const Model& model, int sources, const Region& region);

// The variance of v from the data alone. The prior on the coefficients would suggest a range even
// where the data hold none.
double unaided_variance_v(const Candidate& candidate, const Model& model);

// Ties the sources' one coefficient together, and returns the change in their total score.
double share_coefficient(Candidate* const* sources, int count, const Model& model,
                         const Region& region);

}  // namespace nearfield
