#include "keys.h"

struct numpy_names numpy;

int import_numpy_names(void)
{
    struct {
        const char *name;
        void *destination;
    } wanted[] = {{"empty", &numpy.empty},       {"asarray", &numpy.asarray},
                  {"ndarray", &numpy.ndarray},   {"integer", &numpy.integer},
                  {"floating", &numpy.floating}, {"float64", &numpy.float64}};
    PyObject *module = PyImport_ImportModule("numpy"), *found = module;
    for (size_t index = 0; found != NULL && index < Py_ARRAY_LENGTH(wanted); index++) {
        found = PyObject_GetAttrString(module, wanted[index].name);
        memcpy(wanted[index].destination, &found, sizeof found);
    }
    Py_XDECREF(module);
    return found != NULL ? 0 : -1;
}

static bool decline(void)
{
    PyErr_Clear();
    return false;
}

static bool is_integer(PyObject *part)
{
    return PyLong_CheckExact(part) || PyObject_TypeCheck(part, numpy.integer);
}

bool read_index(PyObject *part, int64_t size, int64_t *index)
{
    if (!is_integer(part))
        return false;
    int64_t given = PyLong_AsLong(part);
    if (given == -1 && PyErr_Occurred())
        return decline();
    *index = given < 0 ? given + size : given;
    return (uint64_t)*index < (uint64_t)size;
}

/* Returns whether this is a list of only floats and integers, which NumPy converts quickly and
 * without calling the user's code. */
static bool is_plain_list(PyObject *given)
{
    if (!PyList_CheckExact(given))
        return false;
    bool plain = true;
#ifdef Py_GIL_DISABLED
    Py_BEGIN_CRITICAL_SECTION(given);
#endif
    for (Py_ssize_t at = 0; plain && at < PyList_GET_SIZE(given); at++)
        plain = PyFloat_CheckExact(PyList_GET_ITEM(given, at)) ||
                is_integer(PyList_GET_ITEM(given, at));
#ifdef Py_GIL_DISABLED
    Py_END_CRITICAL_SECTION();
#endif
    return plain;
}

/* Gets the buffer of a one-dimensional array or list of at most `longest` items, in the machine's
 * own byte order. If it returns true, the caller releases `items`. */
static bool open_items(PyObject *given, int64_t longest, Py_buffer *items)
{
    PyObject *array = NULL;
    if (Py_IS_TYPE(given, numpy.ndarray))
        array = Py_NewRef(given);
    else if (PyList_CheckExact(given) && PyList_GET_SIZE(given) <= longest && is_plain_list(given))
        array = PyObject_CallOneArg(numpy.asarray, given);
    bool opened = array != NULL && PyObject_GetBuffer(array, items, PyBUF_RECORDS_RO) == 0;
    Py_XDECREF(array);
    if (!opened)
        return decline();
    if (items->ndim == 1 && items->shape[0] <= longest && strlen(items->format) == 1)
        return true;
    PyBuffer_Release(items);
    return false;
}

#define EACH_ITEM(type, statement)                                                                 \
    for (Py_ssize_t at = 0, end = items->shape[0], stride = items->strides[0]; at < end; at++) {   \
        type item;                                                                                 \
        memcpy(&item, (const char *)items->buf + at * stride, sizeof item);                        \
        statement;                                                                                 \
    }                                                                                              \
    break

/* The cases of a switch on a buffer's format, for the integer types whose values all fit int64_t.
 * The caller handles unsigned 64-bit integers. */
#define INTEGER_CASES(statement)                                                                   \
    case 'b':                                                                                      \
        EACH_ITEM(int8_t, statement);                                                              \
    case 'B':                                                                                      \
        EACH_ITEM(uint8_t, statement);                                                             \
    case 'h':                                                                                      \
        EACH_ITEM(int16_t, statement);                                                             \
    case 'H':                                                                                      \
        EACH_ITEM(uint16_t, statement);                                                            \
    case 'i':                                                                                      \
        EACH_ITEM(int32_t, statement);                                                             \
    case 'I':                                                                                      \
        EACH_ITEM(uint32_t, statement);                                                            \
    case 'l':                                                                                      \
    case 'q':                                                                                      \
        EACH_ITEM(int64_t, statement)

/* Adds index * step to `*start`, and returns whether the index is in [-size, size). */
static inline bool add_index(int64_t index, int64_t size, int64_t step, int64_t *start)
{
    uint64_t wrapped = (uint64_t)index + (index < 0 ? (uint64_t)size : 0);
    *start = (int64_t)((uint64_t)*start + wrapped * (uint64_t)step);
    return wrapped < (uint64_t)size;
}

static bool add_indices(const Py_buffer *items, int64_t size, int64_t step,
                        int64_t *restrict starts)
{
    bool good = true;
    switch (items->format[0]) {
        INTEGER_CASES(good &= add_index(item, size, step, &starts[at]));
    case 'L':
    case 'Q':
        EACH_ITEM(int64_t, good &= item >= 0 && add_index(item, size, step, &starts[at]));
    default:
        return false;
    }
    return good;
}

static bool read_indices(PyObject *part, int64_t size, int64_t step, int64_t longest,
                         leading_indices *found)
{
    Py_buffer items;
    if (!open_items(part, longest, &items))
        return false;
    if (found->starts == NULL) {
        found->count = items.shape[0];
        found->starts = PyMem_Calloc((size_t)found->count, sizeof *found->starts);
    }
    bool good = found->starts != NULL && found->count == items.shape[0] &&
                add_indices(&items, size, step, found->starts);
    PyBuffer_Release(&items);
    return good;
}

bool read_leading_indices(const layout *array, const int64_t *steps, PyObject *const *parts,
                          Py_ssize_t count, int64_t longest, leading_indices *found)
{
    *found = (leading_indices){0};
    for (int axis = 0; axis < count && !PySlice_Check(parts[axis]); found->axes = ++axis) {
        int64_t index, size = array->shape[axis];
        if (read_index(parts[axis], size, &index)) {
            found->first += index * steps[axis];
        } else if (!read_indices(parts[axis], size, steps[axis], longest, found)) {
            PyMem_Free(found->starts);
            return false;
        }
    }
    return true;
}

static bool is_amount(double number)
{
    return number >= 0 && number < INFINITY;
}

bool read_amount(PyObject *given, double *amount)
{
    /* numpy.timedelta64 is a subclass of numpy.integer but is not a count. It has no __index__. */
    bool is_number =
        PyFloat_CheckExact(given) || PyBool_Check(given) ||
        (is_integer(given) ? PyIndex_Check(given) : PyObject_TypeCheck(given, numpy.floating));
    if (!is_number)
        return false;
    *amount = PyLong_CheckExact(given) ? PyLong_AsDouble(given) : PyFloat_AsDouble(given);
    return is_amount(*amount) || decline();
}

static bool copy_amounts(const Py_buffer *items, double *restrict amounts)
{
    bool good = true;
    switch (items->format[0]) {
        INTEGER_CASES(good &= is_amount(amounts[at] = (double)item));
    case 'L':
    case 'Q':
        EACH_ITEM(uint64_t, amounts[at] = (double)item);
    case 'f':
        EACH_ITEM(float, good &= is_amount(amounts[at] = item));
    case 'd':
        EACH_ITEM(double, good &= is_amount(amounts[at] = item));
    default:
        return false;
    }
    return good;
}

double *read_amounts(PyObject *given, int64_t count)
{
    Py_buffer items;
    if (!open_items(given, count, &items))
        return NULL;
    double *amounts = items.shape[0] == count ? PyMem_New(double, (size_t)count) : NULL;
    if (amounts != NULL && !copy_amounts(&items, amounts)) {
        PyMem_Free(amounts);
        amounts = NULL;
    }
    PyBuffer_Release(&items);
    return amounts;
}
