# One build serves `cmake --install` and pip (scikit-build-core, which sets SKBUILD).
cmake_minimum_required(VERSION 3.22...4.1)
project(gr-nearfield LANGUAGES CXX)

option(NEARFIELD_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)
set(GR_PYTHON_DIR "" CACHE STRING
    "Where Python packages go (default: a folder under the prefix that the interpreter searches)")
if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

include(cmake/Interpreter.cmake)
include(cmake/Kernels.cmake)
include(cmake/Install.cmake)
if(NOT SKBUILD)
    enable_testing()
    include(cmake/Tests.cmake)
endif()
