find_package(benchmark CONFIG REQUIRED)

file(GLOB benchmark_sources CONFIGURE_DEPENDS *.cpp)
foreach(variant IN LISTS SOCMPCC_VARIANTS)
    add_executable(micro_${variant} ${benchmark_sources})
    target_link_libraries(micro_${variant} PRIVATE core_${variant} benchmark::benchmark)
    target_compile_definitions(micro_${variant} PRIVATE SOCMPCC_VARIANT="${variant}")
endforeach()
