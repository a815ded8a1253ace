// The search of a large array, from coarse to fine through subarrays. localize/subarrays.py has the
// method.
#pragma once

#include "grid.h"

namespace nearfield {

// The peaks on a grid that has `levels` in place of tables, the cheapest first. At each level it
// follows `count` at most. The result lives until this thread's next call.
std::vector<Peak>& subarray_peaks(const Grid& grid, const Complex* subspace, int sources,
                                  int count);

}  // namespace nearfield
