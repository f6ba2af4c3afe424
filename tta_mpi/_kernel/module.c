/* The extension module. Its callers in Python have checked the arrays' shapes and types. */

#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "kernel.h"

static void release(Py_buffer *buffers, int count)
{
    for (int b = 0; b < count; b++) PyBuffer_Release(&buffers[b]);
}

static Csr as_csr(const Py_buffer *arrays, int is_complex)
{
    return (Csr){arrays[0].buf, arrays[1].buf, arrays[2].buf, is_complex, arrays[2].len == 0};
}

INLINE Size find_band(const void *indptr, const void *indices, Size rows, Size columns,
                      Size entries, bool wide)
{
    Size band = 0;
    if (index_at(indptr, 0, wide) != 0 || index_at(indptr, rows, wide) != entries) return -1;
    for (Size i = 0; i < rows; i++) {
        Size e = index_at(indptr, i, wide), last = index_at(indptr, i + 1, wide), low = i, high = i;
        if (last < e || last > entries) return -1;
        for (; e < last; e++) {
            Size j = index_at(indices, e, wide);
            low = MIN(low, j), high = MAX(high, j);
        }
        if (low < 0 || high >= columns) return -1;
        band = MAX(band, MAX(i - low, high - i));
    }
    return band;
}

static PyObject *py_band(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    Py_buffer b[2];
    Py_ssize_t rows, columns, entries, band;
    int wide;
    if (!PyArg_ParseTuple(arguments, "y*y*pnnn", b, b + 1, &wide, &rows, &columns, &entries))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    band = wide ? find_band(b[0].buf, b[1].buf, rows, columns, entries, true)
                : find_band(b[0].buf, b[1].buf, rows, columns, entries, false);
    Py_END_ALLOW_THREADS
    release(b, 2);
    return PyLong_FromSsize_t(band);
}

static PyObject *py_recur(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    enum { SHARED = 0, VARYING = 3, DIAGONAL = 6, X, Y, CENTRE, SCALE, RATIO, TERMS, ANSWERS, ALL };
    Py_buffer b[ALL] = {0};
    Recurrence job = {.steps = 1};
    Matrices *A = &job.A;
    Py_ssize_t threads;
    int complex_shared, complex_varying, instructions;
    if (!PyArg_ParseTuple(arguments, "(y*y*y*p)(y*y*y*p)y*ppnnnin" "y*w*pn" "|y*y*y*y*w*nn",
                          b + SHARED, b + SHARED + 1, b + SHARED + 2, &complex_shared,
                          b + VARYING, b + VARYING + 1, b + VARYING + 2, &complex_varying,
                          b + DIAGONAL, &A->diagonal_varies, &A->wide, &A->rows, &A->slices,
                          &A->band, &instructions, &threads,
                          b + X, b + Y, &job.is_complex, &job.width,
                          b + CENTRE, b + SCALE, b + RATIO, b + TERMS, b + ANSWERS, &job.steps,
                          &job.outputs))
        return NULL;
    A->shared = as_csr(b + SHARED, complex_shared);
    A->varying = as_csr(b + VARYING, complex_varying);
    A->diagonal = b[DIAGONAL].buf;
    job.vectors[0] = b[X].buf, job.vectors[1] = b[Y].buf, job.answers = b[ANSWERS].buf;
    job.centre = b[CENTRE].buf, job.scale = b[SCALE].buf, job.ratio = b[RATIO].buf;
    job.coefficients = b[TERMS].buf;
    job.instructions = (InstructionSet)instructions;
    bool done;
    Py_BEGIN_ALLOW_THREADS
    done = recur(job, threads);
    Py_END_ALLOW_THREADS
    release(b, ALL);
    return done ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyObject *py_pair_sums(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    enum { MATRIX = 0, SUMS = 3, WEIGHTS, ALL };
    Py_buffer b[ALL];
    Py_ssize_t rows, slices;
    int is_complex, wide;
    if (!PyArg_ParseTuple(arguments, "y*y*y*ppnnz*w*", b, b + 1, b + 2, &is_complex, &wide, &rows,
                          &slices, b + WEIGHTS, b + SUMS))
        return NULL;
    bool done;
    Py_BEGIN_ALLOW_THREADS
    done = pair_sums(as_csr(b + MATRIX, is_complex), wide, rows, slices, b[WEIGHTS].buf, b[SUMS].buf);
    Py_END_ALLOW_THREADS
    release(b, ALL);
    return done ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyObject *py_best_instruction_set(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(none))
{
    return PyLong_FromLong(best_instruction_set());
}

static PyMethodDef methods[] = {
    {"band", py_band, METH_VARARGS, "Return the largest |i - j| of a CSR pattern, or -1 if invalid."},
    {"recur", py_recur, METH_VARARGS, "Run a recurrence, or one product without its last arguments."},
    {"pair_sums", py_pair_sums, METH_VARARGS, "Add up the terms of the pairs (a_ij, a_ji)."},
    {"best_instruction_set", py_best_instruction_set, METH_NOARGS, "Return 0, 1 or 2."},
    {0},
};

static PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) { return PyModuleDef_Init(&module); }
