/* Joining, normalising and ordering paths. */
#include "base/path.h"

#include "base/memory.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void path_append(struct buffer *path, struct bytes name)
{
    if (path->size && path->data[path->size - 1] != '/')
        buffer_u8(path, '/');
    buffer_add_bytes(path, name);
}

enum status path_absolute(const char *path, char **out)
{
    char *cwd = *path == '/' ? memory_string("") : getcwd(NULL, 0);

    if (!cwd)
        return fail_errno("cannot find the current folder");

    char *whole = memory_printf("%s/%s", cwd, path), *rest = whole;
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
    free(cwd);
    *out = buffer_text(&clean);
    return ST_OK;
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
