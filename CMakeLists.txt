# The one build: for `make install`, for pip (through scikit-build-core) and for the launcher.
cmake_minimum_required(VERSION 3.18...3.31)
project(gr-onebitce LANGUAGES C CXX)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(ONEBITCE_SANITIZE OFF CACHE STRING "ON builds the kernels with ASan and UBSan, thread with TSan")

include(cmake/GnuRadioPython.cmake)
set(PACKAGE_DESTINATION "${GR_PYTHON_DIR}/gnuradio/onebitce")

# The build tree holds an importable package of links into the source, for ctest and the launcher.
# There is no gnuradio/__init__.py: GNU Radio's own extends its path to find us.
set(STAGED_PACKAGE "${PROJECT_BINARY_DIR}/stage/gnuradio/onebitce")
file(GLOB package_entries CONFIGURE_DEPENDS python/onebitce/*)
list(FILTER package_entries EXCLUDE REGEX "__pycache__$")
file(MAKE_DIRECTORY "${STAGED_PACKAGE}")
foreach(entry IN LISTS package_entries ITEMS
        "${PROJECT_SOURCE_DIR}/benchmarks" "${PROJECT_SOURCE_DIR}/examples"
        "${PROJECT_SOURCE_DIR}/grc")
    get_filename_component(name "${entry}" NAME)
    file(CREATE_LINK "${entry}" "${STAGED_PACKAGE}/${name}" SYMBOLIC)
endforeach()

add_subdirectory(lib)

# The package carries its own GRC files, since GRC does not look inside a virtual environment.
install(DIRECTORY python/onebitce/ benchmarks examples grc
    DESTINATION "${PACKAGE_DESTINATION}" PATTERN __pycache__ EXCLUDE)

if(SKBUILD)
    install(DIRECTORY grc/ DESTINATION "${SKBUILD_DATA_DIR}/share/gnuradio/grc/blocks")
    return()
endif()

execute_process(COMMAND "${Python_EXECUTABLE}" -c "import numpy, scipy, threadpoolctl"
    RESULT_VARIABLE import_failed ERROR_QUIET)
if(import_failed)
    message(WARNING "To run, ${Python_EXECUTABLE} needs numpy, scipy and threadpoolctl. "
        "docs/install.md lists the packages.")
endif()

install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks)
install(DIRECTORY examples/ DESTINATION share/gnuradio/examples/onebitce
    PATTERN __pycache__ EXCLUDE)
configure_file(cmake/command.py.in command/gr-onebitce @ONLY)
install(PROGRAMS "${PROJECT_BINARY_DIR}/command/gr-onebitce" DESTINATION bin)

configure_file(cmake/uninstall.cmake.in uninstall.cmake @ONLY)
add_custom_target(uninstall "${CMAKE_COMMAND}" -P "${PROJECT_BINARY_DIR}/uninstall.cmake")

enable_testing()
foreach(suite dsp channels blocks grc)
    add_test(NAME ${suite}
        COMMAND "${Python_EXECUTABLE}" -m pytest -q -p no:cacheprovider -m "not slow"
                tests/${suite}
        WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}")
    set_tests_properties(${suite} PROPERTIES
        ENVIRONMENT "PYTHONPATH=${PROJECT_BINARY_DIR}/stage:$ENV{PYTHONPATH}")
endforeach()
