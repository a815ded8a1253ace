// A source's posterior, from its best candidate and all its rivals, and what that is in degrees and
// metres. fit/posterior.py has the equations.
#pragma once

#include "candidate.h"

namespace nearfield {

// As in fit/status.py, which decides the status from them.
enum Doubt { kNoRange = 1, kRival = 2, kMisfit = 4, kNoise = 8 };

struct Posterior {
    Place place;
    Symmetric covariance;
    double snr_db;
    int doubts;
    double misfit;
};

class Mixture {
  public:
    Mixture(const Candidate& best, const Model& model) : best_(best), view_(model.view) {
        add(best, model, 0);
    }

    void add(const Candidate& rival, const Model& model, double behind);
    // `doubts` are those of the frame as a whole.
    Posterior posterior(double snr, int sources, int doubts) const;

  private:
    const Candidate& best_;
    const ModelView& view_;
    Symmetric sum_{};  // the second moments of all of them, about the best
    double weight_ = 0, unaided_ = 0;
    bool angle_apart_ = false, range_apart_ = false;
};

// The numbers of a localize.fix.Estimate in their order, whatever its status. A line has the first
// nine. `height` is the source's z, or NaN.
using Description = std::array<double, 14>;
Description describe(const Geometry& array, const Posterior& posterior, double wavelength_m,
                     double height);

}  // namespace nearfield
