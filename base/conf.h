/* INI text: reading it with line numbers, and changing it without disturbing the rest.
 *
 * Comments start with # or ; at the start of a line, or after white space. A value in
 * quotes may hold those too, and any bytes as \xNN. Sections and keys are matched in any letter
 * case. */
#pragma once

#include "base/bytes.h"

enum {
    CONF_LINE_MAX = 20000
};

struct conf_line {
    const char *section;
    const char *key;
    const char *value;
    unsigned number;
    const char *comment; /* What was cut off a value without quotes, from its # or ; on, or "". */
};

typedef enum status conf_visitor(void *context, const struct conf_line *line);

/* Visits each setting. A failure, the visitor's or a line's, is prefixed with `name` and
 * the line. */
MUST_CHECK enum status conf_read(const char *text, const char *name, conf_visitor *visit,
                                 void *context);

/* Appends "key = value", quoting the value where it needs that. */
void conf_add(struct buffer *text, const char *key, const char *value);
/* Gives the key this value where it stands, or in its section, or in a new one. NULL removes it. */
void conf_set(struct buffer *text, const char *section, const char *key, const char *value);
/* The same with lines that conf_add() has made, in place of all that set the key. */
void conf_put_lines(struct buffer *text, const char *section, const char *key, const char *lines);
/* Removes the section with all its lines. */
void conf_remove_section(struct buffer *text, const char *section);
