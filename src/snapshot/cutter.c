/* A ring of chunks being hashed. Each is read into place; only what follows a cut is copied. */
#include "src/snapshot/cutter.h"

#include "base/memory.h"
#include "src/snapshot/chunker.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

/* Smaller holes are read as zeros, which compress well and come back as holes all the same. */
#define HOLE_BYTES_MIN (256 * KIB)
/* Once a cut may come. What is read beyond that has to be copied, so this is not much. */
#define STEP_BYTES (96 * KIB)

enum {
    SLOTS_MAX = POOL_WORKERS_MAX + 1,
    STREAM_POLL_MS = 100,
};

struct slot {
    struct task task;
    struct cutter *cutter;
    struct buffer data;
    struct piece piece;
};

struct cutter {
    const struct env *env;
    struct packer *packer;
    struct pool *pool;
    cutter_listener *listen;
    void *context;
    struct chunker chunker;
    struct chunk_search search; /* In the slot that is being filled. */
    struct slot slots[SLOTS_MAX];
    size_t size, first, busy; /* The slot after the busy ones is being filled. */
    struct namer namers[POOL_WORKERS_MAX];
    struct braid braid;
};

struct cutter *cutter_new(struct disk *disk, struct packer *packer, struct pool *pool,
                          cutter_listener *listen, void *context)
{
    struct cutter *cutter = memory_zeroed(1, sizeof *cutter);

    cutter->env = disk_env(disk);
    cutter->packer = packer;
    cutter->pool = pool;
    cutter->listen = listen;
    cutter->context = context;
    cutter->size = pool_size(pool) + 1;
    chunker_init(&cutter->chunker, disk);
    return cutter;
}

void cutter_free(struct cutter *cutter)
{
    for (size_t i = 0; cutter && i < SLOTS_MAX; i++)
        buffer_free(&cutter->slots[i].data);
    for (size_t i = 0; cutter && i < POOL_WORKERS_MAX; i++)
        namer_free(&cutter->namers[i]);
    free(cutter);
}

static void hash(struct task *task, unsigned worker)
{
    struct slot *slot = (struct slot *)task;

    slot->piece.id = namer_name(&slot->cutter->namers[worker], buffer_bytes(&slot->data));
}

static struct slot *filling(struct cutter *cutter)
{
    return &cutter->slots[(cutter->first + cutter->busy) % cutter->size];
}

/* With `so_far` a failure, it only frees the slot. */
static enum status retire(struct cutter *cutter, enum status so_far)
{
    struct slot *slot = &cutter->slots[cutter->first];
    enum status st = so_far;

    pool_wait(cutter->pool, &slot->task);
    if (st == ST_OK)
        st = packer_take(cutter->packer, &slot->piece.id, &slot->data);
    if (st == ST_OK)
        st = braid_add(&cutter->braid, cutter->packer, &slot->piece);
    if (st == ST_OK)
        st = cutter->listen(cutter->context, slot->piece.size);
    slot->data.size = 0;
    cutter->first = (cutter->first + 1) % cutter->size;
    cutter->busy--;
    return st;
}

/* Where the search has got to. What follows is less than a chunk. */
static enum status cut(struct cutter *cutter)
{
    struct slot *slot = filling(cutter);
    size_t filled = slot->data.size, size = cutter->search.at;

    cutter->search = (struct chunk_search){0};
    slot->data.size = size;
    slot->piece = (struct piece){.type = PIECE_CHUNK, .size = size};
    slot->task.run = hash;
    slot->cutter = cutter;
    pool_submit(cutter->pool, &slot->task);

    enum status st = ++cutter->busy == cutter->size ? retire(cutter, ST_OK) : ST_OK;

    buffer_reserve(&filling(cutter)->data, CHUNK_BYTES_MAX);
    buffer_add(&filling(cutter)->data, slot->data.data + size, filled - size);
    return st;
}

static enum status drain(struct cutter *cutter, enum status st)
{
    cutter->search.at = filling(cutter)->data.size;
    if (st == ST_OK && cutter->search.at)
        st = cut(cutter);
    cutter->search = (struct chunk_search){0};
    filling(cutter)->data.size = 0;
    while (cutter->busy)
        st = retire(cutter, st);
    return st;
}

/* While a pipe has nothing for us, the partners' replies still need attention. */
static ssize_t read_some(struct cutter *cutter, int fd, const uint64_t *offset, size_t size,
                         enum status *st)
{
    uint8_t *room =
        buffer_reserve(&filling(cutter)->data, CHUNK_BYTES_MAX - filling(cutter)->data.size);

    while (!offset && poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, STREAM_POLL_MS) <= 0)
        if ((*st = cutter->listen(cutter->context, 0)) != ST_OK)
            return 0;
    return offset ? pread(fd, room, size, (off_t)*offset) : read(fd, room, size);
}

/* From `*offset` to `end` or the end of the file. With no offset, all of a stream. */
static enum status take(struct cutter *cutter, int fd, uint64_t *offset, uint64_t end, int *error)
{
    enum status st = ST_OK;

    while (st == ST_OK && !*error && (!offset || *offset < end)) {
        size_t filled = filling(cutter)->data.size;
        size_t room = MIN(MAX(filled, CHUNK_BYTES_MIN) + STEP_BYTES, CHUNK_BYTES_MAX) - filled;
        ssize_t count =
            read_some(cutter, fd, offset, offset ? (size_t)MIN(room, end - *offset) : room, &st);

        if (count == 0)
            break;
        if (count < 0) {
            *error = errno == EINTR || errno == EAGAIN ? 0 : errno;
            st = env_check_stop(cutter->env);
            continue;
        }
        filling(cutter)->data.size += (size_t)count;
        if (offset)
            *offset += (uint64_t)count;
        if (chunker_search(&cutter->chunker, buffer_bytes(&filling(cutter)->data), &cutter->search))
            st = cut(cutter);
    }
    return drain(cutter, st);
}

static enum status conclude(struct cutter *cutter, enum status st, struct cut *out)
{
    if (st == ST_OK && !out->error)
        st = braid_finish(&cutter->braid, cutter->packer, &out->content);
    braid_free(&cutter->braid);
    return st;
}

static uint64_t seek(int fd, uint64_t from, int whence, uint64_t size)
{
    off_t found = lseek(fd, (off_t)from, whence);

    if (found < 0) /* Where holes cannot be told, all is data. */
        return errno == ENXIO || whence == SEEK_HOLE ? size : from;
    return MIN((uint64_t)found, size);
}

/* Where the next large hole starts, and in `hole_end` where it ends. */
static uint64_t find_hole(int fd, uint64_t from, uint64_t size, uint64_t *hole_end)
{
    for (;;) {
        uint64_t start = seek(fd, from, SEEK_HOLE, size);

        *hole_end = start < size ? seek(fd, start, SEEK_DATA, size) : size;
        if (start == size || *hole_end >= start + HOLE_BYTES_MIN)
            return start;
        from = MAX(*hole_end, start + 1);
    }
}

enum status cutter_take_file(struct cutter *cutter, int fd, uint64_t size, bool sparse,
                             struct cut *out)
{
    enum status st = ST_OK;

    *out = (struct cut){0};
    posix_fadvise(fd, 0, 0, POSIX_FADV_SEQUENTIAL);
    for (uint64_t offset = 0, hole_end = size; st == ST_OK && offset < size; offset = hole_end) {
        uint64_t hole = sparse ? find_hole(fd, offset, size, &hole_end) : size;

        st = take(cutter, fd, &offset, hole, &out->error);
        if (offset < hole || hole == hole_end)
            break;
        if (st == ST_OK)
            st = braid_add(&cutter->braid, cutter->packer,
                           &(struct piece){.type = PIECE_HOLE, .size = hole_end - hole});
        if (st == ST_OK)
            st = cutter->listen(cutter->context, hole_end - hole);
    }
    return conclude(cutter, st, out);
}

enum status cutter_take_stream(struct cutter *cutter, int fd, struct cut *out)
{
    *out = (struct cut){0};
    return conclude(cutter, take(cutter, fd, NULL, 0, &out->error), out);
}
