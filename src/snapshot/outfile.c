/* Writing, finishing and abandoning restored files. */
#include "src/snapshot/outfile.h"

#include "base/file.h"
#include "base/memory.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define HOLE_UNIT_BYTES (4 * KIB)

struct outfile *outfile_new(const struct site *site, struct shared *folder, const struct node *node,
                            const char *path)
{
    struct buffer all = {0};
    size_t path_size = strlen(path) + 1;

    buffer_reserve(&all,
                   sizeof(struct outfile) + path_size + node->name.size + node->xattrs.size + 96);
    memset(buffer_extend(&all, sizeof(struct outfile)), 0, sizeof(struct outfile));
    buffer_add(&all, path, path_size);
    node_write(&all, node);

    struct outfile *file = (struct outfile *)all.data;

    file->folder = shared_hold(folder);
    file->path = (const char *)(file + 1);
    file->name = file->path + path_size - 1 - node->name.size;
    file->encoded = bytes_at(file->path + path_size, all.size - sizeof *file - path_size);
    file->size = node->content.size;
    file->modified_seconds = node->modified.seconds;
    file->direct = site->fresh && node->content.type != PIECE_LIST;
    file->skips_zeros = node->flags & NODE_SPARSE;
    atomic_init(&file->holds, 1);
    return file;
}

void outfile_free(struct outfile *file)
{
    shared_release(file->folder);
    free(atomic_load(&file->trouble));
    free(file);
}

size_t outfile_weight(const struct outfile *file)
{
    return sizeof *file + 2 * strlen(file->path) + file->encoded.size;
}

static void note_trouble(struct outfile *file, enum status status)
{
    struct failure *none = NULL,
                   *trouble = status == ST_OK ? NULL : memory_zeroed(1, sizeof *trouble);

    if (!trouble)
        return;
    failure_keep(trouble, status);
    if (!atomic_compare_exchange_strong(&file->trouble, &none, trouble))
        free(trouble);
}

static enum status write_data(const struct outfile *file, const struct env *env, int fd,
                              uint64_t offset, struct bytes data)
{
    enum status st = ST_OK;
    size_t start = 0;

    for (size_t at = 0, size; st == ST_OK && file->skips_zeros && at < data.size; at += size) {
        size = MIN(HOLE_UNIT_BYTES - (offset + at) % HOLE_UNIT_BYTES, data.size - at);
        if (bytes_are_zero(bytes_slice(data, at, size))) {
            st = file_write_at(env, fd, bytes_slice(data, start, at - start), offset + start, "it");
            start = at + size;
        }
    }
    return st == ST_OK ? file_write_at(env, fd, bytes_slice(data, start, data.size - start),
                                       offset + start, "it")
                       : st;
}

struct opening {
    int dir, fd;
    bool created;
    struct node node;
    struct temporary_name temporary;
    const char *name;
};

static enum status locate(const struct outfile *file, struct site *site, unsigned worker,
                          struct opening *out)
{
    out->fd = -1;
    out->created = false;
    out->node = node_of(file->encoded);
    out->name = file->name;
    if (!file->direct) {
        out->temporary = site_temporary_name(site, &out->node);
        out->name = out->temporary.text;
    }
    return site_folder(site, worker, shared_bytes(file->folder), &out->dir);
}

static enum status open_it(const struct outfile *file, struct opening *at)
{
    int flags =
        O_WRONLY | O_CREAT | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC | (file->direct ? O_EXCL : 0);

    at->fd = openat(at->dir, at->name, flags, 0600);
    at->created = at->fd >= 0;
    if (at->fd < 0 && errno == EEXIST)
        return fail(ST_CONFLICT, "the target's file system takes its name for another's");
    return at->fd >= 0 ? ST_OK : fail_errno("cannot create it");
}

/* Attributes that cannot be set are a trouble, but no reason to withhold the content. */
static enum status finish(struct outfile *file, struct site *site, struct opening *at)
{
    enum status st = at->fd >= 0 ? ST_OK : open_it(file, at);
    bool may_be_short = file->skips_zeros || at->node.content.type != PIECE_CHUNK;

    if (st == ST_OK && file->size && may_be_short && ftruncate(at->fd, (off_t)file->size) != 0)
        st = fail_errno("cannot set its size");
    if (st != ST_OK)
        return st;
    note_trouble(file, site_dress(site, (struct handle){at->fd, NULL}, &at->node));
    st = file_finish(&at->fd, "it");
    return st == ST_OK && !file->direct
               ? site_replace(site, at->dir, at->name, shared_bytes(file->folder), file->name)
               : st;
}

/* What may be completed by a later run stays under its temporary name. */
static void abandon(struct outfile *file, struct opening *at)
{
    enum status why = atomic_load(&file->trouble)->status;
    char *damaged = memory_printf("%.240s.damaged", file->name);

    if (file->direct || why == ST_NO_QUORUM || why == ST_INTERRUPTED) {
        if (file->direct && at->created)
            unlinkat(at->dir, at->name, 0);
    } else if (why != ST_LOST || !file->keep_damaged ||
               renameat2(at->dir, at->name, at->dir, damaged, RENAME_NOREPLACE) != 0) {
        unlinkat(at->dir, at->name, 0);
    }
    free(damaged);
}

static void spoil(struct outfile *file, enum status status)
{
    if (status != ST_OK) {
        note_trouble(file, status == ST_CORRUPT ? ST_LOST : site_classify(status));
        atomic_store(&file->lacks_content, true);
    }
}

static bool let_go(struct outfile *file, struct site *site, struct opening *at)
{
    /* A short write on a network file system may show only when the file is closed. */
    if (at->fd >= 0 && !file->direct)
        spoil(file, file_finish(&at->fd, "it"));
    if (atomic_fetch_sub(&file->holds, 1) > 1)
        return false;
    if (!atomic_load(&file->lacks_content))
        spoil(file, finish(file, site, at));
    if (atomic_load(&file->lacks_content) && at->dir >= 0)
        abandon(file, at);
    file_close(&at->fd);
    return true;
}

bool outfile_write(struct outfile *file, struct site *site, unsigned worker, uint64_t offset,
                   struct bytes data)
{
    struct opening at;
    enum status st = locate(file, site, worker, &at);

    if (st == ST_OK && data.size)
        st = open_it(file, &at);
    if (st == ST_OK && data.size)
        st = write_data(file, site->env, at.fd, offset, data);
    spoil(file, st);
    return let_go(file, site, &at);
}

bool outfile_lose(struct outfile *file, struct site *site, unsigned worker, enum status why)
{
    struct opening at;

    spoil(file, why);
    spoil(file, locate(file, site, worker, &at));
    return let_go(file, site, &at);
}
