// The Python face of the kernels. Shapes are checked here; the work runs without the GIL.
#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <cmath>
#include <optional>
#include <set>

#include "height.h"
#include "solver.h"

namespace py = pybind11;
using namespace nearfield;
using namespace py::literals;

namespace {

template <typename T>
using Input = py::array_t<T, py::array::c_style | py::array::forcecast |
                                 py::detail::npy_api::NPY_ARRAY_ALIGNED_>;
template <typename T>
using Output = py::array_t<T, py::array::c_style>;
using Sample = std::complex<float>;
using GivenLevel = std::pair<std::vector<std::vector<int>>, std::array<int, 3>>;
using Resolvent = std::tuple<Input<Complex>, std::vector<Complex>, Input<Complex>>;

int fields_of(const Geometry& array) { return array.shape == kLine ? 9 : 14; }

void require(bool condition, const char* message) {
    if (!condition) throw py::value_error(message);
}

bool has_shape(const py::array& array, std::initializer_list<py::ssize_t> shape) {
    return std::equal(shape.begin(), shape.end(), array.shape(), array.shape() + array.ndim());
}

// Cuts the channels into as many equal parts as `outer` has matrices, and adds each part's sums.
void accumulate(const py::object& channels, Output<Complex> outer, Output<Complex> total,
                const std::optional<Input<Sample>>& offset) {
    thread_local Floats scratch;
    std::vector<Input<Sample>> rows;
    std::vector<const float*> pointers;
    for (const py::handle channel : channels) {
        rows.emplace_back(py::reinterpret_borrow<py::object>(channel));
        require(has_shape(rows.back(), {rows.front().size()}), "channels must be equally long");
        pointers.push_back(reinterpret_cast<const float*>(rows.back().data()));
    }
    const py::ssize_t count = rows.size(), parts = outer.ndim() == 3 ? outer.shape(0) : 0;
    require(count && parts && rows.front().size() % parts == 0 &&
                has_shape(outer, {parts, count, count}) && has_shape(total, {parts, count}) &&
                (!offset || has_shape(*offset, {parts, count})),
            "the sums and the offset must match the number of channels, for each equal part");
    const std::vector<Sample> zeros(offset ? 0 : parts * count);
    const auto* shift = reinterpret_cast<const float*>(offset ? offset->data() : zeros.data());
    auto* outer_sum = reinterpret_cast<Pair*>(outer.mutable_data());
    auto* total_sum = reinterpret_cast<Pair*>(total.mutable_data());
    const std::size_t samples = rows.front().size() / parts;
    const py::gil_scoped_release unlocked;
    for (py::ssize_t part = 0; part < parts; ++part) {
        active_variant().accumulate(pointers.data(), int(count), samples, shift + 2 * part * count,
                                    outer_sum + part * count * count, total_sum + part * count,
                                    room(scratch, count * kCovarianceRow));
        for (const float*& pointer : pointers) pointer += 2 * samples;
    }
}

void cross_spectra(const py::array_t<Sample, py::array::forcecast>& samples, int segments,
                   py::ssize_t step, const Input<float>& transform, const Input<Sample>& dc,
                   Output<Complex> sums) {
    thread_local Floats scratch;
    const py::ssize_t count = dc.size();
    require(samples.ndim() == 2 && samples.shape(0) == count &&
                samples.strides(1) == sizeof(Sample) && segments > 0 && step > 0 &&
                (segments - 1) * step + kBins <= samples.shape(1) &&
                has_shape(transform, {kBins, 2, kBins}) && has_shape(sums, {kBins, count, count}),
            "the samples must be rows that hold every segment, and the sums a matrix for each bin");
    std::vector<const float*> rows;
    for (py::ssize_t i = 0; i < count; ++i)
        rows.push_back(reinterpret_cast<const float*>(samples.data(i)));
    const SpectraJob job{rows.data(),
                         int(count),
                         segments,
                         std::size_t(step),
                         transform.data(),
                         reinterpret_cast<const float*>(dc.data()),
                         reinterpret_cast<Pair*>(sums.mutable_data()),
                         room(scratch, count * segments * 2 * kBins)};
    const py::gil_scoped_release unlocked;
    active_variant().cross_spectra(job);
}

Constants read_constants(const py::object& module) {
    Constants constants{};
#define X(name) constants.name = module.attr(#name).cast<double>();
    NEARFIELD_CONSTANTS(X)
#undef X
    const auto offsets = module.attr("TWIN_OFFSETS").cast<std::array<double, 2 * kTwinStarts>>();
    const auto factors = module.attr("VALLEY_FACTORS").cast<std::array<double, kTwinStarts>>();
    for (int k = 0; k < kTwinStarts; ++k) {
        constants.TWIN_OFFSETS[k][0] = offsets[2 * k],
        constants.TWIN_OFFSETS[k][1] = offsets[2 * k + 1];
        constants.VALLEY_FACTORS[k] = factors[k];
    }
    return constants;
}

// From a model.array.Array.
void read_geometry(const py::object& source, Model& model) {
    const auto numbers = [](const py::object& owner, const char* name) {
        const auto values = owner.attr(name).cast<Input<double>>();
        return std::vector<double>(values.data(), values.data() + values.size());
    };
    const py::object coordinates = source.attr("coordinates"),
                     pattern = source.attr("element_pattern");
    Geometry& array = model.view.array;
    model.points = numbers(source, "points"), model.facing = numbers(source, "facing");
    model.aperture =
        source.attr("aperture_m").cast<double>() / source.attr("wavelength_m").cast<double>();
    array.points = model.points.data(), array.facing = model.facing.data();
    array.shape = coordinates.attr("shape").cast<int>(), array.places = 2 + (array.shape != kLine);
    array.periodic = coordinates.attr("periodic").cast<bool>();
    array.level = coordinates.attr("level").cast<double>();
    const auto axes = numbers(coordinates, "axes"), limits = numbers(coordinates, "limits");
    const auto spans = numbers(coordinates, "half_spans");
    for (int i = 0; i < 9; ++i) array.axes[i / 3][i % 3] = axes.at(i);
    for (int k = 0, i = 3 - array.places; i < 2; ++i, ++k)
        array.low[i] = limits.at(2 * k), array.high[i] = limits.at(2 * k + 1),
        array.half_spans[i] = spans.at(k);
    if (pattern.is_none()) return;
    array.exponent = pattern.attr("exponent").cast<double>();
    array.rounding = pattern.attr("rounding").cast<double>();
}

std::shared_ptr<Model> make_model(const py::object& array,
                                  const std::optional<Input<Complex>>& factor,
                                  const Input<Complex>& basis,
                                  const std::optional<Resolvent>& resolvent,
                                  const std::vector<Complex>& prior_mean,
                                  const std::vector<double>& prior_std, double step,
                                  const py::object& traits, const py::object& constants) {
    auto model = std::make_shared<Model>();
    read_geometry(array, *model);
    const int antennas = int(model->points.size() / 3), terms = int(prior_mean.size()) + 1;
    const int channels = basis.ndim() == 3 ? int(basis.shape(1)) : 0;
    require(terms <= kMaxTerms && prior_std.size() == prior_mean.size() && channels > 1 &&
                channels <= antennas && has_shape(basis, {terms, channels, antennas}),
            "the basis must be (terms, channels, antennas), with a prior for each term but one");
    ModelView& view = model->view;
    if (factor) {
        require(has_shape(*factor, {kFactorRows, kFactorColumns}), "a factor must be 3 x 4");
        const auto* first = reinterpret_cast<const Pair*>(factor->data());
        model->factor.assign(first, first + factor->size()), view.factor = model->factor.data();
    }
    view.plain =
        view.array.shape == kLine && view.array.axes[0][0] == 1 && !factor && !view.array.exponent;
    view.straight = view.plain;
    for (int i = 0; i < 3 * antennas; ++i) view.straight &= i % 3 == 0 || model->points[i] == 0;
    const auto trait = [&](const char* name) { return traits.attr(name).cast<double>(); };
    model->traits = {traits.attr("shared").cast<bool>(),
                     trait("prior_limit"),
                     trait("penalty"),
                     trait("misfit_penalty"),
                     trait("accuracy"),
                     trait("lift_std"),
                     trait("lift")};
    view.antennas = antennas, view.channels = channels, view.terms = terms;
    view.constants = read_constants(constants), view.coefficient_step = step;
    for (int p = 0; p < terms; ++p) model->basis.emplace_back(basis.data(p), channels, antennas);
    for (int p = 0; p < terms; ++p) view.basis[p] = model->basis[p].view();
    for (int p = 0; p < terms - 1; ++p) {
        view.prior_mean[p] = {prior_mean[p].real(), prior_mean[p].imag()};
        view.prior_precision[p] = 1 / (prior_std[p] * prior_std[p]);
    }
    if (resolvent) {
        const auto& [left, poles, right] = *resolvent;
        require(terms == 2 && int(poles.size()) == antennas &&
                    has_shape(left, {channels, antennas}) && has_shape(right, {antennas, antennas}),
                "a resolvent has one coefficient, and a pole for each antenna");
        for (const Complex pole : poles) model->poles.push_back({pole.real(), pole.imag()});
        model->left = Sparse(left.data(), channels, antennas);
        model->right = Sparse(right.data(), antennas, antennas);
        view.poles = model->poles.data();
        view.left = model->left.view(), view.right = model->right.view();
    }
    return model;
}

std::shared_ptr<Grid> make_grid(const Models& models, const Input<double>& e, std::vector<double> u,
                                std::vector<double> v, double ridge, bool published,
                                const std::vector<GivenLevel>& given) {
    require(!models.empty() && models.size() <= kMaxModels && !u.empty() && v.size() > 1 &&
                e.size() && e.size() % u.size() == 0,
            "a grid needs one to four models, a column, two rows and whole layers");
    for (const auto& model : models)
        require(model && model->points == models[0]->points &&
                    model->view.channels == models[0]->view.channels,
                "a grid's models must be of one array");
    std::vector<Level> levels;
    for (const auto& [parts, strides] : given) {
        Level& level = levels.emplace_back(Level{{}, {}, strides});
        const int antennas = models[0]->view.antennas;
        for (const auto& part : parts) {
            for (const int antenna : part)
                level.order.push_back(std::clamp(antenna, 0, antennas - 1));
            level.ends.push_back(int(level.order.size()));
        }
        require(int(level.order.size()) == antennas &&
                    *std::min_element(strides.begin(), strides.end()) > 0,
                "a level's subarrays must hold every antenna, and its strides be positive");
    }
    std::vector<double> layers(e.data(), e.data() + e.size());
    const py::gil_scoped_release unlocked;
    return std::make_shared<Grid>(models, std::move(layers), std::move(u), std::move(v), ridge,
                                  published, std::move(levels));
}

int channels_of(const Grid& grid) { return grid.models[0]->view.channels; }

void require_sources(const Grid& grid, int sources) {
    require(sources >= 1 && sources <= kMaxSources && sources < channels_of(grid),
            "there must be fewer sources than channels");
}

// Ones, the cost of no signal at all, for a flawed covariance.
Output<float> costs(const Grid& grid, const Input<Complex>& covariance, int model, int sources) {
    const int n = channels_of(grid);
    require_sources(grid, sources);
    require(has_shape(covariance, {n, n}) && model >= 0 && model < int(grid.models.size()) &&
                grid.levels.empty(),
            "the covariance and the model must be the grid's");
    Output<float> result({grid.layers() * grid.rows(), grid.columns()});
    float* out = result.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        Subspace subspace;
        std::fill_n(out, std::size_t(grid.layers()) * grid.rows() * grid.columns(), 1.f);
        const Constants& constants = grid.models[model]->view.constants;
        if (subspace.estimate(covariance.data(), n, 1e6, sources, sources, 1, constants) ==
            Flaw::none) {
            const Scan scan(grid, model, subspace.vectors.data(), sources);
            for (int row = 0; row < grid.layers() * grid.rows(); ++row, out += grid.columns())
                std::copy_n(scan.row(row, 0, grid.columns()), grid.columns(), out);
        }
    }
    return result;
}

const Geometry& geometry_of(const Solver& solver) { return solver.grid->models[0]->view.array; }

// A line's places and covariances have no e in Python.
Posterior from_arrays(const double* place, const double* covariance, int size) {
    Posterior result{{}, {{{1}}}, 0, 0, 0};
    std::copy_n(place, size, result.place.end() - size);
    for (int i = 0; i < size; ++i)
        std::copy_n(covariance + i * size, size, result.covariance[3 - size + i].end() - size);
    return result;
}

py::tuple as_tuple(const Posterior& posterior, int size) {
    Output<double> place(size), covariance({size, size});
    std::copy_n(posterior.place.end() - size, size, place.mutable_data());
    for (int i = 0; i < size; ++i)
        std::copy_n(posterior.covariance[3 - size + i].end() - size, size,
                    covariance.mutable_data(i));
    return py::make_tuple(place, covariance, posterior.snr_db, posterior.doubts, posterior.misfit);
}

py::list described(const Solver& solver, const Input<double>& place,
                   const Input<double>& covariance) {
    const Geometry& array = geometry_of(solver);
    const int size = array.places;
    require(has_shape(place, {size}) && has_shape(covariance, {size, size}),
            "the place and its covariance must be the array's");
    const Description numbers = describe(array, from_arrays(place.data(), covariance.data(), size),
                                         solver.wavelength_m, solver.region.height);
    py::list result(fields_of(array));
    for (int i = 0; i < fields_of(array); ++i) result[i] = numbers[i];
    return result;
}

// The first four fields of a fit.observations.Observations, with a row for each source.
py::tuple observations(const Result& result, py::ssize_t models, py::ssize_t size) {
    const Subspace& subspace = *result.subspace;
    const py::ssize_t n = subspace.channels, count = result.count;
    Output<Complex> responses({count, n}), vectors({count, py::ssize_t{subspace.sources}, n});
    Output<double> weights(count), guesses({count, 2 * models, size});
    for (int k = 0; k < count; ++k) {
        const auto& [fit, places] = result.observations[k];
        Complex* b = responses.mutable_data(k);
        std::fill_n(b, n, 0);
        for (int s = 0; s < subspace.sources; ++s)
            for (int m = 0; m < n; ++m)
                b[m] += times({fit->direction[s].re, fit->direction[s].im},
                              subspace.vectors[s * n + m]);
        scale(b, 1 / std::sqrt(inner(b, b, n).real() + 1e-300), n);
        for (int i = 0; i < 2 * models; ++i)
            std::copy_n(places[i / 2][i % 2].end() - size, size, guesses.mutable_data(k, i));
        std::copy(subspace.vectors.begin(), subspace.vectors.end(), vectors.mutable_data(k));
        weights.mutable_at(k) = fit->weight;
    }
    return py::make_tuple(responses, weights, vectors, guesses);
}

py::tuple locate(const Solver& solver, const Input<Complex>& covariance, double snapshots,
                 History* history, int fitted, bool careful, bool observed) {
    const int n = channels_of(*solver.grid), models = int(solver.grid->models.size());
    if (fitted) require_sources(*solver.grid, fitted);
    require(has_shape(covariance, {n, n}) && (!history || history->chosen < models),
            "the covariance and the history must be the solver's");
    Result result;
    {
        const py::gil_scoped_release unlocked;
        solver.locate(covariance.data(), snapshots, history, fitted, careful, result);
    }
    const int size = geometry_of(solver).places;
    py::list sources(result.count);
    for (int k = 0; k < result.count; ++k) sources[k] = as_tuple(result.sources[k], size);
    const bool wanted = result.count && (observed || result.refit == Refit::misfit);
    return py::make_tuple(int(result.flaw), result.model, sources, int(result.refit),
                          wanted ? py::object(observations(result, models, size)) : py::none());
}

// The (1, 1, M) subspace, the weight and the signal over the noise, if a frame surely has one
// source.
py::object lone(const Solver& solver, const Input<Complex>& covariance, double snapshots) {
    const int n = channels_of(*solver.grid);
    require(has_shape(covariance, {n, n}), "the covariance must be the solver's");
    thread_local Subspace own;
    own.estimate(covariance.data(), n, snapshots, 0, solver.most_sources, solver.unevenness,
                 solver.grid->models[0]->view.constants);
    if (own.sources != 1 || own.faint || own.excess > 0) return py::none();
    return py::make_tuple(Output<Complex>({1, 1, n}, own.vectors.data()), own.weights[0],
                          own.signals[0] / own.noise);
}

// The fields of a fit.height.Held, for one place of three numbers.
py::tuple hold(const Model& model, std::optional<double> height, const Input<double>& place,
               const Input<double>& covariance) {
    require(has_shape(place, {3}) && has_shape(covariance, {3, 3}), "a place has three numbers");
    const Posterior free = from_arrays(place.data(), covariance.data(), 3);
    const Held fit = held(model, height.value_or(NAN), free.place, free.covariance);
    const py::tuple own = as_tuple({fit.place, fit.covariance, 0, 0, 0}, 3);
    return py::make_tuple(own[0], own[1], fit.nats, fit.contradicted);
}

// Each frame's flaw, model and need of a refit, and its sources' numbers and doubts in order of θ.
// An absent source has NaN and -1.
py::tuple locate_many(const Solver& solver, const Input<Complex>& covariances,
                      const Input<double>& snapshots, bool careful) {
    const py::ssize_t n = channels_of(*solver.grid), frames = snapshots.size();
    const py::ssize_t most = solver.most_sources, fields = fields_of(geometry_of(solver));
    require(has_shape(covariances, {frames, n, n}), "there must be a covariance for each count");
    Output<double> numbers({frames, most, fields});
    Output<int> codes({frames, py::ssize_t{3}}), doubts({frames, most});
    double* number = numbers.mutable_data();
    int *code = codes.mutable_data(), *doubt = doubts.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        Result result;
        std::vector<std::pair<Description, int>> sources;
        for (py::ssize_t frame = 0; frame < frames; ++frame) {
            solver.locate(covariances.data() + frame * n * n, snapshots.data()[frame], nullptr, 0,
                          careful, result);
            *code++ = int(result.flaw), *code++ = result.model, *code++ = int(result.refit);
            sources.clear();
            for (const Posterior* own = result.sources; own < result.sources + result.count; ++own)
                sources.emplace_back(
                    describe(geometry_of(solver), *own, solver.wavelength_m, solver.region.height),
                    own->doubts);
            std::stable_sort(sources.begin(), sources.end(),
                             [](const auto& a, const auto& b) { return a.first[0] < b.first[0]; });
            for (int k = 0; k < most; ++k) {
                const bool there = k < result.count;
                number = there ? std::copy_n(sources[k].first.begin(), fields, number)
                               : std::fill_n(number, fields, NAN);
                *doubt++ = there ? sources[k].second : -1;
            }
        }
    }
    return py::make_tuple(codes, numbers, doubts);
}

// A model.response.Response whose parameters are all known here.
class Response {
  public:
    // `table` has a row for each of Layout's arrays, and `height` is the sources' z.
    Response(std::shared_ptr<Model> model, const py::dict& starts, int echoes,
             const Input<double>& table, const Input<Complex>& images, std::optional<double> height)
        : model_(std::move(model)), table_(table), images_(images), height_(height.value_or(NAN)) {
#define X(name) at_.name = starts.contains(#name) ? starts[#name].cast<int>() : -1;
        NEARFIELD_PARAMETERS(X)
#undef X
        const py::ssize_t n = model_->view.channels;
        at_.size = at_.place + model_->view.array.places, at_.echoes = echoes;
        require(
            has_shape(table_, {6, at_.size}) && (at_.images < 0 || has_shape(images_, {n, n})),
            "the table must have a column for each parameter, and the images one for a channel");
        int row = 0;
        for (auto* own : {&at_.step, &at_.low, &at_.high, &at_.ridge, &at_.linear, &at_.imaginary})
            *own = table_.data(row++);
        at_.image_matrix = reinterpret_cast<const Pair*>(images_.data());
    }

    // For (K, D) parameters: (K, free + 1, M), the slopes and then b.
    Output<Complex> respond(const Input<double>& parameters, const Input<int>& free) const {
        const py::ssize_t count = parameters.size() / at_.size;
        Output<Complex> columns({count, free.size() + 1, py::ssize_t{model_->view.channels}});
        const ResponseJob job =
            started(const_cast<double*>(parameters.data()), count, free, columns, 0);
        {
            const py::gil_scoped_release unlocked;
            active_variant().respond(job);
        }
        return columns;
    }

    // The fields of fit.frames.Fits.
    py::tuple fit(const Input<double>& starts, const Input<int>& free, const Input<double>& means,
                  const Input<double>& precisions, const Input<double>& variances,
                  const Input<Complex>& vectors, const Input<double>& weights,
                  const Input<double>& misfits, int steps) const {
        require(starts.ndim() == 3 && vectors.ndim() == 3, "starts and vectors have three axes");
        const py::ssize_t frames = starts.shape(0), each = starts.shape(1), size = free.size();
        const py::ssize_t n = model_->view.channels, sources = vectors.shape(1);
        require(starts.shape(2) == at_.size && has_shape(vectors, {frames, sources, n}) &&
                    has_shape(weights, {frames}) && has_shape(variances, {frames}) &&
                    has_shape(means, {frames, size}) && has_shape(precisions, {frames, size, size}),
                "the starts, the frames and the priors must be of one response");
        const int places = size && free.data()[size - 1] == at_.size - 1 ? at_.size - at_.place : 0;
        require(size >= places, "a place is free or held as a whole");
        const py::ssize_t fields = level_fields(places);
        Output<double> parameters({frames, each, py::ssize_t{at_.size}}, starts.data());
        Output<double> by_level({frames, each, misfits.size(), fields});
        Output<Complex> responses({frames, each, py::ssize_t{2}, n});
        const FrameJob job{
            started(parameters.mutable_data(), frames * each, free, responses, int(sources)),
            int(each),
            int(sources),
            int(misfits.size()),
            steps,
            places,
            misfits.data(),
            weights.data(),
            variances.data(),
            means.data(),
            precisions.data(),
            reinterpret_cast<const Pair*>(vectors.data()),
            by_level.mutable_data()};
        {
            const py::gil_scoped_release unlocked;
            active_variant().fit_frames(job);
            for (py::ssize_t i = 0; i < by_level.size() && places == 3; i += fields) {
                const Posterior own = from_arrays(job.by_level + i + 1, job.by_level + i + 4, 3);
                job.by_level[i] += held(*model_, height_, own.place, own.covariance).nats;
            }
        }
        return py::make_tuple(parameters, responses, by_level);
    }

  private:
    ResponseJob started(double* parameters, std::size_t count, const Input<int>& free,
                        Output<Complex>& columns, int sources) const {
        thread_local std::vector<char> wanted;
        wanted.assign(at_.size, false);
        for (py::ssize_t i = 0; i < free.size(); ++i) wanted.at(free.data()[i]) = true;
        const auto vectors = response_scratch_vectors(model_->view.antennas, sources, at_.size);
        return {&model_->view,
                &at_,
                count,
                int(free.size()),
                free.data(),
                wanted.data(),
                parameters,
                reinterpret_cast<Pair*>(columns.mutable_data()),
                vector_scratch(vectors)};
    }

    std::shared_ptr<Model> model_;
    Input<double> table_;
    Input<Complex> images_;
    double height_;
    Layout at_{};
};

Solver make_solver(std::shared_ptr<Grid> grid, bool alternating, double tolerance_deg, int starts,
                   Place cell, std::tuple<double, double, double, std::optional<double>> region,
                   double wavelength_m, int most_sources, bool counting, double unevenness) {
    require(grid && starts > 0, "a solver needs a grid and a start");
    require_sources(*grid, most_sources);
    const auto [far, near, max_v, height] = region;
    require(0 < far && far < near && near <= max_v, "the region must be in order");
    return {std::move(grid),
            {alternating, tolerance_deg, starts, cell},
            {far, near, max_v, height.value_or(NAN)},
            wavelength_m,
            most_sources,
            counting,
            unevenness};
}

}  // namespace

PYBIND11_MODULE(_native, module) {
    module.attr("MAX_SOURCES") = kMaxSources;
    module.def("variants", [] {
        std::vector<std::string> names;
        for (const Variant* variant : variants()) names.push_back(variant->name);
        return names;
    });
    module.def("use_variant", &use_variant, "name"_a);
    module.def("accumulate", &accumulate, "channels"_a, "outer"_a.noconvert(),
               "total"_a.noconvert(), "offset"_a = py::none());
    module.attr("BINS") = kBins;
    module.def("cross_spectra", &cross_spectra, "samples"_a, "segments"_a, "step"_a, "transform"_a,
               "dc"_a, "sums"_a.noconvert());
#define X(name) #name,
    module.attr("PARAMETERS") = std::set<std::string>{NEARFIELD_PARAMETERS(X)};
#undef X
    py::class_<Model, std::shared_ptr<Model>>(module, "Model", py::module_local())
        .def(py::init(&make_model), "array"_a, "factor"_a, "basis"_a, "resolvent"_a, "prior_mean"_a,
             "prior_std"_a, "step"_a, "traits"_a, "constants"_a)
        .def("held", &hold);
    py::class_<Response>(module, "Response", py::module_local())
        .def(py::init<std::shared_ptr<Model>, const py::dict&, int, const Input<double>&,
                      const Input<Complex>&, std::optional<double>>())
        .def("respond", &Response::respond)
        .def("fit", &Response::fit);
    py::class_<Grid, std::shared_ptr<Grid>>(module, "Grid", py::module_local())
        .def(py::init(&make_grid), "models"_a, "e"_a, "u"_a, "v"_a, "ridge"_a, "published"_a,
             "levels"_a)
        .def("costs", &costs, "covariance"_a, "model"_a, "sources"_a);
    py::class_<History>(module, "History", py::module_local()).def(py::init());
    py::class_<Solver>(module, "Solver", py::module_local())
        .def(py::init(&make_solver), "grid"_a, "alternating"_a, "tolerance_deg"_a, "starts"_a,
             "cell"_a, "region"_a, "wavelength_m"_a, "most_sources"_a, "counting"_a, "unevenness"_a)
        .def("describe", &described)
        .def("locate", &locate)
        .def("lone", &lone)
        .def("locate_many", &locate_many);
}
