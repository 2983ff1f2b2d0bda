/* Reading and writing markers. */
#include "store/shelf/marker.h"

#include "base/file.h"
#include "base/memory.h"
#include "proto/card.h"

#include <stdlib.h>
#include <string.h>

#define MARKER_PREFIX "kith 1 "

char *marker_format(const struct public_key *key)
{
    return memory_printf(MARKER_PREFIX "%s\n", key_in_hex(key->bytes).text);
}

bool marker_parse(struct bytes text, struct public_key *out)
{
    char *line = memory_substring(text.data, text.size);
    bool valid = strncmp(line, MARKER_PREFIX, strlen(MARKER_PREFIX)) == 0 &&
                 bytes_from_hex(line + strlen(MARKER_PREFIX), out->bytes, KEY_BYTES);

    free(line);
    return valid;
}

static bool is_of_a_later_format(const char *text)
{
    char *end = NULL;

    return strncmp(text, "kith ", 5) == 0 && strtoul(text + 5, &end, 10) > 1 && *end == ' ';
}

enum status marker_read(const char *dir, const char *name, struct public_key *out)
{
    char *path = memory_printf("%s/%s", dir, name);
    struct buffer text = {0};
    enum status st = file_load(AT_FDCWD, path, KIB, &text);

    if (st == ST_OK && !marker_parse(buffer_bytes(&text), out))
        st = is_of_a_later_format(buffer_text(&text))
                 ? fail(ST_IO, "%s is from a newer Kith; upgrade this one", path)
                 : fail(ST_MALFORMED, "%s is damaged", path);
    buffer_free(&text);
    free(path);
    return st;
}

enum status marker_check(const char *dir, const char *name, const struct public_key *key)
{
    struct public_key found;
    enum status st = marker_read(dir, name, &found);

    if (st == ST_MISSING)
        return fail(ST_UNREACHABLE, "%s has no marker: is its disk mounted?", dir);
    if (st == ST_OK && !public_key_equal(&found, key))
        return fail(ST_UNREACHABLE, "%s has the marker of another disk or machine", dir);
    return st == ST_OK ? st : ST_UNREACHABLE;
}

enum status marker_write(const struct env *env, const char *dir, const char *name,
                         const struct public_key *key)
{
    char *line = marker_format(key);
    struct public_key found;
    int fd = -1;
    enum status st = marker_read(dir, name, &found);

    if (st == ST_OK || st == ST_MISSING || st == ST_MALFORMED)
        st = folder_make(env, AT_FDCWD, dir, 0700, &fd);
    if (st == ST_OK)
        st = file_replace(env, fd, name, bytes_of_text(line), FILE_DURABLE);
    file_close(&fd);
    free(line);
    return st;
}

char *owner_folder(const char *dir, const struct public_key *owner)
{
    return memory_printf("%s/%s", dir, key_in_hex(owner->bytes).text);
}
