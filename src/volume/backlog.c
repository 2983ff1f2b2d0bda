/* Three sets of blocks, and a ring of saved ones. A crash needs none of it: the change bitmap has
 * every block that is here. */
#include "src/volume/backlog.h"

#include "base/file.h"
#include "base/memory.h"

#include <stdlib.h>
#include <unistd.h>

#define LOG_BYTES (64 * MIB)
#define LOG_FILE "batch"

enum status backlog_open(struct backlog *backlog, const struct env *env, int dir,
                         const struct geometry *geometry)
{
    *backlog = (struct backlog){
        .env = env,
        .geometry = *geometry,
        .fresh = bitset_new(geometry->blocks),
        .batch = bitset_new(geometry->blocks),
        .unsent = bitset_new(geometry->blocks),
        .saved_room = (uint32_t)(LOG_BYTES / geometry->block_bytes),
    };
    backlog->saved = memory_zeroed(backlog->saved_room, sizeof *backlog->saved);
    backlog->log_fd = file_create(env, dir, LOG_FILE, O_RDWR | O_TRUNC);
    if (backlog->log_fd < 0)
        return fail_errno("cannot make the volume's local log");
    return file_remove(env, dir, LOG_FILE);
}

void backlog_close(struct backlog *backlog)
{
    if (backlog->env)
        file_close(&backlog->log_fd);
    bitset_free(&backlog->fresh);
    bitset_free(&backlog->batch);
    bitset_free(&backlog->unsent);
    free(backlog->saved);
    *backlog = (struct backlog){0};
}

uint64_t backlog_bytes(const struct backlog *backlog)
{
    return geometry_bytes_of(&backlog->geometry,
                             (uint64_t)backlog->fresh.count + backlog->batch.count);
}

bool backlog_is_ripe(const struct backlog *backlog, uint64_t bytes, int64_t age_ms)
{
    return geometry_offset(&backlog->geometry, backlog->fresh.count) >= bytes ||
           env_steady_ms(backlog->env) - backlog->fresh_since_ms >= age_ms;
}

bool backlog_has_room_for(const struct backlog *backlog, struct range blocks)
{
    return bitset_count_in(&backlog->unsent, blocks.first, blocks.end) <=
           backlog->saved_room - backlog->saved_count;
}

static void note_fresh(struct backlog *backlog)
{
    if (!backlog->fresh.count)
        backlog->fresh_since_ms = env_steady_ms(backlog->env);
}

static void append(struct backlog *backlog, uint32_t block, const uint8_t *content)
{
    uint32_t place = (backlog->saved_first + backlog->saved_count) % backlog->saved_room;

    if (file_write_at(
            backlog->env, backlog->log_fd, bytes_at(content, backlog->geometry.block_bytes),
            geometry_offset(&backlog->geometry, place), "the volume's local log") != ST_OK) {
        env_note(backlog->env, NOTE_DETAIL, "%s", status_text());
        backlog_tear(backlog);
        return;
    }
    backlog->saved[place] = block;
    backlog->saved_count++;
    bitset_remove(&backlog->unsent, block, block + 1);
}

enum status backlog_save(struct backlog *backlog, const struct image *image, struct range blocks)
{
    uint8_t *content = NULL;
    enum status st = ST_OK;

    for (uint32_t block;
         st == ST_OK && (block = bitset_next(&backlog->unsent, blocks.first)) < blocks.end;) {
        content = memory_resize(content, backlog->geometry.block_bytes);
        if ((st = image_read_blocks(image, &backlog->geometry, range_of(block), content)) == ST_OK)
            append(backlog, block, content);
    }
    free(content);
    return st;
}

void backlog_add(struct backlog *backlog, struct range blocks)
{
    note_fresh(backlog);
    bitset_add(&backlog->fresh, blocks.first, blocks.end);
    backlog->written++;
}

void backlog_cut(struct backlog *backlog, uint32_t most)
{
    struct bitset *fresh = &backlog->fresh;

    for (uint32_t first = 0, end; most && (first = bitset_next(fresh, first)) < fresh->size;
         most -= end - first, first = end) {
        end = bitset_run_end(fresh, first, first + MIN(most, fresh->size - first));
        bitset_add(&backlog->unsent, first, end);
        bitset_add(&backlog->batch, first, end);
        bitset_remove(fresh, first, end);
    }
    backlog->is_torn = false;
    backlog->cut = fresh->count ? backlog->placed : backlog->written;
    backlog->cut_ms = env_wall_ms(backlog->env);
}

enum status backlog_take_saved(struct backlog *backlog, uint32_t *block, uint8_t *content)
{
    size_t size = backlog->geometry.block_bytes;

    if (!backlog->saved_count)
        return ST_MISSING;
    if (file_read_at(backlog->log_fd, content, size,
                     geometry_offset(&backlog->geometry, backlog->saved_first)) != (ssize_t)size)
        return fail_errno("cannot read the volume's local log");
    *block = backlog->saved[backlog->saved_first];
    backlog->saved_count--;
    backlog->saved_first =
        backlog->saved_count ? (backlog->saved_first + 1) % backlog->saved_room : 0;
    return ST_OK;
}

void backlog_tear(struct backlog *backlog)
{
    note_fresh(backlog);
    for (; backlog->saved_count; backlog->saved_count--) {
        uint32_t block = backlog->saved[backlog->saved_first++ % backlog->saved_room];

        bitset_add(&backlog->fresh, block, block + 1);
    }
    backlog->saved_first = 0;
    bitset_add_all(&backlog->fresh, &backlog->unsent);
    bitset_clear(&backlog->unsent);
    backlog->is_torn = true;
    if (ftruncate(backlog->log_fd, 0) != 0)
        env_note(backlog->env, NOTE_DETAIL, "the volume's local log cannot be emptied");
}

void backlog_settle(struct backlog *backlog)
{
    bitset_clear(&backlog->batch);
    backlog->placed = backlog->cut;
}

void backlog_take_back(struct backlog *backlog)
{
    backlog_tear(backlog);
    bitset_add_all(&backlog->fresh, &backlog->batch);
    bitset_clear(&backlog->batch);
}
