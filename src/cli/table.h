/* Rows of cells, printed in columns. Cells may hold any text. */
#pragma once

#include "src/cli/console.h"

/* Zeroed means empty. */
struct table {
    struct strings cells;
    size_t columns;
};

/* Copies the cells. Every row has the same number. */
void table_row(struct table *table, size_t count, const char *const *cells);
#define TABLE_ROW(table, ...)                                                      \
    table_row(table, sizeof((const char *[]){__VA_ARGS__}) / sizeof(const char *), \
              (const char *[]){__VA_ARGS__})
/* Also frees it. */
void table_print(struct console *console, struct table *table);
