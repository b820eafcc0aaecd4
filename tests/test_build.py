"""Which compiled core is loaded, and what the installed package holds."""

import importlib.util
import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from support import known_problem, run_python

import socmpcc
from socmpcc import _cpu

REPORT = """
import json, socmpcc, support
cores = [name for name in sys.modules if name.startswith("socmpcc._core")]
x = socmpcc.solve(support.known_problem()[0].problem()).x
print(json.dumps([socmpcc.build_info(), cores, x.tolist()]))
"""


def is_built(module):
    return importlib.util.find_spec(f"socmpcc.{module}") is not None


def assert_loads(variant, module, baseline):
    info, cores, x = json.loads(run_python(REPORT, SOCMPCC_BASELINE=baseline))
    assert (info["module"], cores) == (variant, [f"socmpcc.{module}"])
    assert ("AVX" in info["simd"]) == (variant == "avx2")
    assert_allclose(x, known_problem()[1], atol=1e-8)


def test_build_info():
    info = socmpcc.build_info()
    assert info.keys() == {"version", "module", "simd", "compiler", "eigen"}
    assert all(isinstance(value, str) and value for value in info.values())
    assert info["eigen"].startswith("3.4")


@pytest.mark.skipif(not (_cpu.has_avx2() and is_built("_core_avx2")), reason="the AVX2 core cannot run here")
def test_the_vectorised_core_is_the_default():
    assert_loads("avx2", "_core_avx2", "")


@pytest.mark.skipif(not is_built("_core"), reason="the baseline core is not built")
def test_the_baseline_core_can_be_forced():
    assert_loads("baseline", "_core", "1")


@pytest.mark.skipif(not Path("/proc/cpuinfo").exists(), reason="needs Linux's list of processor features")
def test_processor_detection_agrees_with_the_kernel():
    assert _cpu.has_avx2() == ({"avx2", "fma"} <= set(Path("/proc/cpuinfo").read_text().split()))


def test_the_package_is_typed():
    folder = Path(socmpcc.__file__).parent
    assert (folder / "py.typed").is_file()
    assert (folder / "_core.pyi").is_file()
