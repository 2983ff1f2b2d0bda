/* INI text, parsed by inih. */
#include "base/conf.h"

#include "base/memory.h"
#include "base/text.h"

#include <ctype.h>
#include <ini.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

struct reading {
    const char *rest;
    unsigned number;
    char *section; /* inih cuts the names of sections short, so we keep our own. */
    char *line;
    conf_visitor *visit;
    void *context;
    enum status status;
};

static void set_options(void)
{
    ini_allow_multiline = false;
    ini_inline_comment_prefixes = ";#";
    ini_stop_on_first_error = true;
    ini_max_line = CONF_LINE_MAX;
}

/* Returns the next line, trimmed, for the caller to free, and moves `*rest` past it. */
static char *take_line(const char **rest)
{
    size_t size = strcspn(*rest, "\n");
    char *line = memory_substring(*rest, size);
    const char *trimmed = text_trim(line);

    *rest += size + ((*rest)[size] == '\n');
    return memmove(line, trimmed, strlen(trimmed) + 1);
}

/* If `line` opens a section, cuts it down to the name and returns that. */
static const char *section_name(char *line)
{
    char *end = *line == '[' ? strchr(line, ']') : NULL;

    if (!end)
        return NULL;
    *end = '\0';
    return text_trim(line + 1);
}

static char *next_line(char *out, int room, void *context)
{
    struct reading *reading = context;

    if (!*reading->rest)
        return NULL;

    char *line = take_line(&reading->rest);
    bool fits = snprintf(out, (size_t)room, "%s", line) < room - 1;

    memory_replace(&reading->line, line);

    const char *section = section_name(line);

    reading->number++;
    if (section)
        memory_replace(&reading->section, section);
    free(line);
    if (!fits)
        reading->status = fail(ST_USAGE, "it is longer than %d bytes", CONF_LINE_MAX);
    return fits ? out : NULL;
}

static bool is_quoted(const char *value)
{
    size_t size = strlen(value);

    return size >= 2 && (*value == '"' || *value == '\'') &&
           strchr(value + 1, *value) == value + size - 1;
}

static void unquote(char *value)
{
    const char *end = value + strlen(value) - 1;
    char *out = value;

    for (const char *in = value + 1; in < end; out++) {
        char byte;

        if (in[0] == '\\' && in[1] == 'x' && bytes_from_hex(in + 2, &byte, 1) && byte) {
            *out = byte;
            in += 4;
        } else {
            *out = *in++;
        }
    }
    *out = '\0';
}

static char *find_comment(char *text)
{
    for (char *at = text; *at; at++)
        if (isspace((unsigned char)at[0]) && (at[1] == ';' || at[1] == '#'))
            return at + 1;
    return text + strlen(text);
}

/* inih knows nothing of quotes, so the value is taken from the line itself. Changes `text`, which
 * is all that follows the equals sign. */
static enum status split_value(char *text, char **comment, const char **value)
{
    char *open = text + strspn(text, " \t");
    char *close = *open == '"' || *open == '\'' ? strchr(open + 1, *open) : NULL;
    char *cut = find_comment(close ? close : text);

    *comment = memory_string(cut);
    *cut = '\0';
    *value = text = text_trim(text);
    /* A path in a legacy code page would quietly name another file. */
    if (!text_is_utf8(bytes_of_text(text)))
        return fail(ST_USAGE,
                    "'%s' is not UTF-8; save the file as UTF-8, or put the value in quotes and "
                    "write other bytes as \\xNN",
                    text);
    if (is_quoted(text)) {
        unquote(text);
        **comment = '\0';
    }
    return ST_OK;
}

static int on_setting(void *context, const char *section, const char *key, const char *value)
{
    struct reading *reading = context;
    char *key_copy = memory_string(key), *comment;
    char *rest = memory_string(reading->line + strcspn(reading->line, "=:"));

    reading->status = split_value(rest + (*rest != '\0'), &comment, &value);

    struct conf_line line = {reading->section ? reading->section : section, text_trim(key_copy),
                             value, reading->number, comment};

    if (reading->status == ST_OK)
        reading->status = reading->visit(reading->context, &line);
    free(key_copy);
    free(comment);
    free(rest);
    return reading->status == ST_OK;
}

enum status conf_read(const char *text, const char *name, conf_visitor *visit, void *context)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    struct reading reading = {.rest = text, .visit = visit, .context = context};

    pthread_once(&once, set_options);
    if (ini_parse_stream(next_line, &reading, on_setting, &reading) && reading.status == ST_OK)
        reading.status = fail(ST_USAGE, "expected [section] or name = value");
    free(reading.section);
    free(reading.line);
    if (reading.status != ST_OK)
        status_prefix("%s, line %u", name, reading.number);
    return reading.status;
}

void conf_add(struct buffer *text, const char *key, const char *value)
{
    char *copy = memory_string(value);
    bool plain = text_is_printable(value) && !strpbrk(value, ";#") && !is_quoted(value) &&
                 strlen(text_trim(copy)) == strlen(value);

    free(copy);
    if (plain) {
        buffer_printf(text, "%s =%s%s\n", key, *value ? " " : "", value);
        return;
    }
    buffer_printf(text, "%s = \"", key);
    for (const uint8_t *at = (const uint8_t *)value; *at; at++) {
        if (*at < ' ' || *at > '~' || *at == '"' || *at == '\\')
            buffer_printf(text, "\\x%02x", *at);
        else
            buffer_u8(text, *at);
    }
    buffer_add_text(text, "\"\n");
}

static bool sets_key(char *line, const char *key)
{
    line[strcspn(line, "=:")] = '\0';
    return strcasecmp(text_trim(line), key) == 0;
}

/* Copies `text` without the lines that set `key` in `section`, or for NULL without the section.
 * Returns where in the copy the key belongs, or SIZE_MAX if there is no such section. */
static size_t copy_without(const char *text, const char *section, const char *key,
                           struct buffer *out)
{
    size_t place = SIZE_MAX;
    bool inside = !*section, found = false;

    while (*text) {
        const char *start = text;
        char *line = take_line(&text);
        bool blank = !*line;
        const char *opened = section_name(line);

        if (opened)
            inside = strcasecmp(opened, section) == 0;

        bool dropped = inside && (!key || (!opened && sets_key(line, key)));

        if (!dropped)
            buffer_printf(out, "%.*s\n", (int)strcspn(start, "\n"), start);
        if (inside && !blank && !found)
            place = out->size;
        found |= dropped;
        free(line);
    }
    return place;
}

void conf_put_lines(struct buffer *text, const char *section, const char *key, const char *lines)
{
    struct buffer rest = {0};
    size_t place = copy_without(buffer_text(text), section, key, &rest);
    size_t head = MIN(place, rest.size);

    buffer_set(text, bytes_slice(buffer_bytes(&rest), 0, head));
    if (*lines && place == SIZE_MAX)
        buffer_printf(text, "%s[%s]\n", head ? "\n" : "", section);
    buffer_add_text(text, lines);
    buffer_add_bytes(text, bytes_slice(buffer_bytes(&rest), head, rest.size - head));
    buffer_free(&rest);
}

void conf_set(struct buffer *text, const char *section, const char *key, const char *value)
{
    struct buffer line = {0};

    if (value)
        conf_add(&line, key, value);
    conf_put_lines(text, section, key, buffer_text(&line));
    buffer_free(&line);
}

void conf_remove_section(struct buffer *text, const char *section)
{
    struct buffer rest = {0};

    copy_without(buffer_text(text), section, NULL, &rest);
    buffer_free(text);
    *text = rest;
}
