/* Opening, reading and writing images. */
#include "src/volume/image.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/path.h"
#include "base/units.h"

#include <errno.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define ZEROS_BYTES (256 * KIB)

static enum status classify(enum status st)
{
    return st == ST_IO && (errno == ENOSPC || errno == EDQUOT) ? ST_FULL : st;
}

static enum status refuse_busy(const struct image *image)
{
    return fail(ST_USAGE, "%s is in use: is it mounted, or being served?", image->path);
}

static enum status inspect(struct image *image)
{
    struct stat facts;

    if (fstat(image->fd, &facts) != 0)
        return fail_errno("cannot look at %s", image->path);
    if (!S_ISREG(facts.st_mode) && !S_ISBLK(facts.st_mode))
        return fail(ST_USAGE, "%s is neither a file nor a block device", image->path);
    if (flock(image->fd, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK)
        return refuse_busy(image);

    off_t end = lseek(image->fd, 0, SEEK_END);

    image->is_device = S_ISBLK(facts.st_mode);
    image->had_name = !image->is_device && facts.st_nlink > 0;
    image->bytes = (uint64_t)end;
    return end < 0 ? fail_errno("cannot find the size of %s", image->path) : ST_OK;
}

/* Without O_CREAT, O_EXCL claims a block device and means nothing for a file. */
static enum status open_with(const struct env *env, const char *path, bool creates,
                             struct image *out)
{
    int flags = O_RDWR | O_EXCL | O_NONBLOCK | O_CLOEXEC;

    *out = (struct image){.env = env, .fd = -1};

    enum status st = path_absolute(path, &out->path);

    if (st == ST_OK &&
        (out->fd = creates ? file_create(env, AT_FDCWD, path, flags) : open(path, flags)) < 0) {
        st = fail_errno("cannot %s %s", creates ? "make" : "open", out->path);
        if (errno == EBUSY)
            st = refuse_busy(out);
        else if (errno == EISDIR)
            st = ST_USAGE;
        else if (errno == ENOENT && !creates)
            st = ST_MISSING;
    }
    if (st == ST_OK)
        st = inspect(out);
    if (st != ST_OK)
        image_close(out);
    return st;
}

enum status image_open(const struct env *env, const char *path, struct image *out)
{
    return open_with(env, path, false, out);
}

static enum status sync_name(const struct image *image)
{
    char *copy = memory_string(image->path);
    enum status st = folder_sync(image->env, AT_FDCWD, dirname(copy));

    free(copy);
    return st;
}

enum status image_create(const struct env *env, const char *path, uint64_t bytes, struct image *out)
{
    enum status st = open_with(env, path, true, out);

    if (st != ST_OK)
        return st;
    if ((st = image_fit(out, bytes)) == ST_OK && (st = image_sync(out)) == ST_OK)
        st = sync_name(out);
    if (st != ST_OK) {
        unlink(out->path);
        image_close(out);
    }
    return st;
}

void image_close(struct image *image)
{
    if (image->path)
        file_close(&image->fd);
    free(image->path);
    *image = (struct image){0};
}

enum status image_fit(struct image *image, uint64_t bytes)
{
    if (image->is_device && image->bytes < bytes)
        return fail(ST_USAGE, "%s holds %s, which is too little for the volume's %s", image->path,
                    units_size(image->bytes).text, units_size(bytes).text);
    if (!image->is_device && image->bytes != bytes && ftruncate(image->fd, (off_t)bytes) != 0)
        return classify(fail_errno("cannot set the size of %s", image->path));
    image->bytes = bytes;
    return ST_OK;
}

enum status image_read(const struct image *image, uint64_t offset, size_t size, uint8_t *out)
{
    ssize_t got = file_read_at(image->fd, out, size, offset);

    if (got < 0)
        return fail_errno("cannot read %s", image->path);
    return (size_t)got == size ? ST_OK : fail(ST_IO, "%s has been cut short", image->path);
}

enum status image_check(const struct image *image)
{
    return lseek(image->fd, 0, SEEK_END) >= (off_t)image->bytes
               ? ST_OK
               : fail(ST_IO, "%s has been cut short", image->path);
}

enum status image_check_closely(const struct image *image)
{
    struct stat facts;

    if (image->had_name && fstat(image->fd, &facts) == 0 && facts.st_nlink == 0)
        return fail(ST_IO, "%s has been removed or replaced", image->path);
    return image_check(image);
}

/* Without the check, it would make a file long again, with a hole in place of what was cut off. */
enum status image_write(const struct image *image, uint64_t offset, struct bytes data)
{
    enum status st = image_check(image);

    return st == ST_OK ? classify(file_write_at(image->env, image->fd, data, offset, image->path))
                       : st;
}

enum status image_zero(const struct image *image, uint64_t offset, uint64_t size, bool may_punch)
{
    int how = FALLOC_FL_KEEP_SIZE | (may_punch ? FALLOC_FL_PUNCH_HOLE : FALLOC_FL_ZERO_RANGE);
    enum status st = image_check(image);

    if (st != ST_OK || fallocate(image->fd, how, (off_t)offset, (off_t)size) == 0)
        return st;

    uint8_t *zeros = memory_zeroed(1, ZEROS_BYTES);

    for (uint64_t done = 0; st == ST_OK && done < size; done += ZEROS_BYTES)
        st = image_write(image, offset + done, bytes_at(zeros, MIN(size - done, ZEROS_BYTES)));
    free(zeros);
    return st;
}

/* Whatever made it fail, writes have been lost. */
enum status image_sync(const struct image *image)
{
    return file_sync(image->env, image->fd, image->path);
}

static uint64_t bytes_within(const struct geometry *geometry, struct range blocks)
{
    return geometry_bytes_of(geometry, blocks.end) - geometry_offset(geometry, blocks.first);
}

enum status image_read_blocks(const struct image *image, const struct geometry *geometry,
                              struct range blocks, uint8_t *out)
{
    size_t size = bytes_within(geometry, blocks);

    memset(out + size, 0, geometry_offset(geometry, blocks.end - blocks.first) - size);
    return image_read(image, geometry_offset(geometry, blocks.first), size, out);
}

enum status image_write_blocks(const struct image *image, const struct geometry *geometry,
                               struct range blocks, const uint8_t *content)
{
    uint64_t offset = geometry_offset(geometry, blocks.first),
             size = bytes_within(geometry, blocks);

    return content ? image_write(image, offset, bytes_at(content, size))
                   : image_zero(image, offset, size, true);
}

/* Negative if it cannot be told. */
static off_t next_data(const struct image *image, uint64_t offset)
{
    off_t data = image->is_device ? (off_t)offset : lseek(image->fd, (off_t)offset, SEEK_DATA);

    return data < 0 && errno == ENXIO && image_check(image) == ST_OK ? (off_t)image->bytes : data;
}

bool image_has_hole(const struct image *image, const struct geometry *geometry, struct range blocks)
{
    return next_data(image, geometry_offset(geometry, blocks.first)) >=
           (off_t)geometry_bytes_of(geometry, blocks.end);
}

uint64_t image_stretch(const struct image *image, uint64_t offset, bool *is_hole)
{
    off_t data = next_data(image, offset);

    *is_hole = data > (off_t)offset;

    off_t end = *is_hole || image->is_device ? data : lseek(image->fd, (off_t)offset, SEEK_HOLE);

    return end > (off_t)offset ? MIN((uint64_t)end, image->bytes) : image->bytes;
}

int64_t image_stamp(const struct image *image)
{
    struct stat facts;

    if (image->is_device || fstat(image->fd, &facts) != 0)
        return 0;
    return facts.st_ctim.tv_sec * INT64_C(1000000000) + facts.st_ctim.tv_nsec;
}
