// Where the refinement starts: the peaks that a method finds on its grid.
#pragma once

#include "grid.h"

namespace nearfield {

struct SearchSettings {
    bool alternating;
    double tolerance_deg;  // the paper's q
    int starts;            // for one source
    Place cell;            // peaks closer than this are one peak
};

// The first row of the grid is the far field, v = 0. A published search uses it only to begin.
void find_starts(const Grid& grid, const SearchSettings& settings, int model,
                 const Complex* subspace, int sources, std::vector<Peak>& starts);

}  // namespace nearfield
