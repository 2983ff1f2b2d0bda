/* Finding chunks in a local file. Whatever is found has been checked against its id. */
#include "src/snapshot/donor.h"

#include "base/file.h"
#include "base/memory.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    /* Half a terabyte of file. Beyond that, chunks are found only where they have not moved. */
    CHUNKS_MAX = 1 << 20
};

struct donor donor_open(int dir, const char *name, struct namer *namer)
{
    struct donor donor = {.fd = -1, .namer = namer};

    /* Looked at first, since merely opening a device can do things. */
    if (fstatat(dir, name, &donor.info, AT_SYMLINK_NOFOLLOW) == 0 && S_ISREG(donor.info.st_mode))
        donor.fd = openat(dir, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (donor.fd >= 0 && (fstat(donor.fd, &donor.info) != 0 || !S_ISREG(donor.info.st_mode)))
        file_close(&donor.fd);
    return donor;
}

void donor_close(struct donor *donor)
{
    file_close(&donor->fd);
    buffer_free(&donor->room);
    free(donor->chunks);
    donor->chunks = NULL;
}

/* Less than `size` at the end, and nothing after an error. */
static struct bytes read_at(struct donor *donor, uint64_t offset, size_t size)
{
    uint8_t *room = buffer_reserve(&donor->room, size);
    ssize_t count = file_read_at(donor->fd, room, size, offset);

    return bytes_at(room, (size_t)MAX(count, 0));
}

static bool has_zeros(struct donor *donor, uint64_t offset, uint64_t end)
{
    while (offset < end) {
        off_t data = lseek(donor->fd, (off_t)offset, SEEK_DATA);

        if (data < 0 ? errno == ENXIO : (uint64_t)data >= end)
            return true;
        offset = data < 0 ? offset : (uint64_t)data;

        struct bytes some = read_at(donor, offset, (size_t)MIN(end - offset, CHUNK_BYTES_MAX));

        if (!some.size || !bytes_are_zero(some))
            return false;
        offset += some.size;
    }
    return true;
}

bool donor_has_at(struct donor *donor, const struct piece *piece, uint64_t offset,
                  struct bytes *out)
{
    if (donor->fd < 0 || offset + piece->size > (uint64_t)donor->info.st_size)
        return false;
    if (piece->type == PIECE_HOLE)
        return has_zeros(donor, offset, offset + piece->size);
    *out = read_at(donor, offset, (size_t)MIN(piece->size, CHUNK_BYTES_MAX));

    struct digest found = namer_name(donor->namer, *out);

    return out->size == piece->size && digest_equal(&found, &piece->id);
}

enum status donor_equals(struct donor *donor, struct library *library, const struct piece *content,
                         bool *out)
{
    struct pieces pieces = pieces_of(library, content);
    struct piece piece;
    struct bytes bytes;
    enum status st = ST_OK;

    *out = donor->fd >= 0 && (uint64_t)donor->info.st_size == content->size;
    while (*out && (st = env_check_stop(disk_env(library_disk(library)))) == ST_OK &&
           (st = pieces_next(&pieces, &piece)) == ST_OK && piece.type != PIECE_EMPTY)
        *out = donor_has_at(donor, &piece, pieces.offset - piece.size, &bytes);
    *out &= st == ST_OK;
    pieces_free(&pieces);
    return is_unreadable(st) ? ST_OK : st;
}

static int by_id(const void *first, const void *second)
{
    const struct donor_chunk *a = first, *b = second;

    return (a->id_prefix > b->id_prefix) - (a->id_prefix < b->id_prefix);
}

/* All before `from` has been found in place, so that is a boundary of the donor's too. */
static void cut(struct donor *donor, const struct chunker *chunker, uint64_t from)
{
    donor->is_cut = true;
    for (uint64_t offset = from; donor->count < CHUNKS_MAX;) {
        off_t data = lseek(donor->fd, (off_t)offset, SEEK_DATA);

        if (data < 0 && errno == ENXIO)
            break;
        if (data > 0 && (uint64_t)data >= offset + CHUNK_BYTES_MIN)
            offset = (uint64_t)data;

        struct bytes chunk = read_at(donor, offset, CHUNK_BYTES_MAX);

        if (!(chunk.size = chunker_cut(chunker, chunk)))
            break;
        donor->chunks = memory_grow(donor->chunks, donor->count, sizeof *donor->chunks);
        donor->chunks[donor->count++] =
            (struct donor_chunk){load_be(namer_name(donor->namer, chunk).bytes, 8), offset};
        offset += chunk.size;
    }
    if (donor->count)
        qsort(donor->chunks, donor->count, sizeof *donor->chunks, by_id);
}

bool donor_has(struct donor *donor, const struct chunker *chunker, const struct piece *chunk,
               uint64_t offset, struct bytes *out)
{
    struct donor_chunk key = {.id_prefix = load_be(chunk->id.bytes, 8)};

    if (donor_has_at(donor, chunk, offset, out))
        return true;
    if (donor->fd >= 0 && !donor->is_cut && donor->info.st_size > CHUNK_BYTES_MIN)
        cut(donor, chunker, offset);

    const struct donor_chunk *found =
        donor->count ? bsearch(&key, donor->chunks, donor->count, sizeof key, by_id) : NULL;

    return found && donor_has_at(donor, chunk, found->offset, out);
}
