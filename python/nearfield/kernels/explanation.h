// One coupling model's account of a frame: a candidate for each source, and their rivals.
// localize/explanation.py has the equations.
#pragma once

#include "descent.h"

namespace nearfield {

struct Explanation {
    struct Entry {
        Candidate candidate;
        // The response in the signal subspace, scaled so that uncorrelated sources are orthonormal.
        Complex signature[kMaxSources];
        double power;  // the source's, were it this candidate
    };

    const Model* model = nullptr;
    std::vector<Entry> entries;  // the best first
    std::vector<Entry*> chosen;
    double score = 0;

    // `shared` are the first starts, if all models have the same.
    void fit(const Grid& grid, const SearchSettings& settings, const Region& region,
             int model_index, const Subspace& subspace, const std::vector<Peak>* shared);

    // The index of the chosen source that an entry, of any model, stands for; -1 for none.
    int source_of(const Entry& entry) const;
    // What counts against an entry in place of a chosen source, for its overlap with the others.
    double correlation_penalty(const Entry& entry, int source) const;

  private:
    void seek_twins(const Candidate& home);
    void add(Fits fits);
    void add(const Fit& fit);
    void choose(int count, Complex* span);
    bool plainly_found() const;
    const Constants& constants() const { return model->view.constants; }

    int sources_ = 0;
    const Subspace* subspace_ = nullptr;
    Region region_{};
    Descent descent_;
    double least_cost_ = 0;  // among the fits of a lone source
};

}  // namespace nearfield
