// Tells which core this processor can run. It is a module of its own, so that only that core is loaded.
#include <Python.h>

#include <array>

namespace {

PyObject* has_avx2(PyObject* /*module*/, PyObject* /*arguments*/) {
#if defined(__x86_64__) && defined(__GNUC__)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) Py_RETURN_TRUE;
#endif
    Py_RETURN_FALSE;
}

std::array<PyMethodDef, 2> methods{{{"has_avx2", has_avx2, METH_NOARGS, nullptr}, {}}};
PyModuleDef definition{PyModuleDef_HEAD_INIT, "_cpu", nullptr, 0, methods.data(), nullptr, nullptr, nullptr, nullptr};

}  // namespace

PyMODINIT_FUNC PyInit__cpu() { return PyModuleDef_Init(&definition); }  // NOLINT(bugprone-reserved-identifier)
