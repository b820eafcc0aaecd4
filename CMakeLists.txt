cmake_minimum_required(VERSION 3.21)
file(STRINGS pyproject.toml version_line REGEX "^version = ")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(socmpcc VERSION ${version} LANGUAGES CXX)

option(SOCMPCC_PYTHON "Build the Python modules" ON)
option(SOCMPCC_BENCHMARKS "Build the C++ micro-benchmarks (needs Google Benchmark)" OFF)
option(SOCMPCC_WERROR "Treat warnings as errors" OFF)
option(SOCMPCC_SANITIZE "Build with AddressSanitizer, UBSan and assertions" OFF)
set(variants baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT MSVC AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
    list(APPEND variants avx2)
endif()
set(SOCMPCC_VARIANTS "${variants}" CACHE STRING "The builds of the core")

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)  # being set, it also keeps pybind11 from adding its own
# Compiling mostly instantiates Eigen's and pybind11's templates, so each target is one translation unit.
# File-local names must therefore differ across a target.
option(CMAKE_UNITY_BUILD "Compile each target as one translation unit" ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)

find_package(Eigen3 3.4 CONFIG REQUIRED PATH_SUFFIXES cmeel.prefix/share/eigen3/cmake)

if(MSVC)
    add_compile_options(/utf-8 /bigobj)
else()
    # Neither flag changes a result; they let loops with square roots and comparisons vectorise.
    add_compile_options(-Wall -Wextra -fno-math-errno -fno-trapping-math)
endif()
if(SOCMPCC_WERROR)
    add_compile_options(-Werror)
endif()
if(SOCMPCC_SANITIZE)
    add_compile_options(-O1 -g1 -UNDEBUG -D_GLIBCXX_ASSERTIONS -fsanitize=address,undefined -fno-sanitize-recover=all)
    add_link_options(-fsanitize=address,undefined)
endif()

file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS cpp/socmpcc/*.cpp)
foreach(variant IN LISTS SOCMPCC_VARIANTS)
    add_library(core_${variant} STATIC ${core_sources})
    target_include_directories(core_${variant} PUBLIC cpp)
    target_link_libraries(core_${variant} PUBLIC Eigen3::Eigen)
    target_compile_definitions(core_${variant} PUBLIC EIGEN_MPL2_ONLY)
    if(variant STREQUAL "avx2")
        target_compile_options(core_${variant} PUBLIC -mavx2 -mfma)
    endif()
endforeach()

if(SOCMPCC_PYTHON)
    find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
    find_package(pybind11 CONFIG REQUIRED)
    python_add_library(_cpu MODULE WITH_SOABI cpp/bindings/cpu.cpp)
    install(TARGETS _cpu LIBRARY DESTINATION socmpcc)
    add_custom_target(modules DEPENDS _cpu)

    file(GLOB binding_sources CONFIGURE_DEPENDS cpp/bindings/*.cpp)
    list(FILTER binding_sources EXCLUDE REGEX "cpu\\.cpp$")
    foreach(variant IN LISTS SOCMPCC_VARIANTS)
        string(REPLACE "_baseline" "" module "_core_${variant}")
        pybind11_add_module(${module} ${binding_sources})
        target_link_libraries(${module} PRIVATE core_${variant})
        target_compile_definitions(${module} PRIVATE
            SOCMPCC_MODULE=${module}
            SOCMPCC_VARIANT="${variant}"
            SOCMPCC_VERSION="${PROJECT_VERSION}"
            SOCMPCC_COMPILER="${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}")
        if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
            # Otherwise one module could pick up inline functions that were compiled for the other.
            target_link_options(${module} PRIVATE "LINKER:--version-script=${PROJECT_SOURCE_DIR}/cpp/bindings/exports.map")
        endif()
        install(TARGETS ${module} LIBRARY DESTINATION socmpcc)
        add_dependencies(modules ${module})
    endforeach()
endif()

if(SOCMPCC_BENCHMARKS)
    add_subdirectory(bench/cpp)
endif()
