#include "search.h"

#include "subarrays.h"

namespace nearfield {
namespace {

constexpr int kPublishedRounds = 200;  // only a search that cycles takes this many

const Constants& constants_of(const Grid& grid) { return grid.models[0]->view.constants; }

// Appends the best `count` of the sorted peaks that are plausible and not yet there.
void keep_best(const Grid& grid, const SearchSettings& settings, const std::vector<Peak>& peaks,
               int count, std::vector<Peak>& kept) {
    const float plausible = float(constants_of(grid).PLAUSIBLE_PEAK);
    for (const Peak& peak : peaks) {
        if (!count || (!grid.published && peak.cost > peaks.front().cost + plausible)) return;
        const auto same = [&](const Peak& other) {
            const Place gap =
                difference(grid.models[0]->view.array, grid.place(peak), grid.place(other));
            return std::abs(gap[U]) < settings.cell[U] && std::abs(gap[V]) < settings.cell[V] &&
                   std::abs(gap[E]) < settings.cell[E];
        };
        if (std::none_of(kept.begin(), kept.end(), same)) kept.push_back(peak), --count;
    }
}

// Free coefficients can stand in for an elevation, so that one peak hides several minima.
void add_other_layers(const Grid& grid, const Scan& scan, std::vector<Peak>& starts) {
    const int rows = grid.rows();
    for (int layer = 0; layer < grid.layers() && !starts.empty(); ++layer) {
        const Peak best = starts[0];
        if (layer == best.layer) continue;
        const Peak own = scan.best_in_column(best.column, layer * rows, (layer + 1) * rows, 1);
        if (own.cost < best.cost + constants_of(grid).PLAUSIBLE_PEAK)
            starts.push_back({own.cost, own.row % rows, own.column, layer});
    }
}

// Every row as published; otherwise a sparse pass, then the rows around its best.
Peak best_range(const Grid& grid, const Scan& scan, int column) {
    const int rows = grid.rows(), step = int(std::sqrt(rows / 3));
    if (grid.published || step < 2) return scan.best_in_column(column, grid.published, rows, 1);
    const int row = scan.best_in_column(column, 0, rows, step).row;
    return scan.best_in_column(column, std::max(row - step + 1, 0), std::min(row + step, rows), 1);
}

// Steps 2 to 4 of the paper's second algorithm. `reach` limits one move in θ, in columns.
Peak alternate(const Grid& grid, const SearchSettings& settings, const Scan& scan, int column,
               int reach) {
    Peak at{};
    // The refinement finishes what further rounds would only crawl towards.
    const double rounds = grid.published ? kPublishedRounds : constants_of(grid).ALTERNATIONS;
    for (int round = 0; round < rounds; ++round) {
        at = best_range(grid, scan, column);
        const int first = std::max(column - reach, 0);
        const int last = std::min(column + reach + 1, grid.columns());
        const float* costs = scan.row(at.row, first, last);
        at.column = int(std::min_element(costs + first, costs + last) - costs);
        at.cost = costs[at.column];
        const double moved = std::abs(std::acos(grid.u[at.column]) - std::acos(grid.u[column]));
        if (moved * kDegrees < settings.tolerance_deg * (1 - 1e-6)) break;
        column = at.column;
    }
    return at;
}

}  // namespace

void find_starts(const Grid& grid, const SearchSettings& settings, int model,
                 const Complex* subspace, int sources, std::vector<Peak>& starts) {
    const int count = grid.published ? sources : settings.starts * sources;
    starts.clear();
    if (!grid.levels.empty())
        return keep_best(grid, settings, subarray_peaks(grid, subspace, sources, count), count,
                         starts);
    const Scan scan(grid, model, subspace, sources);
    if (!settings.alternating) {
        const int first = grid.published;
        keep_best(grid, settings, scan.peaks(first, grid.rows() - first), count, starts);
        const ModelView& view = grid.models[model]->view;
        if (view.terms > 1 && view.channels - sources - view.terms <= view.constants.TWIN_RESIDUALS)
            add_other_layers(grid, scan, starts);
        return;
    }

    // The paper begins with the far field alone. A near source smears that spectrum, so nearer
    // rings are searched as well, the more the shallower the array's focus.
    std::vector<Peak> begun;
    keep_best(grid, settings, scan.peaks(0, 1), grid.published ? count : (count + 1) / 2, begun);
    const Constants& constants = constants_of(grid);
    const double gap =
        std::max(constants.RING_GAP * settings.cell[V], grid.v.back() / constants.MOST_RINGS);
    for (double v = gap; v < grid.v.back() && !grid.published; v += gap) {
        const int ring = int(std::lower_bound(grid.v.begin(), grid.v.end(), v) - grid.v.begin());
        keep_best(grid, settings, scan.peaks(ring, 1), (count + 1) / 2, begun);
    }
    // Each start stays with its own peak, unless it is the only one.
    const int nearby = int(grid.columns() * constants.ALTERNATION_REACH_DEG / 180) + 1;
    const int reach = begun.size() == 1 ? grid.columns() : nearby;
    for (Peak& peak : begun) peak = alternate(grid, settings, scan, peak.column, reach);
    std::sort(begun.begin(), begun.end(), [](Peak a, Peak b) { return a.cost < b.cost; });
    keep_best(grid, settings, begun, int(begun.size()), starts);
}

}  // namespace nearfield
