/* Values as JSON, and rows as columns. */
#include "src/cli/console.h"

#include "base/memory.h"
#include "base/units.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>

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

json_t *json_with_path(json_t *object, const char *path)
{
    json_object_set_new(object, "path", json_of_text(path));
    if (!text_is_utf8(bytes_of_text(path)))
        json_object_set_new(object, "path_base64", json_of_base64(bytes_of_text(path)));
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

void table_row(struct table *table, size_t count, const char *const *cells)
{
    struct buffer escaped = {0};

    table->columns = count;
    for (size_t i = 0; i < count; i++) {
        escaped.size = 0;
        text_escape(bytes_of_text(cells[i]), &escaped);
        strings_add(&table->cells, buffer_text(&escaped));
    }
    buffer_free(&escaped);
}

/* In characters, which is right for all but wide scripts. */
static size_t width_of(const char *text)
{
    size_t width = 0;

    for (; *text; text++)
        width += (*text & 0xc0) != 0x80;
    return width;
}

void table_print(struct console *console, struct table *table)
{
    size_t *widths = memory_zeroed(table->columns, sizeof *widths);
    struct buffer line = {0};

    for (size_t i = 0; i < table->cells.count; i++)
        widths[i % table->columns] =
            MAX(widths[i % table->columns], width_of(table->cells.items[i]));
    for (size_t i = 0; i < table->cells.count; i++) {
        const char *cell = table->cells.items[i];

        buffer_printf(&line, "%s%*s", cell, (int)(widths[i % table->columns] - width_of(cell)) + 2,
                      "");
        if ((i + 1) % table->columns)
            continue;
        while (line.size && line.data[line.size - 1] == ' ')
            line.size--;
        console_line(console, "%s", buffer_text(&line));
        line.size = 0;
    }
    buffer_free(&line);
    strings_free(&table->cells);
    free(widths);
}
