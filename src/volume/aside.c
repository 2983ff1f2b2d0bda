/* The files are made in the station, when the first block comes. */
#include "src/volume/aside.h"

#include "base/memory.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static enum status make_file(struct aside *aside)
{
    const struct replica *replica = aside->replica;
    char *path = NULL;

    for (unsigned number = 1; !path || access(path, F_OK) == 0; number++) {
        char *name = memory_printf("unsent-%u.img", number);

        free(path);
        path = station_file(replica->station, name);
        free(name);
    }

    enum status st = image_create(replica->env, path, replica->volume.geometry.bytes, &aside->file);

    if (st == ST_OK)
        aside->saved = bitset_new(replica->volume.geometry.blocks);
    free(path);
    return st;
}

enum status aside_save(struct aside *aside, uint32_t block, const uint8_t *content)
{
    if (aside->file.path && bitset_has(&aside->saved, block))
        return ST_OK;

    enum status st = aside->file.path ? ST_OK : make_file(aside);

    if (st == ST_OK)
        st = image_write_blocks(&aside->file, &aside->replica->volume.geometry, range_of(block),
                                content);
    if (st != ST_OK)
        return fail_within(st, "cannot save the writes that never reached the partners");
    bitset_add(&aside->saved, block, block + 1);
    return ST_OK;
}

enum status aside_sync(const struct aside *aside)
{
    if (!aside->file.path)
        return ST_OK;

    char *name = memory_printf("%s.txt", strrchr(aside->file.path, '/') + 1);
    enum status st = image_sync(&aside->file);

    if (st == ST_OK)
        st = replica_list_blocks(aside->replica, name, &aside->saved);
    free(name);
    return st;
}

void aside_close(struct aside *aside)
{
    image_close(&aside->file);
    bitset_free(&aside->saved);
}
