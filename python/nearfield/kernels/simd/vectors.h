// Vectors as wide as the instruction set allows, in the compiler's own vector types. The portable
// width becomes SSE2 on x86-64 and NEON on ARM.
#pragma once

#include <cstdint>
#include <cstring>

#include "../variant.h"

#if defined(__SSE2__)
#include <immintrin.h>
#endif

namespace nearfield {
namespace {

#if defined(__AVX512F__)
constexpr int kBytes = 64;
#elif defined(__AVX2__)
constexpr int kBytes = 32;
#else
constexpr int kBytes = 16;
#endif
constexpr int kFloats = kBytes / 4, kDoubles = kBytes / 8;

typedef float VFloat __attribute__((vector_size(kBytes)));
typedef double VDouble __attribute__((vector_size(kBytes)));
typedef std::uint64_t VBits __attribute__((vector_size(kBytes)));
typedef float VHalf __attribute__((vector_size(kBytes / 2)));
using VMask = decltype(VDouble{} < VDouble{});

template <typename V, typename T>
inline V load(const T* unaligned) {
    V value;
    std::memcpy(&value, unaligned, sizeof value);
    return value;
}

inline VDouble all(double x) { return x - VDouble{}; }

template <typename V>
inline V min(V a, V b) {
    return a < b ? a : b;
}

template <typename V>
inline V max(V a, V b) {
    return a > b ? a : b;
}

template <typename Mask>
inline bool any(Mask mask) {
#if defined(__AVX512F__)
    return _mm512_test_epi32_mask((__m512i)mask, (__m512i)mask);
#elif defined(__AVX2__)
    return _mm256_movemask_epi8((__m256i)mask);
#else
    return ((VBits)mask)[0] | ((VBits)mask)[1];
#endif
}

inline VDouble sqrt(VDouble x) {
#if defined(__AVX512F__)
    return _mm512_maskz_sqrt_pd(0xff, x);
#elif defined(__AVX2__)
    return _mm256_sqrt_pd(x);
#else
    return VDouble{__builtin_sqrt(x[0]), __builtin_sqrt(x[1])};
#endif
}

inline VFloat sqrt(VFloat x) {
    for (int i = 0; i < kFloats; ++i) x[i] = __builtin_sqrtf(x[i]);
    return x;
}

// For x > 0, to 1e-6: the exponent, plus the atanh series of the mantissa.
inline VDouble log(VDouble x) {
    const VDouble exponent = (VDouble)((VBits)x >> 52 | (VBits)all(0x1p52)) - (0x1p52 + 1023);
    const VDouble mantissa = (VDouble)((VBits)x << 12 >> 12 | (VBits)all(1));
    const VDouble s = (mantissa - 1) / (mantissa + 1), q = s * s;
    return exponent * 0.6931471805599453 +
           s * (2 + q * (2. / 3 + q * (2. / 5 + q * (2. / 7 + q * (2. / 9 + q * (2. / 11))))));
}

// Lanes of complex numbers.
template <typename V>
struct Lanes {
    V re, im;

    void operator+=(const Lanes& b) { re += b.re, im += b.im; }
    Lanes operator-() const { return {-re, -im}; }
    Lanes operator*(V b) const { return {re * b, im * b}; }
    Lanes operator*(const Lanes& b) const { return {re * b.re - im * b.im, re * b.im + im * b.re}; }
    Lanes conj() const { return {re, -im}; }
    V power() const { return re * re + im * im; }

    // Adds a (b_re + j b_im), in a form that becomes four fused multiply-adds.
    template <typename T>
    void add(const Lanes& a, T b_re, T b_im) {
        re = re + a.re * b_re - a.im * b_im;
        im = im + a.re * b_im + a.im * b_re;
    }
    void add(const Lanes& a, const Lanes& b) { add(a, b.re, b.im); }
};

using CFloat = Lanes<VFloat>;
using CDouble = Lanes<VDouble>;

// One row of a sparse matrix times each of Count interleaved vectors.
template <typename Scalar, typename V, int Count>
[[gnu::always_inline]] inline void row_times(const SparseView& matrix, int row, const Lanes<V>* x,
                                             Lanes<V> (&sums)[Count]) {
    for (Lanes<V>& sum : sums) sum = Lanes<V>{};
    for (int k = matrix.starts[row], end = matrix.starts[row + 1]; k < end; ++k) {
        const Lanes<V>* values = x + Count * matrix.columns[k];
        if (matrix.ones)
            for (int i = 0; i < Count; ++i) sums[i] += values[i];
        else
            for (int i = 0; i < Count; ++i)
                sums[i].add(values[i], Scalar(matrix.values[k].re), Scalar(matrix.values[k].im));
    }
}

// exp(j 2π turns), to 1e-13: the Taylor series of a quarter of the angle, squared twice.
[[gnu::always_inline]] inline CDouble phasor(VDouble turns) {
    const VDouble whole = (turns + 0x1.8p52) - 0x1.8p52;
    const VDouble x = (turns - whole) * 1.5707963267948966, q = x * x;
    VDouble sine = all(1. / 6227020800), cosine = all(-1. / 87178291200);
    constexpr double kSine[] = {-1. / 39916800, 1. / 362880, -1. / 5040, 1. / 120, -1. / 6, 1};
    constexpr double kCosine[] = {1. / 479001600, -1. / 3628800, 1. / 40320, -1. / 720,
                                  1. / 24,        -1. / 2,       1};
    for (double term : kSine) sine = sine * q + term;
    for (double term : kCosine) cosine = cosine * q + term;
    const CDouble quarter{cosine, sine * x}, half = quarter * quarter;
    return half * half;
}

}  // namespace
}  // namespace nearfield
