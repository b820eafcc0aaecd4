# pip installs the build requirements in a new folder for each build. Compiling against a copy of their headers,
# which changes only if they do, lets a second `pip install` reuse the objects of the first, and ccache share them
# with the micro-benchmarks. For the same reason the targets are here and not at the top, whose objects
# scikit-build-core then deletes.
function(keep_headers target folder)
    get_target_property(source ${target} INTERFACE_INCLUDE_DIRECTORIES)
    set(copy ${CMAKE_CURRENT_BINARY_DIR}/include)
    file(GLOB_RECURSE headers RELATIVE ${source} ${source}/${folder}/*)
    foreach(header IN LISTS headers)
        cmake_path(GET header PARENT_PATH parent)
        file(MAKE_DIRECTORY ${copy}/${parent})
        file(COPY_FILE ${source}/${header} ${copy}/${header} ONLY_IF_DIFFERENT)
    endforeach()
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES ${copy})
endfunction()

keep_headers(Eigen3::Eigen Eigen)

find_package(Threads REQUIRED)
file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS socmpcc/*.cpp)
foreach(variant IN LISTS SOCMPCC_VARIANTS)
    add_library(core_${variant} STATIC ${core_sources})
    target_include_directories(core_${variant} PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
    target_link_libraries(core_${variant} PUBLIC Eigen3::Eigen Threads::Threads)
    target_compile_definitions(core_${variant} PUBLIC EIGEN_MPL2_ONLY)
    if(variant STREQUAL "avx2")
        target_compile_options(core_${variant} PUBLIC -mavx2 -mfma)
    endif()
endforeach()

if(SOCMPCC_PYTHON)
    find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
    find_package(pybind11 CONFIG REQUIRED)
    keep_headers(pybind11::pybind11_headers pybind11)
    set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
    python_add_library(_cpu MODULE WITH_SOABI bindings/cpu.cpp)
    install(TARGETS _cpu LIBRARY DESTINATION socmpcc)
    add_custom_target(modules DEPENDS _cpu)

    file(GLOB binding_sources CONFIGURE_DEPENDS bindings/*.cpp)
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
