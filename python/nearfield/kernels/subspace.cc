#include "subspace.h"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <numeric>

namespace nearfield {
namespace {

constexpr double kSinglePrecision = 1e-6;  // eigenvalues below this share may be rounding
constexpr double kNoiseFloor = 1e-10, kMaxWeight = 1e12;  // keep weight × Q clear of rounding

// Copies the covariance with its trace scaled to 1.
Flaw normalise(const Complex* r, int n, Complex* out) {
    double trace = 0, largest = 0;
    for (int i = 0; i < n * n; ++i) largest += std::abs(r[i].real()) + std::abs(r[i].imag());
    if (!std::isfinite(largest)) return Flaw::not_finite;
    if (largest < 1e-300) return Flaw::all_zero;
    for (int i = 0; i < n; ++i) trace += r[i * n + i].real();
    if (trace * 2 * n < largest) return Flaw::not_covariance;
    for (int i = 0; i < n * n; ++i) out[i] = r[i] * (1 / trace);
    for (int i = 0; i < n; ++i)
        for (int j = 0; j <= i; ++j) {
            const Complex below = out[i * n + j], above = std::conj(out[j * n + i]);
            const double most = out[i * n + i].real() * out[j * n + j].real();
            if (power(below - above) > 1e-8 || power(below) > 1.01 * most + 1e-12 ||
                out[i * n + i].real() < -1e-6)
                return Flaw::not_covariance;
            out[i * n + j] = (below + above) * 0.5;
            out[j * n + i] = std::conj(out[i * n + j]);
        }
    return Flaw::none;
}

// Whether the channels are correlated. In noise of any powers, -(L - 1) log(1 - |ρ|²) is a unit
// exponential for each pair of channels, so the sum is held against a gamma quantile.
bool correlated(const Complex* r, int n, double snapshots, const Constants& constants) {
    const double pairs = n * (n - 1) / 2;
    const double root = 1 - 1 / (9 * pairs) + constants.DETECTION_SIGMAS / std::sqrt(9 * pairs);
    const double threshold = std::exp(-pairs * root * root * root / std::max(snapshots - 1, 1.0));
    double product = 1;
    for (int i = 0; i < n; ++i)
        for (int j = 0; j < i; ++j) {
            const double both = r[i * n + i].real() * r[j * n + j].real();
            if (both > 0) product *= std::max(1 - power(r[i * n + j]) / both, 0.0);
            if (product <= threshold) return true;
        }
    return false;
}

// How far the largest of n noise eigenvalues may rise above the noise power (Tracy-Widom).
double noise_edge(int n, double snapshots, const Constants& constants) {
    const double edge = 1 + std::sqrt(n / snapshots), root = std::sqrt(snapshots);
    return edge * edge +
           constants.EDGE_QUANTILE * edge * std::cbrt(1 / root + 1 / std::sqrt(n)) / root;
}

// Lanczos with full reorthogonalisation: basisᴴ R basis is tridiagonal. Fewer steps than channels
// already give the strong eigenvectors, which keeps a large array at O(M²) a frame.
void tridiagonalise(const Complex* r, int n, int steps, Complex* basis, double* diagonal,
                    double* beside) {
    std::uint64_t seed = 1;
    const auto random = [&seed] {
        seed = seed * 6364136223846793005u + 1442695040888963407u;
        return double(seed >> 40) * 0x1p-24 - 0.5;
    };
    double left = 0;
    for (int k = 0; k < steps; ++k) {
        Complex* q = basis + k * n;
        if (k) beside[k - 1] = left > 1e-26 ? std::sqrt(left) : 0;
        if (left <= 1e-26) {
            for (int i = 0; i < n; ++i) q[i] = Complex{random(), random()};
            left = orthogonalise(q, basis, k, n);
        }
        scale(q, 1 / std::sqrt(left), n);
        Complex* next = q + n;
        std::fill_n(next, n, 0);
        if (n >= kLongRow)
            active_variant().multiply(reinterpret_cast<const Pair*>(r),
                                      reinterpret_cast<const Pair*>(q), n,
                                      reinterpret_cast<Pair*>(next));
        for (int j = 0; j < n && n < kLongRow; ++j)
            for (int i = 0; i < n; ++i) next[i] += times(std::conj(r[j * n + i]), q[j]);
        diagonal[k] = inner(q, next, n).real();
        if (k + 1 == steps) break;
        // Twice: where the noise eigenvalues lie close, what one pass leaves grows from step to
        // step, until a strong eigenvalue comes out a second time.
        orthogonalise(next, basis, k + 1, n);
        left = orthogonalise(next, basis, k + 1, n);
    }
    beside[steps - 1] = 0;
}

// Implicit QL. Leaves the eigenvalues in d and the eigenvectors in the rows of `rotation`.
void diagonalise(double* d, double* e, int n, double* rotation) {
    for (int i = 0; i < n * n; ++i) rotation[i] = 0;
    for (int i = 0; i < n; ++i) rotation[i * n + i] = 1;
    for (int low = 0; low < n; ++low)
        for (int sweep = 0; sweep < 60; ++sweep) {
            int high = low;
            while (high + 1 < n && std::abs(e[high]) > 1e-13) ++high;
            if (high == low) break;
            const double half = (d[low + 1] - d[low]) / 2;
            const double radius = std::sqrt(half * half + e[low] * e[low]);
            double x = d[high] - d[low] + e[low] * e[low] / (half + std::copysign(radius, half));
            double sine = 1, cosine = 1, moved = 0;
            for (int i = high - 1; i >= low; --i) {
                const double bulge = sine * e[i], kept = cosine * e[i];
                const double length = std::sqrt(bulge * bulge + x * x);
                e[i + 1] = length;
                sine = length > 0 ? bulge / length : 0, cosine = length > 0 ? x / length : 1;
                const double lower = d[i + 1] - moved;
                const double mix = (d[i] - lower) * sine + 2 * cosine * kept;
                moved = sine * mix;
                d[i + 1] = lower + moved;
                x = cosine * mix - kept;
                for (double *a = rotation + i * n, *b = a + n, *end = b; a < end; ++a, ++b) {
                    const double old = *b;
                    *b = sine * *a + cosine * old;
                    *a = cosine * *a - sine * old;
                }
            }
            d[low] -= moved, e[low] = x, e[high] = 0;
        }
}

}  // namespace

Flaw Subspace::estimate(const Complex* covariance, int size, double snapshots, int fewest, int most,
                        double unevenness, const Constants& constants) {
    thread_local std::vector<Complex> complex_room;
    thread_local std::vector<double> real_room;
    constexpr int kMostSteps = 20 + 4 * kMaxSources;
    const int n = channels = size, steps = std::min(n, 20 + 4 * most);
    Complex *r = room(complex_room, n * (n + steps + 1)), *basis = r + n * n;
    sources = 0, excess = 0, faint = false;
    if (const Flaw flaw = normalise(covariance, n, r); flaw != Flaw::none) return flaw;
    detected = correlated(r, n, snapshots, constants);
    if (!detected && !fewest) return Flaw::none;

    double values[kMostSteps], beside[kMostSteps], *rotation = room(real_room, steps * steps);
    tridiagonalise(r, n, steps, basis, values, beside);
    diagonalise(values, beside, steps, rotation);
    int order[kMostSteps];
    std::iota(order, order + steps, 0);
    std::sort(order, order + steps, [&](int a, int b) { return values[a] > values[b]; });

    // The count is the last component that stands clear of the mean of all weaker ones.
    const double top = values[order[0]];
    double rest = 1;
    for (int k = 1; k <= most + 1 && k < n; ++k) {
        const double value = values[order[k - 1]];
        rest -= value;
        // Fitting k components takes k snapshots' worth out of the noise.
        const double mean = rest / (n - k) * snapshots / std::max(snapshots - k, 1.0);
        const double noisiest = constants.UNEVEN_NOISE * unevenness * mean;
        const bool clear =
            k <= std::max(fewest, 1) ||
            (value > noisiest && value > kSinglePrecision * top && 2 * k <= snapshots &&
             value > noisiest * noise_edge(n - k + 1, snapshots, constants));
        if (clear && k > 1)
            faint |=
                value < constants.NOISIEST * mean * noise_edge(n - k + 1, snapshots, constants);
        // Noise that is too even to pass for a source may still turn a weak one's eigenvector.
        if (const double uneven = value / mean - 1; !clear && k == sources + 1)
            faint |= snapshots * uneven * uneven >
                         constants.TURNING * (values[order[k - 2]] / mean - 1) &&
                     value > mean * noise_edge(n - k + 1, snapshots, constants) &&
                     value > kSinglePrecision * top && 2 * k <= snapshots;
        if (clear && k > most) excess = (value - mean) / (values[order[most - 1]] - mean);
        if ((clear && k <= most) || (excess > 0 && sources < most)) {
            sources = std::min(k, most);
            noise = std::max(mean, kNoiseFloor * top);
        }
    }

    vectors.assign(sources * n, 0);
    for (int s = 0; s < sources; ++s) {
        const double value = values[order[s]];
        signals[s] = std::max(value - noise, 1e-3 * noise);
        weights[s] = std::min(snapshots * signals[s] * signals[s] / ((signals[s] + noise) * noise),
                              kMaxWeight);
        for (int k = 0; k < steps; ++k)
            for (int i = 0; i < n; ++i)
                vectors[s * n + i] += rotation[order[s] * steps + k] * basis[k * n + i];
    }
    return Flaw::none;
}

}  // namespace nearfield
