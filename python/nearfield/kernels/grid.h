// Tables of the wavefront on a grid of positions, and the spectrum of a subspace on them.
#pragma once

#include <memory>

#include "place.h"

namespace nearfield {

using Models = std::vector<std::shared_ptr<Model>>;

struct Peak {
    float cost;
    int row, column, layer = 0;
};

// One step of a search from coarse to fine: the subarrays, and the points that it passes over.
struct Level {
    std::vector<int> order, ends;  // as in FocusJob
    std::array<int, 3> strides;    // along e, u and v
};

// Rows are values of v = 1/r, columns values of u, and layers values of e, which may differ
// from column to column.
class Grid {
  public:
    // `ridge` is the weight of the coefficients' prior in the cost. With `levels` it has no tables.
    Grid(Models models, std::vector<double> e, std::vector<double> u, std::vector<double> v,
         double ridge, bool published, std::vector<Level> levels);

    const Variant& variant;
    const Models models;
    const std::vector<double> e, u, v;  // e is [layer][column]
    const bool published;
    const std::vector<Level> levels;

    int rows() const { return int(v.size()); }
    int columns() const { return int(u.size()); }
    int layers() const { return int(e.size() / u.size()); }
    Place place(Peak at) const {
        return {e[at.layer * u.size() + at.column], u[at.column], v[at.row]};
    }

  private:
    friend class Scan;
    int blocks_;  // in a row
    Floats steered(const ModelView& model) const;

    // For each model. Those without a factor share the first one's steering table, if it has none.
    std::vector<std::shared_ptr<Floats>> steering_;
    std::vector<Floats> factors_;
};

// The cost, 1 / spectrum, of one subspace under one model. Results live until this thread's next
// call on any Scan.
class Scan {
  public:
    Scan(const Grid& grid, int model, const Complex* subspace, int sources);

    // The costs of a row, valid from column `first` to before `last`.
    const float* row(int row, int first, int last) const;
    // The cheapest point of a column, among every `step`th row from `first` to before `last`.
    Peak best_in_column(int column, int first, int last, int step) const;
    // The local minima within these rows of each layer, the cheapest first.
    std::vector<Peak>& peaks(int first_row, int rows) const;

  private:
    void run(std::size_t first, std::size_t stride, std::size_t count, float* costs) const;

    const Grid& grid_;
    ScanJob job_;
};

}  // namespace nearfield
