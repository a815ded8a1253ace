// Which instruction set runs, and memory aligned for it.
#pragma once

#include <complex>
#include <new>
#include <string>
#include <vector>

#include "variant.h"

namespace nearfield {

using Complex = std::complex<double>;

// Those that this processor can run, the fastest first.
std::vector<const Variant*> variants();
const Variant& active_variant();
void use_variant(const std::string& name);

template <typename T>
struct AlignedAllocator {
    using value_type = T;
    AlignedAllocator() = default;
    template <typename U>
    AlignedAllocator(const AlignedAllocator<U>&) {}
    T* allocate(std::size_t n) {
        return static_cast<T*>(::operator new (n * sizeof(T), std::align_val_t{kVectorBytes}));
    }
    void deallocate(T* p, std::size_t) { ::operator delete (p, std::align_val_t{kVectorBytes}); }
    bool operator==(const AlignedAllocator&) const { return true; }
    bool operator!=(const AlignedAllocator&) const { return false; }
};

using Floats = std::vector<float, AlignedAllocator<float>>;

// Room for at least this many items in a buffer that is reused from frame to frame.
template <typename Buffer>
auto* room(Buffer& buffer, std::size_t items) {
    if (buffer.size() < items) buffer.resize(items);
    return buffer.data();
}

// This thread's scratch space for a variant's functions.
void* vector_scratch(std::size_t vectors);

// Products without std::complex's slow care for infinities.
inline Complex times(Complex a, Complex b) {
    return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}
inline double power(Complex a) { return a.real() * a.real() + a.imag() * a.imag(); }

inline Complex inner(const Complex* a, const Complex* b, int n) {
    Complex sum = 0;
    for (int i = 0; i < n; ++i) sum += times(std::conj(a[i]), b[i]);
    return sum;
}

// Removes from x its parts along `count` orthonormal vectors; returns the power that is left.
inline double orthogonalise(Complex* x, const Complex* basis, int count, int n) {
    for (int k = 0; k < count; ++k) {
        const Complex share = inner(basis + k * n, x, n);
        for (int i = 0; i < n; ++i) x[i] -= times(share, basis[k * n + i]);
    }
    return inner(x, x, n).real();
}

inline void scale(Complex* x, double factor, int n) {
    for (int i = 0; i < n; ++i) x[i] *= factor;
}

}  // namespace nearfield
