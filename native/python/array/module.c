/*
 * scalable_counters._array._calls: ArrayBase, the base class of CounterArray.
 *
 * Indexing an array, and `inc`, often touch only a few cells. Checking the key in Python and
 * calling through cffi would then take longer than the work itself, so the common forms of key are
 * handled here. Every other form, and every error, is left to CounterArray's Python methods.
 */
#include "keys.h"

#include "array/inc.h"
#include "array/reading.h"
#include "common/one_interpreter.h"
#include "docstrings.h"

/* A call on at least this many cells is long enough to be worth releasing the GIL. */
enum { LONG_WORK = 4096 };

/* `inc` leaves more than MOST_INDICES indices to Python, which counts them in pieces, so that they
 * need no whole copy and Ctrl-C can interrupt them. MOST_CELLS limits the cells that one `inc`
 * counts here, and the indices that one read takes. */
enum { MOST_INDICES = 1 << 16, MOST_CELLS = 1 << 24 };

typedef struct {
    PyObject_HEAD
    sc_array *core; /* NULL until _bind is called */
    PyObject *owner;
    bool writable;
    layout layout;
} ArrayBase;

/* Runs `call`, which touches `cells` cells. It releases the GIL if the call will be long, or if it
 * may have to wait for the array's lock. */
#define RUN(core, cells, call)                                                                     \
    do {                                                                                           \
        PyThreadState *saved =                                                                     \
            (cells) >= LONG_WORK || sc_array_is_busy(core) ? PyEval_SaveThread() : NULL;           \
        call;                                                                                      \
        if (saved != NULL)                                                                         \
            PyEval_RestoreThread(saved);                                                           \
    } while (0)

typedef struct key_parts {
    PyObject *const *items;
    Py_ssize_t count;
} key_parts;

static key_parts parts_of(PyObject *const *key)
{
    if (PyTuple_CheckExact(*key))
        return (key_parts){((PyTupleObject *)*key)->ob_item, PyTuple_GET_SIZE(*key)};
    return (key_parts){key, 1};
}

/* Reading */

static PyObject *whole_axis; /* slice(None) */

/* Replaces a key's first ellipsis with a full slice for each axis that it stands for. The new parts
 * are stored in `expanded`. A key with no ellipsis is returned as it is. */
static key_parts expand_ellipsis(key_parts parts, int axes, PyObject **expanded)
{
    Py_ssize_t at = 0, unnamed = axes - (parts.count - 1);
    while (at < parts.count && parts.items[at] != Py_Ellipsis)
        at++;
    /* An ellipsis that stands for no axis is left to Python. */
    if (at == parts.count || unnamed < 1)
        return parts;
    for (Py_ssize_t axis = 0; axis < axes; axis++)
        expanded[axis] = axis < at             ? parts.items[axis]
                         : axis < at + unnamed ? whole_axis
                                               : parts.items[axis - unnamed + 1];
    return (key_parts){expanded, axes};
}

/* Makes a numpy.float64 without NumPy's C API. It is a subclass of float, and stores its value in
 * the same field. */
static PyObject *new_float64(double value)
{
    PyObject *made = numpy.float64->tp_alloc(numpy.float64, 0);
    if (made != NULL)
        ((PyFloatObject *)made)->ob_fval = value;
    return made;
}

static PyObject *new_array(const int64_t *sizes, int axes)
{
    PyObject *shape = axes == 1 ? PyLong_FromLong(sizes[0]) : PyTuple_New(axes);
    for (int axis = 0; axes > 1 && shape != NULL && axis < axes; axis++) {
        PyObject *size = PyLong_FromLong(sizes[axis]);
        PyTuple_SET_ITEM(shape, axis, size);
        if (size == NULL)
            Py_CLEAR(shape);
    }
    PyObject *made = shape != NULL ? PyObject_CallOneArg(numpy.empty, shape) : NULL;
    Py_XDECREF(shape);
    return made;
}

/* Adds an innermost axis to a selection. Returns false if the result cannot be described as rows
 * and columns. */
static bool add_axis(sc_selection *cells, int64_t length, int64_t step)
{
    if (length == 1)
        return true;
    if (cells->columns > 1 && cells->column_step != length * step) {
        if (cells->rows > 1 || cells->starts != NULL)
            return false;
        cells->rows = cells->columns, cells->row_step = cells->column_step;
        cells->columns = 1;
    }
    cells->columns *= length, cells->column_step = step;
    return true;
}

/* Builds the selection for a key, from its leading indices and the slices and integers after them.
 * It writes the result's shape to `sizes` and returns its number of axes, or returns 0 to leave the
 * key to Python. */
static int select_cells(const layout *array, key_parts parts, const leading_indices *leading,
                        sc_selection *cells, int64_t *sizes)
{
    int axes = leading->starts != NULL;
    sizes[0] = leading->count;
    *cells = (sc_selection){leading->first, leading->starts, axes ? leading->count : 1, 1, 1, 1};
    for (int axis = leading->axes; axis < array->axes; axis++) {
        Py_ssize_t start = 0, stop, step = 1, length = array->shape[axis];
        if (axis < parts.count && !PySlice_Check(parts.items[axis])) {
            int64_t index;
            if (!read_index(parts.items[axis], length, &index))
                return 0;
            cells->first += index * array->strides[axis];
            continue;
        }
        if (axis < parts.count) {
            if (PySlice_Unpack(parts.items[axis], &start, &stop, &step) < 0)
                return PyErr_Clear(), 0;
            length = PySlice_AdjustIndices(length, &start, &stop, step);
        }
        if (length == 0 || !add_axis(cells, length, length > 1 ? step * array->strides[axis] : 0))
            return 0;
        cells->first += start * array->strides[axis];
        sizes[axes++] = length;
    }
    return axes;
}

static PyObject *read_cells(sc_array *core, const sc_selection *cells, const int64_t *sizes,
                            int axes)
{
    PyObject *result = new_array(sizes, axes);
    Py_buffer memory;
    if (result == NULL || PyObject_GetBuffer(result, &memory, PyBUF_WRITABLE) < 0) {
        Py_XDECREF(result);
        return NULL;
    }
    RUN(core, memory.len / 8, sc_impl_array_estimates(core, cells, memory.buf));
    PyBuffer_Release(&memory);
    return result;
}

static PyObject *array_subscript(PyObject *object, PyObject *key)
{
    ArrayBase *self = (ArrayBase *)object;
    sc_array *core = ACQUIRE(&self->core);
    const layout *array = &self->layout;
    PyObject *expanded[SC_MAX_AXES];
    key_parts parts = expand_ellipsis(parts_of(&key), core != NULL ? array->axes : 0, expanded);
    leading_indices leading;
    if (core != NULL && parts.count <= array->axes &&
        read_leading_indices(array, array->strides, parts.items, parts.count, MOST_CELLS,
                             &leading)) {
        if (leading.axes == array->axes && leading.starts == NULL) {
            double estimate;
            RUN(core, 1, estimate = sc_impl_array_estimate(core, (uint64_t)leading.first));
            return new_float64(estimate);
        }
        sc_selection cells;
        int64_t sizes[SC_MAX_AXES];
        int axes = select_cells(array, parts, &leading, &cells, sizes);
        PyObject *result = axes > 0 ? read_cells(core, &cells, sizes, axes) : NULL;
        PyMem_Free(leading.starts);
        if (axes > 0)
            return result;
    }
    return PyObject_CallMethod(object, "_select", "(O)", key);
}

/* The sequence protocol's item slot, which makes `iter`, `reversed` and `in` work on an array. */
static PyObject *array_item(PyObject *object, Py_ssize_t index)
{
    PyObject *key = PyLong_FromSsize_t(index);
    PyObject *item = key != NULL ? array_subscript(object, key) : NULL;
    Py_XDECREF(key);
    return item;
}

/* Counting */

/* Counts in the `run` cells at each of the indices. `amounts` is None, one number, or an array
 * along the last axis of the selection. Returns false, having counted nothing, to leave the call to
 * Python. */
static bool count_at(sc_array *core, const layout *array, leading_indices *where, int64_t run,
                     PyObject *amounts)
{
    double amount, *many = NULL;
    int64_t count = where->starts != NULL ? where->count : 1;
    const int64_t *indices = where->starts != NULL ? where->starts : &where->first;
    uint64_t all = core->cells / (uint64_t)run;
    sc_events events = {&indices, &all, 1, (size_t)count, (size_t)run, NULL, 0, 0};
    if (count > MOST_CELLS / run)
        return false;
    if (amounts == Py_None || read_amount(amounts, &amount)) {
        events.amounts = amounts == Py_None ? NULL : &amount;
    } else {
        int whole_axes = array->axes - where->axes;
        if (whole_axes == 0 && where->starts != NULL)
            many = read_amounts(amounts, count), events.run_step = 1;
        else if (whole_axes == 1 && run <= MOST_INDICES)
            many = read_amounts(amounts, run), events.cell_step = 1;
        if ((events.amounts = many) == NULL)
            return false;
    }
    for (int64_t at = 0; where->starts != NULL && where->first != 0 && at < count; at++)
        where->starts[at] += where->first;
    if (count * run == 1)
        RUN(core, 1, sc_impl_array_inc_cell(core, (uint64_t)*indices, events.amounts));
    else
        RUN(core, count * run, sc_impl_array_inc(core, &events, NULL));
    PyMem_Free(many);
    return true;
}

static PyObject *array_try_inc(PyObject *object, PyObject *const *arguments, Py_ssize_t count)
{
    ArrayBase *self = (ArrayBase *)object;
    sc_array *core = ACQUIRE(&self->core);
    const layout *array = &self->layout;
    if (count != 2 || core == NULL || !self->writable || core->cells == 0)
        Py_RETURN_FALSE;
    key_parts parts = parts_of(&arguments[0]);
    if (parts.count == 0 || parts.count > array->axes)
        Py_RETURN_FALSE;

    /* The core takes indices in units of runs, not of cells. */
    int64_t steps[SC_MAX_AXES], run = array->strides[parts.count - 1];
    for (int64_t axis = parts.count - 1, step = 1; axis >= 0; step *= array->shape[axis--])
        steps[axis] = step;
    leading_indices where;
    if (!read_leading_indices(array, steps, parts.items, parts.count, MOST_INDICES, &where))
        Py_RETURN_FALSE;
    bool done = where.axes == parts.count && count_at(core, array, &where, run, arguments[1]);
    PyMem_Free(where.starts);
    return Py_NewRef(done ? Py_True : Py_False);
}

/* Construction and destruction */

static bool read_layout(PyObject *shape, uint64_t cells, layout *array)
{
    uint64_t stride = 1;
    if (PyTuple_GET_SIZE(shape) > SC_MAX_AXES)
        return false;
    array->axes = (int)PyTuple_GET_SIZE(shape);
    for (int axis = array->axes - 1; axis >= 0; axis--) {
        array->strides[axis] = (int64_t)stride;
        array->shape[axis] = PyLong_AsLong(PyTuple_GET_ITEM(shape, axis));
        if (array->shape[axis] < 0 || __builtin_mul_overflow(stride, array->shape[axis], &stride))
            return false;
    }
    return stride == cells;
}

static PyObject *array_bind(PyObject *object, PyObject *arguments)
{
    ArrayBase *self = (ArrayBase *)object;
    unsigned long long address;
    PyObject *owner, *shape, *none = NULL;
    int writable;
    if (!PyArg_ParseTuple(arguments, "KOO!p", &address, &owner, &PyTuple_Type, &shape, &writable))
        return NULL;
    sc_array *core = (sc_array *)(uintptr_t)address;
    layout array;
    if (!read_layout(shape, core->cells, &array))
        return PyErr_Format(PyExc_ValueError, "that shape does not fit these cells");
    /* An array can be bound only once, because another thread may be using its cells. */
    if (!PUBLISH(&self->owner, &none, owner))
        return PyErr_Format(PyExc_TypeError, "this array is already initialised");
    Py_INCREF(owner);
    self->layout = array;
    self->writable = writable;
    __atomic_store_n(&self->core, core, __ATOMIC_RELEASE);
    Py_RETURN_NONE;
}

/* `owner` is hidden from the garbage collector, which could otherwise free the cells while a
 * __del__ method in the same cycle can still reach the array. */
static void array_dealloc(PyObject *self)
{
    Py_XDECREF(((ArrayBase *)self)->owner);
    Py_TYPE(self)->tp_free(self);
}

static PyMethodDef methods[] = {
    {"_bind", array_bind, METH_VARARGS, DOC_ArrayBase__bind},
    {"_try_inc", (PyCFunction)(void (*)(void))array_try_inc, METH_FASTCALL, DOC_ArrayBase__try_inc},
    {0}};

static PyTypeObject array_type = {
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0).tp_name = "scalable_counters._array._calls.ArrayBase",
    .tp_doc = DOC_ArrayBase,
    .tp_basicsize = sizeof(ArrayBase),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_new = PyType_GenericNew,
    .tp_dealloc = array_dealloc,
    .tp_as_sequence = &(PySequenceMethods){.sq_item = array_item},
    .tp_as_mapping = &(PyMappingMethods){.mp_subscript = array_subscript},
    .tp_methods = methods,
};

static int fill(PyObject *module)
{
    if (import_numpy_names() < 0 || (whole_axis = PySlice_New(NULL, NULL, NULL)) == NULL)
        return -1;
    if (!PyType_IsSubtype(numpy.float64, &PyFloat_Type)) {
        PyErr_SetString(PyExc_ImportError, "numpy.float64 is not a subclass of float");
        return -1;
    }
    return PyModule_AddType(module, &array_type);
}

DEFINE_MODULE(PyInit__calls, "scalable_counters._array._calls", NULL, fill)
