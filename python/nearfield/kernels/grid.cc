#include "grid.h"

#include <algorithm>
#include <limits>

namespace nearfield {
namespace {

thread_local Floats probe_room, cost_room;

}  // namespace

Grid::Grid(Models models_, std::vector<double> u_, std::vector<double> v_, double ridge,
           bool published_)
    : variant(active_variant()),
      models(std::move(models_)),
      u(std::move(u_)),
      v(std::move(v_)),
      published(published_),
      blocks_((columns() + variant.lanes - 1) / variant.lanes) {
    const ModelView& geometry = models.front()->view;
    const std::size_t blocks = std::size_t(blocks_) * rows(), lanes = variant.lanes;
    std::vector<double> padded = u;
    padded.resize(blocks_ * lanes, u.back());
    steering_.resize(blocks * 2 * geometry.antennas * lanes);
    for (std::size_t block = 0; block < blocks; ++block)
        variant.steer(geometry.x, geometry.antennas, &padded[block % blocks_ * lanes],
                      v[block / blocks_], &steering_[block * 2 * geometry.antennas * lanes]);
    for (const auto& model : models) {
        factors_.emplace_back(blocks * model->view.terms * model->view.terms * lanes);
        variant.factorise(model->view, ridge, steering_.data(), blocks, factors_.back().data(),
                          vector_scratch(refine_scratch_vectors(geometry.antennas)));
    }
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
            grid.steering_.data(),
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
    float* above = room(cost_room, std::size_t(rows + 2) * stride + lanes);
    float* costs = above + lanes + stride;
    std::fill(above, costs, kBorder);
    std::fill_n(costs + rows * stride, stride, kBorder);
    for (int i = 0; i < rows; ++i) {
        run(std::size_t(first_row + i) * grid_.blocks_, 1, grid_.blocks_, costs + i * stride);
        std::fill(costs + i * stride + grid_.columns(), costs + (i + 1) * stride, kBorder);
    }
    // No two minima are neighbours.
    int* offsets = room(offset_room, std::size_t(rows + 1) * stride / 4 + 1);
    const int count = grid_.variant.minima(costs, rows, grid_.blocks_, stride, offsets);
    found.clear();
    for (int i = 0; i < count; ++i)
        found.push_back({costs[offsets[i]], first_row + offsets[i] / stride, offsets[i] % stride});
    std::sort(found.begin(), found.end(), [](Peak a, Peak b) { return a.cost < b.cost; });
    return found;
}

}  // namespace nearfield
