# Builds gnuradio.nearfield.kernels._native.

set(kernels "${PROJECT_SOURCE_DIR}/python/nearfield/kernels")

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
find_package(Threads REQUIRED)

# Link-time optimisation could move vector instructions into code that every processor runs.
add_compile_options(-Wall -Wextra -fno-math-errno -fno-lto)
if(NEARFIELD_SANITIZE)
    # -O1 takes longer to compile than it saves in the tests, and -O0 the other way round.
    add_compile_options(-Og -g1 -UNDEBUG -fno-omit-frame-pointer -D_GLIBCXX_ASSERTIONS
                        -fsanitize=address,undefined -fno-sanitize-recover=all)
    # Checks that are calls compile sooner but run slower, which suits a file with no inner loops.
    set_source_files_properties("${kernels}/bindings.cc" PROPERTIES COMPILE_OPTIONS
        $<$<CXX_COMPILER_ID:GNU>:--param=asan-instrumentation-with-call-threshold=0>)
    add_link_options(-fsanitize=address,undefined)
else()
    add_compile_options($<$<NOT:$<CONFIG:Debug>>:-O3>)
endif()

file(GLOB sources CONFIGURE_DEPENDS "${kernels}/*.cc")
Python_add_library(_native MODULE WITH_SOABI ${sources})
target_include_directories(_native PRIVATE "${kernels}")
target_link_libraries(_native PRIVATE pybind11::headers Threads::Threads)

# Compiles simd/variant.cc for one instruction set; the module picks among them at run time.
function(add_variant name)
    add_library(variant_${name} OBJECT "${kernels}/simd/variant.cc")
    target_include_directories(variant_${name} PRIVATE "${kernels}")
    target_compile_definitions(variant_${name} PRIVATE NEARFIELD_VARIANT=${name})
    target_compile_options(variant_${name} PRIVATE ${ARGN})
    target_sources(_native PRIVATE $<TARGET_OBJECTS:variant_${name}>)
endfunction()

# Plainest first: the linker keeps the first copy of an inline function that several objects hold.
add_variant(portable)
# Ask the compiler, as the sources do: CMAKE_SYSTEM_PROCESSOR is wrong for a 32-bit system on a
# 64-bit kernel.
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" NEARFIELD_X86_64)
if(NEARFIELD_X86_64)
    add_variant(avx2 -mavx2 -mfma)
    add_variant(avx512 -mavx512f -mavx512dq -mavx512vl -mfma)
endif()
