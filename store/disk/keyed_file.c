/* Their paths are "FOLDER/KEY", with the key in hex. */
#include "store/disk/keyed_file.h"

#include "base/memory.h"

#include <stdlib.h>
#include <unistd.h>

static char *path_of(const char *folder, const uint8_t key[KEY_BYTES])
{
    return memory_printf("%s/%s", folder, key_in_hex(key).text);
}

bool keyed_file_exists(const struct home *home, const char *folder, const uint8_t key[KEY_BYTES])
{
    char *path = path_of(folder, key);
    bool exists = faccessat(home->dir, path, F_OK, 0) == 0;

    free(path);
    return exists;
}

enum status keyed_file_load(const struct home *home, const char *folder,
                            const uint8_t key[KEY_BYTES], size_t max, struct buffer *out)
{
    char *path = path_of(folder, key);
    enum status st = file_load(home->dir, path, max, out);

    free(path);
    return st;
}

enum status keyed_file_store(const struct home *home, const char *folder,
                             const uint8_t key[KEY_BYTES], struct bytes content,
                             enum file_durability durability)
{
    int dir = -1;
    enum status st = folder_make(home->env, home->dir, folder, 0700, &dir);

    if (st == ST_OK)
        st = file_replace(home->env, dir, key_in_hex(key).text, content, durability);
    file_close(&dir);
    return st;
}

enum status keyed_file_remove(const struct home *home, const char *folder,
                              const uint8_t key[KEY_BYTES])
{
    char *path = path_of(folder, key);
    enum status st = file_remove(home->env, home->dir, path);

    free(path);
    return st;
}
