# Install rules. Files are matched by pattern when they are installed, so a new one needs no entry.

if(SKBUILD)
    set(python_dir .)
    set(share_dir "${SKBUILD_DATA_DIR}/share/gnuradio")
else()
    set(share_dir share/gnuradio)
    set(python_dir "${GR_PYTHON_DIR}")
    if(NOT python_dir)
        ask_python(python_dir "${CMAKE_CURRENT_LIST_DIR}/probe.py" site "${CMAKE_INSTALL_PREFIX}")
    endif()
    if(NOT python_dir)
        set(python_dir "lib/python${Python_VERSION_MAJOR}.${Python_VERSION_MINOR}/site-packages")
        message(STATUS "To use this prefix, set\n"
                "     PYTHONPATH=${CMAKE_INSTALL_PREFIX}/${python_dir}\n"
                "     GRC_BLOCKS_PATH=${CMAKE_INSTALL_PREFIX}/${share_dir}/grc/blocks")
    endif()
endif()
set(package_dir "${python_dir}/gnuradio/nearfield")

if(NOT SKBUILD)
    # The prefix and DESTDIR are known only at install time. A module left by another version
    # could shadow one of this version, so the package's folder starts empty.
    install(CODE "set(package [[${package_dir}]])")
    install(CODE [[
        cmake_path(ABSOLUTE_PATH package BASE_DIRECTORY "${CMAKE_INSTALL_PREFIX}/")
        file(REMOVE_RECURSE "$ENV{DESTDIR}${package}")
    ]])
endif()

# gnuradio/__init__.py belongs to GNU Radio. Without it, gnuradio is a namespace package.
install(DIRECTORY python/nearfield/ DESTINATION "${package_dir}"
        FILES_MATCHING PATTERN "*.py" PATTERN "*.pyi" PATTERN py.typed
        REGEX "\\.(html|css|js|svg|png|webmanifest)$" # the web page
        PATTERN __pycache__ EXCLUDE PATTERN simd EXCLUDE)
install(TARGETS _native DESTINATION "${package_dir}/kernels" COMPONENT kernels)
install(DIRECTORY grc/ DESTINATION "${share_dir}/grc/blocks" OPTIONAL
        FILES_MATCHING PATTERN "*.yml")
install(DIRECTORY examples/ apps/ DESTINATION "${share_dir}/examples/nearfield" OPTIONAL
        USE_SOURCE_PERMISSIONS PATTERN __pycache__ EXCLUDE REGEX "/apps/nearfield$" EXCLUDE)

if(SKBUILD)
    return() # pip writes the launcher and the bytecode, and uninstalls
endif()

install(CODE "set(python [[${Python_EXECUTABLE}]])")
install(CODE [[
    execute_process(COMMAND "${python}" -m compileall -q -d "${package}" "$ENV{DESTDIR}${package}")
]])

# The launcher names the interpreter that the module was built for. A #! line cannot hold a space
# or a long path; then the first lines are a shell command that Python reads as a string.
string(LENGTH "${Python_EXECUTABLE}" length)
if(Python_EXECUTABLE MATCHES " " OR length GREATER 120)
    string(REPLACE "'" [['"'"']] quoted "${Python_EXECUTABLE}")
    set(shebang "#!/bin/sh\n'''exec' '${quoted}' \"$0\" \"$@\"\n'''")
else()
    set(shebang "#!${Python_EXECUTABLE}")
endif()
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS apps/nearfield)
file(READ apps/nearfield launcher)
string(REPLACE "#!/usr/bin/env python3" "${shebang}" launcher "${launcher}")
file(WRITE "${PROJECT_BINARY_DIR}/nearfield" "${launcher}")
install(PROGRAMS "${PROJECT_BINARY_DIR}/nearfield" DESTINATION bin)

add_custom_target(uninstall
    COMMAND "${CMAKE_COMMAND}" -P "${CMAKE_CURRENT_LIST_DIR}/Uninstall.cmake" VERBATIM)

ask_python(missing "${CMAKE_CURRENT_LIST_DIR}/probe.py" missing)
if(missing)
    message(WARNING "${Python_EXECUTABLE} lacks packages that gr-nearfield uses: ${missing}. "
                    "docs/guides/install.md says how to add them without breaking GNU Radio.")
endif()
