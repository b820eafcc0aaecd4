#pragma once
#include <cstdlib>
#include <cstdio>
#define TUNE(name, value) ([] { static const double v = std::getenv(#name) ? std::atof(std::getenv(#name)) : (value); return v; }())
#define TRACE(level, ...) do { if (TUNE(TRACE_LEVEL, 0) >= level) std::printf(__VA_ARGS__), std::fflush(stdout); } while (0)
