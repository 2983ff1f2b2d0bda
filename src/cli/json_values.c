/* JSON holds only UTF-8, so other paths go as base64 too. */
#include "src/cli/json_values.h"

#include "base/memory.h"
#include "base/units.h"

#include <sodium.h>
#include <stdlib.h>

json_t *json_of_strings(const struct strings *list)
{
    json_t *array = json_array();

    for (size_t i = 0; i < list->count; i++)
        json_array_append_new(array, json_of_text(list->items[i]));
    return array;
}

json_t *json_of_time(int64_t ms)
{
    return ms ? json_string(units_iso_time_ms(ms).text) : json_null();
}

static json_t *json_of_base64(struct bytes bytes)
{
    size_t room = sodium_base64_encoded_len(bytes.size, sodium_base64_VARIANT_ORIGINAL);
    char *text = memory_resize(NULL, room);
    json_t *string = json_string(
        sodium_bin2base64(text, room, bytes.data, bytes.size, sodium_base64_VARIANT_ORIGINAL));

    free(text);
    return string;
}

void json_set_exactly(json_t *object, const char *key, const char *path)
{
    json_object_set_new(object, key, json_of_text(path));
    if (text_is_utf8(bytes_of_text(path)))
        return;

    char *twin = memory_printf("%s_base64", key);

    json_object_set_new(object, twin, json_of_base64(bytes_of_text(path)));
    free(twin);
}

json_t *json_with_path(json_t *object, const char *path)
{
    json_set_exactly(object, "path", path);
    return object;
}

json_t *json_of_exact_paths(const struct strings *paths)
{
    json_t *array = json_array();

    for (size_t i = 0; i < paths->count; i++) {
        struct bytes path = bytes_of_text(paths->items[i]);

        json_array_append_new(array, text_is_utf8(path)
                                         ? json_of_text(paths->items[i])
                                         : json_pack("{so}", "base64", json_of_base64(path)));
    }
    return array;
}
