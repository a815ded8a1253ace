#include "dispatch.h"

#include <atomic>
#include <stdexcept>

namespace nearfield {

extern const Variant portable;
#if defined(__x86_64__)
extern const Variant avx2, avx512;
#endif

std::vector<const Variant*> variants() {
    std::vector<const Variant*> found;
#if defined(__x86_64__)
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
            __builtin_cpu_supports("avx512vl"))
            found.push_back(&avx512);
        found.push_back(&avx2);
    }
#endif
    found.push_back(&portable);
    return found;
}

static std::atomic<const Variant*>& active() {
    static std::atomic<const Variant*> variant{variants().front()};
    return variant;
}

const Variant& active_variant() { return *active().load(); }

void use_variant(const std::string& name) {
    for (const Variant* variant : variants())
        if (name == variant->name) return active().store(variant);
    throw std::invalid_argument("this processor cannot run the kernel variant " + name);
}

void* vector_scratch(std::size_t vectors) {
    thread_local Floats scratch;
    return room(scratch, vectors * kVectorBytes / sizeof(float));
}

}  // namespace nearfield
