// From a covariance to a fix: every model explains the frame, and the best one is reported.
// solve/solver.py has the equations.
#pragma once

#include "explanation.h"
#include "report.h"

namespace nearfield {

constexpr int kMaxModels = 4;

// Why a frame needs a closer look.
enum class Doubt { none, misfit, count };

// What a closer look at a source starts from.
struct Lead {
    const Fit* fit;
    double widening;
    Place places[kMaxModels][2];  // of each model's best two fits
};

// `subspace` and the leads' fits live until this thread's next frame.
struct Result {
    Flaw flaw;
    Doubt doubt;
    int model, count;
    Estimate sources[kMaxSources];
    Lead leads[kMaxSources];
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
