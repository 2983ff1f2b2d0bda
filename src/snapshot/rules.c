/* The rules that need a look at the disk: Kith's own folders, and markers. */
#include "src/snapshot/rules.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/text.h"
#include "src/snapshot/mount.h"
#include "store/disk/claim.h"
#include "store/shelf/marker.h"

#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define MOUNT_TABLE_BYTES_MAX (4 * MIB)

void rules_free(struct rules *rules)
{
    patterns_free(&rules->exclude);
    strings_free(&rules->markers);
    free(rules->own);
    *rules = (struct rules){0};
}

static void add_own(struct rules *rules, dev_t device, ino_t inode)
{
    rules->own = memory_grow(rules->own, rules->own_count, sizeof *rules->own);
    rules->own[rules->own_count++] = (struct own_folder){device, inode};
}

/* Takes `path` over. */
static void add_path(struct strings *paths, char *path)
{
    strings_add(paths, path);
    free(path);
}

struct shelf_survey {
    const char *path;
    struct strings ours;
    bool has_other_files;
};

static enum status look_at_shelved(void *context, const char *name, unsigned char type)
{
    struct shelf_survey *survey = context;
    size_t digits = strspn(name, "0123456789abcdef");

    (void)type;
    if ((digits == 2 * sizeof(struct public_key) && !name[digits]) || !strcmp(name, SHELF_MARKER))
        add_path(&survey->ours, memory_printf("%s/%s", survey->path, name));
    else
        survey->has_other_files |= strcmp(name, "lost+found") != 0;
    return ST_OK;
}

void rules_list_block_stores(const struct home *home, bool by_entry, struct strings *out)
{
    char *shelf = home_shelf(home);
    struct shelf_survey survey = {.path = shelf};

    if (folder_list(AT_FDCWD, shelf, look_at_shelved, &survey) == ST_OK &&
        (survey.has_other_files || (by_entry && survey.ours.count)))
        strings_add_all(out, &survey.ours);
    else
        strings_add(out, shelf);
    for (size_t i = 0; i < home->roster.count; i++) {
        const struct card *card = &home->roster.members[i].card;

        if (card->kind == PARTNER_FOLDER)
            add_path(out, owner_folder(card->routes.items[0], &home->identity.public_key));
    }
    strings_free(&survey.ours);
    free(shelf);
}

/* Found without touching them, since one may be stuck. A line starts "ID PARENT MAJOR:MINOR". */
static void spare_mounts(struct rules *rules)
{
    struct buffer table = {0};
    struct strings lines = {0};

    if (file_load(AT_FDCWD, "/proc/self/mountinfo", MOUNT_TABLE_BYTES_MAX, &table) == ST_OK)
        strings_split(&lines, buffer_text(&table), "\n");
    for (size_t i = 0; i < lines.count; i++) {
        char *at = lines.items[i];
        unsigned numbers[4];

        if (!strstr(at, " - fuse.kith "))
            continue;
        for (size_t j = 0; j < COUNT_OF(numbers); j++)
            numbers[j] = (unsigned)strtoul(at + (j > 0), &at, 10);
        add_own(rules, makedev(numbers[2], numbers[3]), MOUNT_ROOT_INODE);
    }
    strings_free(&lines);
    buffer_free(&table);
}

void rules_spare_own(struct rules *rules, const struct home *home)
{
    struct strings own = {0};
    struct stat info;

    rules_list_block_stores(home, false, &own);
    add_path(&own, home_file(home, HOME_CACHE));
    add_path(&own, home_file(home, PINS_FOLDER));
    for (size_t i = 0; i < own.count; i++)
        if (stat(own.items[i], &info) == 0)
            add_own(rules, info.st_dev, info.st_ino);
    spare_mounts(rules);
    strings_free(&own);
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
