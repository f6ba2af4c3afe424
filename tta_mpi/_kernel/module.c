/* The extension module. Its callers in Python have checked the arrays' shapes and types. */

#include <pyconfig.h>
#ifndef Py_GIL_DISABLED /* a free-threaded Python does not have this stable ABI */
#define Py_LIMITED_API 0x030B0000
#endif
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "kernel.h"

static void release(Py_buffer *buffers, int count)
{
    for (int b = 0; b < count; b++) PyBuffer_Release(&buffers[b]);
}

static Csr as_csr(const Py_buffer *arrays, int is_complex, int wide)
{
    const Size entries = arrays[1].len / (wide ? 8 : 4);
    return (Csr){arrays[0].buf, arrays[1].buf, arrays[2].buf, entries, is_complex};
}

static Grouped as_grouped(const Py_buffer *arrays)
{
    return (Grouped){arrays[0].buf, arrays[1].buf, arrays[2].buf, arrays[1].buf};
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

static PyObject *py_group_rows(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    enum { MATRIX = 0, IS_GROUPED = 3, STARTS, DIAGONALS, VALUES, ALL };
    Py_buffer b[ALL];
    Py_ssize_t rows, slices, room, places;
    int is_complex, wide;
    if (!PyArg_ParseTuple(arguments, "y*y*y*ppnnnw*w*w*w*", b, b + 1, b + 2, &is_complex, &wide,
                          &rows, &slices, &room, b + IS_GROUPED, b + STARTS, b + DIAGONALS, b + VALUES))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    places = group_rows(as_csr(b + MATRIX, is_complex, wide), wide, rows, slices, room,
                        b[IS_GROUPED].buf, b[STARTS].buf, b[DIAGONALS].buf, b[VALUES].buf);
    Py_END_ALLOW_THREADS
    release(b, ALL);
    return PyLong_FromSsize_t(places);
}

static PyObject *py_jag_rows(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    enum { MATRIX = 0, STARTS = 3, SOURCES, VALUES, ALL };
    Py_buffer b[ALL];
    Py_ssize_t rows, slices, width, piece;
    int is_complex, wide;
    if (!PyArg_ParseTuple(arguments, "y*y*y*ppnnnny*w*w*", b, b + 1, b + 2, &is_complex, &wide,
                          &rows, &slices, &width, &piece, b + STARTS, b + SOURCES, b + VALUES))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    jag_rows(as_csr(b + MATRIX, is_complex, wide), wide, rows, slices, width, piece, b[STARTS].buf,
             b[SOURCES].buf, b[VALUES].buf);
    Py_END_ALLOW_THREADS
    release(b, ALL);
    return Py_NewRef(Py_None);
}

static PyObject *py_breadth_first(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    enum { SHARED = 0, VARYING = 3, SEEN = 6, ORDER, ALL };
    Py_buffer b[ALL];
    Py_ssize_t rows;
    int complex_shared, complex_varying, wide;
    if (!PyArg_ParseTuple(arguments, "y*y*y*p" "y*y*y*p" "pnw*w*", b, b + 1, b + 2, &complex_shared,
                          b + VARYING, b + VARYING + 1, b + VARYING + 2, &complex_varying, &wide,
                          &rows, b + SEEN, b + ORDER))
        return NULL;
    const Csr parts[] = {as_csr(b + SHARED, complex_shared, wide),
                         as_csr(b + VARYING, complex_varying, wide)};
    Py_BEGIN_ALLOW_THREADS
    breadth_first(parts, wide, rows, b[SEEN].buf, b[ORDER].buf);
    Py_END_ALLOW_THREADS
    release(b, ALL);
    return Py_NewRef(Py_None);
}

static PyObject *py_renumber(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    enum { MATRIX = 0, ORDER = 3, PLACES, INDPTR, INDICES, VALUES, ALL };
    Py_buffer b[ALL];
    Py_ssize_t rows, length;
    int is_complex, wide;
    if (!PyArg_ParseTuple(arguments, "y*y*y*ppnny*y*w*w*w*", b, b + 1, b + 2, &is_complex, &wide,
                          &rows, &length, b + ORDER, b + PLACES, b + INDPTR, b + INDICES, b + VALUES))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    renumber(as_csr(b + MATRIX, is_complex, wide), wide, rows, length, b[ORDER].buf, b[PLACES].buf,
             b[INDPTR].buf, b[INDICES].buf, b[VALUES].buf);
    Py_END_ALLOW_THREADS
    release(b, ALL);
    return Py_NewRef(Py_None);
}

static PyObject *py_tabulate(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    Py_buffer b[3];
    Py_ssize_t entries, length;
    if (!PyArg_ParseTuple(arguments, "y*nnw*w*", b, &entries, &length, b + 1, b + 2)) return NULL;
    bool fits;
    Py_BEGIN_ALLOW_THREADS
    fits = tabulate(b[0].buf, entries, length, b[1].buf, b[2].buf);
    Py_END_ALLOW_THREADS
    release(b, 3);
    return PyBool_FromLong(fits);
}

static PyObject *py_recur(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    enum {
        SHARED = 0, VARYING = 3, DIAGONAL = 6,
        PLACES, TABLE, IS_GROUPED, GROUPED_SHARED, GROUPED_VARYING = GROUPED_SHARED + 3,
        MAPS = GROUPED_VARYING + 3, CUTS, X, Y, CENTRE, SCALE, RATIO, TERMS, ANSWERS, ALL
    };
    Py_buffer b[ALL] = {0};
    Recurrence job = {.steps = 1, .last = 1};
    Matrices *A = &job.A;
    int complex_shared, complex_varying;
    /* The arguments are flat: Python 3.11 overruns its own list of buffers if tuples are nested. */
    if (!PyArg_ParseTuple(arguments,
                          "y*y*y*p" "y*y*y*p" "y*ppnn" /* the matrices */
                          "z*z*z*" "z*z*z*" "z*z*z*n"  /* their layout */
                          "ipny*" "nnny*"              /* the schedule */
                          "y*w*" "|y*y*y*y*w*nnnn",
                          b + SHARED, b + SHARED + 1, b + SHARED + 2, &complex_shared,
                          b + VARYING, b + VARYING + 1, b + VARYING + 2, &complex_varying,
                          b + DIAGONAL, &A->diagonal_varies, &A->wide, &A->rows, &A->slices,
                          b + PLACES, b + TABLE, b + IS_GROUPED,
                          b + GROUPED_SHARED, b + GROUPED_SHARED + 1, b + GROUPED_SHARED + 2,
                          b + GROUPED_VARYING, b + GROUPED_VARYING + 1, b + GROUPED_VARYING + 2,
                          &A->piece,
                          &job.instructions, &job.is_complex, &job.width, b + MAPS,
                          &job.lag, &job.block, &job.depth, b + CUTS,
                          b + X, b + Y, b + CENTRE, b + SCALE, b + RATIO, b + TERMS, b + ANSWERS,
                          &job.steps, &job.outputs, &job.first, &job.last))
        return NULL;
    A->shared = as_csr(b + SHARED, complex_shared, A->wide);
    A->varying = as_csr(b + VARYING, complex_varying, A->wide);
    A->diagonal = b[DIAGONAL].buf;
    A->places = b[PLACES].buf, A->tubes = b[TABLE].buf, A->is_grouped = b[IS_GROUPED].buf;
    A->grouped_shared = as_grouped(b + GROUPED_SHARED);
    A->grouped_varying = as_grouped(b + GROUPED_VARYING);
    job.lanes = b[MAPS].len / (Size)sizeof(Size) / 3;
    job.slice_of = b[MAPS].buf;
    job.row_of = job.slice_of + job.lanes, job.entry_of = job.row_of + job.lanes;
    job.cuts = b[CUTS].buf, job.threads = b[CUTS].len / (Size)sizeof(Size) - 1;
    job.vectors[0] = b[X].buf, job.vectors[1] = b[Y].buf, job.answers = b[ANSWERS].buf;
    job.centre = b[CENTRE].buf, job.scale = b[SCALE].buf, job.ratio = b[RATIO].buf;
    job.coefficients = b[TERMS].buf;
    bool done;
    Py_BEGIN_ALLOW_THREADS
    done = recur(&job);
    Py_END_ALLOW_THREADS
    release(b, ALL);
    return done ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyObject *py_add_inflow(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    enum { READS = 0, EDGE = 3, GHOSTS, SCALE, Y, TERMS, ANSWERS, ALL };
    Py_buffer b[ALL];
    Inflow job;
    Py_ssize_t ghosts;
    int complex_reads;
    if (!PyArg_ParseTuple(arguments, "y*y*y*ppy*" "pnnn" "y*y*w*y*w*", b, b + 1, b + 2,
                          &complex_reads, &job.wide, b + EDGE, &job.is_complex, &job.rows, &ghosts,
                          &job.columns, b + GHOSTS, b + SCALE, b + Y, b + TERMS, b + ANSWERS))
        return NULL;
    const Size number = (1 + job.is_complex) * sizeof(double), row = job.columns * number;
    job.reads = as_csr(b + READS, complex_reads, job.wide);
    job.edge = b[EDGE].buf, job.count = b[EDGE].len / (Size)sizeof(Size);
    job.ghosts = b[GHOSTS].buf, job.scale = b[SCALE].buf, job.y = b[Y].buf;
    job.terms = b[TERMS].buf, job.outputs = b[TERMS].len / number, job.answers = b[ANSWERS].buf;
    /* In Python, these checks would take as long as the work. */
    const bool fits = complex_reads <= job.is_complex && b[GHOSTS].len == ghosts * row &&
                      b[SCALE].len == number && b[Y].len == job.rows * row &&
                      b[ANSWERS].len >= job.outputs * b[Y].len;
    if (fits) add_inflow(&job);
    release(b, ALL);
    return fits ? Py_NewRef(Py_None) : PyErr_Format(PyExc_ValueError, "The arrays do not match.");
}

static PyObject *py_find_mirrors(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    enum { INDPTR, INDICES, MIRRORS, ALL };
    Py_buffer b[ALL];
    Py_ssize_t rows, entries;
    int wide;
    if (!PyArg_ParseTuple(arguments, "y*y*pnnw*", b, b + 1, &wide, &rows, &entries, b + MIRRORS))
        return NULL;
    const Csr A = {.indptr = b[INDPTR].buf, .indices = b[INDICES].buf, .entries = entries};
    bool done;
    Py_BEGIN_ALLOW_THREADS
    done = find_mirrors(A, wide, rows, b[MIRRORS].buf);
    Py_END_ALLOW_THREADS
    release(b, ALL);
    return done ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyObject *py_symmetry(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    enum { MATRIX = 0, MIRRORS = 3, ALL };
    Py_buffer b[ALL];
    Py_ssize_t rows, slices;
    int is_complex, wide, flags;
    if (!PyArg_ParseTuple(arguments, "y*y*y*ppnny*", b, b + 1, b + 2, &is_complex, &wide, &rows,
                          &slices, b + MIRRORS))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    flags = symmetry(as_csr(b + MATRIX, is_complex, wide), wide, slices, b[MIRRORS].buf);
    Py_END_ALLOW_THREADS
    release(b, ALL);
    return PyLong_FromLong(flags);
}

static PyObject *py_row_radii(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    enum { MATRIX = 0, SUMS = 3, WEIGHTS, ALL };
    Py_buffer b[ALL];
    Py_ssize_t rows, slices;
    int is_complex, wide;
    if (!PyArg_ParseTuple(arguments, "y*y*y*ppnnz*w*", b, b + 1, b + 2, &is_complex, &wide, &rows,
                          &slices, b + WEIGHTS, b + SUMS))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    row_radii(as_csr(b + MATRIX, is_complex, wide), wide, rows, slices, b[WEIGHTS].buf, b[SUMS].buf);
    Py_END_ALLOW_THREADS
    release(b, ALL);
    return Py_NewRef(Py_None);
}

static PyObject *py_pair_sums(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    enum { MATRIX = 0, SUMS = 3, MIRRORS, WEIGHTS, ALL };
    Py_buffer b[ALL];
    Py_ssize_t rows, slices;
    int is_complex, wide;
    if (!PyArg_ParseTuple(arguments, "y*y*y*ppnnz*z*w*", b, b + 1, b + 2, &is_complex, &wide, &rows,
                          &slices, b + MIRRORS, b + WEIGHTS, b + SUMS))
        return NULL;
    bool done;
    Py_BEGIN_ALLOW_THREADS
    done = pair_sums(as_csr(b + MATRIX, is_complex, wide), wide, rows, slices, b[MIRRORS].buf,
                     b[WEIGHTS].buf, b[SUMS].buf);
    Py_END_ALLOW_THREADS
    release(b, ALL);
    return done ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyObject *py_update_residual(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    enum { Q, D, R, ALL };
    Py_buffer b[ALL];
    double alpha;
    Squares sums;
    if (!PyArg_ParseTuple(arguments, "dy*y*w*", &alpha, b + Q, b + D, b + R)) return NULL;
    const Size n = b[R].len / (Size)sizeof(double);
    Py_BEGIN_ALLOW_THREADS
    sums = update_residual(n, alpha, b[Q].buf, b[D].buf, b[R].buf);
    Py_END_ALLOW_THREADS
    release(b, ALL);
    return Py_BuildValue("dd", sums.weighted, sums.plain);
}

static PyObject *py_update_direction(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    enum { D, R, P, X, ALL };
    Py_buffer b[ALL];
    double alpha, beta;
    if (!PyArg_ParseTuple(arguments, "ddy*y*w*w*", &alpha, &beta, b + D, b + R, b + P, b + X))
        return NULL;
    const Size n = b[X].len / (Size)sizeof(double);
    Py_BEGIN_ALLOW_THREADS
    update_direction(n, alpha, beta, b[D].buf, b[R].buf, b[P].buf, b[X].buf);
    Py_END_ALLOW_THREADS
    release(b, ALL);
    return Py_NewRef(Py_None);
}

static PyObject *py_best_instruction_set(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(none))
{
    return PyLong_FromLong(best_instruction_set());
}

static PyObject *py_interface(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(none))
{
    return PyLong_FromLong(5); /* _INTERFACE in extension.py */
}

static PyMethodDef methods[] = {
    {"band", py_band, METH_VARARGS, "Return the largest |i - j| of a CSR pattern, or -1 if invalid."},
    {"group_rows", py_group_rows, METH_VARARGS, "Store groups of rows as diagonals."},
    {"jag_rows", py_jag_rows, METH_VARARGS, "Store groups of rows as jagged diagonals."},
    {"breadth_first", py_breadth_first, METH_VARARGS, "List the rows by levels."},
    {"renumber", py_renumber, METH_VARARGS, "Copy a matrix into a new order."},
    {"tabulate", py_tabulate, METH_VARARGS, "List the different tubes, if they are few."},
    {"recur", py_recur, METH_VARARGS, "Run a recurrence, or one product without its last arguments."},
    {"add_inflow", py_add_inflow, METH_VARARGS, "Add the ghosts' part of a step or a product."},
    {"find_mirrors", py_find_mirrors, METH_VARARGS, "Find the place of a_ji for each a_ij."},
    {"symmetry", py_symmetry, METH_VARARGS, "Compare each a_ij with a_ji."},
    {"row_radii", py_row_radii, METH_VARARGS, "Add up the moduli off the diagonal."},
    {"pair_sums", py_pair_sums, METH_VARARGS, "Add up the terms of the pairs (a_ij, a_ji)."},
    {"update_residual", py_update_residual, METH_VARARGS, "Update the residual of CG."},
    {"update_direction", py_update_direction, METH_VARARGS, "Update its solution and direction."},
    {"best_instruction_set", py_best_instruction_set, METH_NOARGS, "Return 0, 1 or 2."},
    {"interface", py_interface, METH_NOARGS, "Return the version of these functions."},
    {0},
};

static PyModuleDef_Slot slots[] = {
#ifdef Py_GIL_DISABLED
    /* The kernel has no state of its own: a call touches only the buffers that it holds. */
    {Py_mod_gil, Py_MOD_GIL_NOT_USED},
#endif
    {0},
};

static PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = methods,
                             .m_slots = slots};

PyMODINIT_FUNC PyInit__native(void) { return PyModuleDef_Init(&module); }
