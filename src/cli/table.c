/* Each column is as wide as its widest cell. */
#include "src/cli/table.h"

#include "base/memory.h"

#include <stdlib.h>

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
