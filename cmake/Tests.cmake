# ctest: installs a copy inside the build folder, then runs the demo and each file of tests on it.

set(stage "${PROJECT_BINARY_DIR}/stage")
set(staged_prefix "${stage}${CMAKE_INSTALL_PREFIX}")
cmake_path(ABSOLUTE_PATH python_dir BASE_DIRECTORY "${CMAKE_INSTALL_PREFIX}"
           OUTPUT_VARIABLE site_dir)

# Installing by component leaves the manifest of a real install alone.
add_test(NAME stage COMMAND "${CMAKE_COMMAND}" --install . --component Unspecified)
add_test(NAME stage_kernels COMMAND "${CMAKE_COMMAND}" --install . --component kernels)
set_tests_properties(stage stage_kernels PROPERTIES
    FIXTURES_SETUP staged ENVIRONMENT "DESTDIR=${stage}")
set_tests_properties(stage_kernels PROPERTIES DEPENDS stage)

set(environment
    "PYTHONPATH=path_list_prepend:${stage}${site_dir}"
    "PATH=path_list_prepend:${staged_prefix}/bin"
    "GRC_BLOCKS_PATH=set:${staged_prefix}/${share_dir}/grc/blocks")
if(NEARFIELD_SANITIZE)
    # Python is not instrumented, so the sanitizer's runtime is loaded first, and with it the C++
    # library whose exceptions it intercepts. Python frees little at exit: leaks are not reported.
    foreach(library libasan.so libstdc++.so)
        execute_process(COMMAND "${CMAKE_CXX_COMPILER}" -print-file-name=${library}
                        OUTPUT_VARIABLE path OUTPUT_STRIP_TRAILING_WHITESPACE)
        list(APPEND environment "LD_PRELOAD=path_list_append:${path}")
    endforeach()
    # A shallow stack for each allocation finds the same errors, in much less time.
    list(APPEND environment "ASAN_OPTIONS=set:detect_leaks=0:malloc_context_size=1")
    set(capture --capture=sys) # or pytest would swallow the report of an abort
endif()

function(add_staged_test name)
    add_test(NAME ${name} COMMAND ${ARGN} WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}")
    set_tests_properties(${name} PROPERTIES
        FIXTURES_REQUIRED staged ENVIRONMENT_MODIFICATION "${environment}" TIMEOUT 900)
endfunction()

add_staged_test(demo "${staged_prefix}/bin/nearfield" demo)

ask_python(missing "${CMAKE_CURRENT_LIST_DIR}/probe.py" missing pytest)
if(missing)
    message(STATUS "ctest runs only the demo; for the rest add ${missing} and run cmake again")
endif()
file(GLOB test_files CONFIGURE_DEPENDS tests/*/qa_*.py)
foreach(file IN LISTS test_files)
    cmake_path(GET file STEM name)
    add_staged_test(${name}
        "${Python_EXECUTABLE}" -B -m pytest -p no:cacheprovider ${capture} "${file}")
    if(missing)
        set_tests_properties(${name} PROPERTIES DISABLED ON)
    endif()
endforeach()
