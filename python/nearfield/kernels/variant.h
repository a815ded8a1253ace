// The inner loops, compiled once per instruction set and chosen at run time.
//
// Only plain data crosses this interface. An inline function or template shared with the rest of
// the module could be emitted with AVX-512 instructions and then be linked into portable code.
//
// Lengths are in wavelengths, and a place is (u, v) or (e, u, v), as in model/coordinates.py.
#pragma once

#include <cstddef>

#include "constants.h"

namespace nearfield {

constexpr int kMaxTerms = 8;  // the paper's P
constexpr int kMaxParameters = 2 * kMaxTerms + 1;
constexpr int kMaxSources = 16;
constexpr int kLongRow = 48;      // entries, from which vectors are best run along a row
constexpr int kVectorBytes = 64;  // the widest vector, and the alignment of tables and scratch

struct Pair {
    double re, im;
};

// A matrix by rows, without its zeros.
struct SparseView {
    const int* starts;
    const int* columns;
    const Pair* values;
    bool ones;  // every value is 1
    int dense;  // the length of a row, if the matrix is large and has no zeros; otherwise 0
};

enum Shape { kLine, kDome, kDisc, kSphere };

// The antennas, and how a place is written.
struct Geometry {
    int shape, places;  // the numbers in a place
    bool periodic;      // u goes round
    double axes[3][3];
    double low[2], high[2], half_spans[2], level;  // of e and u; and the e of a level direction
    const double *points, *facing;                 // [antenna][3]
    double exponent, rounding;                     // of their pattern; 0 for none
};

constexpr int kFactorRows = 3, kFactorColumns = 4;

// A coupling model: b = (B_0 + Σ c_p B_p) a or, where there are poles,
// b = F diag(1 / (1 + c pole)) G a, to which the basis B is the tangent at the prior's mean.
struct ModelView {
    int antennas, channels, terms;
    Geometry array;
    const Pair* factor;  // a dipole's, or null
    bool plain;          // the antennas are points of a line along x
    bool straight;       // and exactly on it
    SparseView basis[kMaxTerms];
    const Pair* poles;
    SparseView left, right;
    Pair prior_mean[kMaxTerms];
    double prior_precision[kMaxTerms];  // 1 / E|c - mean|²
    double coefficient_step;
    Constants constants;
};

// A run of table blocks, each holding one vector's worth of grid points.
struct ScanJob {
    int antennas, terms, sources;
    const float* steering;
    const float* factors;
    const float* probes;  // B_pᴴ u_n as [n][antenna][p][re, im], with p counting down
    bool published;       // the paper's cost, 1 / (e₁ᴴ Ω⁻¹ e₁), instead of the normalised one
    std::size_t first, stride, count;
    float* costs;
};

// The power that subarrays gather from each of `count` places.
struct FocusJob {
    const ModelView* model;
    int sources;
    const Pair* probes;       // [antenna][source]
    const int *order, *ends;  // the antennas, and where each subarray ends among them
    std::size_t count, stride;
    double* numbers;  // four rows: e, u, v, and the result. They are padded to whole vectors
};

struct RefineJob {
    const ModelView* model;
    int sources;
    const Pair* subspace;   // [source][channel]
    const double* weights;  // 1 / variance of each eigenvector's error in one noise direction
    double max_v, step_e, step_u, step_v;
    void* scratch;  // refine_scratch_vectors() vectors
};

// The index of (i, j) in a packed lower triangle.
static constexpr int lower(int i, int j) { return i * (i + 1) / 2 + j; }

// A local best fit. The parameters are Re c_1, Im c_1, ..., and the place.
struct Fit {
    double parameters[kMaxParameters];
    double cost;                  // what was minimised, in nats
    double prior_cost;            // the coefficients' share of it
    double misfit;                // Q = |P_noise b|² / |b|²
    double phase_misfit;          // the share of Q that the channels' phases would mend
    double weight;                // weight × Q is the negative log likelihood
    double gain;                  // |b|²
    Pair direction[kMaxSources];  // Uᴴ b / |b|
    double curvature[lower(kMaxParameters, 0)];  // of Q / 2, lower triangle
};

// The parameters that the kernels know, by the names that their blocks give them.
// clang-format off
#define NEARFIELD_PARAMETERS(X) \
    X(phases) X(gains) X(images) X(coupling) X(echo) X(echo_u) X(echo_t) X(height) X(pattern) \
    X(raised) X(slope) X(impedance) X(reflection) X(place)
// clang-format on

// From a model.response.Response: where each parameter begins, or -1, and its arrays of `size`.
struct Layout {
#define X(name) int name;
    NEARFIELD_PARAMETERS(X)
#undef X
    int size, echoes;
    const double *step, *low, *high, *ridge, *linear, *imaginary;
    const Pair* image_matrix;
};

// A response at `count` points, with its slopes along the parameters that are `free`.
struct ResponseJob {
    const ModelView* model;
    const Layout* layout;
    std::size_t count;
    int unknowns;
    const int* free;
    const char* wanted;  // for each parameter, whether it is free
    double* parameters;
    Pair* columns;  // for each point: the slopes and b, or from a fit b and Π b
    void* scratch;  // response_scratch_vectors() vectors
};

// -log evidence, the place, and its covariance by rows.
static constexpr int level_fields(int places) { return 1 + places + places * places; }

// Fits from those points, of which each frame has `starts`. Arrays are as fit/frames.py has them.
struct FrameJob : ResponseJob {
    int starts, sources, levels, steps;
    int places;  // the numbers in a place, or 0 if it is held
    const double *misfits, *weights, *variances, *means, *precisions;
    const Pair* vectors;
    double* by_level;
};

static constexpr std::size_t response_scratch_vectors(int antennas, int sources, int size) {
    return std::size_t{2} * antennas * (sources + 2 * size + 8) + 3 * lower(size, 0) + 8 * size;
}

constexpr int kCovarianceRun = 512;                      // samples summed in single precision
constexpr int kCovarianceRow = 2 * kCovarianceRun + 16;  // floats; the pad spreads cache sets

constexpr int kBins = 32;

// sums += Σ x xᴴ in each bin, over segments of kBins samples that begin `step` apart.
struct SpectraJob {
    const float* const* channels;
    int count, segments;
    std::size_t step;
    const float *transform, *dc;  // [sample][re, im][bin], and [channel][re, im]
    Pair* sums;                   // [bin][channel][channel]
    void* scratch;                // 2 kBins floats for each channel and segment
};

static constexpr std::size_t refine_scratch_vectors(int antennas) {
    return std::size_t{2} * antennas * (kMaxTerms + 18);
}

struct Variant {
    const char* name;
    int lanes;  // floats in a vector

    // outer += Σ d dᴴ and total += Σ d, for d = y - offset. scratch: kCovarianceRow per channel.
    void (*accumulate)(const float* const* channels, int count, std::size_t samples,
                       const float* offset, Pair* outer, Pair* total, float* scratch);
    void (*cross_spectra)(const SpectraJob& job);
    // out = matrix × x, for an n × n matrix by rows.
    void (*multiply)(const Pair* matrix, const Pair* x, int n, Pair* out);
    // One block of the steering table, for `lanes` values of e and u.
    void (*steer)(const ModelView& model, const double* e, const double* u, double v, float* block);
    // The Cholesky factor of XᴴX plus a ridge, for each block. scratch: as for refine.
    void (*factorise)(const ModelView& model, double ridge, const float* steering,
                      std::size_t blocks, float* factors, void* scratch);
    void (*scan)(const ScanJob& job);
    void (*focus)(const FocusJob& job);
    // The offsets of the local minima in a map that has a border of +inf. Returns their number.
    int (*minima)(const float* costs, int rows, int blocks, int stride, int* offsets);
    // Descends from the place in each fit's parameters. If `home` is a fit nearby, its
    // coefficients are the start, and a descent that leads back to it is given up, with an infinite
    // cost.
    void (*refine)(const RefineJob& job, const Fit* home, Fit* fits, int count);
    void (*respond)(const ResponseJob& job);
    void (*fit_frames)(const FrameJob& job);
};

}  // namespace nearfield
