/* Forgiving accessors over jansson. */
#include "gui-bridge/field.h"

const char *field_text(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));

    return text ? text : "";
}

bool field_is(const json_t *object, const char *key, const char *text)
{
    return g_str_equal(field_text(object, key), text);
}

gint64 field_number(const json_t *object, const char *key)
{
    const json_t *value = json_object_get(object, key);

    return json_is_real(value) ? (gint64)json_real_value(value) : json_integer_value(value);
}

bool field_flag(const json_t *object, const char *key)
{
    const json_t *value = json_object_get(object, key);

    return json_is_true(value);
}

size_t field_count(const json_t *object, const char *key)
{
    return json_array_size(json_object_get(object, key));
}

gint64 field_time(const json_t *object, const char *key)
{
    g_autoptr(GDateTime) time = g_date_time_new_from_iso8601(field_text(object, key), NULL);

    return time ? g_date_time_to_unix(time) : 0;
}

static char *decode(const char *base64)
{
    gsize size = 0;
    g_autofree guchar *bytes = g_base64_decode(base64, &size);

    return size ? g_strndup((const char *)bytes, size) : g_strdup("");
}

char *field_entry_path(const json_t *entry)
{
    const char *base64 = field_text(entry, "path_base64");

    return *base64 ? decode(base64) : g_strdup(field_text(entry, "path"));
}

char *field_path(const json_t *path)
{
    return json_is_string(path) ? g_strdup(json_string_value(path))
                                : decode(field_text(path, "base64"));
}

json_t *field_of_path(const char *path)
{
    if (g_utf8_validate(path, -1, NULL))
        return json_string(path);

    g_autofree char *base64 = g_base64_encode((const guchar *)path, strlen(path));

    return json_pack("{ss}", "base64", base64);
}

bool field_has_changed(json_t **seen, json_t *value)
{
    if (*seen == value || json_equal(*seen, value))
        return false;
    json_decref(*seen);
    *seen = json_incref(value);
    return true;
}
