#include "label_key.h"

/* The standard __str__ methods whose result follows from the key. A value's class is recognised by
 * its __str__, so a subclass that overrides it has it called every time. */
static struct {
    PyObject *integer, *member, *flag, *uuid;
} standard_str;

static PyObject *str_name, *int_name;

static PyObject *str_method_of(PyObject *module, const char *class_name)
{
    PyObject *class = module != NULL ? PyObject_GetAttrString(module, class_name) : NULL;
    PyObject *method = class != NULL ? PyObject_GetAttr(class, str_name) : NULL;
    Py_XDECREF(class);
    return method;
}

int prepare_label_keys(void)
{
    PyObject *enums = NULL;
    bool found =
        (str_name = PyUnicode_InternFromString("__str__")) &&
        (int_name = PyUnicode_InternFromString("int")) &&
        (standard_str.integer = PyObject_GetAttrString((PyObject *)&PyLong_Type, "__repr__")) &&
        (enums = PyImport_ImportModule("enum")) &&
        (standard_str.member = str_method_of(enums, "Enum")) &&
        (standard_str.flag = str_method_of(enums, "Flag"));
    Py_XDECREF(enums);
    return found ? 0 : -1;
}

/* Importing uuid would slow every program's start, so wait until one is seen. */
static void import_uuid_if_seen(PyObject *value)
{
    if (SC_IMPL_LOAD(&standard_str.uuid) != NULL || strcmp(Py_TYPE(value)->tp_name, "UUID") != 0)
        return;
    PyObject *module = PyImport_ImportModule("uuid");
    __atomic_store_n(&standard_str.uuid, str_method_of(module, "UUID"), __ATOMIC_RELAXED);
    Py_XDECREF(module);
    PyErr_Clear();
}

/* Returns false if the integer needs more than 128 bits. */
static bool key_of_integer(PyObject *integer, enum key_type type, struct label_key *key)
{
    uint64_t words[2];
#if PY_VERSION_HEX >= 0x030d0000
    int failed = _PyLong_AsByteArray((PyLongObject *)integer, (unsigned char *)words, sizeof words,
                                     1, type == KEY_INTEGER, 1);
#else
    int failed = _PyLong_AsByteArray((PyLongObject *)integer, (unsigned char *)words, sizeof words,
                                     1, type == KEY_INTEGER);
#endif
    if (failed)
        PyErr_Clear();
    else
        *key = (struct label_key){.word = words[0], .high_word = words[1], .type = type};
    return !failed;
}

static bool key_of_uuid(PyObject *uuid, struct label_key *key)
{
    PyObject *integer = PyObject_GetAttr(uuid, int_name);
    if (integer == NULL)
        PyErr_Clear(); /* str() will raise it again */
    bool made = integer && PyLong_CheckExact(integer) && key_of_integer(integer, KEY_UUID, key);
    Py_XDECREF(integer);
    return made;
}

static int key_of_text(PyObject *text, bool owned, struct label_key *key)
{
    Py_hash_t hash = PyUnicode_Type.tp_hash(text); /* a subclass's __hash__ may ignore the text */
    *key = (struct label_key){
        .word = (uint64_t)hash, .object = text, .type = KEY_TEXT, .owned = owned};
    if (hash != -1)
        return 0;
    release_keys(key, 1);
    return -1;
}

static int key_of_singleton(PyObject *value, struct label_key *key)
{
    *key = (struct label_key){.word = (uintptr_t)value, .object = value, .type = KEY_SINGLETON};
    return 0;
}

int key_of_other(PyObject *value, struct label_key *key)
{
    PyTypeObject *type = Py_TYPE(value);
    if (value == Py_None || type == &PyBool_Type)
        return key_of_singleton(value, key);
    if (PyUnicode_Check(value) && type->tp_str == PyUnicode_Type.tp_str)
        return key_of_text(value, false, key);
    if (type == &PyFloat_Type) {
        *key = (struct label_key){.type = KEY_FLOAT};
        memcpy(&key->word, &((PyFloatObject *)value)->ob_fval, sizeof key->word);
        return 0;
    }
    PyObject *str = type == &PyLong_Type ? standard_str.integer : _PyType_Lookup(type, str_name);
    if (str == standard_str.member || str == standard_str.flag)
        return key_of_singleton(value, key);
    if (str == standard_str.integer && PyLong_Check(value) &&
        key_of_integer(value, KEY_INTEGER, key))
        return 0;
    if (str != NULL && str == SC_IMPL_LOAD(&standard_str.uuid) && key_of_uuid(value, key))
        return 0;
    import_uuid_if_seen(value);
    PyObject *text = PyObject_Str(value);
    return text != NULL ? key_of_text(text, true, key) : -1;
}

PyObject *text_of_label(PyObject *value, const struct label_key *key)
{
    PyObject *text = key->type == KEY_TEXT ? Py_NewRef(key->object) : PyObject_Str(value);
    if (text != NULL)
        Py_SETREF(text, PyUnicode_FromObject(text));
    return text;
}

/* Returns whether the enum's dictionary `table_name` maps the member's `attribute` to the member.
 */
static bool is_listed(PyObject *member, const char *table_name, const char *attribute)
{
    PyObject *table = PyObject_GetAttrString((PyObject *)Py_TYPE(member), table_name);
    PyObject *key = table != NULL ? PyObject_GetAttrString(member, attribute) : NULL;
    PyObject *found = key != NULL ? PyObject_GetItem(table, key) : NULL;
    bool listed = found == member;
    PyErr_Clear();
    Py_XDECREF(found);
    Py_XDECREF(key);
    Py_XDECREF(table);
    return listed;
}

bool keys_can_recur(const struct label_key *keys, Py_ssize_t count)
{
    for (const struct label_key *key = keys; key < keys + count; key++)
        if (key->type == KEY_SINGLETON && key->object != Py_None && !PyBool_Check(key->object) &&
            !is_listed(key->object, "_member_map_", "_name_") &&
            !is_listed(key->object, "_value2member_map_", "_value_"))
            return false;
    return true;
}
