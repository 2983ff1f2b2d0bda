/* Parsing and matching patterns. */
#include "src/snapshot/pattern.h"

#include "base/file.h"
#include "base/memory.h"
#include "src/snapshot/node.h"
#include "src/snapshot/wildcard.h"

#include <stdlib.h>
#include <string.h>

#define PATTERN_FILE_BYTES_MAX (16 * MIB)
#define PATTERNS_MAX 250000
#define PATTERN_BYTES_MAX (16 * KIB)
#define VARIABLE_LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_"

void patterns_free(struct patterns *patterns)
{
    for (size_t i = 0; i < patterns->count; i++)
        strings_free(&patterns->items[i].parts);
    free(patterns->items);
    *patterns = (struct patterns){0};
}

enum status patterns_add(struct patterns *patterns, const char *text, bool ignore_case)
{
    struct pattern pattern = {.negated = *text == '!', .ignore_case = ignore_case};
    const char *rest = text + pattern.negated;

    while (strncmp(rest, "./", 2) == 0)
        rest += 2;
    pattern.anchored = *rest == '/';
    if (!*rest)
        return fail(ST_USAGE, "'%s' is not a pattern: it is empty", text);
    if (strlen(text) > PATTERN_BYTES_MAX)
        return fail(ST_USAGE, "a pattern has %zu KiB at most", PATTERN_BYTES_MAX / KIB);
    if (patterns->count == PATTERNS_MAX)
        return fail(ST_USAGE, "there are more than %d patterns", PATTERNS_MAX);
    strings_split(&pattern.parts, rest, "/");
    for (size_t i = 0; i < pattern.parts.count; i++)
        if (wildcard_check(pattern.parts.items[i]) != ST_OK) {
            strings_free(&pattern.parts);
            return fail_within(ST_USAGE, "'%s' is not a pattern", text);
        }
    patterns->items = memory_grow(patterns->items, patterns->count, sizeof pattern);
    patterns->items[patterns->count++] = pattern;
    return ST_OK;
}

/* One that is not set stays as it is: "$RECYCLE.BIN" must not turn into ".BIN". */
static void expand(const char *line, struct buffer *out)
{
    for (out->size = 0; *line && out->size <= PATTERN_BYTES_MAX;) {
        bool braced = line[0] == '$' && line[1] == '{';
        size_t size = *line == '$' ? strspn(line + 1 + braced, VARIABLE_LETTERS) : 0;
        char *name = memory_substring(line + (size ? 1 + braced : 0), size);
        const char *value = size && (!braced || line[2 + size] == '}') ? getenv(name) : NULL;

        free(name);
        if (value && *value) {
            buffer_add_text(out, value);
            line += 1 + size + (braced ? 2 : 0);
        } else {
            buffer_add(out, line, 1);
            line += strncmp(line, "$$", 2) == 0 ? 2 : 1;
        }
    }
}

enum status patterns_add_file(struct patterns *patterns, const char *path, bool ignore_case)
{
    struct buffer text = {0}, expanded = {0};
    enum status st = text_load(AT_FDCWD, path, PATTERN_FILE_BYTES_MAX, &text);
    char *rest = buffer_text(&text);

    for (unsigned number = 1; st == ST_OK && rest; number++) {
        const char *line = text_trim(strsep(&rest, "\n"));

        if (!*line || *line == '#')
            continue;
        if (!text_is_utf8(bytes_of_text(line)) && !patterns->foreign_line)
            patterns->foreign_line = number;
        expand(line, &expanded);
        if ((st = patterns_add(patterns, buffer_text(&expanded), ignore_case)) != ST_OK)
            status_prefix("%s, line %u", path, number);
    }
    buffer_free(&text);
    buffer_free(&expanded);
    return st == ST_OK || st == ST_INTERRUPTED ? st : ST_USAGE;
}

static bool is_any_depth(const struct pattern *pattern, size_t index)
{
    return index < pattern->parts.count && strcmp(pattern->parts.items[index], "**") == 0;
}

/* Does the part match the component that starts at `name`? */
static bool part_matches(const struct pattern *pattern, size_t index, const char *name)
{
    const char *part = pattern->parts.items[index];
    char copy[NODE_NAME_MAX + 1];
    size_t size = strcspn(name, "/");

    if (size >= sizeof copy)
        return false;
    memcpy(copy, name, size);
    copy[size] = '\0';
    return strcmp(part, copy) == 0 || wildcard_matches(part, copy, pattern->ignore_case);
}

static const char *next_component(const char *path)
{
    path += strcspn(path, "/");
    return path + (*path == '/');
}

/* Only the last ** is ever tried again, which is enough, and keeps the time polynomial. */
static bool pattern_matches(const struct pattern *pattern, const char *path, size_t floor)
{
    const char *at = path + (pattern->anchored ? 0 : floor), *retry_at = NULL;
    size_t index = 0, retry_index = 0;

    at += *at == '/';
    if (!pattern->anchored && pattern->parts.count == 1 && !is_any_depth(pattern, 0))
        return *at && part_matches(pattern, 0, strrchr(path, '/') + 1);
    if (!pattern->anchored)
        retry_at = at;
    while (*at) {
        if (is_any_depth(pattern, index)) {
            retry_index = ++index;
            retry_at = at;
        } else if (index < pattern->parts.count && part_matches(pattern, index, at)) {
            index++;
            at = next_component(at);
        } else if (retry_at) {
            index = retry_index;
            at = retry_at = next_component(retry_at);
        } else {
            return false;
        }
    }
    return index == pattern->parts.count;
}

bool patterns_match(const struct patterns *patterns, const char *path, size_t floor)
{
    for (size_t i = patterns->count; i > 0; i--)
        if (pattern_matches(&patterns->items[i - 1], path, floor))
            return !patterns->items[i - 1].negated;
    return false;
}

static bool reaches_below(const struct pattern *pattern, const char *at)
{
    for (size_t index = 0; index < pattern->parts.count; index++, at = next_component(at)) {
        if (!*at || is_any_depth(pattern, index))
            return true;
        if (!part_matches(pattern, index, at))
            break;
    }
    return false;
}

bool patterns_reach_below(const struct patterns *patterns, const char *folder)
{
    for (size_t i = 0; i < patterns->count; i++)
        if (!patterns->items[i].anchored ||
            reaches_below(&patterns->items[i], folder + (*folder == '/')))
            return true;
    return false;
}
