// The Python face of the kernels. Shapes are checked here; the work runs without the GIL.
#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <cmath>
#include <optional>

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

// The numbers in an Estimate. Those before a line leave out the last three.
std::array<double, 11> numbers_of(const Estimate& e) {
    return {e.theta_deg, e.range_m,     e.theta_std_deg, e.range_std_m,       e.x_m, e.y_m,
            e.snr_db,    e.correlation, e.elevation_deg, e.elevation_std_deg, e.z_m};
}

int fields_of(const Grid& grid) { return grid.models[0]->view.array.shape == kLine ? 8 : 11; }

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

Tuning read_tuning(const py::object& module) {
    Tuning tuning{};
#define X(name) tuning.name = module.attr(#name).cast<double>();
    NEARFIELD_TUNING(X)
#undef X
    const auto offsets = module.attr("TWIN_OFFSETS").cast<std::array<double, 2 * kTwinStarts>>();
    const auto factors = module.attr("VALLEY_FACTORS").cast<std::array<double, kTwinStarts>>();
    for (int k = 0; k < kTwinStarts; ++k) {
        tuning.TWIN_OFFSETS[k][0] = offsets[2 * k], tuning.TWIN_OFFSETS[k][1] = offsets[2 * k + 1];
        tuning.VALLEY_FACTORS[k] = factors[k];
    }
    return tuning;
}

// From a model.array.Array.
void read_geometry(const py::object& source, Model& model) {
    const auto numbers = [](const py::object& owner, const char* name) {
        const auto values = owner.attr(name).cast<Input<double>>();
        return std::vector<double>(values.data(), values.data() + values.size());
    };
    const py::object coordinates = source.attr("coordinates"), pattern = source.attr("element_pattern");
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
                                  const std::vector<double>& prior_std, const py::object& traits,
                                  const py::object& tuning) {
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
    const auto trait = [&](const char* name) { return traits.attr(name).cast<double>(); };
    model->traits = {traits.attr("shared").cast<bool>(),
                     trait("prior_limit"),
                     trait("penalty"),
                     trait("misfit_penalty"),
                     trait("accuracy"),
                     trait("lift_std"),
                     trait("lift")};
    view.antennas = antennas, view.channels = channels, view.terms = terms;
    view.tuning = read_tuning(tuning);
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
        const Tuning& tuning = grid.models[model]->view.tuning;
        if (subspace.estimate(covariance.data(), n, 1e6, sources, sources, 1, tuning) ==
            Flaw::none) {
            const Scan scan(grid, model, subspace.vectors.data(), sources);
            for (int row = 0; row < grid.layers() * grid.rows(); ++row, out += grid.columns())
                std::copy_n(scan.row(row, 0, grid.columns()), grid.columns(), out);
        }
    }
    return result;
}

// As solve/site/sighting.py has them, for all the sources.
py::tuple sightings(const Result& result, int models, int size) {
    const Subspace& subspace = *result.subspace;
    const py::ssize_t n = subspace.channels, count = result.count;
    Output<Complex> responses({count, n});
    Output<double> places({count, py::ssize_t{2 * models}, py::ssize_t{size}});
    py::list weights(count), widenings(count);
    for (int k = 0; k < count; ++k) {
        const Lead& lead = result.leads[k];
        Complex* b = responses.mutable_data(k);
        std::fill_n(b, n, 0);
        for (int s = 0; s < subspace.sources; ++s)
            for (int m = 0; m < n; ++m)
                b[m] += times({lead.fit->direction[s].re, lead.fit->direction[s].im},
                              subspace.vectors[s * n + m]);
        scale(b, 1 / std::sqrt(inner(b, b, n).real() + 1e-300), n);
        for (int i = 0; i < 2 * models; ++i)
            std::copy_n(lead.places[i / 2][i % 2].end() - size, size, places.mutable_data(k, i));
        weights[k] = lead.fit->weight, widenings[k] = lead.widening;
    }
    const Output<Complex> vectors({py::ssize_t{subspace.sources}, n}, subspace.vectors.data());
    return py::make_tuple(vectors, responses, places, weights, widenings);
}

py::tuple locate(const Solver& solver, const Input<Complex>& covariance, double snapshots,
                 History* history, int fitted, bool careful, bool sighted) {
    const int n = channels_of(*solver.grid), models = int(solver.grid->models.size());
    if (fitted) require_sources(*solver.grid, fitted);
    require(has_shape(covariance, {n, n}) && (!history || history->chosen < models),
            "the covariance and the history must be the solver's");
    Result result;
    {
        const py::gil_scoped_release unlocked;
        solver.locate(covariance.data(), snapshots, history, fitted, careful, result);
    }
    py::list sources(result.count);
    for (int k = 0; k < result.count; ++k) {
        const auto numbers = numbers_of(result.sources[k]);
        py::tuple row(fields_of(*solver.grid) + 1);
        for (int i = 0; i < fields_of(*solver.grid); ++i) row[i + (i > 6)] = numbers[i];
        row[7] = int(result.sources[k].status), sources[k] = row;
    }
    const bool wanted = result.count && (sighted || result.doubt == Doubt::misfit);
    return py::make_tuple(
        int(result.flaw), result.model, sources, int(result.doubt),
        wanted ? py::object(sightings(result, models, solver.grid->models[0]->view.array.places))
               : py::none());
}

py::tuple locate_many(const Solver& solver, const Input<Complex>& covariances,
                      const Input<double>& snapshots, bool careful) {
    const py::ssize_t n = channels_of(*solver.grid), frames = snapshots.size();
    const py::ssize_t most = solver.most_sources;
    require(has_shape(covariances, {frames, n, n}), "there must be a covariance for each count");
    const py::ssize_t fields = fields_of(*solver.grid);
    Output<double> numbers({frames, most, fields});
    Output<std::int8_t> statuses({frames, most}), models({frames}), flaws({frames});
    Output<std::int8_t> doubts({frames});
    double* number = numbers.mutable_data();
    std::int8_t *status = statuses.mutable_data(), *model = models.mutable_data();
    std::int8_t *flaw = flaws.mutable_data(), *doubt = doubts.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        Result result;
        for (py::ssize_t frame = 0; frame < frames; ++frame) {
            solver.locate(covariances.data() + frame * n * n, snapshots.data()[frame], nullptr, 0,
                          careful, result);
            *doubt++ = std::int8_t(result.doubt);
            *model++ = std::int8_t(result.model), *flaw++ = std::int8_t(result.flaw);
            for (int k = 0; k < most; ++k) {
                const bool there = k < result.count;
                number = there ? std::copy_n(numbers_of(result.sources[k]).begin(), fields, number)
                               : std::fill_n(number, fields, NAN);
                *status++ = std::int8_t(there ? result.sources[k].status : Status::absent);
            }
        }
    }
    return py::make_tuple(flaws, models, numbers, statuses, doubts);
}

py::tuple fit_paths(const Model& model, bool gains, bool phases, int floor,
                    const Input<Complex>& images, const Input<double>& limits,
                    const Input<double>& misfits, const Input<double>& charges,
                    const Input<Complex>& vectors, const Input<double>& weights,
                    const Input<double>& variances, const Input<double>& means,
                    const Input<double>& precisions, const Input<double>& starts, int steps) {
    require(starts.ndim() == 3 && vectors.ndim() == 3, "starts and vectors must have three axes");
    const py::ssize_t frames = starts.shape(0), each = starts.shape(1), size = starts.shape(2);
    const py::ssize_t n = model.view.channels, sources = vectors.shape(1), levels = misfits.size();
    const py::ssize_t echoes = size - 2 * (model.view.terms - 1) - model.view.array.places -
                               (gains + phases) * n - (floor ? kFloorSize : 0) - 2 * (floor == 2);
    require(echoes >= 0 && echoes % 4 == 0 && has_shape(limits, {5, size}) &&
                has_shape(charges, {levels}) && (floor < 2 || has_shape(images, {n, n})) &&
                has_shape(vectors, {frames, sources, n}) && has_shape(weights, {frames}) &&
                has_shape(variances, {frames}) && has_shape(means, {frames, size}) &&
                has_shape(precisions, {frames, size, size}),
            "the starts, the frames and the priors must be of one structure");
    Output<double> parameters({frames, each, size}, starts.data()), gradients({frames, each, size});
    Output<double> informations({frames, each, size, size});
    Output<double> ladders(
        {frames, each, levels, py::ssize_t{level_fields(model.view.array.places)}});
    Output<Complex> responses({frames, each, py::ssize_t{2}, n});
    const PathJob job{
        &model.view,
        gains,
        phases,
        floor,
        reinterpret_cast<const Pair*>(images.data()),
        int(size),
        limits.data(0),
        limits.data(1),
        limits.data(2),
        limits.data(3),
        limits.data(4),
        int(frames),
        int(each),
        int(sources),
        int(levels),
        steps,
        misfits.data(),
        charges.data(),
        model.traits.prior_limit,
        reinterpret_cast<const Pair*>(vectors.data()),
        weights.data(),
        variances.data(),
        means.data(),
        precisions.data(),
        parameters.mutable_data(),
        gradients.mutable_data(),
        informations.mutable_data(),
        reinterpret_cast<double*>(responses.mutable_data()),
        ladders.mutable_data(),
        vector_scratch(path_scratch_vectors(model.view.antennas, int(sources), int(size)))};
    {
        const py::gil_scoped_release unlocked;
        active_variant().fit_paths(job);
    }
    return py::make_tuple(parameters, gradients, informations, responses, ladders);
}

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
    module.def("fit_paths", &fit_paths);
    py::class_<Model, std::shared_ptr<Model>>(module, "Model", py::module_local())
        .def(py::init(&make_model), "array"_a, "factor"_a, "basis"_a, "resolvent"_a, "prior_mean"_a,
             "prior_std"_a, "traits"_a, "tuning"_a);
    py::class_<Grid, std::shared_ptr<Grid>>(module, "Grid", py::module_local())
        .def(py::init(&make_grid), "models"_a, "e"_a, "u"_a, "v"_a, "ridge"_a, "published"_a,
             "levels"_a)
        .def("costs", &costs, "covariance"_a, "model"_a, "sources"_a);
    py::class_<History>(module, "History", py::module_local()).def(py::init());
    py::class_<Solver>(module, "Solver", py::module_local())
        .def(py::init(&make_solver), "grid"_a, "alternating"_a, "tolerance_deg"_a, "starts"_a,
             "cell"_a, "region"_a, "wavelength_m"_a, "most_sources"_a, "counting"_a, "unevenness"_a)
        .def("locate", &locate)
        .def("locate_many", &locate_many);
}
