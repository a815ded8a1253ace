#include "subarrays.h"

#include "height.h"

namespace nearfield {
namespace {

struct Point {
    std::array<int, 3> index;  // along e, u and v
    double power;
};

std::vector<Peak>& followed(const Grid& grid, const Complex* subspace, int sources, int count,
                            bool thorough) {
    thread_local std::vector<Point> points, kept;
    thread_local std::vector<Complex> probes;
    thread_local std::vector<double> numbers;
    thread_local std::vector<Peak> found;
    const ModelView& model = grid.models[0]->view;
    const SparseView& b = model.basis[0];
    probes.assign(sources * model.antennas, 0);
    for (int n = 0; n < sources; ++n)
        for (int m = 0; m < model.channels; ++m)
            for (int k = b.starts[m]; k < b.starts[m + 1]; ++k)
                probes[b.columns[k] * sources + n] +=
                    times({b.values[k].re, -b.values[k].im}, subspace[n * model.channels + m]);

    const std::array sizes{grid.layers(), grid.columns(), grid.rows()};
    const int round = model.array.periodic ? sizes[U] : 0;
    const auto peak = [&](const Point& p) {
        return Peak{float(1 - p.power), p.index[V], p.index[U], p.index[E]};
    };
    // At first there is one point, which reaches the whole grid.
    kept.assign(1, {{sizes[E] / 2, sizes[U] / 2, sizes[V] / 2}, 0});
    std::array reach = kept[0].index;
    for (const Level& level : grid.levels) {
        points.clear();
        for (const Point& from : kept) {
            std::vector<int> axes[3];
            for (int i = 0; i < 3; ++i) {
                const int step = level.strides[i], most = (reach[i] + step - 1) / step;
                for (int k = from.index[i] - most * step; k <= from.index[i] + most * step;
                     k += step) {
                    const int at = i == U && round ? (k % round + round) % round
                                                   : std::clamp(k, 0, sizes[i] - 1);
                    if (axes[i].empty() || axes[i].back() != at) axes[i].push_back(at);
                }
            }
            for (int e : axes[E])
                for (int u : axes[U])
                    for (int v : axes[V]) points.push_back({{e, u, v}, 0});
        }
        if (thorough) {  // Neighbours reach the same points.
            std::sort(points.begin(), points.end(),
                      [](const Point& a, const Point& b) { return a.index < b.index; });
            const auto same = [](const Point& a, const Point& b) { return a.index == b.index; };
            points.erase(std::unique(points.begin(), points.end(), same), points.end());
        }
        const std::size_t size = points.size(), padded = size + grid.variant.lanes;
        numbers.assign(4 * padded, 0);
        for (std::size_t k = 0; k < size; ++k)
            for (int i = 0; i < 3; ++i) numbers[i * padded + k] = grid.place(peak(points[k]))[i];
        grid.variant.focus({&model, sources, reinterpret_cast<const Pair*>(probes.data()),
                            level.order.data(), level.ends.data(), size, padded, numbers.data()});
        double best = 0;
        const double per_nat = thorough ? overconfidence(model) / model.channels : 0;
        for (std::size_t k = 0; k < size; ++k) {
            double& power = points[k].power = numbers[3 * padded + k];
            if (thorough) power -= per_nat * unusual(*grid.models[0], grid.place(peak(points[k])));
            best = std::max(best, power);
        }
        const auto faint = [&](const Point& p) {
            return !thorough && p.power < model.constants.SUBARRAY_SHARE * best;
        };
        points.erase(std::remove_if(points.begin(), points.end(), faint), points.end());
        const auto stronger = [](const Point& a, const Point& b) { return a.power > b.power; };
        const auto most = std::size_t(model.constants.SUBARRAY_WORK / model.antennas);
        if (thorough && points.size() > most) {
            std::nth_element(points.begin(), points.begin() + most, points.end(), stronger);
            points.resize(most);
        }
        std::sort(points.begin(), points.end(), stronger);

        if (thorough && &level != &grid.levels.back()) {
            kept = points;
            for (int i = 0; i < 3; ++i) reach[i] = level.strides[i] / 2;
            continue;
        }
        // A point is followed unless a better one lies beside it.
        reach = level.strides, kept.clear();
        for (auto point = points.begin(); point != points.end() && int(kept.size()) < count;
             ++point) {
            const auto beside = [&](const Point& other) {
                for (int i = 0; i < 3; ++i) {
                    const int gap = std::abs(other.index[i] - point->index[i]);
                    if ((i == U && round ? std::min(gap, round - gap) : gap) > reach[i])
                        return false;
                }
                return true;
            };
            if (std::none_of(points.begin(), point, beside)) kept.push_back(*point);
        }
    }
    found.clear();
    for (const Point& point : kept) found.push_back(peak(point));
    return found;
}

}  // namespace

std::vector<Peak>& subarray_peaks(const Grid& grid, const Complex* subspace, int sources,
                                  int count) {
    std::vector<Peak>& found = followed(grid, subspace, sources, count, false);
    const bool sure = !found.empty() && found[0].cost < 0.5;
    return sure ? found : followed(grid, subspace, sources, count, true);
}

}  // namespace nearfield
