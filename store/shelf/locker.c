/* Block files: reading and listing them, and the order of writes that makes them durable. */
#include "store/shelf/locker.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/units.h"
#include "store/shelf/fence.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define INCOMING "incoming"

enum {
    CHARGE_UNIT_BYTES = 4096
};

struct locker {
    const struct env *env;
    int dir;
    bool unsettled[BLOCK_BINS], doubted[BLOCK_BINS];
    bool doubts_folders; /* All but the bins. */
};

struct locker *locker_new(const struct env *env, int dir)
{
    struct locker locker = {.env = env, .dir = dir, .doubts_folders = true};

    return memory_copy(&locker, sizeof locker);
}

void locker_free(struct locker *locker)
{
    free(locker);
}

uint64_t locker_charge(uint64_t size)
{
    return MAX((size + CHARGE_UNIT_BYTES - 1) / CHARGE_UNIT_BYTES, 1) * CHARGE_UNIT_BYTES;
}

uint64_t locker_block_charge(size_t block_size)
{
    return locker_charge(BLOCK_FILE_HEADING_BYTES + block_size);
}

enum status locker_classify(enum status status)
{
    if (status == ST_IO && (errno == ENOSPC || errno == EDQUOT))
        return fail(ST_FULL, "its disk is full");
    return status;
}

static struct stored_path bin_name(unsigned bin)
{
    struct stored_path name;

    snprintf(name.text, sizeof name.text, BLOCKS_FOLDER "/%02x", bin);
    return name;
}

static enum status make_folder(struct locker *locker, const char *name)
{
    int fd = -1;
    enum status st = folder_make(locker->env, locker->dir, name, 0700, &fd);

    file_close(&fd);
    return locker_classify(st);
}

static enum status create_incoming(struct locker *locker, struct incoming *out)
{
    enum status st = make_folder(locker, INCOMING);

    out->fd = -1;
    snprintf(out->name, sizeof out->name, INCOMING "/%016" PRIx64,
             env_random_below(locker->env, UINT64_MAX));
    if (st == ST_OK)
        out->fd = file_create(locker->env, locker->dir, out->name, O_WRONLY | O_EXCL);
    return st == ST_OK && out->fd < 0 ? fail_errno("cannot write a block") : st;
}

enum status locker_receive(struct locker *locker, const struct block_address *address,
                           uint64_t checksum, struct bytes block, struct incoming *out)
{
    struct buffer heading = {0};
    enum status st = create_incoming(locker, out);

    stored_heading_write(&heading, address, block.size, checksum);
    if (st == ST_OK)
        st = file_write_at(locker->env, out->fd, buffer_bytes(&heading), 0, "a block");
    if (st == ST_OK)
        st = file_write_at(locker->env, out->fd, block, BLOCK_FILE_HEADING_BYTES, "a block");
    st = locker_classify(st);
    if (st == ST_OK) /* A hint only: the batch's syncs then find little left to do. */
        sync_file_range(out->fd, 0, 0, SYNC_FILE_RANGE_WRITE);
    else
        locker_abandon(locker, out);
    buffer_free(&heading);
    return st;
}

enum status locker_sync(struct locker *locker, struct incoming *incoming)
{
    enum status st = file_sync(locker->env, incoming->fd, "a block");

    return locker_classify(st == ST_OK ? file_finish(&incoming->fd, "a block") : st);
}

static enum status rename_to(struct locker *locker, const char *from, const struct copy *to)
{
    const struct env *env = locker->env;

    if (env->renameat(env->context, locker->dir, from, locker->dir, stored_block_path(to).text) !=
        0)
        return locker_classify(fail_errno("cannot rename %s", from));
    locker->unsettled[stored_bin_of(&to->address)] = true;
    return ST_OK;
}

enum status locker_place(struct locker *locker, struct incoming *incoming,
                         const struct block_address *address)
{
    enum status st = make_folder(locker, bin_name(stored_bin_of(address)).text);

    if (st == ST_OK)
        st = rename_to(locker, incoming->name, &(struct copy){.address = *address});
    if (st == ST_OK)
        incoming->name[0] = '\0';
    return st;
}

void locker_abandon(struct locker *locker, struct incoming *incoming)
{
    file_close(&incoming->fd);
    if (incoming->name[0])
        locker->env->unlinkat(locker->env->context, locker->dir, incoming->name);
    incoming->name[0] = '\0';
}

static enum status sweep_one(void *context, const char *name, unsigned char type)
{
    struct locker *locker = context;
    char *path = memory_printf(INCOMING "/%s", name);
    struct stat info;

    (void)type;
    /* A younger one may belong to another process that writes to the same folder. */
    if (fstatat(locker->dir, path, &info, 0) == 0 &&
        info.st_mtime * SECOND_MS < env_wall_ms(locker->env) - HOUR_MS)
        locker->env->unlinkat(locker->env->context, locker->dir, path);
    free(path);
    return ST_OK;
}

void locker_sweep(struct locker *locker)
{
    enum status st = folder_list(locker->dir, INCOMING, sweep_one, locker);

    if (st != ST_OK && st != ST_MISSING)
        env_note(locker->env, NOTE_DETAIL, "cannot tidy a shelf: %s", status_text());
}

enum status locker_move(struct locker *locker, const struct copy *copy, int64_t deleted_ms)
{
    return rename_to(locker, stored_block_path(copy).text,
                     &(struct copy){copy->address, deleted_ms});
}

enum status locker_remove(struct locker *locker, const struct copy *copy)
{
    locker->unsettled[stored_bin_of(&copy->address)] = true;
    return file_remove(locker->env, locker->dir, stored_block_path(copy).text);
}

enum status locker_settle(struct locker *locker)
{
    enum status st = ST_OK;

    for (unsigned bin = 0; bin < BLOCK_BINS; bin++) {
        if (st == ST_OK && locker->unsettled[bin])
            st = locker_classify(folder_sync(locker->env, locker->dir, bin_name(bin).text));
        locker->doubted[bin] |= st != ST_OK && locker->unsettled[bin];
        locker->unsettled[bin] = false;
    }
    return st;
}

void locker_doubt_bin(struct locker *locker, unsigned bin)
{
    locker->doubted[bin] = locker->doubts_folders = true;
}

void locker_doubt_folders(struct locker *locker)
{
    locker->doubts_folders = true;
}

/* We cannot have written to a folder that is missing, closed to us or read-only. */
static enum status confirm_folder(struct locker *locker, const char *name)
{
    enum status st = folder_sync(locker->env, locker->dir, name);

    if (st == ST_MISSING || (st == ST_IO && (errno == EACCES || errno == EROFS)))
        return ST_OK;
    return locker_classify(st);
}

enum status locker_confirm(struct locker *locker)
{
    static const char *const folders[] = {ROOTS_FOLDER, FENCES_FOLDER, BLOCKS_FOLDER, ".", ".."};
    enum status st = ST_OK;

    for (unsigned bin = 0; st == ST_OK && bin < BLOCK_BINS; bin++)
        if (locker->doubted[bin] && (st = confirm_folder(locker, bin_name(bin).text)) == ST_OK)
            locker->doubted[bin] = false;
    for (size_t i = 0; st == ST_OK && locker->doubts_folders && i < COUNT_OF(folders); i++)
        st = confirm_folder(locker, folders[i]);
    locker->doubts_folders &= st != ST_OK;
    return st;
}

/* A bad sector is damage to one block. Other errors say nothing about the block. */
static enum status read_failure(void)
{
    if (errno == ENOENT)
        return fail(ST_MISSING, "it does not have the block");
    status_explain_errno("cannot read a block");
    return errno == EIO ? ST_CORRUPT : ST_IO;
}

static enum status read_file(struct locker *locker, const struct copy *copy, uint64_t offset,
                             size_t length, struct shared **out)
{
    int fd = openat(locker->dir, stored_block_path(copy).text, O_RDONLY | O_CLOEXEC);
    struct shared *data = shared_new(length);
    ssize_t count = fd < 0 ? -1 : file_read_at(fd, data->data, length, offset);
    enum status st = count < 0 ? read_failure() : ST_OK;

    data->size = (size_t)MAX(count, 0);
    *out = st == ST_OK ? data : NULL;
    if (st != ST_OK)
        shared_release(data);
    file_close(&fd);
    return st;
}

enum status locker_read(struct locker *locker, const struct copy *copy, uint32_t offset,
                        uint32_t length, struct shared **out)
{
    return read_file(locker, copy, BLOCK_FILE_HEADING_BYTES + (uint64_t)offset, length, out);
}

enum status locker_load(struct locker *locker, const struct copy *copy, struct shared **out)
{
    struct shared *file;
    enum status st =
        read_file(locker, copy, 0, BLOCK_FILE_HEADING_BYTES + BLOCK_BYTES_MAX + 1, &file);

    *out = NULL;
    if (st != ST_OK)
        return st;

    struct bytes block;

    if (stored_block_unwrap(&copy->address, shared_bytes(file), &block))
        *out = shared_copy(block);
    else
        st = fail(ST_CORRUPT, "the block is damaged");
    shared_release(file);
    return st;
}

enum status locker_measure(struct locker *locker, const struct copy *copy, uint64_t *charge)
{
    struct stat info;

    *charge = 0;
    if (fstatat(locker->dir, stored_block_path(copy).text, &info, 0) != 0)
        return read_failure();
    *charge = locker_charge((uint64_t)info.st_size);
    return ST_OK;
}

static int64_t bin_stamp(struct locker *locker, unsigned bin)
{
    struct stat info;

    if (fstatat(locker->dir, bin_name(bin).text, &info, 0) != 0)
        return errno == ENOENT ? 0 : INT64_MAX;
    return MAX((int64_t)info.st_ctim.tv_sec * 1000000000 + info.st_ctim.tv_nsec, 1);
}

static enum status note_bin(void *stamps, const char *name, unsigned char type)
{
    uint8_t bin;

    (void)type;
    if (bytes_from_hex(name, &bin, 1))
        ((int64_t *)stamps)[bin] = INT64_MAX;
    return ST_OK;
}

/* A small shelf has few bins, and one listing is far cheaper than asking for each of the others. */
void locker_bin_stamps(struct locker *locker, int64_t stamps[BLOCK_BINS])
{
    memset(stamps, 0, BLOCK_BINS * sizeof *stamps);

    enum status st = folder_list(locker->dir, BLOCKS_FOLDER, note_bin, stamps);

    for (unsigned bin = 0; st != ST_MISSING && bin < BLOCK_BINS; bin++)
        if (stamps[bin] || st != ST_OK)
            stamps[bin] = bin_stamp(locker, bin);
}

int copy_compare(const struct copy *a, const struct copy *b)
{
    int order = block_address_compare(&a->address, &b->address);

    return order ? order : (a->deleted_ms > b->deleted_ms) - (a->deleted_ms < b->deleted_ms);
}

static int compare_copies(const void *a, const void *b)
{
    return copy_compare(a, b);
}

struct listing {
    unsigned bin;
    struct copy *copies;
    size_t count;
};

static enum status list_one(void *context, const char *name, unsigned char type)
{
    struct listing *listing = context;
    struct copy copy;

    (void)type;
    if (stored_block_parse(name, &copy) && stored_bin_of(&copy.address) == listing->bin) {
        listing->copies = memory_grow(listing->copies, listing->count, sizeof copy);
        listing->copies[listing->count++] = copy;
    }
    return ST_OK;
}

enum status locker_list(struct locker *locker, unsigned bin, struct copy **copies, size_t *count)
{
    struct listing listing = {.bin = bin};
    enum status st = folder_list(locker->dir, bin_name(bin).text, list_one, &listing);

    if (listing.count)
        qsort(listing.copies, listing.count, sizeof *listing.copies, compare_copies);
    *copies = listing.copies;
    *count = listing.count;
    return st == ST_MISSING ? ST_OK : st;
}
