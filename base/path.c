/* Joining, normalising and ordering paths. */
#include "base/path.h"

#include "base/memory.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    LINKS_MAX = 40 /* As in the kernel. */
};

void path_append(struct buffer *path, struct bytes name)
{
    if (path->size && path->data[path->size - 1] != '/')
        buffer_u8(path, '/');
    buffer_add_bytes(path, name);
}

char *path_normalise(const char *folder, const char *path)
{
    char *whole = memory_printf("%s/%s", folder, path), *rest = whole;
    struct buffer clean = {0};

    buffer_u8(&clean, '/');
    for (const char *name; (name = strsep(&rest, "/"));) {
        if (strcmp(name, "..") == 0) {
            size_t last = (size_t)((uint8_t *)memrchr(clean.data, '/', clean.size) - clean.data);

            clean.size = MAX(last, 1);
        } else if (*name && strcmp(name, ".") != 0) {
            path_append(&clean, bytes_of_text(name));
        }
    }
    free(whole);
    return buffer_text(&clean);
}

/* The size of the part that ends with the last "..". */
static size_t climb_size(const char *path)
{
    size_t size = 0;

    for (const char *at = path; (at = strstr(at, "/..")); at++)
        if (!at[3] || at[3] == '/')
            size = (size_t)(at + 3 - path);
    return size;
}

/* After a link, ".." is the folder above what the link leads to, which only the disk can tell. */
enum status path_absolute(const char *path, char **out)
{
    size_t climb = climb_size(path);
    char *start = memory_substring(path, climb), *folder = realpath(start, NULL);

    free(start);
    if (folder)
        path += climb;
    else if (!(folder = *path == '/' ? memory_string("") : getcwd(NULL, 0)))
        return fail_errno("cannot find the current folder");
    *out = path_normalise(folder, path);
    free(folder);
    return ST_OK;
}

/* A link that leads nowhere is replaced by what it says, and then this returns true. */
static bool resolve_existing(char **path)
{
    char *start = memory_string(*path), *real, *slash, target[PATH_MAX];

    while (!(real = realpath(*start ? start : "/", NULL)) && (slash = strrchr(start, '/')))
        *slash = '\0';

    const char *rest = *path + strlen(start);
    size_t next = *rest ? 1 + strcspn(rest + 1, "/") : 0;
    char *link = memory_substring(*path, strlen(start) + next);
    ssize_t size = real && next ? readlink(link, target, sizeof target) : -1;
    char *tail = size > 0 ? memory_printf("%.*s%s", (int)size, target, rest + next)
                          : memory_string(rest + (*rest == '/'));

    if (real) {
        free(*path);
        *path = path_normalise(*tail == '/' ? "/" : real, tail);
    }
    free(tail);
    free(link);
    free(real);
    free(start);
    return size > 0;
}

char *path_resolve(const char *path)
{
    char *resolved = memory_string(path);

    for (int links = 0; links < LINKS_MAX && resolve_existing(&resolved);)
        links++;
    return resolved;
}

bool path_is_same(const char *one, const char *other)
{
    struct stat a, b;

    if (stat(one, &a) == 0 && stat(other, &b) == 0)
        return S_ISBLK(a.st_mode) && S_ISBLK(b.st_mode)
                   ? a.st_rdev == b.st_rdev
                   : a.st_dev == b.st_dev && a.st_ino == b.st_ino;

    char *real = path_resolve(one), *other_real = path_resolve(other);
    bool is_same = strcmp(real, other_real) == 0;

    free(real);
    free(other_real);
    return is_same;
}

bool path_is_within(const char *path, const char *folder)
{
    size_t size = strlen(folder);

    if (size == 0 || strcmp(folder, "/") == 0)
        return true;
    return strncmp(path, folder, size) == 0 && (path[size] == '\0' || path[size] == '/');
}

int path_compare(const char *first, const char *second)
{
    const uint8_t *a = (const uint8_t *)first, *b = (const uint8_t *)second;

    for (; *a && *a == *b; a++)
        b++;
    return (*a == '/' ? 1 : 2 * *a) - (*b == '/' ? 1 : 2 * *b);
}
