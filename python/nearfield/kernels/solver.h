// From a covariance to a fix: every model explains the frame, and the best one is reported.
// localize/solver.py has the equations.
#pragma once

#include "explanation.h"
#include "posterior.h"

namespace nearfield {

constexpr int kMaxModels = 4;

// Why a frame is to be fitted again.
enum class Refit { none, misfit, count };

// What is kept of a source for such a fit.
struct Observation {
    const Fit* fit;
    Place guesses[kMaxModels][2];  // each model's best two places, from the chosen model on
};

// `subspace` and the observations' fits live until this thread's next frame.
struct Result {
    Flaw flaw;
    Refit refit;
    int model, count;
    Posterior sources[kMaxSources];
    Observation observations[kMaxSources];
    const Subspace* subspace;
};

// What a stream's earlier frames say about the models.
struct History {
    int chosen = -1;
    double against[kMaxModels] = {};  // nats
};

struct Solver {
    std::shared_ptr<Grid> grid;
    SearchSettings search;
    Region region;
    double wavelength_m;
    int most_sources;
    bool counting;      // the user did not say how many sources there are
    double unevenness;  // see Subspace::estimate

    // `history` is null for a frame on its own. It fits `sources`, or for 0 as many as it counts.
    // If it is `careful`, it fits none where that count is in doubt.
    void locate(const Complex* covariance, double snapshots, History* history, int sources,
                bool careful, Result& result) const;
};

}  // namespace nearfield
