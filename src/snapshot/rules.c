/* The rules that need a look at the disk: Kith's own folders, and markers. */
#include "src/snapshot/rules.h"

#include "base/file.h"
#include "base/memory.h"
#include "store/disk/claim.h"
#include "store/shelf/marker.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void rules_free(struct rules *rules)
{
    patterns_free(&rules->exclude);
    strings_free(&rules->markers);
    free(rules->own);
    *rules = (struct rules){0};
}

/* Takes `path` over. */
static void spare(struct rules *rules, char *path)
{
    struct stat info;

    if (stat(path, &info) == 0) {
        rules->own = memory_grow(rules->own, rules->own_count, sizeof *rules->own);
        rules->own[rules->own_count++] = (struct own_folder){info.st_dev, info.st_ino};
    }
    free(path);
}

void rules_spare_own(struct rules *rules, const struct home *home)
{
    spare(rules, home_shelf(home));
    spare(rules, home_file(home, HOME_CACHE));
    spare(rules, home_file(home, PINS_FOLDER));
    for (size_t i = 0; i < home->roster.count; i++) {
        const struct card *card = &home->roster.members[i].card;

        if (card->kind == PARTNER_FOLDER)
            spare(rules, owner_folder(card->routes.items[0], &home->identity.public_key));
    }
}

bool rules_is_own(const struct rules *rules, const struct stat *info)
{
    for (size_t i = 0; i < rules->own_count; i++)
        if (rules->own[i].device == info->st_dev && rules->own[i].inode == info->st_ino)
            return true;
    return false;
}

static bool starts_with(int dir, const char *name, struct bytes header)
{
    int fd = openat(dir, name, O_RDONLY | O_NONBLOCK | O_NOFOLLOW | O_NOCTTY | O_CLOEXEC);
    uint8_t *start = memory_resize(NULL, header.size);
    bool same = fd >= 0 && file_read_at(fd, start, header.size, 0) == (ssize_t)header.size &&
                memcmp(start, header.data, header.size) == 0;

    file_close(&fd);
    free(start);
    return same;
}

char *rules_find_marker(const struct rules *rules, int dir)
{
    for (size_t i = 0; i < rules->markers.count; i++) {
        const char *marker = rules->markers.items[i], *colon = strchrnul(marker, ':');
        char *name = memory_substring(marker, (size_t)(colon - marker));

        if (*colon && colon[1] ? starts_with(dir, name, bytes_of_text(colon + 1))
                               : faccessat(dir, name, F_OK, AT_SYMLINK_NOFOLLOW) == 0)
            return name;
        free(name);
    }
    return NULL;
}
