// A source's error bars and status, from its best candidate and all its rivals.
// solve/status.py has the equations.
#pragma once

#include "candidate.h"

namespace nearfield {

// In the order of kernels.STATUSES.
enum class Status { absent, ok, range_unresolved, ambiguous, poor_fit, weak };

// As solve/fix.py documents them. A line's has no last three.
struct Estimate {
    double theta_deg, range_m, theta_std_deg, range_std_m, x_m, y_m, snr_db, correlation;
    double elevation_deg, elevation_std_deg, z_m;
    Status status;
};

class Mixture {
  public:
    Mixture(const Candidate& best, const Model& model) : best_(best), view_(model.view) {
        add(best, model, 0);
    }

    void add(const Candidate& rival, const Model& model, double behind);
    // `verdict` is that on the frame as a whole, and `height` the sources' z or NaN.
    Estimate report(double snr, Status verdict, double wavelength_m, double height) const;

  private:
    const Candidate& best_;
    const ModelView& view_;
    Symmetric sum_{};  // the second moments of all of them, about the best
    double weight_ = 0, unaided_ = 0;
    bool angle_apart_ = false, range_apart_ = false;
};

}  // namespace nearfield
