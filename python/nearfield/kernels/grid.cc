#include "grid.h"

#include <algorithm>
#include <limits>

namespace nearfield {
namespace {

thread_local Floats probe_room, cost_room;

}  // namespace

Grid::Grid(Models models_, std::vector<double> e_, std::vector<double> u_, std::vector<double> v_,
           double ridge, bool published_, std::vector<Level> levels_)
    : variant(active_variant()),
      models(std::move(models_)),
      e(std::move(e_)),
      u(std::move(u_)),
      v(std::move(v_)),
      published(published_),
      levels(std::move(levels_)),
      blocks_((columns() + variant.lanes - 1) / variant.lanes) {
    if (!levels.empty()) return;
    const std::size_t blocks = std::size_t(blocks_) * rows() * layers();
    for (const auto& model : models) {
        const ModelView& view = model->view;
        const bool shared = !steering_.empty() && !view.factor && !models[0]->view.factor;
        steering_.push_back(shared ? steering_[0] : std::make_shared<Floats>(steered(view)));
        factors_.emplace_back(blocks * view.terms * view.terms * variant.lanes);
        variant.factorise(view, ridge, steering_.back()->data(), blocks, factors_.back().data(),
                          vector_scratch(refine_scratch_vectors(view.antennas)));
    }
}

Floats Grid::steered(const ModelView& model) const {
    const std::size_t lanes = variant.lanes, width = blocks_ * lanes,
                      size = 2 * model.antennas * lanes;
    std::vector<double> wide_e, wide_u = u;
    wide_u.resize(width, u.back());
    Floats table(size * blocks_ * rows() * layers());
    float* block = table.data();
    for (auto layer = e.begin(); layer != e.end(); layer += columns()) {
        wide_e.assign(layer, layer + columns()), wide_e.resize(width, wide_e.back());
        for (const double inverse : v)
            for (std::size_t first = 0; first < width; first += lanes, block += size)
                variant.steer(model, &wide_e[first], &wide_u[first], inverse, block);
    }
    return table;
}

Scan::Scan(const Grid& grid, int model, const Complex* subspace, int sources) : grid_(grid) {
    const ModelView& view = grid.models[model]->view;
    const int terms = view.terms, size = 2 * sources * view.antennas * terms;
    float* probes = room(probe_room, size);
    std::fill_n(probes, size, 0.f);
    for (int n = 0; n < sources; ++n)
        for (int p = 0; p < terms; ++p) {
            const SparseView& b = view.basis[terms - 1 - p];
            for (int m = 0; m < view.channels; ++m)
                for (int k = b.starts[m]; k < b.starts[m + 1]; ++k) {
                    const Complex part =
                        times({b.values[k].re, -b.values[k].im}, subspace[n * view.channels + m]);
                    float* probe = probes + 2 * ((n * view.antennas + b.columns[k]) * terms + p);
                    probe[0] += float(part.real()), probe[1] += float(part.imag());
                }
        }
    job_ = {view.antennas,
            terms,
            sources,
            grid.steering_[model]->data(),
            grid.factors_[model].data(),
            probes,
            grid.published,
            0,
            0,
            0,
            nullptr};
}

void Scan::run(std::size_t first, std::size_t stride, std::size_t count, float* costs) const {
    ScanJob job = job_;
    job.first = first, job.stride = stride, job.count = count, job.costs = costs;
    grid_.variant.scan(job);
}

const float* Scan::row(int row, int first, int last) const {
    const int lanes = grid_.variant.lanes, begin = first / lanes, end = (last + lanes - 1) / lanes;
    float* costs = room(cost_room, grid_.blocks_ * lanes);
    run(std::size_t(row) * grid_.blocks_ + begin, 1, end - begin, costs + begin * lanes);
    return costs;
}

Peak Scan::best_in_column(int column, int first, int last, int step) const {
    const int lanes = grid_.variant.lanes, count = (last - first + step - 1) / step;
    float* costs = room(cost_room, count * lanes);
    run(std::size_t(first) * grid_.blocks_ + column / lanes, grid_.blocks_ * step, count, costs);
    Peak best{costs[column % lanes], first, column};
    for (int i = 1; i < count; ++i)
        if (const float cost = costs[i * lanes + column % lanes]; cost < best.cost)
            best = {cost, first + i * step, column};
    return best;
}

std::vector<Peak>& Scan::peaks(int first_row, int rows) const {
    constexpr float kBorder = std::numeric_limits<float>::infinity();
    thread_local std::vector<int> offset_room;
    thread_local std::vector<Peak> found;
    const int lanes = grid_.variant.lanes, stride = (grid_.blocks_ + 1) * lanes;
    const std::ptrdiff_t sheet = std::ptrdiff_t(rows + 1) * stride;
    float* above = room(cost_room, sheet * grid_.layers() + stride + 2 * lanes);
    float* const first = above + lanes + stride;
    std::fill(above, first, kBorder);
    for (int layer = 0; layer < grid_.layers(); ++layer) {
        float* costs = first + layer * sheet;
        for (int i = 0; i < rows; ++i, costs += stride) {
            run(std::size_t(layer * grid_.rows() + first_row + i) * grid_.blocks_, 1, grid_.blocks_,
                costs);
            std::fill(costs + grid_.columns(), costs + stride, kBorder);
        }
        std::fill_n(costs, stride + 1, kBorder);
    }
    // No two minima are neighbours.
    int* offsets = room(offset_room, sheet / 4 + 1);
    found.clear();
    for (int layer = 0; layer < grid_.layers(); ++layer) {
        const float* costs = first + layer * sheet;
        const int count = grid_.variant.minima(costs, rows, grid_.blocks_, stride, offsets);
        for (int i = 0; i < count; ++i) {
            const float* at = costs + offsets[i];
            const auto least = [&](const float* middle) {
                float cost = kBorder;
                for (const float* row : {middle - stride, middle, middle + stride})
                    cost = std::min({cost, row[-1], row[0], row[1]});
                return cost;
            };
            if ((layer == 0 || *at < least(at - sheet)) &&
                (layer + 1 == grid_.layers() || *at <= least(at + sheet)))
                found.push_back({*at, first_row + offsets[i] / stride, offsets[i] % stride, layer});
        }
    }
    std::sort(found.begin(), found.end(), [](Peak a, Peak b) { return a.cost < b.cost; });
    return found;
}

}  // namespace nearfield
