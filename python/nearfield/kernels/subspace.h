// From a covariance to its signal subspace: how many sources, where they lie, how sure that is.
// localize/subspace.py has the equations.
#pragma once

#include "dispatch.h"

namespace nearfield {

enum class Flaw { none, not_finite, all_zero, not_covariance };

struct Subspace {
    int channels = 0;
    int sources = 0;
    bool detected = false;  // the channels are correlated beyond chance
    bool faint = false;     // the channels' noise may be too uneven to ignore
    double excess = 0;      // the power of a source beyond those allowed, over the weakest kept
    double noise = 0;       // in the units of `signals`
    double signals[kMaxSources];   // eigenvalues less the noise
    double weights[kMaxSources];   // see RefineJob
    std::vector<Complex> vectors;  // [source][channel]

    // Keeps those of the `most` strongest components that stand out of the noise, and at least
    // `fewest`. The covariance is row-major. `unevenness` is the noisiest channel over the mean
    // that is known to be possible, beyond the usual.
    Flaw estimate(const Complex* covariance, int size, double snapshots, int fewest, int most,
                  double unevenness, const Constants& constants);
};

}  // namespace nearfield
