/* Sources from paths, globs and files that list them. */
#include "src/snapshot/sources.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/path.h"
#include "base/text.h"
#include "src/snapshot/wildcard.h"

#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define LIST_BYTES_MAX (1024 * MIB)

void sources_free(struct sources *sources)
{
    for (size_t i = 0; i < sources->count; i++)
        free(sources->items[i].path);
    free(sources->items);
    *sources = (struct sources){0};
}

enum status sources_add(struct sources *sources, const char *path, bool follow)
{
    struct source source = {.follow = follow};
    enum status st =
        *path ? path_absolute(path, &source.path) : fail(ST_USAGE, "an empty path names nothing");

    if (st == ST_OK) {
        sources->items = memory_grow(sources->items, sources->count, sizeof source);
        sources->items[sources->count++] = source;
    }
    return st;
}

static bool exists(const char *path)
{
    return faccessat(AT_FDCWD, path, F_OK, AT_SYMLINK_NOFOLLOW) == 0;
}

static bool is_dot_or_dots(const char *path)
{
    return strcmp(basename(path), ".") == 0 || strcmp(basename(path), "..") == 0;
}

static bool is_closed(const char *path, int needed)
{
    struct stat info;

    return stat(path, &info) == 0 && S_ISDIR(info.st_mode) &&
           faccessat(AT_FDCWD, path, needed, AT_EACCESS) != 0;
}

/* Only ? and [...] need to know what a character is. */
static int expand(const char *line, glob_t *found)
{
    locale_t before = uselocale(strpbrk(line, "?[") ? wildcard_locale() : (locale_t)0);
    int result = glob(line, GLOB_TILDE | GLOB_PERIOD, NULL, found);

    uselocale(before);
    return result;
}

/* glob() passes over a folder that it may not look into. As a source, the backup names it. */
static enum status add_closed_folders(struct sources *sources, const char *pattern)
{
    enum status st = ST_OK;

    for (const char *at = pattern + 1; st == ST_OK && (at = strchr(at, '/')) && *++at;) {
        char *above = memory_substring(pattern, (size_t)(at - 1 - pattern));
        int needed = strcspn(at, "*?[") < strcspn(at, "/") ? R_OK | X_OK : X_OK;
        glob_t found = {0};

        expand(above, &found);
        for (size_t i = 0; st == ST_OK && i < found.gl_pathc; i++)
            if (!is_dot_or_dots(found.gl_pathv[i]) && is_closed(found.gl_pathv[i], needed))
                st = sources_add(sources, found.gl_pathv[i], false);
        globfree(&found);
        free(above);
    }
    return st;
}

/* A line that matches nothing stays as it is, so that the backup names it as missing. */
static enum status add_glob(struct sources *sources, char *line)
{
    enum status st = ST_OK;
    glob_t found;

    if (!exists(line))
        line = text_trim(line);
    if (!*line || (*line == '#' && !exists(line)))
        return ST_OK;
    if (exists(line) || expand(line, &found) != 0)
        return sources_add(sources, line, false);
    for (size_t i = 0; st == ST_OK && i < found.gl_pathc; i++)
        if (!is_dot_or_dots(found.gl_pathv[i]))
            st = sources_add(sources, found.gl_pathv[i], false);
    globfree(&found);
    return st == ST_OK ? add_closed_folders(sources, line) : st;
}

enum status sources_add_list(struct sources *sources, const char *file, enum list_form form)
{
    struct buffer text = {0};
    enum status st;

    if (form != LIST_RAW)
        st = text_load(AT_FDCWD, file, LIST_BYTES_MAX, &text);
    else if (strcmp(file, "-") == 0)
        st = file_slurp(STDIN_FILENO, "standard input", LIST_BYTES_MAX, &text);
    else
        st = file_load(AT_FDCWD, file, LIST_BYTES_MAX, &text);
    if (st == ST_OK && form == LIST_RAW && text.size && text.data[text.size - 1])
        st = fail(ST_USAGE, "%s does not end in a NUL; for one path on each line, use --files-from",
                  file);

    char *line = buffer_text(&text), *end = line + text.size;

    for (size_t size; st == ST_OK && line < end; line += size + 1) {
        size = strcspn(line, form == LIST_RAW ? "" : "\n");
        line[size] = '\0';
        if (size)
            st = form == LIST_GLOBS ? add_glob(sources, line) : sources_add(sources, line, false);
    }
    buffer_free(&text);
    return st == ST_OK || st == ST_INTERRUPTED ? st : ST_USAGE;
}

static int scan_order(const void *a, const void *b)
{
    return path_compare(((const struct source *)a)->path, ((const struct source *)b)->path);
}

void sources_settle(struct sources *sources)
{
    size_t kept = 0;

    if (sources->count)
        qsort(sources->items, sources->count, sizeof *sources->items, scan_order);
    for (size_t i = 0; i < sources->count; i++) {
        struct source source = sources->items[i];

        if (kept && strcmp(sources->items[kept - 1].path, source.path) == 0) {
            sources->items[kept - 1].follow |= source.follow;
            free(source.path);
        } else {
            sources->items[kept++] = source;
        }
    }
    sources->count = kept;
}
