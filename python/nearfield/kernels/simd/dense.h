// Products with a large dense matrix, with the vectors running along its rows.
#pragma once

#include "vectors.h"

namespace nearfield {
namespace {

// A row of n entries times each of Count vectors, which follow each other in x.
template <int Count>
[[gnu::always_inline]] inline void dense_row(const Pair* row, const Pair* x, int n, Pair* sums) {
    constexpr int kPairs = kDoubles / 2;
    VDouble straight[Count] = {}, crossed[Count] = {};
    int k = 0;
    for (; k + kPairs <= n; k += kPairs) {
        const VDouble entries = load<VDouble>(row + k);
        VDouble swapped;
        for (int lane = 0; lane < kDoubles; ++lane) swapped[lane] = entries[lane ^ 1];
        for (int i = 0; i < Count; ++i) {
            const VDouble values = load<VDouble>(x + i * n + k);
            straight[i] += entries * values, crossed[i] += swapped * values;
        }
    }
    for (int i = 0; i < Count; ++i) {
        Pair sum{};
        for (int lane = 0; lane < kDoubles; lane += 2) {
            sum.re += straight[i][lane] - straight[i][lane + 1];
            sum.im += crossed[i][lane] + crossed[i][lane + 1];
        }
        for (int j = k; j < n; ++j) {
            const Pair &a = row[j], &b = x[i * n + j];
            sum.re += a.re * b.re - a.im * b.im, sum.im += a.re * b.im + a.im * b.re;
        }
        sums[i] = sum;
    }
}

void multiply(const Pair* matrix, const Pair* x, int n, Pair* out) {
    for (int row = 0; row < n; ++row) dense_row<1>(matrix + row * n, x, n, out + row);
}

// Hands take(row, sums) each row of a matrix times the interleaved vectors x. Where only a few
// `lanes` are in use, a dense matrix meets them one at a time. `spare` is as long as x.
template <int Count, typename Take>
[[gnu::always_inline]] inline void each_row(const SparseView& matrix, int rows, const CDouble* x,
                                            int lanes, CDouble* spare, Take take) {
    const int n = 2 * lanes > kDoubles ? 0 : matrix.dense;
    if (!n) {
        for (int row = 0; row < rows; ++row) {
            CDouble sums[Count];
            row_times<double>(matrix, row, x, sums);
            take(row, sums);
        }
        return;
    }
    Pair* const laid = reinterpret_cast<Pair*>(spare);
    for (int own = 0; own < lanes * Count; ++own)
        for (int k = 0; k < n; ++k) {
            const CDouble& value = x[k * Count + own % Count];
            laid[own * n + k] = {value.re[own / Count], value.im[own / Count]};
        }
    for (int row = 0; row < rows; ++row) {
        CDouble sums[Count];
        for (int lane = 0; lane < lanes; ++lane) {
            Pair own[Count];
            dense_row<Count>(matrix.values + row * n, laid + lane * Count * n, n, own);
            for (int i = 0; i < Count; ++i) {
                if (!lane) sums[i] = {all(own[i].re), all(own[i].im)};  // as the idle lanes are
                sums[i].re[lane] = own[i].re, sums[i].im[lane] = own[i].im;
            }
        }
        take(row, sums);
    }
}

}  // namespace
}  // namespace nearfield
