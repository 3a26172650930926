find_package(pybind11 2.10 CONFIG REQUIRED)
find_package(hwy 1.0 CONFIG REQUIRED)
find_package(Threads REQUIRED)

find_path(FFTW_INCLUDE_DIR fftw3.h REQUIRED)
find_library(FFTW_LIBRARY fftw3f REQUIRED)
find_library(FFTW_THREADS_LIBRARY fftw3f_threads REQUIRED)

# Debian's generic libblas may be the slow reference one. -DBLA_VENDOR picks another library.
set(BLA_VENDOR OpenBLAS CACHE STRING "BLAS and LAPACK to link")
find_package(LAPACK REQUIRED)
find_path(CBLAS_INCLUDE_DIR cblas.h PATH_SUFFIXES openblas REQUIRED)

pybind11_add_module(_native NO_EXTRAS
    apply_weights.cc
    band_edges.cc
    bussgang.cc
    coding/crc.cc
    coding/ldpc_decoder.cc
    coding/ldpc_encoder.cc
    coding/module.cc
    coding/transport.cc
    demap.cc
    dft.cc
    finding/directions.cc
    finding/evidence.cc
    finding/lock.cc
    finding/matching.cc
    finding/module.cc
    finding/objections.cc
    finding/prefixes.cc
    finding/profiles.cc
    finding/search.cc
    finding/signs.cc
    finding/stretch.cc
    finding/timing.cc
    front_end_module.cc
    gaussian.cc
    interleave.cc
    inverse.cc
    llrs.cc
    levels.cc
    loop/antennas.cc
    loop/beams.cc
    loop/best.cc
    loop/clues.cc
    loop/decide.cc
    loop/detect.cc
    loop/echo.cc
    loop/finish.cc
    loop/interferer.cc
    loop/joint.cc
    loop/loop.cc
    loop/mixture.cc
    loop/observe.cc
    loop/payload.cc
    loop/products.cc
    loop/response.cc
    loop/search.cc
    loop/state.cc
    matrix.cc
    module.cc
    nomp.cc
    pool.cc
    product.cc
    quantize.cc
    receiver/carrier.cc
    receiver/equalize.cc
    receiver/estimate.cc
    receiver/model.cc
    receiver/module.cc
    receiver/offset_search.cc
    receiver/offsets.cc
    receiver/paper_frame.cc
    receiver/receiver.cc
    receiver/tracker.cc
    receiver/transform.cc
    running_mean.cc
    signal_share.cc
    sure_denoise.cc
)
target_compile_features(_native PRIVATE cxx_std_17)
target_include_directories(_native PRIVATE . ${FFTW_INCLUDE_DIR} ${CBLAS_INCLUDE_DIR})
target_link_libraries(_native PRIVATE
    hwy::hwy ${FFTW_THREADS_LIBRARY} ${FFTW_LIBRARY} LAPACK::LAPACK Threads::Threads)

# One build holds every instruction set below and picks at run time. Those whose width is not
# fixed (SVE, RVV) are left out, because the kernels keep arrays of vectors. The last resort is
# plain scalar code, since GCC takes a minute longer over Highway's emulated vectors.
target_compile_definitions(_native PRIVATE HWY_BROKEN_EMU128=1
    "HWY_DISABLED_TARGETS=~(HWY_AVX3|HWY_AVX2|HWY_SSE4|HWY_NEON|HWY_SCALAR)")
target_compile_options(_native PRIVATE
    -Wall -Wextra -Wno-psabi -fno-math-errno -fno-trapping-math $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)

# Reading these again for each file would take a tenth of the build's time.
target_precompile_headers(_native PRIVATE
    <algorithm> <array> <cmath> <complex> <functional> <memory> <numeric> <optional> <vector>)
if(CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
    target_precompile_headers(_native PRIVATE <immintrin.h>)
endif()

# The bindings gain nothing from optimisation, and take most of the build's time with it.
file(GLOB_RECURSE bindings *module.cc)
set_source_files_properties(${bindings} PROPERTIES
    COMPILE_OPTIONS $<$<CONFIG:Release>:-O1> SKIP_PRECOMPILE_HEADERS ON)

if(ONEBITCE_SANITIZE)
    set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
    if(ONEBITCE_SANITIZE STREQUAL thread)
        set(sanitizers -fsanitize=thread)
    endif()
    target_compile_options(_native PRIVATE ${sanitizers} -O1 -g1)
    target_link_options(_native PRIVATE ${sanitizers})
endif()

set_target_properties(_native PROPERTIES LIBRARY_OUTPUT_DIRECTORY "${STAGED_PACKAGE}")
install(TARGETS _native LIBRARY DESTINATION "${PACKAGE_DESTINATION}")
